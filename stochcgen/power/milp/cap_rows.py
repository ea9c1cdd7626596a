"""The rows that gas caps add to the MILP.

A unit cap limits one unit's output in one step, and is a row from the start. A group cap limits a weighted sum of the
gas that units burn. It is dense, and so a lazy constraint.
"""

from collections import Counter
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix, leads_its_node
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.reserve import reserve_terms
from stochcgen.power.model.system import PowerSystem

# A unit's gas is the chord of its fuel curve, plus the excess over that, less the fuel from its tank.
_GAS_VARIABLES = ("running", "above_min", "excess", "backup")
_TOLERANCE_MWH = 1e-5

_CapName = tuple[int, int]  # the identity of a group cap's weights, and how many caps before it have the same


def _gas_factors(system: PowerSystem) -> Array:
    """The MW of gas for each of `_GAS_VARIABLES`, as [variable, unit, step]."""
    return np.array(np.broadcast_arrays(system.fuel.chord_start_mw, system.fuel.chord_slope, 1.0, -1.0))


class CapRows:
    """A group cap's key is ("group", its name, scenario). A unit cap's starts with "unit", and has all its data."""

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self._system = system
        self._matrix = matrix
        self._lp = lp
        variables = np.array([matrix.layout.index[name] for name in _GAS_VARIABLES])
        self._exists = variables >= 0
        self._variables = variables[self._exists]
        self._gas_factors = _gas_factors(system)

    def load(self, instance: Instance) -> None:
        """Keep the rows of the caps that this instance has too, at its limits, and drop the rest."""
        weighted = self._system.step_hours * instance.weights[:, None] * self._gas_factors
        self._factors = weighted[:, self._exists]  # [cap, variable]
        self._limit_mwh = instance.limit_mwh
        self._names = _cap_names(instance)
        cap_of_name = {name: cap for cap, name in enumerate(self._names)}
        unit_rows = _unit_cap_rows(self._system, self._matrix, instance)

        def is_stale(key: Any) -> bool:
            if key[0] == "unit":
                return key not in unit_rows
            return key[0] == "group" and key[1] not in cap_of_name

        self._lp.drop_rows(is_stale)
        self._lp.add_rows(unit_rows)
        keys = self._lp.keys_of_kind("group")
        self._lp.set_row_bounds(keys, -np.inf, [self._limit_mwh[s, cap_of_name[name]] for _, name, s in keys])

    def violated(self, values: Array) -> dict[Any, Row]:
        """The rows of the group caps that these values break."""
        if not self._names:
            return {}
        used_mwh = values[self._matrix.columns[:, self._variables]] @ self._factors.T
        rows = {}
        for s, cap in np.argwhere(used_mwh - self._limit_mwh > _TOLERANCE_MWH).tolist():
            columns = self._matrix.at(s, self._variables)
            rows["group", self._names[cap], s] = Row(columns, self._factors[cap], -np.inf, self._limit_mwh[s, cap])
        return rows


def _cap_names(instance: Instance) -> list[_CapName]:
    """Names that stay the same from one instance to the next, so that a cap's row can stay in the LP."""
    seen = Counter[int]()
    names = []
    for weights_id in instance.weight_ids.tolist():
        names.append((weights_id, seen[weights_id]))
        seen[weights_id] += 1
    return names


def _unit_cap_rows(system: PowerSystem, matrix: Matrix, instance: Instance) -> dict[Any, Row]:
    if np.isinf(instance.compact()["cap_mw"]).all():
        return {}
    cap_mw = np.minimum(instance.cap_mw, system.available_mw)
    needs_row = leads_its_node(instance)
    if system.chooses_reserve:  # reserve is decided a step later
        needs_row[:, :-1] = needs_row[:, 1:].copy()
    is_capped = (cap_mw < system.available_mw) & needs_row[:, None, :]

    # A dual-fuel unit can pass its cap on fuel from its tank, so only its gas is limited.
    dual_fuel = system.dual_fuel[:, None]
    rows = _gas_limit_rows(system, matrix, cap_mw, is_capped & dual_fuel)
    output_cap_mw = np.where(dual_fuel, system.available_mw, cap_mw)
    rows |= _output_limit_rows(system, matrix, output_cap_mw, is_capped & ~dual_fuel)
    if system.needs_reserve and not system.chooses_reserve:
        rows |= _capped_reserve_rows(system, matrix, output_cap_mw, is_capped & ~dual_fuel)
    return rows


def _gas_limit_rows(system: PowerSystem, matrix: Matrix, cap_mw: Array, where: Array) -> dict[Any, Row]:
    """The unit's gas ≤ what it would burn at its cap."""
    limits_mw = system.fuel.exact(cap_mw)
    factors = _gas_factors(system)
    rows = {}
    for s, u, t in np.argwhere(where).tolist():
        columns = matrix.at(s, np.array([matrix.layout.index[name][u, t] for name in _GAS_VARIABLES]))
        limit_mw = limits_mw[s, u, t]
        rows["unit", s, u, t, limit_mw] = Row(columns, factors[:, u, t], -np.inf, limit_mw)
    return rows


def _output_limit_rows(system: PowerSystem, matrix: Matrix, cap_mw: Array, where: Array) -> dict[Any, Row]:
    """The output above the minimum + the upward reserves ≤ (cap − minimum) · running."""
    names = ("above_min", "reserve", "held_up", "running")
    rows = {}
    for s, u, t in np.argwhere(where).tolist():
        columns = matrix.at(s, np.array([matrix.layout.index[name][u, t] for name in names]))
        headroom_mw = cap_mw[s, u, t] - system.fuel.p_min_mw[u, 0]
        rows["unit", s, u, t, headroom_mw] = Row(columns, np.array([1, 1, 1, -headroom_mw]), -np.inf, 0.0)
    return rows


def _capped_reserve_rows(system: PowerSystem, matrix: Matrix, cap_mw: Array, is_capped: Array) -> dict[Any, Row]:
    """The reserve requirement again, with only the headroom below the caps counted, in each step that has a cap."""
    rows = {}
    for s, t in np.argwhere(is_capped.any(axis=1)).tolist():
        terms = reserve_terms(system, cap_mw[s, :, t])
        columns = matrix.at(s, np.concatenate([matrix.layout.index[name][:, t] for name, _ in terms]))
        factors = np.concatenate([term_factors for _, term_factors in terms])
        rows["unit", s, t, factors.tobytes()] = Row(columns, factors, system.reserve_mw[t], np.inf)
    return rows


def weighted_fuel_mwh(system: PowerSystem, weights: Array, fuel_mw: Array) -> Array:
    """Each group cap's left side, as [..., cap], for fuel as [..., unit, step]."""
    return system.step_hours * np.tensordot(fuel_mw, weights, axes=((-2, -1), (1, 2)))
