"""A compressor station's limits, from the machines and drives in GasLib's .cs file."""

import math

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.importers.gaslib_file import Item

_EXPONENT = 0.3 / 1.3  # (κ − 1)/κ, with the model's ratio of specific heats
_VOLUME_FLOWS = np.geomspace(0.01, 100, 2000)  # in m³/s, among which a turbo compressor's greatest head is sought


def station_limits(station: Item, sound_speed: float, air_celsius: float) -> dict[str, float]:
    """The highest ratio of any configuration, and the power and efficiency of all the drives together."""
    machines = station.inside("compressors")
    limits = {"ratio_max": _station_ratio(station, sound_speed)}

    drives = {drive.name: drive for drive in station.inside("drives")}
    power_kw: dict[str, float] = {}  # by drive, as one may turn several machines
    for machine in machines:
        drive = drives[machine.attributes["drive"]]
        power_kw[drive.name] = max(power_kw.get(drive.name, 0.0), _greatest_power_kw(drive, machine, air_celsius))
    shaft_kw = sum(power_kw.values())
    fuel_kw = sum(float(_biquadratic(drives[name], "energy_rate_fun_coeff", kw)) for name, kw in power_kw.items())
    if shaft_kw > 0:
        limits["power_max_mw"] = shaft_kw / 1000
        limits["driver_efficiency"] = shaft_kw / max(fuel_kw, shaft_kw)
    return limits


def _station_ratio(station: Item, sound_speed: float) -> float:
    """Stages in series multiply their ratios, and machines in parallel share that of the weakest."""
    machine_ratio = {machine.name: _machine_ratio(machine, sound_speed) for machine in station.inside("compressors")}
    configuration_ratios = []
    for configuration in station.inside("configurations"):
        stage_ratios = [min(machine_ratio[unit.name] for unit in stage.children) for stage in configuration.children]
        configuration_ratios.append(math.prod(stage_ratios))
    return max([1.0, *(configuration_ratios or machine_ratio.values())])


def _machine_ratio(machine: Item, sound_speed: float) -> float:
    """A turbo compressor lifts most at its top speed, just short of the surge line."""
    if machine.kind == "pistonCompressor":
        return machine.number("maximalCompressionRatio")
    head_kj_per_kg = _biquadratic(machine, "n_isoline_coeff", machine.number("speedMax"), _VOLUME_FLOWS)
    short_of_surge = head_kj_per_kg <= _biquadratic(machine, "surgeline_coeff", _VOLUME_FLOWS)
    short_of_choke = head_kj_per_kg >= _biquadratic(machine, "chokeline_coeff", _VOLUME_FLOWS)
    working = short_of_surge & short_of_choke
    greatest_head = head_kj_per_kg[working].max() if working.any() else head_kj_per_kg[0]
    return float((1 + 1000 * max(greatest_head, 0) * _EXPONENT / sound_speed**2) ** (1 / _EXPONENT))


def _greatest_power_kw(drive: Item, machine: Item, air_celsius: float) -> float:
    if drive.kind == "steamTurbine":
        return 1000 * drive.number("powerMax")
    speeds = np.linspace(machine.number("speedMin"), machine.number("speedMax"))
    return float(_biquadratic(drive, "power_fun_coeff", speeds, air_celsius).max())


def _biquadratic(owner: Item, name: str, first: Array | float, second: Array | float = 0.0) -> Array:
    """GasLib's polynomial of two variables. Its coefficients 1 to 3 are for the powers of the first alone."""
    factors = np.reshape([owner.number(f"{name}_{k}", 0.0) for k in range(1, 10)], (3, 3))
    rows, columns = np.broadcast_arrays(second, first)
    return np.polynomial.polynomial.polyval2d(rows, columns, factors)
