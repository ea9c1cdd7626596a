"""The fuel curves in the MILP, as rows on the *excess*: the fuel that a unit burns beyond the chord of its curve.

A curve bulges to one side of its chord, and everything here is measured towards that side. Three kinds of row bring
the excess to the curve:

| rows | what they do | valid for a bound? |
|---|---|---|
| piecewise-linear breakpoints | keep it beyond the chords between the breakpoints. Each needs a binary | yes |
| outer approximation | lazy tangents that keep it from passing the curve, as it would where burning fuel pays | yes |
| dispatch tangents | keep it beyond the tangent at a given output, and so never short of the curve | no |

The dispatch tangents make a schedule's fuel exact by successive linear programming: see `dive.dispatch_on_tangents`.
"""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.milp.tuning import TINY
from stochcgen.power.model.system import PowerSystem

RUNS_FROM = 0.5  # a state that is relaxed gets a dispatch tangent only above this
_TOLERANCE_MW = 1e-6  # small, as fuel that is not really burnt may be worth a penalty
_CLEARANCE_MW = 10 * _TOLERANCE_MW  # a solution that is this far from a row does not merely lie on it
_LEAST_FACTOR = 1e-8  # a dispatch tangent's entries are changed in place, so none may be dropped as a zero
_OUTPUT_DECIMALS = 4  # outputs that agree so far have the same outer tangent
_TANGENT_TERMS = 3  # the excess, the state, and the output above the minimum

Place = tuple[int, int, int]  # scenario, unit and step


class _Breakpoint(NamedTuple):
    above_min_mw: float
    binary: int  # the column that is 1 if the output lies beyond it
    beyond: int  # the column for the output beyond it


class CurveRows:
    """Arrays are [scenario, unit, step]."""

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self._fuel = system.fuel
        self._lp = lp
        self._running = matrix.columns_of("running")
        self._above_min = matrix.columns_of("above_min")
        self._excess = matrix.columns_of("excess")
        shape = self._excess.shape

        has_excess = np.broadcast_to(matrix.layout.index["excess"] >= 0, shape)
        _, first_uses = np.unique(np.where(has_excess, self._excess, -1), return_index=True)
        is_first_use = np.zeros(shape, dtype=bool)
        is_first_use.flat[first_uses] = True
        self.is_curved = has_excess & is_first_use  # a column that scenarios share counts once
        self._side = np.broadcast_to(np.sign(system.fuel.greatest_excess_mw()), shape)

        self._has_dispatch_tangent = np.zeros(shape, dtype=bool)
        self._dispatch_factors = np.zeros((*shape, _TANGENT_TERMS))
        self._has_outer_tangents = np.zeros(shape, dtype=bool)
        self._breakpoints: dict[Place, list[_Breakpoint]] = {}

    def shortfall_mw(self, values: Array) -> Array:
        """How far the excess in these values stays short of the curve. It is negative where it passes the curve."""
        exact_mw = values[self._running] * self._fuel.excess(self._loading_mw(values))
        return np.where(self.is_curved, self._side * (exact_mw - values[self._excess]), 0.0)

    def _loading_mw(self, values: Array) -> Array:
        """The output above the minimum of one whole unit, where a fraction of it may be running."""
        return np.clip(values[self._above_min] / np.maximum(values[self._running], TINY), 0, self._fuel.span_mw)

    def _tangents(self, values: Array, where: Array) -> tuple[Array, Array]:
        """The columns and factors of side · (excess − intercept · running − slope · above_min), at these outputs."""
        loading_mw = self._loading_mw(values)
        slope = self._fuel.marginal(self._fuel.p_min_mw + loading_mw) - self._fuel.chord_slope
        intercept_mw = self._fuel.excess(loading_mw) - slope * loading_mw
        columns = np.column_stack([self._excess[where], self._running[where], self._above_min[where]])
        factors = np.column_stack([np.ones(len(columns)), -intercept_mw[where], -slope[where]])
        return columns, self._side[where, None] * factors

    def follow(self, values: Array | None) -> None:
        """Give each running unit a dispatch tangent at these values, unless it has outer ones. None removes all."""
        lp = self._lp
        self._switch_off(lp.keys_of_kind("tangent"))
        self._has_dispatch_tangent[:] = False
        if values is None:
            return
        self._drop_idle_outer_tangents(values)
        is_running = values[self._running] > RUNS_FROM
        where = self.is_curved & ~self._has_outer_tangents & is_running
        columns, factors = self._tangents(values, where)
        factors = np.where(np.abs(factors) < _LEAST_FACTOR, _LEAST_FACTOR, factors)
        self._has_dispatch_tangent = where
        self._dispatch_factors[where] = factors

        # A place keeps its one row, whose entries change, so that the LP keeps its basis.
        keys = self._dispatch_keys(where)
        placeholder = np.ones(_TANGENT_TERMS)
        lp.add_rows({key: Row(columns[k], placeholder, 0, np.inf) for k, key in enumerate(keys) if key not in lp.keys})
        rows = lp.rows_of(keys)
        lp.set_entries(rows.repeat(_TANGENT_TERMS), columns.ravel(), factors.ravel())
        lp.row_lower[rows] = 0

    def _dispatch_keys(self, where: Array) -> list[Any]:
        return [("tangent", column) for column in self._excess[where].tolist()]

    def _switch_off(self, dispatch_keys: list[Any]) -> None:
        self._lp.row_lower[self._lp.rows_of(dispatch_keys)] = -np.inf

    def _drop_idle_outer_tangents(self, values: Array) -> None:
        """An excess that is short of the curve again needs a dispatch tangent, which these would cross."""
        if not self._has_outer_tangents.any():
            return
        is_idle = self._has_outer_tangents & (self.shortfall_mw(values) > _CLEARANCE_MW)
        self._has_outer_tangents &= ~is_idle
        idle_columns = set(self._excess[is_idle].tolist())
        self._lp.drop_rows(lambda key: key[0] == "outer" and key[1] in idle_columns)

    def violated(self, values: Array) -> dict[Any, Row]:
        """Outer tangents where the excess passes the curve. Any dispatch tangent there is switched off.

        An excess that lies on its dispatch tangent passes the curve only because it must, and gets none.
        """
        where = self.is_curved & (self._side * values[self._excess] > _TOLERANCE_MW)
        if not where.any():
            return {}
        terms = np.stack([values[self._excess], values[self._running], values[self._above_min]], axis=-1)
        past_tangent_mw = (self._dispatch_factors * terms).sum(axis=-1)
        where &= ~self._has_dispatch_tangent | (past_tangent_mw > _CLEARANCE_MW)
        where &= self.shortfall_mw(values) < -_TOLERANCE_MW

        self._switch_off(self._dispatch_keys(where & self._has_dispatch_tangent))
        self._has_dispatch_tangent &= ~where
        self._has_outer_tangents |= where

        columns, factors = self._tangents(values, where)
        outputs_mw = self._loading_mw(values)[where].round(_OUTPUT_DECIMALS).tolist()
        rows = {}
        for k, excess_column in enumerate(self._excess[where].tolist()):
            rows["outer", excess_column, outputs_mw[k]] = Row(columns[k], factors[k], -np.inf, 0.0)
        return rows

    @property
    def binaries(self) -> Array:
        """The columns of the breakpoints' binaries."""
        return np.array([point.binary for points in self._breakpoints.values() for point in points], dtype=int)

    def implied_binaries(self, values: Array) -> Array:
        """For each of `binaries`, 1 if the output in these values lies beyond its breakpoint, and otherwise 0."""
        implied = []
        for place, points in self._breakpoints.items():
            above_min_mw = values[self._above_min[place]]
            implied += [float(above_min_mw > point.above_min_mw) for point in points]
        return np.array(implied)

    def add_breakpoints(self, values: Array, where: Array) -> None:
        """Make the curve exact at these values' outputs."""
        loading_mw = self._loading_mw(values)
        self._lp.drop_rows(lambda key: key[0] == "pieces" and where[key[1]])
        places = [(s, u, t) for s, u, t in np.argwhere(where).tolist()]
        upper = np.tile([1, np.inf], len(places))  # a binary and an output for each place
        new_columns = self._lp.add_columns(np.zeros(len(upper)), 0.0, upper).reshape(-1, 2)
        rows: dict[Any, Row] = {}
        for place, (binary, beyond) in zip(places, new_columns.tolist(), strict=True):
            point = _Breakpoint(float(loading_mw[place]), binary, beyond)
            self._breakpoints[place] = sorted([*self._breakpoints.get(place, []), point])
            rows |= self._breakpoint_rows(place, point)
            rows["pieces", place] = self._piecewise_row(place)
        self._lp.add_rows(rows)

    def _breakpoint_rows(self, place: Place, point: _Breakpoint) -> dict[Any, Row]:
        """Together they say that beyond ≤ max(0, above_min − the breakpoint)."""
        _, unit, _ = place
        rest_of_span_mw = self._fuel.span_mw[unit, 0] - point.above_min_mw
        # beyond ≤ above_min − breakpoint · binary
        columns = np.array([point.beyond, self._above_min[place], point.binary])
        when_beyond = Row(columns, np.array([1, -1, point.above_min_mw]), -np.inf, 0)
        # beyond ≤ (span − breakpoint) · binary
        when_within = Row(np.array([point.beyond, point.binary]), np.array([1, -rest_of_span_mw]), -np.inf, 0)
        return {("beyond", point.binary): when_beyond, ("within", point.binary): when_within}

    def _piecewise_row(self, place: Place) -> Row:
        """side · (excess − first slope · above_min − Σ change of slope · output beyond each breakpoint) ≥ 0."""
        _, unit, _ = place
        points = self._breakpoints[place]
        corners_mw = np.array([0, *(point.above_min_mw for point in points), self._fuel.span_mw[unit, 0]])
        excess_mw = self._fuel.excess(corners_mw)[unit]
        slopes = np.diff(excess_mw) / np.maximum(np.diff(corners_mw), TINY)
        columns = np.array([self._excess[place], self._above_min[place], *(point.beyond for point in points)])
        factors = np.concatenate([[1, -slopes[0]], -np.diff(slopes)])
        return Row(columns, self._side[place] * factors, 0, np.inf)
