"""What follows from the gas's density and heating value."""

import math
from typing import Any

from stochcgen.case.settings import GasSettings

AIR_KG_PER_KMOL = 28.9647
USUAL_DENSITY = 0.6  # relative to air
_AIR_KG_PER_M3 = 1.2254  # at 15 °C and 1.01325 bar
_J_PER_KMOL_K = 8314.46


def sound_speed_m_per_s(gas: GasSettings, nodes: Any) -> float:
    """As given, or else c² = Z·R·T/M in the middle of the nodes' range of pressures.

    Z is Papay's (1968), on Standing's pseudo-critical point for a natural gas of this density.
    """
    if gas.sound_speed_m_per_s:
        return gas.sound_speed_m_per_s
    density, kelvin = gas.relative_density or USUAL_DENSITY, 273.15 + gas.temperature_c
    bar = (nodes["p_min_bar"].min() + nodes["p_max_bar"].max()) / 2 if len(nodes) else 0.0
    pressure = bar / (0.0689476 * (677 + 15 * density - 37.5 * density**2))
    temperature = 1.8 * kelvin / (168 + 325 * density - 12.5 * density**2)
    z = 1 - 3.52 * pressure * math.exp(-2.26 * temperature) + 0.274 * pressure**2 * math.exp(-1.878 * temperature)
    return math.sqrt(max(z, 0.3) * _J_PER_KMOL_K * kelvin / (density * AIR_KG_PER_KMOL))


def mj_per_standard_m3(gas: GasSettings) -> float:
    return gas.heating_value_mj_per_kg * (gas.relative_density or USUAL_DENSITY) * _AIR_KG_PER_M3
