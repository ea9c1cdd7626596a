"""The rows that gas caps add to the MILP."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp import tuning
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.reserve import reserve_terms
from stochcgen.power.model.system import PowerSystem

_OF_GAS = ("running", "above_min", "excess", "backup")


def _gas_per_variable(system: PowerSystem) -> Array:
    return np.array(np.broadcast_arrays(system.fuel.chord_start_mw, system.fuel.chord_slope, 1.0, -1.0))


class CapRows:
    """Unit caps are rows from the start, and group caps once they are broken."""

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self._system, self._matrix, self._lp = system, matrix, lp
        variables = np.array([matrix.layout.index[name] for name in _OF_GAS])
        self._present = variables >= 0
        self._variables = variables[self._present]
        self._fuel_per_variable = _gas_per_variable(system)

    def load(self, instance: Instance) -> None:
        self._limit_mwh, lp = instance.limit_mwh, self._lp
        self._factors = (self._system.step_hours * instance.weights[:, None] * self._fuel_per_variable)[
            :, self._present
        ]
        self._lengths = np.maximum(np.linalg.norm(self._factors, axis=1), 1e-9)
        # A cap is known by its weights, and by how many caps before it have the same.
        ids = instance.weight_ids.tolist()
        self._names = {(id_, ids[:k].count(id_)): k for k, id_ in enumerate(ids)}
        rows = _unit_cap_rows(self._system, self._matrix, instance)
        lp.drop_rows(
            lambda key: (key[0] == "unit" and key not in rows) or (key[0] == "group" and key[1] not in self._names)
        )
        lp.add_rows(rows)
        keys = [key for key in lp.keys if key[0] == "group"]
        lp.set_row_bounds(keys, -np.inf, [self._limit_mwh[s, self._names[name]] for _, name, s in keys])

    def violated(self, values: Array) -> dict[Any, Row]:
        rows, upper, names = {}, self._limit_mwh, list(self._names)
        seen_mwh = values[self._matrix.columns[:, self._variables]] @ self._factors.T if names else upper
        for s, over in enumerate(seen_mwh - upper):
            broken = [k for k in np.argsort(-over / self._lengths) if over[k] > 1e-5]
            for k in [k for k in broken if ("group", names[k], s) not in self._lp.keys][: tuning.DENSE_AT_ONCE]:
                columns = self._matrix.at(s, self._variables)
                rows["group", names[k], s] = Row(columns, self._factors[k], -np.inf, upper[s, k])
        return rows


def _unit_cap_rows(system: PowerSystem, matrix: Matrix, instance: Instance) -> dict[Any, Row]:
    """A row for each cap, and a tighter reserve row wherever a unit is capped. A key holds all of its row's data.

    A dual-fuel unit is held only to the gas that its cap would burn.
    """
    if np.isinf(instance.compact()["cap_mw"]).all():
        return {}
    index, fuel = matrix.layout.index, system.fuel
    ceiling = np.minimum(instance.cap_mw, system.available_mw)
    capped = ceiling < system.available_mw
    leading = instance.nodes == np.arange(len(instance))[:, None]
    if system.chooses_reserve:  # reserve is decided a step later
        leading[:, :-1] = leading[:, 1:].copy()
    capped &= leading[:, None, :]
    rows: dict[Any, Row] = {}
    gas_mw, per_variable = fuel.exact(ceiling), _gas_per_variable(system)
    for s, u, t in np.argwhere(capped & system.dual_fuel[:, None]).tolist():
        columns = matrix.at(s, np.array([index[name][u, t] for name in _OF_GAS]))
        rows["unit", s, u, t, gas_mw[s, u, t]] = Row(columns, per_variable[:, u, t], -np.inf, gas_mw[s, u, t])
    capped[:, system.dual_fuel], ceiling[:, system.dual_fuel] = False, system.available_mw[system.dual_fuel]
    for s, u, t in np.argwhere(capped).tolist():
        columns = matrix.at(s, np.array([index[name][u, t] for name in ("above_min", "reserve", "held_up", "running")]))
        room = ceiling[s, u, t] - fuel.p_min_mw[u, 0]
        rows["unit", s, u, t, room] = Row(columns, np.array([1, 1, 1, -room]), -np.inf, 0.0)
    if system.needs_reserve and not system.chooses_reserve:
        for s, t in np.argwhere(capped.any(axis=1)).tolist():
            terms = reserve_terms(system, ceiling[s, :, t])
            columns = matrix.at(s, np.concatenate([index[name][:, t] for name, _ in terms]))
            factors = np.concatenate([factors for _, factors in terms])
            rows["unit", s, t, factors.tobytes()] = Row(columns, factors, system.reserve_mw[t], np.inf)
    return rows


def weighted_fuel_mwh(system: PowerSystem, weights: Array, fuel_mw: Array) -> Array:
    """Each group cap's left side, as [..., cap], for fuel as [..., unit, step]."""
    return system.step_hours * np.tensordot(fuel_mw, weights, axes=((-2, -1), (1, 2)))
