"""Cutting planes which say that units come whole: mixed-integer rounding (MIR) of each step's need for capacity.

The sum of a step's balances and its reserve row, with each unit's output and reserve at their most, is a knapsack:

    Σ capacity · state + what all else supplies + unserved load + reserve shortfall  >=  load + reserve.

The LP relaxation meets it with a fraction of a unit. Where a unit is large beside the load, that leaves the LP's cost
per cents below any schedule's. Rounding the row (Marchand and Wolsey, 2001) recovers most of that. A solver's own cuts
recover far less, as it would have to combine a row for each unit to see the knapsack.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.tuning import INTEGRALITY, TINY
from stochcgen.power.model.system import PowerSystem

_KIND = "capacity"
_WITHIN_CAPACITY = ("running", "above_min", "reserve", "held_up", "derated")  # a unit's variables in those rows
_LEAST_FRACTION = 0.01  # of a divisor. A need that is nearer to a whole number of them may be so by round-off
_LEAST_DEPTH = 1e-3  # in states: how far the LP's solution must lie beyond a cut
_ROUNDED_UP_FROM = (0.5, 1 - INTEGRALITY, INTEGRALITY)  # each is tried: a state above it is counted down from 1


class Knapsack(NamedTuple):
    """The row Σ factors · x ≥ need, with the bounds of its terms. Those that are `whole` are 0 or 1."""

    factors: Array
    need: float
    lower: Array
    upper: Array
    whole: Array


class Cut(NamedTuple):
    """The row Σ factors · x ≥ need, over the terms of a knapsack, and how far a solution lies beyond it."""

    factors: Array
    need: float
    depth: float


def deepest_cut(knapsack: Knapsack, values: Array) -> Cut | None:
    """Give the MIR cut that these values of the knapsack's terms break most, if they break any."""
    is_nearer_upper = knapsack.upper - values < values - knapsack.lower
    cuts = []
    for threshold in _ROUNDED_UP_FROM:
        from_upper = np.where(knapsack.whole, values > threshold, is_nearer_upper)
        cuts.append(_rounded(knapsack, values, from_upper))
    deepest = max(cuts, key=lambda cut: cut.depth)
    return deepest if deepest.depth > _LEAST_DEPTH else None


def _rounded(knapsack: Knapsack, values: Array, from_upper: Array) -> Cut:
    """Count each term from one of its bounds, and round the row by the best divisor among the running capacities."""
    bounds = np.where(from_upper, knapsack.upper, knapsack.lower)
    direction = np.where(from_upper, -1.0, 1.0)
    factors = direction * knapsack.factors
    need = knapsack.need - knapsack.factors @ bounds

    capacities = knapsack.factors[knapsack.whole & (values > INTEGRALITY) & (knapsack.factors > 0)]
    divisors = np.unique(capacities)[:, None]
    remainder = need % divisors
    is_clear = np.minimum(remainder, divisors - remainder) > _LEAST_FRACTION * divisors

    # From here on, arrays have a row for each divisor.
    of_whole = remainder * (factors // divisors) + np.minimum(factors % divisors, remainder)
    rounded_factors = np.where(knapsack.whole, of_whole, np.maximum(factors, 0))
    rounded_need = (remainder * (need // divisors + 1))[:, 0]
    violation = rounded_need - rounded_factors @ (direction * (values - bounds))
    depth = is_clear[:, 0] * violation / np.maximum(np.linalg.norm(of_whole[:, knapsack.whole], axis=1), TINY)
    if not len(depth):
        return Cut(knapsack.factors, knapsack.need, 0.0)

    best = depth.argmax()
    cut_factors = direction * rounded_factors[best]
    return Cut(cut_factors, float(rounded_need[best] + cut_factors @ bounds), float(depth[best]))


class CapacityCuts:
    """The cuts of one search of the loaded MILP. They hold for its present bounds only, so `switch_off` ends them."""

    def __init__(self, milp: Milp) -> None:
        self._milp = milp
        self._keys: list[tuple[str, int]] = []

    @cached_property
    def _knapsacks(self) -> "_StepKnapsacks":
        milp = self._milp
        milp.lp.drop_rows(lambda key: key[0] == _KIND)  # those of an earlier search
        return _StepKnapsacks(milp.system, milp.matrix, milp.lp, milp.integers)

    def violated(self, values: Array) -> list[Row]:
        """Give a cut for each scenario and step where these values break one."""
        return self._knapsacks.violated_cuts(values)

    def add_violated(self, values: Array) -> int:
        """Add those cuts, and say how many that was."""
        rows = self.violated(values)
        keys = [(_KIND, len(self._keys) + number) for number in range(len(rows))]
        self._keys += keys
        return self._milp.lp.add_rows(dict(zip(keys, rows, strict=True)))

    def switch_off(self) -> None:
        """Free their rows. To drop them now would cost the LP its basis."""
        self._milp.lp.set_row_bounds(self._keys, -np.inf, np.inf)


class _StepKnapsacks:
    """The knapsack of each scenario and step of a loaded MILP, whose integer columns are `integers`.

    A unit has three terms, of which at most one is 1: it runs steadily, it has just started, or it is about to stop.
    The last two have less capacity. Arrays are [unit, step] over the committable units, after any scenario.
    """

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp, integers: Array) -> None:
        self._matrix = matrix
        self._lp = lp
        units = system.committable
        self._on = matrix.columns_of("on")[:, units]
        self._start = matrix.columns_of("start")[:, units]
        self._next_stop = np.roll(matrix.columns_of("stop")[:, units], -1, axis=2)
        self._capacity_mw = _capacities_mw(system)[:, units]

        is_fixed_whole = (lp.lower == lp.upper) & (lp.lower == np.round(lp.lower))
        is_whole = np.pad(np.isin(self._on, integers) | is_fixed_whole[self._on], [(0, 0), (0, 0), (1, 1)], "edge")
        self._is_whole = is_whole[..., :-2] & is_whole[..., 1:-1] & is_whole[..., 2:]  # so its start and stop are too

        variables = np.vstack([matrix.layout.index[name][units] for name in _WITHIN_CAPACITY])
        self._is_of_unit = np.zeros(matrix.rows.shape[1], dtype=bool)
        self._is_of_unit[matrix.columns[:, variables[variables >= 0]]] = True

        self._tied_rows = np.concatenate([matrix.links["balance"], matrix.links["reserve"]], axis=1)
        _, first_uses = np.unique(self._tied_rows[:, -1], return_index=True)  # scenarios at one node share their rows
        self._places = [divmod(place, system.steps) for place in first_uses.tolist()]

    def violated_cuts(self, values: Array) -> list[Row]:
        states = values[self._on]
        has_fraction = (self._is_whole & (np.abs(states - np.round(states)) > INTEGRALITY)).any(axis=1)
        rows = [self._cut_row(values, s, t) for s, t in self._places if has_fraction[s, t]]
        return [row for row in rows if row]

    def _cut_row(self, values: Array, s: int, t: int) -> Row | None:
        lp = self._lp
        tied_rows = self._tied_rows[s, :, t]
        summed = np.asarray(self._matrix.rows[tied_rows].sum(axis=0))
        others = np.flatnonzero((summed != 0) & ~self._is_of_unit)

        capacity_mw = self._capacity_mw[:, :, t]
        is_limited = capacity_mw[1:] < capacity_mw[0]  # at a start, and before a stop. If not, that counts as steady
        switches = np.array([self._start[s, :, t], self._next_stop[s, :, t]])
        switching = is_limited * values[switches]
        steady = values[self._on[s, :, t]] - switching.sum(axis=0)

        terms = capacity_mw.size
        knapsack = Knapsack(
            factors=np.append(capacity_mw * [np.ones(len(steady)), *is_limited], summed[others]),
            need=float(lp.row_lower[tied_rows].sum()),
            lower=np.append(np.zeros(terms), lp.lower[others]),
            upper=np.append(np.ones(terms), lp.upper[others]),
            whole=np.append(np.tile(self._is_whole[s, :, t], len(capacity_mw)), np.zeros(len(others), dtype=bool)),
        )
        if (np.isinf(knapsack.lower) & np.isinf(knapsack.upper)).any():
            return None
        cut = deepest_cut(knapsack, np.concatenate([steady, *switching, values[others]]))
        if cut is None:
            return None

        of_terms = cut.factors[:terms].reshape(capacity_mw.shape)
        of_switches = is_limited * (of_terms[1:] - of_terms[0])
        columns = np.concatenate([self._on[s, :, t], *switches, others])
        return Row(columns, np.concatenate([of_terms[0], *of_switches, cut.factors[terms:]]), cut.need, np.inf)


def _capacities_mw(system: PowerSystem) -> Array:
    """Give the most output and reserve of a unit that runs steadily, that has just started, and that is about to stop.

    They are [term, unit, step]. The limits at a start and a stop count only if they cover the reserve too. A unit that
    may start and stop around one step has only the first of them.
    """
    least_mw = system.fuel.p_min_mw
    steady_mw = np.maximum(system.available_mw, least_mw)
    if system.needs_reserve and not system.settings.reserve_within_ramp:
        return np.array([steady_mw] * 3)
    starting_mw = np.full(steady_mw.shape, np.inf)
    stopping_mw = np.full(steady_mw.shape, np.inf)
    for u, unit in enumerate(system.units):
        starting_mw[u] = unit.start_limit_mw
        if unit.up_steps > 1:
            stopping_mw[u, :-1] = unit.stop_from_mw[1:]
    return np.clip([steady_mw, starting_mw, stopping_mw], least_mw, steady_mw)
