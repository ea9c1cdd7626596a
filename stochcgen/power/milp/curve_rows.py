"""The fuel curves in the MILP: rows on the fuel that a unit burns beyond its chord.

A curve bulges to one side of its chord, and everything here is measured towards that side. Mostly the LP would stay on
the chord. Then chords between breakpoints keep a bound valid, each with a binary, and a dispatch is put on a tangent,
which never flatters it. Where the LP would rather pass the curve, as when burning pays, tangents are valid instead, and
come on demand.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.system import PowerSystem

_TOLERANCE_MW = 1e-6  # small, as fuel that is not really burnt may be worth a penalty
_ONES = np.ones(3)

Place = tuple[int, int, int]  # scenario, unit and step


class CurveRows:
    """Arrays are [scenario, unit, step]."""

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self._fuel, self._lp = system.fuel, lp
        index = matrix.layout.index
        self._on, self._above, self.columns = (
            matrix.columns[:, index[name]] for name in ("running", "above_min", "excess")
        )
        self.curved = np.broadcast_to(index["excess"] >= 0, self.columns.shape)
        first = np.zeros(self.columns.size, dtype=bool)  # a column that scenarios share counts once
        first[np.unique(np.where(self.curved, self.columns, -1), return_index=True)[1]] = True
        own, bulge = self.curved & first.reshape(self.columns.shape), system.fuel.greatest_excess_mw()
        self.own, self._side = own, np.broadcast_to(np.sign(bulge), own.shape)
        self._on_tangent = np.zeros(own.shape, dtype=bool)
        self._enclosed = np.zeros(own.shape, dtype=bool)  # where tangents have come on demand
        self._tangent = np.zeros((*own.shape, 3))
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

    def shortfall_mw(self, values: Array) -> Array:
        """How far these values stay short of the curve. It is negative where they pass it."""
        return self.own * self._side * (self.exact_mw(values) - values[self.columns])

    def _corners(self, place: Place) -> tuple[Array, Array]:
        mw = np.array([0, *(point for point, _, _ in self._breakpoints[place]), self._fuel.span_mw[place[1], 0]])
        return mw, self._fuel.excess(mw)[place[1]]

    def _tangents(self, values: Array, where: Array) -> tuple[Array, Array]:
        """The columns and factors of rows that are at least 0."""
        loading = self._loading_mw(values)
        slope = self._fuel.marginal(self._fuel.p_min_mw + loading) - self._fuel.chord_slope
        start = self._fuel.excess(loading) - slope * loading
        columns = np.column_stack([self.columns[where], self._on[where], self._above[where]])
        return columns, self._side[where, None] * np.column_stack([np.ones(len(columns)), -start[where], -slope[where]])

    def follow(self, values: Array | None) -> None:
        """Put each running unit on its tangent at these values, unless it presses on its curve. With None, none."""
        lp = self._lp
        lp.row_lower[[row for key, row in lp.keys.items() if key[0] == "tangent"]] = -np.inf
        self._on_tangent[:] = False
        if values is None:
            return
        if self._enclosed.any() and (left := self._enclosed & (self.shortfall_mw(values) > 10 * _TOLERANCE_MW)).any():
            self._enclosed &= ~left
            dropped = set(self.columns[left].tolist())
            lp.drop_rows(lambda key: key[0] == "outer" and key[1] in dropped)
        self._on_tangent = self.own & ~self._enclosed & (values[self._on] > 0.5)
        columns, factors = self._tangents(values, self._on_tangent)
        self._tangent[self._on_tangent] = factors = np.where(np.abs(factors) < 1e-8, 1e-8, factors)
        keys = [("tangent", column) for column in columns[:, 0].tolist()]
        lp.add_rows(
            {key: Row(at, _ONES, 0, np.inf) for key, at in zip(keys, columns, strict=True) if key not in lp.keys}
        )
        rows = np.array([lp.keys[key] for key in keys], dtype=int)
        lp.set_entries(rows.repeat(3), columns.ravel(), factors.ravel())
        lp.row_lower[rows] = 0

    def violated(self, values: Array) -> dict[Any, Row]:
        """Tangents where the values pass the curve, and any tangent that they were put on, which is then lifted."""
        if not (where := self.own & (self._side * values[self.columns] > _TOLERANCE_MW)).any():
            return {}
        terms = np.stack([values[self.columns], values[self._on], values[self._above]], axis=-1)
        where &= ~self._on_tangent | ((self._tangent * terms).sum(axis=-1) > 10 * _TOLERANCE_MW)
        where &= self.shortfall_mw(values) < -_TOLERANCE_MW
        self._lp.row_lower[
            [self._lp.keys["tangent", k] for k in self.columns[where & self._on_tangent].tolist()]
        ] = -np.inf
        self._on_tangent, self._enclosed = self._on_tangent & ~where, self._enclosed | where
        columns, factors = self._tangents(values, where)
        keys = zip(columns[:, 0].tolist(), self._loading_mw(values)[where].round(4).tolist(), strict=True)
        return {("outer", *key): Row(at, by, -np.inf, 0.0) for key, at, by in zip(keys, columns, factors, strict=True)}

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
            rows["pieces", place] = Row(
                columns, self._side[place] * np.array([1, -slopes[0], *-np.diff(slopes)]), 0, np.inf
            )
        self._lp.add_rows(rows)
