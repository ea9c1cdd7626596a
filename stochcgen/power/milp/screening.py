"""Screening by price: hold what the units would do at any likely price, and leave the LP only the rest.

Without the rows that tie them together the units are small, separate LPs. Solving those at the duals of the screened
LP shows which held columns would change, and gives a Lagrangian bound on the whole LP.
"""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import tuning
from stochcgen.power.milp.lp import Lp
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.suppliers import other_suppliers
from stochcgen.power.model.system import PowerSystem

_OF_OUTAGES = ("working", "idle", "derated", "tripping", "available")
_OF_UNITS = ("on", "start", "stop", "discount", "above_min", "reserve", "beyond_bend", *_OF_OUTAGES)
_SAME = 1e-6


class Screening:
    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self._system, self._matrix, self._lp = system, matrix, lp
        variables = np.concatenate([matrix.layout.index[name].ravel() for name in _OF_UNITS])
        self._columns = np.unique(matrix.columns[:, variables[variables >= 0]])
        rows = matrix.rows[:, self._columns]
        own = np.diff(rows.indptr) == np.diff(matrix.rows.indptr)
        self._rows, rows = np.flatnonzero(own), rows[own]
        self._units = Lp(rows, matrix.row_lower[own], matrix.row_upper[own], system.seed)

    def hold(self, instance: Instance, deadline: Deadline) -> None:
        """Hold each column that is the same at both ends of a band round the merit order's prices."""
        duals = self._duals = self._merit_order(instance)
        self._highest = tuning.HIGHEST_TRIAL_PRICE * np.abs(duals).max()
        low, high = (self._respond(share * duals, deadline) for share in tuning.PRICE_BAND)
        if low is not None and high is not None:
            self._lp.pinned[self._columns] = np.where(np.abs(low - high) < _SAME, low, np.nan)

    def _merit_order(self, instance: Instance) -> Array:
        """Duals that price energy at the mean full-load cost of the unit that load and reserve reach up to."""
        system, links, fuel = self._system, self._matrix.links, self._system.fuel
        at_min, per_mw = running_costs(system)
        bends = [_beyond_first_slope(unit.curve_mw, unit.curve_per_h) for unit in system.units]
        full = at_min + per_mw * fuel.span_mw + np.array(bends)[:, None]
        mean = full / np.maximum(fuel.p_max_mw, 1e-9)
        load_mw = system.uncertainty.load_mw(instance.profile_values).sum(axis=1)
        need_mw, stack_mw = load_mw + system.reserve_mw, system.available_mw * system.on_high
        stack_mw = stack_mw * system.uncertainty.units.of(
            np.tensordot(instance.probability, instance.profile_values, 1)
        )
        for own, least_mw, most_mw in other_suppliers(system, self._matrix.layout, instance):
            # What is free is taken off the need, net of any limit to what it may draw. The rest joins the merit order.
            net_mw = most_mw + np.where(np.isinf(least_mw), 0, np.minimum(least_mw, 0))
            need_mw = need_mw - np.where(own <= 0, net_mw, 0).sum(axis=1)
            mean, stack_mw = np.vstack([mean, own]), np.vstack([stack_mw, np.where(own > 0, most_mw.mean(axis=0), 0)])
        price = np.empty(need_mw.shape)
        for t, order in enumerate(np.argsort(mean, axis=0, kind="stable").T):
            order = order[(order < len(system.units)) | (stack_mw[order, t] > 0)]
            price[:, t] = np.interp(need_mw[:, t], np.cumsum(np.minimum(stack_mw[order, t], 1e9)), mean[order, t])
        weight, duals = system.step_hours * instance.probability[:, None, None], np.zeros(self._matrix.rows.shape[0])
        gas_price = np.zeros((system.offtakes, system.steps))
        gas_price[system.plant_of_unit[system.burns_gas]] = (system.fuel_price - system.prices.gas)[system.burns_gas]
        for kind, value in (("balance", price[:, None]), ("fuel", gas_price)):
            np.add.at(duals, links[kind], np.broadcast_to(weight * value, links[kind].shape))
        return duals

    def _respond(self, duals: Array, deadline: Deadline) -> Array | None:
        """What the units would do at these prices."""
        lp, units, columns = self._lp, self._units, self._columns
        duals = np.pad(duals, (0, len(lp.row_lower) - len(duals)))
        duals[self._rows] = 0
        units.cost, units.lower, units.upper = lp.reduced_costs(duals)[columns], lp.lower[columns], lp.upper[columns]
        return units.values if units.solve(deadline) < np.inf else None

    def make_way(self, deadline: Deadline) -> bool:
        """Free what the units would now do otherwise, as their bounds have changed. Says whether there was any."""
        return self._free(self._respond(self._duals, deadline))

    @property
    def is_within_bounds(self) -> bool:
        lp = self._lp
        return not ((lp.pinned < lp.lower - _SAME) | (lp.pinned > lp.upper + _SAME))[self._columns].any()

    def release(self) -> None:
        self._lp.pinned[self._columns] = np.nan

    def review(self, tolerance: float, deadline: Deadline) -> tuple[float, bool]:
        """How far the whole LP's optimum can lie below the screened one, and whether columns were freed for that."""
        lp, columns, links = self._lp, self._columns, self._matrix.links
        duals = lp.duals()
        # A shortage that is due only to what is held would otherwise call on every unit.
        trial, rows = duals.copy(), np.concatenate([links[kind].ravel() for kind in ("balance", "reserve", "product")])
        trial[rows] = np.clip(duals[rows], -self._highest, self._highest)
        self._duals = trial[: len(self._duals)]
        if (trial != duals).any() and self._free(self._respond(trial, deadline)):
            return np.inf, True
        if (response := self._respond(duals, deadline)) is None:
            return np.inf, False
        gain = max(0.0, float(self._units.cost @ (lp.values[columns] - response)))
        return gain, gain > tolerance and self._free(response)

    def _free(self, response: Array | None) -> bool:
        if response is None:
            return False
        differs = np.abs(self._lp.pinned[self._columns] - response) > _SAME
        self._lp.pinned[self._columns[differs]] = np.nan
        return bool(differs.any())


def _beyond_first_slope(mw: tuple[float, ...], per_h: tuple[float, ...]) -> float:
    return per_h[-1] - per_h[0] - (per_h[1] - per_h[0]) / (mw[1] - mw[0]) * (mw[-1] - mw[0]) if mw[1:] else 0.0
