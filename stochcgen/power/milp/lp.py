"""A linear program whose bounds, costs and rows change between solves.

The simplex solver gets only the working part of it: the columns that have been free to move, and the rows that hold
any of those. Its iterations cost in proportion to the size of what it has, however much of that is fixed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.mip import Mip
from stochcgen.power.milp.solvers.highs import Simplex

_TOLERANCE = 1e-6


class Row(NamedTuple):
    columns: Array
    factors: Array
    lower: float
    upper: float


class Lp:
    """Rows beyond the first ones have `keys`. A column with a value in `pinned` stays at it, whatever its bounds.

    With `interior`, each solve is by an interior-point method, and starts afresh.
    """

    def __init__(self, rows: Any, row_lower: Array, row_upper: Array, seed: int, interior: bool = False) -> None:
        self._base, count = rows, rows.shape[1]
        self._added = sparse.csr_array((0, count))
        self.row_lower, self.row_upper = row_lower.copy(), row_upper.copy()
        self.cost, self.lower, self.upper, self.values = np.zeros((4, count))
        self.pinned, self.offset = np.full(count, np.nan), 0.0
        self.keys: dict[Any, int] = {}
        self._simplex, self._era = Simplex(seed, interior), object()
        self._columns, self._rows = np.zeros(0, dtype=int), np.zeros(0, dtype=int)  # the working ones, in its order
        self._seen_rows = 0

    @property
    def is_cold(self) -> bool:
        return not len(self._columns)

    def _matrix(self, first_row: int = 0) -> Any:
        base = self._base.shape[0]
        return self._added[first_row - base :] if first_row >= base else sparse.vstack([self._base, self._added], "csr")

    def activity(self, values: Array) -> Array:
        return np.append(self._base @ values, self._added @ values)

    def reduced_costs(self, duals: Array) -> Array:
        return self.cost - duals[: self._base.shape[0]] @ self._base - duals[self._base.shape[0] :] @ self._added

    def add_columns(self, costs: Array, lower: float, upper: Any = np.inf) -> Array:
        added = len(self.cost) + np.arange(len(costs))
        for name, value in (("cost", costs), ("lower", lower), ("upper", upper), ("values", 0), ("pinned", np.nan)):
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(value, len(costs))))
        self._base, self._added = (
            sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], len(self.cost)))
            for rows in (self._base, self._added)
        )
        return added

    def set_bounds(self, columns: Array, lower: Any, upper: Any) -> None:
        self.lower[columns], self.upper[columns] = lower, upper

    def add_rows(self, rows: dict[Any, Row]) -> int:
        """Add the rows whose keys are new, and say how many that was. A column of −1 is skipped."""
        if new := {key: row for key, row in rows.items() if key not in self.keys}:
            columns, factors, lower, upper = zip(*new.values(), strict=True)
            which, at, by = np.repeat(np.arange(len(new)), list(map(len, columns))), *map(np.hstack, (columns, factors))
            real = (at >= 0) & (np.abs(by) > 1e-9)
            matrix = sparse.csr_array((by[real], (which[real], at[real])), shape=(len(new), len(self.cost)))
            self.keys |= {key: row for row, key in enumerate(new, len(self.row_lower))}
            self._added = sparse.vstack([self._added, matrix], "csr")
            self.row_lower, self.row_upper = np.append(self.row_lower, lower), np.append(self.row_upper, upper)
        return len(new)

    def drop_rows(self, unwanted: Callable[[Any], bool]) -> None:
        if not (dropped := [row for key, row in self.keys.items() if unwanted(key)]):
            return
        kept = np.ones(len(self.row_lower), dtype=bool)
        kept[dropped] = False
        number = np.cumsum(kept) - 1
        self._simplex.drop_rows(np.flatnonzero(~kept[self._rows]))
        self._rows, self._seen_rows = number[self._rows[kept[self._rows]]], int(kept[: self._seen_rows].sum())
        self._added, self._era = self._added[kept[self._base.shape[0] :]], object()
        self.row_lower, self.row_upper = self.row_lower[kept], self.row_upper[kept]
        self.keys = {key: int(number[row]) for key, row in self.keys.items() if kept[row]}

    def drop_slack_rows(self, among: Callable[[Any], bool]) -> None:
        """Of those that the last solution leaves slack. Dense rows slow every iteration."""
        activity, rows = self.activity(self.values), self.keys
        room = np.minimum(activity - self.row_lower, self.row_upper - activity)
        self.drop_rows(lambda key: among(key) and room[rows[key]] > _TOLERANCE)

    def set_row_bounds(self, keys: list[Any], lower: Any, upper: Any) -> None:
        rows = np.array([self.keys[key] for key in keys], dtype=int)
        self.row_lower[rows], self.row_upper[rows] = lower, upper

    def set_entries(self, rows: Array, columns: Array, factors: Array) -> None:
        """Change entries that some keyed rows already have."""
        own = rows - self._base.shape[0]
        if not len(rows) or not (new := self._added[own, columns] != factors).any():
            return
        self._added[own[new], columns[new]] = factors[new]
        at, of = _places(self._rows, len(self.row_lower))[rows], _places(self._columns, len(self.cost))[columns]
        new &= (at >= 0) & (of >= 0)
        self._simplex.set_entries(at[new], of[new], factors[new])

    def solve(self, deadline: Deadline, sure: bool = True) -> float:
        """The optimum, or inf if there is none. With `sure`, that verdict is checked by a cold solve."""
        values = np.where(self.lower == self.upper, self.lower, self.pinned)
        new = np.flatnonzero(np.isnan(values) & (_places(self._columns, len(values)) < 0))
        if len(new):
            self._simplex.add_columns(self._matrix()[self._rows][:, new].tocsc())
            self._columns, self._seen_rows = np.append(self._columns, new), 0
        columns = self._columns
        values[columns] = 0.0
        fixed = self.activity(values)
        lower, upper = self.row_lower - fixed, self.row_upper - fixed
        if self._seen_rows < len(lower):
            first = self._seen_rows if self._seen_rows >= self._base.shape[0] else 0
            unseen = np.flatnonzero(_places(self._rows, len(lower))[first:] < 0)
            rows = self._matrix(first)[unseen][:, columns]
            rows, unseen = rows[wanted := np.diff(rows.indptr) > 0], first + unseen[wanted]
            self._simplex.add_rows(rows, lower[unseen], upper[unseen])
            self._rows, self._seen_rows = np.append(self._rows, unseen), len(lower)
        if ((lower > _TOLERANCE) | (upper < -_TOLERANCE))[_places(self._rows, len(lower)) < 0].any():
            return np.inf
        self._simplex.set_columns(self.cost[columns], self.lower[columns], self.upper[columns])
        self._simplex.set_sides(lower[self._rows], upper[self._rows])
        if not self._simplex.solve(deadline, sure):
            return np.inf
        values[columns] = self._simplex.values()
        self.values = values
        return float(self.cost @ values) + self.offset

    def duals(self) -> Array:
        duals = np.zeros(len(self.row_lower))
        duals[self._rows] = self._simplex.duals()
        return duals

    def duality_gap(self) -> float:
        """How far the last solution's cost lies above the bound that its duals prove, as after an interior method."""
        duals, total = self.duals(), 0.0
        for dual, value, lower, upper in (
            (duals, self.activity(self.values), self.row_lower, self.row_upper),
            (self.reduced_costs(duals), self.values, self.lower, self.upper),
        ):
            total += np.abs(dual * np.nan_to_num(value - np.where(dual > 0, lower, upper), posinf=0, neginf=0)).sum()
        return float(total)

    def basis(self) -> Any:
        return self._era, self._simplex.basis()

    def restore(self, basis: Any) -> None:
        """Go back to an earlier basis, unless rows have been dropped since."""
        if basis[0] is self._era:
            self._simplex.restore(basis[1])

    def mip(self, integers: Array, fixed: Array | None = None) -> tuple[Mip, Array, Array]:
        """The MILP in the columns that neither their bounds nor a value in `fixed` settle.

        Also gives which those are, and values for the others.
        """
        values = np.where(self.lower == self.upper, self.lower, np.nan if fixed is None else fixed)
        matrix = self._matrix()
        unused = (np.bincount(matrix.indices, minlength=len(values)) == 0) & (self.cost == 0) & (self.pinned == 0)
        free = np.flatnonzero(np.isnan(values) & ~unused)
        values = np.nan_to_num(values)
        rows, settled = matrix[:, free], self.activity(values)
        kept, places = np.diff(rows.indptr) > 0, _places(free, len(values))[integers]
        sides = (self.row_lower - settled)[kept], (self.row_upper - settled)[kept]
        offset = float(self.cost @ values) + self.offset
        mip = Mip(self.cost[free], offset, self.lower[free], self.upper[free], rows[kept], *sides, places[places >= 0])
        return mip, free, values


def _places(chosen: Array, count: int) -> Array:
    """For each of `count` things, its place among the chosen, or −1."""
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places
