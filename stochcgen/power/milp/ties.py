"""Choose among the equally cheap dispatches under given on/off states, by lexicographic optimisation.

1. Lost load falls as late as it can, as it does for an operator who does not know how long a shortage will last.
2. The stores of electricity then stay as near to their starting levels as they can.

The second matters where a failure may find a store full or empty. A dispatch that loses no load, of a case in which
nothing fails, is left as the solver gave it.

By complementary slackness, an LP's optimal solutions are those that move no column with a reduced cost, and no row
with a dual. Each further objective is minimised with those held. So the cost stays the same, the prices still hold, and
no bound is touched, as it would be by a small penalty in the objective.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.tuning import ZERO_MW

_ZERO_DUAL = 1e-7  # the solver's tolerance
_FIRST_STEP_WEIGHT = 1000.0  # of lost load, beside 1 in the last step
_LEAST_GAIN = 1e-5  # in MW or MWh. For less than this a dispatch stays as it is


def loses_load(milp: Milp, values: Array) -> bool:
    return bool((values[_lost_load_columns(milp)] > ZERO_MW).any())


def with_ties_broken(milp: Milp, solution: Solution, deadline: Deadline) -> Solution:
    """The LP must have this solution's duals, as `dive.evaluate` leaves it. Read any prices first, as they are lost."""
    is_short = loses_load(milp, solution.values)
    may_be_caught_out = bool(milp.system.failures) and _drift_mwh(milp, solution.values) > _LEAST_GAIN
    if not (is_short or may_be_caught_out):
        return solution

    lp = milp.lp
    duals = lp.duals()
    drift_columns = _drift_columns(milp)
    values = _padded(solution.values, len(lp.cost))
    with _restoring(lp):
        _hold_decisions(milp, values)
        _hold_what_has_a_price(milp, values, duals)
        if is_short:
            _weigh_early_losses(milp)
            latest = _minimum(milp, values, deadline)
            if latest is None:
                return solution
            if lp.cost @ latest < lp.cost @ values - _LEAST_GAIN:
                values = latest
            _hold_what_has_a_price(milp, values, lp.duals())
        if len(drift_columns):
            _weigh_drift(milp, drift_columns)
            nearest = _minimum(milp, values, deadline)
            if nearest is not None and _drift_mwh(milp, nearest) < _drift_mwh(milp, values) - _LEAST_GAIN:
                values = nearest
    values[drift_columns] = 0.0
    return replace(solution, values=values)


@contextmanager
def _restoring(lp: Lp) -> Iterator[None]:
    """Put the costs, the bounds and the basis back on leaving. Lazy constraints that were found meanwhile stay."""
    cost = lp.cost.copy()
    lower = lp.lower.copy()
    upper = lp.upper.copy()
    row_lower = lp.row_lower.copy()
    row_upper = lp.row_upper.copy()
    basis = lp.basis()
    try:
        yield
    finally:
        lp.cost = cost
        lp.lower = lower
        lp.upper = upper
        lp.row_lower[: len(row_lower)] = row_lower
        lp.row_upper[: len(row_upper)] = row_upper
        lp.restore(basis)


def _padded(array: Array, length: int) -> Array:
    return np.pad(array, (0, length - len(array)))


def _hold_decisions(milp: Milp, values: Array) -> None:
    """Hold the integers, and the output of any unit whose fuel a user's row counts, which is exact only there."""
    counted = milp.matrix.columns_of("above_min")[:, milp.system.fuel_counted].ravel()
    held = np.concatenate([milp.integers, milp.binaries, counted])
    milp.lp.fix(held, values[held])


def _hold_what_has_a_price(milp: Milp, values: Array, duals: Array) -> None:
    """Confine the LP to the solutions that are as good as these optimal values, under its present costs."""
    lp = milp.lp
    duals = _padded(duals, len(lp.row_lower))
    is_priced = np.abs(lp.reduced_costs(duals)) > _ZERO_DUAL
    lp.fix(np.flatnonzero(is_priced), values[is_priced])

    binds = np.abs(duals) > _ZERO_DUAL
    activity = lp.activity(values)
    lp.row_lower[binds] = activity[binds]
    lp.row_upper[binds] = activity[binds]

    # Screening may have pinned an output that is as cheap at any other level.
    outputs = milp.matrix.columns_of("above_min").ravel()
    lp.pinned[outputs[lp.lower[outputs] < lp.upper[outputs]]] = np.nan


def _minimum(milp: Milp, values: Array, deadline: Deadline) -> Array | None:
    """The LP's optimum, or None if round-off has made it infeasible. `values` are a solution that is known."""
    lp = milp.lp
    while lp.solve(deadline, sure=False) < np.inf:
        if milp.add_violated(lp.values):
            continue
        conflicts = milp.stores.find_conflicts(lp.values)
        if conflicts is None or not milp.integer_recourse:
            return lp.values
        # A store may not both pump and generate, so it gives up the one that the known solution does without.
        closed = np.where(values[conflicts.lesser] <= values[conflicts.greater], conflicts.lesser, conflicts.greater)
        if (lp.lower[closed] == lp.upper[closed]).all():
            return None
        lp.fix(closed, values[closed])
    return None


# Lost load


def _lost_load_columns(milp: Milp) -> Array:
    """As [scenario, island or firm load, step]."""
    firm_cuts = milp.matrix.columns_of("cut")[:, milp.system.priced_loads.is_firm]
    return np.concatenate([milp.matrix.columns_of("unserved"), firm_cuts], axis=1)


def _weigh_early_losses(milp: Milp) -> None:
    """The weights fall geometrically. Under evenly spaced ones, an earlier loss could be traded for a later one."""
    columns = _lost_load_columns(milp)
    weights = np.broadcast_to(np.geomspace(_FIRST_STEP_WEIGHT, 1, milp.system.steps), columns.shape)
    milp.lp.cost = np.bincount(columns.ravel(), weights.ravel(), len(milp.lp.cost))


# The stores' drift from their starting levels


def _drift_mwh(milp: Milp, values: Array) -> float:
    initial_mwh = milp.system.given("pumped_storage", "initial_mwh")
    return float(np.abs(milp.read("energy", values) - initial_mwh).sum())


def _drift_columns(milp: Milp) -> Array:
    """For each of the stores' levels, a column for how far it lies above its start, as [scenario, store, step].

    They are added once. Outside this module they are 0, and their rows have no bounds.
    """
    lp = milp.lp
    levels = milp.matrix.columns_of("energy")
    if not lp.keys_of_kind("drift") and levels.size:
        rises = lp.add_columns(np.zeros(levels.size), 0.0, 0.0)
        rows: dict[Any, Row] = {}
        for rise, level in zip(rises.tolist(), levels.ravel().tolist(), strict=True):
            rows["drift", rise] = Row(np.array([level, rise]), np.array([1.0, -1.0]), -np.inf, np.inf)
        lp.add_rows(rows)
    return np.array([rise for _, rise in lp.keys_of_kind("drift")], dtype=int).reshape(levels.shape)


def _weigh_drift(milp: Milp, rises: Array) -> None:
    """Up to a constant, |level − start| is 2 · rise − level, where rise ≥ 0 and level − rise ≤ start."""
    lp = milp.lp
    initial_mwh = np.broadcast_to(milp.system.given("pumped_storage", "initial_mwh"), rises.shape)
    lp.set_row_bounds(lp.keys_of_kind("drift"), -np.inf, initial_mwh.ravel())
    lp.set_bounds(rises, 0.0, np.inf)
    lp.cost = -1.0 * np.bincount(milp.matrix.columns_of("energy").ravel(), minlength=len(lp.cost))
    lp.cost[rises] = 2.0
