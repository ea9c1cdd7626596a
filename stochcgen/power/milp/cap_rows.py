"""The rows that gas caps add to the MILP."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.power.milp.highs import Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.reserve import reserve_terms
from stochcgen.power.model.system import PowerSystem


def unit_cap_rows(system: PowerSystem, matrix: Matrix, instance: Instance) -> dict[Any, Row]:
    """A row for each cap, and a tighter reserve row wherever a unit is capped. A key holds all of its row's data."""
    index, fuel = matrix.layout.index, system.fuel
    ceiling = np.minimum(instance.cap_mw, fuel.p_max_mw)
    capped = ceiling < fuel.p_max_mw
    leading = instance.nodes == np.arange(len(instance))[:, None]
    if system.settings.reserve_within_ramp:  # reserve is decided a step later
        leading[:, :-1] = leading[:, 1:].copy()
    capped &= leading[:, None, :]
    rows: dict[Any, Row] = {}
    for s, u, t in np.argwhere(capped).tolist():
        columns = matrix.at(s, np.array([index[name][u, t] for name in ("above_min", "reserve", "on")]))
        room = ceiling[s, u, t] - fuel.p_min_mw[u, 0]
        rows["unit", s, u, t, room] = Row(columns, np.array([1, 1, -room]), -np.inf, 0.0)
    if system.needs_reserve and not system.settings.reserve_within_ramp:
        for s, t in np.argwhere(capped.any(axis=1)).tolist():
            terms = reserve_terms(system, ceiling[s, :, t])
            columns = matrix.at(s, np.concatenate([index[name][:, t] for name, _ in terms]))
            factors = np.concatenate([factors for _, factors in terms])
            rows["unit", s, t, factors.tobytes()] = Row(columns, factors, system.reserve_mw[t], np.inf)
    return rows


def group_cap_row(system: PowerSystem, matrix: Matrix, weights: Array, s: int, upper_mwh: float) -> Row:
    index, hours = matrix.layout.index, system.step_hours
    columns = matrix.at(s, np.concatenate([index["on"].ravel(), index["above_min"].ravel()]))
    factors = [(hours * weights * per_unit).ravel() for per_unit in (system.fuel.at_min_mw, system.fuel.chord_slope)]
    return Row(columns, np.concatenate(factors), -np.inf, upper_mwh)


def weighted_fuel_mwh(system: PowerSystem, weights: Array, on: Array, mw: Array) -> tuple[Array, Array]:
    """Each group cap's left side, as [scenario, cap]: by the chord, and by the exact curve."""
    chord, exact = (
        system.step_hours * np.tensordot(fuel, weights, axes=((1, 2), (1, 2)))
        for fuel in (system.fuel.chord(on, mw), system.fuel.exact(mw))
    )
    return chord, exact
