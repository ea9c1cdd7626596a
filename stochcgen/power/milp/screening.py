"""Lagrangian fixing: pin what the units would do at any likely price, and leave the LP only the rest.

With the rows that tie them together priced instead of imposed, the units are small, separate LPs. This Lagrangian
subproblem is used twice:

1. Before the first solve, at a low and a high guess of the prices. A column that is the same at both is pinned.
2. After each solve, at the LP's duals, as in column generation. A pinned column that it would change is freed. Its
   value also gives a Lagrangian bound on the whole LP, which is valid while columns are still pinned.
"""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import tuning
from stochcgen.power.milp.lp import Lp
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.milp.merit_order import merit_order_prices
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_OUTAGE_VARIABLES = ("working", "idle", "derated", "tripping", "available")
_UNIT_VARIABLES = ("on", "start", "stop", "discount", "above_min", "reserve", "beyond_bend", *_OUTAGE_VARIABLES)
_SHORTAGE_ROWS = ("balance", "reserve", "product")  # kinds of row whose dual is a penalty when units are lacking
_SAME = 1e-6  # two values of a column that are this near


class Pricing(NamedTuple):
    """What the Lagrangian subproblem says of a screened LP."""

    greatest_saving: float  # how far the whole LP's optimum can lie below the screened one
    freed_columns: bool


class Screening:
    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self._system = system
        self._matrix = matrix
        self._lp = lp
        variables = np.concatenate([matrix.layout.index[name].ravel() for name in _UNIT_VARIABLES])
        self._columns = np.unique(matrix.columns[:, variables[variables >= 0]])

        # The subproblem has the rows that hold nothing but those columns. The others are priced.
        entries = matrix.rows[:, self._columns]
        rows = np.flatnonzero(np.diff(entries.indptr) == np.diff(matrix.rows.indptr))
        self._unit_rows = rows
        self._subproblem = Lp(entries[rows], matrix.row_lower[rows], matrix.row_upper[rows], system.seed)

    def hold(self, instance: Instance, deadline: Deadline) -> None:
        """Pin each column that is the same at both ends of a band round the merit order's prices."""
        self._duals = self._merit_order(instance)  # the latest guess of the prices
        self._highest = tuning.HIGHEST_TRIAL_PRICE * np.abs(self._duals).max()
        low_share, high_share = tuning.PRICE_BAND
        at_low = self._response(low_share * self._duals, deadline)
        at_high = self._response(high_share * self._duals, deadline)
        if at_low is not None and at_high is not None:
            self._lp.pinned[self._columns] = np.where(np.abs(at_low - at_high) < _SAME, at_low, np.nan)

    def _merit_order(self, instance: Instance) -> Array:
        """A guess of the duals of the matrix's rows."""
        system = self._system
        energy_price = merit_order_prices(system, self._matrix.layout, instance)[:, None]
        gas_price = np.zeros((system.offtakes, system.steps))
        gas_price[system.plant_of_unit[system.burns_gas]] = (system.fuel_price - system.prices.gas)[system.burns_gas]
        prices = {"balance": energy_price, "reserve": energy_price / tuning.ENERGY_OVER_RESERVE, "fuel": gas_price}

        weighted_hours = system.step_hours * instance.probability[:, None, None]
        duals = np.zeros(self._matrix.rows.shape[0])
        for kind, price in prices.items():
            rows = self._matrix.links[kind]
            np.add.at(duals, rows, np.broadcast_to(weighted_hours * price, rows.shape))
        return duals

    def _response(self, duals: Array, deadline: Deadline) -> Array | None:
        """What the units would do at these prices, or None if their bounds are infeasible."""
        lp = self._lp
        duals = np.pad(duals, (0, len(lp.row_lower) - len(duals)))
        duals[self._unit_rows] = 0
        self._subproblem.cost = lp.reduced_costs(duals)[self._columns]
        self._subproblem.lower = lp.lower[self._columns]
        self._subproblem.upper = lp.upper[self._columns]
        if self._subproblem.solve(deadline) == np.inf:
            return None
        return self._subproblem.values

    @property
    def is_within_bounds(self) -> bool:
        """Whether every pinned value lies within its column's present bounds."""
        lp = self._lp
        is_outside = (lp.pinned < lp.lower - _SAME) | (lp.pinned > lp.upper + _SAME)
        return not is_outside[self._columns].any()

    def free_for_new_bounds(self, deadline: Deadline) -> bool:
        """Free what the units would do otherwise now that their bounds have changed. Says whether there was any."""
        return self._free(self._response(self._duals, deadline))

    def price_out(self, tolerance: float, deadline: Deadline) -> Pricing:
        """Free the columns that the LP's duals would change, unless that can save no more than the tolerance."""
        duals = self._lp.duals()
        capped = self._without_penalties(duals)
        self._duals = capped[: len(self._duals)]
        if (capped != duals).any() and self._free(self._response(capped, deadline)):
            return Pricing(greatest_saving=np.inf, freed_columns=True)

        response = self._response(duals, deadline)
        if response is None:
            return Pricing(greatest_saving=np.inf, freed_columns=False)
        saving = max(0.0, self._subproblem.objective(self._lp.values[self._columns] - response))
        if saving <= tolerance:
            return Pricing(saving, freed_columns=False)
        return Pricing(saving, freed_columns=self._free(response))

    def _without_penalties(self, duals: Array) -> Array:
        """A shortage that is due only to the pinned columns has the penalty as its price, which would free them all."""
        rows = np.concatenate([self._matrix.links[kind].ravel() for kind in _SHORTAGE_ROWS])
        capped = duals.copy()
        capped[rows] = np.clip(duals[rows], -self._highest, self._highest)
        return capped

    def _free(self, response: Array | None) -> bool:
        """Free the pinned columns that differ from this response, and say whether there were any."""
        if response is None:
            return False
        differs = np.abs(self._lp.pinned[self._columns] - response) > _SAME
        self._lp.pinned[self._columns[differs]] = np.nan
        return bool(differs.any())

    def release(self) -> None:
        """Free every column."""
        self._lp.pinned[self._columns] = np.nan
