"""A pipe's coefficients, and its segments."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array, column
from stochcgen.case.settings import GasSettings

_PA_PER_BAR = 1e5


def segment_counts(length_km: Any, segment_km: float | None) -> Array:
    counts = np.ceil(np.asarray(length_km, dtype=float) / (segment_km or np.inf) - 1e-9)
    return np.clip(counts, 1, 1e9).astype(int)


def pipe_coefficients(pipes: Any, settings: GasSettings) -> tuple[Array, Array]:
    """Each whole pipe's drop in squared pressure, in bar² per MW², and its linepack, in MWh per bar at each end."""
    heat, sound_squared = settings.heating_value_mj_per_kg, settings.sound_speed_m_per_s**2
    diameter, length = column(pipes, "diameter_m"), 1e3 * column(pipes, "length_km")
    area = np.pi * diameter**2 / 4
    drop_si = column(pipes, "friction") * length * sound_squared / (diameter * area**2)
    return drop_si / (heat * _PA_PER_BAR) ** 2, area * length / (2 * sound_squared) * _PA_PER_BAR * heat / 3600
