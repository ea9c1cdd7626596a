"""The fuel curves in the MILP: rows under the fuel that a unit burns beyond its chord.

For a concave curve, the chords between breakpoints lie below it, so they keep a bound valid, and each needs a binary.
A tangent lies above it, so a dispatch on the tangents never burns more than it asks for. For a convex curve, tangents
lie below, and come on demand.
"""

from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.system import PowerSystem

_TOLERANCE_MW = 1e-3
_ONES = np.ones(3)

Place = tuple[int, int, int]  # scenario, unit and step


class CurveRows:
    """Arrays are [scenario, unit, step]."""

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self._fuel, self._lp = system.fuel, lp
        index = matrix.layout.index
        self._on, self._above, self.columns = (matrix.columns[:, index[name]] for name in ("on", "above_min", "excess"))
        self.curved = np.broadcast_to(index["excess"] >= 0, self.columns.shape)
        first = np.zeros(self.columns.size, dtype=bool)  # a column that scenarios share counts once
        first[np.unique(np.where(self.curved, self.columns, -1), return_index=True)[1]] = True
        own, bulge = self.curved & first.reshape(self.columns.shape), system.fuel.greatest_excess_mw()
        self.concave, self._convex = own & (bulge > 0), own & (bulge < 0)
        # Each breakpoint's output above the minimum, its binary, and the column for the output beyond it.
        self._breakpoints: dict[Place, list[tuple[float, int, int]]] = {}

    @property
    def binaries(self) -> Array:
        return np.array([binary for points in self._breakpoints.values() for _, binary, _ in points], dtype=int)

    def sides(self, values: Array) -> Array:
        """For each of `binaries`, whether the output lies beyond its breakpoint."""
        places = self._breakpoints.items()
        return np.array([float(values[self._above[place]] > mw) for place, points in places for mw, _, _ in points])

    def _loading_mw(self, values: Array) -> Array:
        """The output above the minimum of one whole unit."""
        return np.clip(values[self._above] / np.maximum(values[self._on], 1e-9), 0, self._fuel.span_mw)

    def exact_mw(self, values: Array) -> Array:
        return self.curved * values[self._on] * self._fuel.excess(self._loading_mw(values))

    def error_mw(self, values: Array) -> Array:
        """How much of the exact excess these values leave out."""
        return self.exact_mw(values) - self.curved * values[self.columns]

    def _corners(self, place: Place) -> tuple[Array, Array]:
        mw = np.array([0, *(point for point, _, _ in self._breakpoints[place]), self._fuel.span_mw[place[1], 0]])
        return mw, self._fuel.excess(mw)[place[1]]

    def _tangents(self, values: Array, where: Array) -> tuple[Array, Array]:
        """The columns and factors of rows that are at least 0."""
        loading = self._loading_mw(values)
        slope = self._fuel.marginal(self._fuel.p_min_mw + loading) - self._fuel.chord_slope
        start = self._fuel.excess(loading) - slope * loading
        columns = np.column_stack([self.columns[where], self._on[where], self._above[where]])
        return columns, np.column_stack([np.ones(len(columns)), -start[where], -slope[where]])

    def follow(self, values: Array | None) -> None:
        """Put each running unit with a concave curve on its tangent at these values, or with None on its chords."""
        lp = self._lp
        lp.row_lower[[row for key, row in lp.keys.items() if key[0] == "tangent"]] = -np.inf
        if values is not None:
            columns, factors = self._tangents(values, self.concave & (values[self._on] > 0.5))
            keys = [("tangent", column) for column in columns[:, 0].tolist()]
            lp.add_rows(
                {key: Row(at, _ONES, 0, np.inf) for key, at in zip(keys, columns, strict=True) if key not in lp.keys}
            )
            rows = np.array([lp.keys[key] for key in keys], dtype=int)
            lp.set_entries(rows.repeat(3), columns.ravel(), np.where(np.abs(factors) < 1e-8, 1e-8, factors).ravel())
            lp.row_lower[rows] = 0

    def violated(self, values: Array) -> dict[Any, Row]:
        if not self._convex.any():
            return {}
        where = self._convex & (self.error_mw(values) > _TOLERANCE_MW)
        columns, factors = self._tangents(values, where)
        keys = zip(columns[:, 0].tolist(), self._loading_mw(values)[where].round(3).tolist(), strict=True)
        return {("convex", *key): Row(at, by, 0.0, np.inf) for key, at, by in zip(keys, columns, factors, strict=True)}

    def add_breakpoints(self, values: Array, where: Array) -> None:
        """Make the curve exact at these values' outputs.

        The excess is a sum of tents, one for each breakpoint b, whose height follows from max(0, output − b).
        """
        loading, places = self._loading_mw(values), [(s, u, t) for s, u, t in np.argwhere(where).tolist()]
        added = self._lp.add_columns(np.zeros(2 * len(places)), 0.0, np.tile([1, np.inf], len(places))).reshape(-1, 2)
        self._lp.drop_rows(lambda key: key[0] == "pieces" and where[key[1]])
        rows: dict[Any, Row] = {}
        for place, (binary, beyond) in zip(places, added.tolist(), strict=True):
            point, span, above = float(loading[place]), self._fuel.span_mw[place[1], 0], self._above[place]
            points = self._breakpoints[place] = sorted([*self._breakpoints.get(place, []), (point, binary, beyond)])
            rows["beyond", binary] = Row(np.array([beyond, above, binary]), np.array([1, -1, point]), -np.inf, 0)
            rows["within", binary] = Row(np.array([beyond, binary]), np.array([1, point - span]), -np.inf, 0)
            mw, excess = self._corners(place)
            slopes = np.diff(excess) / np.maximum(np.diff(mw), 1e-9)
            columns = np.array([self.columns[place], above, *(column for _, _, column in points)])
            rows["pieces", place] = Row(columns, np.array([1, -slopes[0], *-np.diff(slopes)]), 0, np.inf)
        self._lp.add_rows(rows)
