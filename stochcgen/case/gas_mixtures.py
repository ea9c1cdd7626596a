"""The compressibility Z and the heating value of natural gas, of hydrogen, and of blends of the two.

Densities are relative to air. No natural gas is lighter than methane, so a gas that is must hold hydrogen.
"""

import math
from typing import NamedTuple

import numpy as np

AIR_KG_PER_KMOL = 28.9647
KELVIN_AT_0_C = 273.15
_J_PER_KMOL_K = 8314.46
_BAR_PER_PSI = 0.0689476
_RANKINE_PER_KELVIN = 1.8
_LIGHTEST_NATURAL_GAS = 0.55  # methane's density, as people round it
_LEAST_COMPRESSIBILITY = 0.3  # below which a gas would have condensed


class _PureGas(NamedTuple):
    density: float
    critical_bar: float
    critical_kelvin: float
    mj_per_kg: float  # the lower heating value


_METHANE = _PureGas(density=0.5539, critical_bar=45.99, critical_kelvin=190.56, mj_per_kg=50.0)
_HYDROGEN = _PureGas(density=0.0696, critical_bar=12.96, critical_kelvin=33.15, mj_per_kg=120.0)


def isothermal_sound_speed(compressibility: float, density: float, kelvin: float) -> float:
    """c² = Z·R·T/M, in m/s."""
    return math.sqrt(compressibility * _J_PER_KMOL_K * kelvin / (density * AIR_KG_PER_KMOL))


def natural_gas_compressibility(density: float, bar: float, kelvin: float) -> float:
    """Papay's (1968), on Standing's pseudo-critical point for a natural gas of this density."""
    pressure = bar / (_BAR_PER_PSI * (677 + 15 * density - 37.5 * density**2))
    temperature = _RANKINE_PER_KELVIN * kelvin / (168 + 325 * density - 12.5 * density**2)
    z = 1 - 3.52 * pressure * math.exp(-2.26 * temperature) + 0.274 * pressure**2 * math.exp(-1.878 * temperature)
    return max(z, _LEAST_COMPRESSIBILITY)


def redlich_kwong_compressibility(reduced_pressure: float, reduced_temperature: float) -> float:
    """Z of any gas, from its pressure and temperature over those of its critical point (Redlich and Kwong, 1949)."""
    attraction = 0.42748 * reduced_pressure / reduced_temperature**2.5
    volume = 0.08664 * reduced_pressure / reduced_temperature
    roots = np.roots([1, -1, attraction - volume - volume**2, -attraction * volume])
    return float(roots[np.isreal(roots)].real.max())


def has_hydrogen(density: float) -> bool:
    return density < _LIGHTEST_NATURAL_GAS


def hydrogen_blend_compressibility(density: float, bar: float, kelvin: float) -> float:
    """Z of the blend of methane and hydrogen that has this density. Its critical point follows Kay's rule."""
    share = _hydrogen_by_volume(density)
    critical_bar = share * _HYDROGEN.critical_bar + (1 - share) * _METHANE.critical_bar
    critical_kelvin = share * _HYDROGEN.critical_kelvin + (1 - share) * _METHANE.critical_kelvin
    return redlich_kwong_compressibility(bar / critical_bar, kelvin / critical_kelvin)


def hydrogen_blend_mj_per_kg(density: float) -> float:
    """The lower heating value of the blend of methane and hydrogen that has this density."""
    by_mass = min(_hydrogen_by_volume(density) * _HYDROGEN.density / density, 1.0)
    return round(by_mass * _HYDROGEN.mj_per_kg + (1 - by_mass) * _METHANE.mj_per_kg, 2)


def _hydrogen_by_volume(density: float) -> float:
    return min((_METHANE.density - density) / (_METHANE.density - _HYDROGEN.density), 1.0)
