"""A linear program whose bounds, costs and rows change between solves.

The simplex solver gets only the working part of it: the columns that have ever been free to move, and the rows that
hold any of those. An iteration costs in proportion to the size of what the solver has, however much of that is fixed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.mip import Mip
from stochcgen.power.milp.solvers.highs import Basis, Simplex

_FEASIBILITY_TOLERANCE = 1e-6
_NEGLIGIBLE_FACTOR = 1e-9  # HiGHS drops smaller entries too


class Row(NamedTuple):
    """The constraint lower ≤ Σ factors · columns ≤ upper. A column of −1 stands for no variable, and is skipped."""

    columns: Array
    factors: Array
    lower: float
    upper: float


class Subproblem(NamedTuple):
    """A MILP in some of an LP's columns."""

    mip: Mip
    free_columns: Array  # the LP's column for each of the MILP's
    values: Array  # of all the LP's columns, with 0 for the free ones


class SavedBasis(NamedTuple):
    basis: Basis
    row_deletions: int  # how often the LP had dropped rows by then


class Lp:
    """Minimise `cost` · x + `offset` within the bounds of the columns and the rows.

    The rows that it is made with are permanent. Each row that is added later has a key, and `keys` gives its number.
    A column with a value in `pinned` stays at that value, whatever its bounds, and out of the solver. NaN frees it.

    With `interior`, each solve is by an interior-point method, and starts afresh.
    """

    def __init__(self, rows: Any, row_lower: Array, row_upper: Array, seed: int, interior: bool = False) -> None:
        column_count = rows.shape[1]
        self.cost = np.zeros(column_count)
        self.offset = 0.0
        self.lower = np.zeros(column_count)
        self.upper = np.zeros(column_count)
        self.pinned = np.full(column_count, np.nan)
        self.values = np.zeros(column_count)  # the last solution
        self.row_lower = row_lower.copy()
        self.row_upper = row_upper.copy()
        self.keys: dict[Any, int] = {}

        self._permanent = rows
        self._permanent_count = rows.shape[0]
        self._keyed = sparse.csr_array((0, column_count))

        self._simplex = Simplex(seed, interior)
        self._working_columns = np.zeros(0, dtype=int)  # in the solver's order
        self._working_rows = np.zeros(0, dtype=int)
        self._checked_rows = 0  # so many of the first rows are in the solver if they hold a working column
        self._row_deletions = 0

    @property
    def is_cold(self) -> bool:
        """Whether it has yet to be solved."""
        return not len(self._working_columns)

    def activity(self, values: Array) -> Array:
        """Each row's sum at these values."""
        return np.append(self._permanent @ values, self._keyed @ values)

    def objective(self, values: Array) -> float:
        # Not a dot product, which would wake BLAS's threads. That takes milliseconds, and their count changes the sum.
        return float((self.cost * values).sum()) + self.offset

    def reduced_costs(self, duals: Array) -> Array:
        permanent_duals = duals[: self._permanent_count]
        keyed_duals = duals[self._permanent_count :]
        return self.cost - permanent_duals @ self._permanent - keyed_duals @ self._keyed

    def add_columns(self, costs: Array, lower: float, upper: Any = np.inf) -> Array:
        """Add columns that are in no row yet, and give their numbers."""
        count = len(costs)
        new_columns = len(self.cost) + np.arange(count)
        self.cost = np.append(self.cost, costs)
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.values = np.append(self.values, np.zeros(count))
        self.pinned = np.append(self.pinned, np.full(count, np.nan))
        self._permanent = _widened(self._permanent, len(self.cost))
        self._keyed = _widened(self._keyed, len(self.cost))
        return new_columns

    def set_bounds(self, columns: Array, lower: Any, upper: Any) -> None:
        self.lower[columns] = lower
        self.upper[columns] = upper

    def fix(self, columns: Array, values: Any) -> None:
        self.set_bounds(columns, values, values)

    def add_rows(self, rows: dict[Any, Row]) -> int:
        """Add the rows whose keys are new, and say how many that was."""
        new = {key: row for key, row in rows.items() if key not in self.keys}
        if not new:
            return 0
        for number, key in enumerate(new, start=len(self.row_lower)):
            self.keys[key] = number
        self._keyed = sparse.vstack([self._keyed, _as_matrix(list(new.values()), len(self.cost))], "csr")
        self.row_lower = np.append(self.row_lower, [row.lower for row in new.values()])
        self.row_upper = np.append(self.row_upper, [row.upper for row in new.values()])
        return len(new)

    def drop_rows(self, is_unwanted: Callable[[Any], bool]) -> None:
        """Drop each row whose key passes this test."""
        dropped = [row for key, row in self.keys.items() if is_unwanted(key)]
        if not dropped:
            return
        kept = np.ones(len(self.row_lower), dtype=bool)
        kept[dropped] = False
        new_number = np.cumsum(kept) - 1

        kept_working = kept[self._working_rows]
        self._simplex.drop_rows(np.flatnonzero(~kept_working))
        self._working_rows = new_number[self._working_rows[kept_working]]
        self._checked_rows = int(kept[: self._checked_rows].sum())
        self._row_deletions += 1

        self._keyed = self._keyed[kept[self._permanent_count :]]
        self.row_lower = self.row_lower[kept]
        self.row_upper = self.row_upper[kept]
        self.keys = {key: int(new_number[row]) for key, row in self.keys.items() if kept[row]}

    def drop_slack_rows(self, among: Callable[[Any], bool]) -> None:
        """Drop each row whose key passes this test, if it does not bind at the last solution."""
        activity = self.activity(self.values)
        slack = np.minimum(activity - self.row_lower, self.row_upper - activity)
        self.drop_rows(lambda key: among(key) and slack[self.keys[key]] > _FEASIBILITY_TOLERANCE)

    def rows_of(self, keys: list[Any]) -> Array:
        return np.array([self.keys[key] for key in keys], dtype=int)

    def keys_of_kind(self, kind: str) -> list[Any]:
        """The keys whose first field is this."""
        return [key for key in self.keys if key[0] == kind]

    def set_row_bounds(self, keys: list[Any], lower: Any, upper: Any) -> None:
        rows = self.rows_of(keys)
        self.row_lower[rows] = lower
        self.row_upper[rows] = upper

    def set_entries(self, rows: Array, columns: Array, factors: Array) -> None:
        """Change entries that some keyed rows already have."""
        if not len(rows):
            return
        keyed_rows = rows - self._permanent_count
        changed = self._keyed[keyed_rows, columns] != factors
        if not changed.any():
            return
        self._keyed[keyed_rows[changed], columns[changed]] = factors[changed]
        solver_rows = _positions(self._working_rows, len(self.row_lower))[rows]
        solver_columns = _positions(self._working_columns, len(self.cost))[columns]
        changed &= (solver_rows >= 0) & (solver_columns >= 0)
        self._simplex.set_entries(solver_rows[changed], solver_columns[changed], factors[changed])

    def solve(self, deadline: Deadline, sure: bool = True) -> float:
        """The optimum, or inf if the LP is infeasible. With `sure`, that verdict is checked by a cold solve."""
        values = np.where(self.lower == self.upper, self.lower, self.pinned)
        self._pass_new_columns(is_free=np.isnan(values))
        columns = self._working_columns

        # The columns that the solver does not have are constants, which move to the rows' bounds.
        values[columns] = 0.0
        constants = self.activity(values)
        row_lower = self.row_lower - constants
        row_upper = self.row_upper - constants
        self._pass_new_rows(row_lower, row_upper)

        is_constant = _positions(self._working_rows, len(row_lower)) < 0
        excludes_zero = (row_lower > _FEASIBILITY_TOLERANCE) | (row_upper < -_FEASIBILITY_TOLERANCE)
        if (is_constant & excludes_zero).any():
            return np.inf

        self._simplex.set_columns(self.cost[columns], self.lower[columns], self.upper[columns])
        self._simplex.set_row_bounds(row_lower[self._working_rows], row_upper[self._working_rows])
        if not self._simplex.solve(deadline, sure):
            return np.inf
        values[columns] = self._simplex.values()
        # A fixed column that is basic may stray by the solver's tolerance. A dive would then round it for ever.
        self.values = np.where(self.lower == self.upper, self.lower, values)
        return self.objective(self.values)

    def _pass_new_columns(self, is_free: Array) -> None:
        """Give the solver the free columns that it lacks."""
        is_absent = _positions(self._working_columns, len(is_free)) < 0
        new_columns = np.flatnonzero(is_free & is_absent)
        if len(new_columns):
            reduced_costs = self.cost if self.is_cold else self.reduced_costs(self.duals())
            would_rise = reduced_costs[new_columns] < 0
            self._simplex.add_columns(self._matrix()[self._working_rows][:, new_columns].tocsc(), would_rise)
            self._working_columns = np.append(self._working_columns, new_columns)
            self._checked_rows = 0

    def _pass_new_rows(self, row_lower: Array, row_upper: Array) -> None:
        """Give the solver the rows that it lacks, if they hold a working column."""
        row_count = len(row_lower)
        if self._checked_rows >= row_count:
            return
        if self._checked_rows >= self._permanent_count:
            first = self._checked_rows
            unchecked = self._keyed[first - self._permanent_count :]
        else:
            first = 0
            unchecked = self._matrix()
        absent = np.flatnonzero(_positions(self._working_rows, row_count)[first:] < 0)
        entries = unchecked[absent][:, self._working_columns]
        has_entries = np.diff(entries.indptr) > 0
        new_rows = first + absent[has_entries]
        self._simplex.add_rows(entries[has_entries], row_lower[new_rows], row_upper[new_rows])
        self._working_rows = np.append(self._working_rows, new_rows)
        self._checked_rows = row_count

    def _matrix(self) -> Any:
        return sparse.vstack([self._permanent, self._keyed], "csr")

    def duals(self) -> Array:
        """Each row's dual at the last solution."""
        duals = np.zeros(len(self.row_lower))
        duals[self._working_rows] = self._simplex.duals()
        return duals

    def duality_gap(self) -> float:
        """How far the last solution's cost lies above the bound that its duals prove, as after an interior method."""
        duals = self.duals()
        of_rows = _complementarity(duals, self.activity(self.values), self.row_lower, self.row_upper)
        of_columns = _complementarity(self.reduced_costs(duals), self.values, self.lower, self.upper)
        return of_rows + of_columns

    def basis(self) -> SavedBasis:
        return SavedBasis(self._simplex.basis(), self._row_deletions)

    def restore(self, saved: SavedBasis) -> None:
        """Go back to an earlier basis, unless rows have been dropped since."""
        if saved.row_deletions == self._row_deletions:
            self._simplex.restore(saved.basis)

    def mip(self, integers: Array, fixed: Array | None = None) -> Subproblem:
        """The MILP in the columns that neither their bounds nor a value in `fixed` settle. `pinned` does not apply."""
        if fixed is None:
            fixed = np.full(len(self.cost), np.nan)
        values = np.where(self.lower == self.upper, self.lower, fixed)
        matrix = self._matrix()
        in_no_row = np.bincount(matrix.indices, minlength=len(values)) == 0
        unused = in_no_row & (self.cost == 0) & (self.pinned == 0)  # such as the slacks at the buses
        free = np.flatnonzero(np.isnan(values) & ~unused)

        values = np.nan_to_num(values)
        constants = self.activity(values)
        rows = matrix[:, free]
        has_entries = np.diff(rows.indptr) > 0
        integer_positions = _positions(free, len(values))[integers]
        mip = Mip(
            cost=self.cost[free],
            offset=self.objective(values),
            lower=self.lower[free],
            upper=self.upper[free],
            rows=rows[has_entries],
            row_lower=(self.row_lower - constants)[has_entries],
            row_upper=(self.row_upper - constants)[has_entries],
            integers=integer_positions[integer_positions >= 0],
        )
        return Subproblem(mip, free, values)


def _as_matrix(rows: list[Row], column_count: int) -> Any:
    numbers = np.repeat(np.arange(len(rows)), [len(row.columns) for row in rows])
    columns = np.hstack([row.columns for row in rows])
    factors = np.hstack([row.factors for row in rows])
    kept = (columns >= 0) & (np.abs(factors) > _NEGLIGIBLE_FACTOR)
    return sparse.csr_array((factors[kept], (numbers[kept], columns[kept])), shape=(len(rows), column_count))


def _widened(rows: Any, column_count: int) -> Any:
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], column_count))


def _positions(chosen: Array, count: int) -> Array:
    """For each of `count` things, its position among the chosen, or −1."""
    positions = np.full(count, -1)
    positions[chosen] = np.arange(len(chosen))
    return positions


def _complementarity(duals: Array, values: Array, lower: Array, upper: Array) -> float:
    """The sum of each dual times the distance to the bound that it prices. It is zero at an exact optimum."""
    priced_bound = np.where(duals > 0, lower, upper)
    distance = np.nan_to_num(values - priced_bound, posinf=0, neginf=0)
    return float(np.abs(duals * distance).sum())
