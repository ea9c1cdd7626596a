"""What follows from the gas's density and heating value."""

from collections.abc import Callable
from typing import Any

from stochcgen.case.gas_mixtures import (
    KELVIN_AT_0_C,
    has_hydrogen,
    hydrogen_blend_compressibility,
    isothermal_sound_speed,
    natural_gas_compressibility,
)
from stochcgen.case.settings import GasSettings

USUAL_DENSITY = 0.6  # relative to air
_AIR_KG_PER_M3 = 1.2254  # at 15 °C and 1.01325 bar


def sound_speed_m_per_s(gas: GasSettings, nodes: Any) -> float:
    """As given, or else that of a gas of this density in the middle of the nodes' range of pressures."""
    if gas.sound_speed_m_per_s:
        return gas.sound_speed_m_per_s
    if has_hydrogen(gas.relative_density or USUAL_DENSITY):
        return _sound_speed(gas, nodes, hydrogen_blend_compressibility)
    return natural_gas_sound_speed(gas, nodes)


def natural_gas_sound_speed(gas: GasSettings, nodes: Any) -> float:
    """With Papay's Z, whatever the density."""
    return _sound_speed(gas, nodes, natural_gas_compressibility)


def _sound_speed(gas: GasSettings, nodes: Any, compressibility: Callable[[float, float, float], float]) -> float:
    density = gas.relative_density or USUAL_DENSITY
    kelvin = KELVIN_AT_0_C + gas.temperature_c
    bar = (nodes["p_min_bar"].min() + nodes["p_max_bar"].max()) / 2 if len(nodes) else 0.0
    return isothermal_sound_speed(compressibility(density, bar, kelvin), density, kelvin)


def mj_per_standard_m3(gas: GasSettings) -> float:
    return gas.heating_value_mj_per_kg * (gas.relative_density or USUAL_DENSITY) * _AIR_KG_PER_M3
