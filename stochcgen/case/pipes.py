"""A pipe's coefficients, and its segments."""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case.gas_properties import sound_speed_m_per_s
from stochcgen.case.settings import GasSettings

_PA_PER_BAR = 1e5
_GRAVITY = 9.81


class Coefficients(NamedTuple):
    """Of each segment, as [pipe, 1]: p_from² − `gain` · p_to² = `resistance` · flow², and it holds `mwh_per_bar` of
    the pressure at each end.
    """

    resistance: Array
    mwh_per_bar: Array
    gain: Array


def segment_counts(pipes: Any, segment_km: float | None) -> Array:
    counts = np.ceil(np.nan_to_num(column(pipes, "length_km")[:, 0], nan=1) / (segment_km or np.inf) - 1e-9)
    return np.clip(np.fmax(counts, column(pipes, "segment_count")[:, 0]), 1, 1e9).astype(int)


def friction_of(pipes: Any) -> Array:
    """As given, or else Nikuradse's for a fully rough pipe."""
    rough = (2 * np.log10(3710 * column(pipes, "diameter_m") / column(pipes, "roughness_mm"))) ** -2.0
    return np.where(np.isnan(given := column(pipes, "friction")), rough, given)[:, 0]


def pipe_coefficients(pipes: Any, nodes: Any, settings: GasSettings, segments: Any = 1) -> Coefficients:
    """`nodes` is indexed by name. A pipe climbs evenly."""
    heat, sound_squared = settings.heating_value_mj_per_kg, sound_speed_m_per_s(settings, nodes) ** 2
    diameter, length = column(pipes, "diameter_m"), 1e3 * column(pipes, "length_km") / segments
    start, end = (np.nan_to_num(column(nodes.loc[pipes[side]], "height_m")) for side in ("from", "to"))
    area, climb = np.pi * diameter**2 / 4, 2 * _GRAVITY * (end - start) / segments / sound_squared
    drop_si = friction_of(pipes)[:, None] * length * sound_squared / (diameter * area**2)
    drop_si *= np.divide(np.expm1(climb), climb, out=np.ones(climb.shape), where=climb != 0)
    mwh_per_bar = area * length / (2 * sound_squared) * _PA_PER_BAR * heat / 3600
    return Coefficients(drop_si / (heat * _PA_PER_BAR) ** 2, mwh_per_bar, np.exp(climb))
