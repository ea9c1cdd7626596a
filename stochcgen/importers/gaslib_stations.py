"""A compressor station's limits, from the machines and drives in GasLib's .cs file."""

from xml.etree.ElementTree import Element

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.importers.gaslib_file import value

_EXPONENT = 0.3 / 1.3
_AIR_C = 15.0


def station_limits(station: Element, sound_speed: float) -> dict[str, float]:
    """The highest ratio of any configuration, and the power and efficiency of all the drives together."""
    machines = {one.attrib["id"]: one for one in station.findall("compressors/*")}
    ratios = {name: _ratio(one, sound_speed) for name, one in machines.items()}
    in_series = [
        np.prod([min(ratios[one.attrib["id"]] for one in stage) for stage in configuration])
        for configuration in station.findall("configurations/configuration")
    ]
    drives, kw, fuel_kw = {one.attrib["id"]: one for one in station.findall("drives/*")}, 0.0, 0.0
    for machine in machines.values():
        drive = drives[machine.attrib["drive"]]
        speeds = np.linspace(value(machine, "speedMin"), value(machine, "speedMax"))
        most = float(_biquadratic(drive, "power_fun_coeff", speeds, _AIR_C).max())
        kw, fuel_kw = kw + most, fuel_kw + float(_biquadratic(drive, "energy_rate_fun_coeff", most, 0))
    limits = {"ratio_max": max(1.0, *map(float, in_series or ratios.values()))}
    return limits | ({"power_max_mw": kw / 1000, "driver_efficiency": kw / max(fuel_kw, kw)} if kw > 0 else {})


def _biquadratic(owner: Element, name: str, first: Array | float, second: Array | float) -> Array:
    factors = np.reshape([value(owner, f"{name}_{k}", 0.0) for k in range(1, 10)], (3, 3))
    rows, columns = np.broadcast_arrays(second, first)
    return np.polynomial.polynomial.polyval2d(rows, columns, factors)


def _ratio(machine: Element, sound_speed: float) -> float:
    """A turbo compressor lifts most at its top speed, just short of the surge line."""
    if machine.tag != "turboCompressor":
        return value(machine, "maximalCompressionRatio")
    flows = np.geomspace(0.01, 100, 2000)
    head = _biquadratic(machine, "n_isoline_coeff", value(machine, "speedMax"), flows)
    stable = head <= _biquadratic(machine, "surgeline_coeff", flows, 0)
    working = stable & (head >= _biquadratic(machine, "chokeline_coeff", flows, 0))
    return float(
        (1 + 1000 * max(head[working].max(initial=0) or head[0], 0) * _EXPONENT / sound_speed**2) ** (1 / _EXPONENT)
    )
