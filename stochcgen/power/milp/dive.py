"""From the LP relaxation to a schedule: the diving heuristic, and the dispatch under given on/off states."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import tuning
from stochcgen.power.milp.breakpoints import user_fuel_terms
from stochcgen.power.milp.curve_rows import RUNS_FROM
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.store_modes import Conflicts
from stochcgen.power.model.system import PowerSystem

_FUEL_TOLERANCE_MW = 1e-5
_AT_THE_PENALTY = 0.999  # a dual that is this share of a penalty is that penalty
_NUDGE_MW = 1e-4  # well above the solver's tolerance, and too little to change anything else


@dataclass(frozen=True)
class Solution:
    """A schedule, as values of the LP's columns. `finished` is False when the deadline cut the search short."""

    values: Array
    objective: float
    bound: float = -np.inf
    finished: bool = True


def better(first: Solution | None, second: Solution | None) -> Solution | None:
    """The cheaper of those that exist. A tie goes to the first."""
    if first is None or (second is not None and second.objective < first.objective):
        return second
    return first


@contextmanager
def restoring_bounds(milp: Milp) -> Iterator[None]:
    """Undo any change to the columns' bounds on leaving."""
    lower = milp.lp.lower.copy()
    upper = milp.lp.upper.copy()
    try:
        yield
    finally:
        milp.lp.set_bounds(np.arange(len(lower)), lower, upper)


def fractional(values: Array, columns: Array) -> Array:
    """Those of the columns whose values are not whole."""
    return columns[np.abs(values[columns] - np.round(values[columns])) > tuning.INTEGRALITY]


def dive(milp: Milp, values: Array, root_objective: float, gap: float, deadline: Deadline) -> Solution | None:
    """Fractional diving: round the largest fractional states up, a batch at a time, and solve the LP again.

    It starts from the LP's solution in `values`, and gives None if it meets a dead end.
    """
    objective = root_objective
    allowed_rise = tuning.DEAR_SHARE * gap * abs(root_objective)
    with restoring_bounds(milp):
        while True:
            candidates = fractional(values, milp.integers)
            if not len(candidates):
                break
            largest_first = candidates[np.argsort(-values[candidates], kind="stable")]
            batch = largest_first[: 1 + int(tuning.DIVE_SHARE * len(candidates))]
            objective = _round_batch(milp, batch, objective + allowed_rise, deadline)
            if objective == np.inf:
                return None
            values = milp.lp.values
    return evaluate(milp, values, deadline, gap)


def _round_batch(milp: Milp, batch: Array, acceptable: float, deadline: Deadline) -> float:
    """Fix these states on, and give the LP's objective.

    While that is above the acceptable, backtrack to the first part of the batch. A single state is tried both ways.
    """

    def objective_with(states: Array, value: float) -> float:
        milp.lp.fix(states, value)
        return milp.relax(deadline, precision=np.inf, sure=False)

    objective_on = objective_with(batch, 1.0)
    while objective_on > acceptable and len(batch) > 1:
        milp.lp.set_bounds(batch, 0.0, 1.0)
        batch = batch[: max(1, int(tuning.BACKTRACK_SHARE * len(batch)))]
        objective_on = objective_with(batch, 1.0)
    if objective_on <= acceptable:
        return objective_on
    objective_off = objective_with(batch, 0.0)
    if objective_off < objective_on:
        return objective_off
    return objective_with(batch, 1.0)


def evaluate(
    milp: Milp, values: Array, deadline: Deadline, gap: float, binaries: Array | None = None
) -> Solution | None:
    """The best dispatch under the on/off states in `values`, and the `binaries` there, if there is one.

    The LP is left with that dispatch's duals.
    """
    lp = milp.lp
    precision = tuning.LP_PRECISION * gap
    fixed = milp.integers if binaries is None else np.append(milp.integers, binaries)
    with restoring_bounds(milp):
        lp.fix(fixed, np.round(values[fixed].astype(float)))
        objective = milp.relax(deadline, precision)

        if objective < np.inf and len(fractional(lp.values, milp.curves.binaries)):
            lp.fix(milp.curves.binaries, milp.curves.implied_binaries(lp.values))
            objective = milp.relax(deadline, precision, sure=False)

        while objective < np.inf and milp.integer_recourse:
            conflicts = milp.stores.find_conflicts(lp.values)
            if conflicts is None:
                break
            objective = _round_store_modes(milp, conflicts, precision, deadline)

        if objective == np.inf:
            return None
        solution = Solution(lp.values, objective)
        if milp.integer_recourse:
            _price_the_next_mwh(milp, precision, deadline)
        return solution


def _round_store_modes(milp: Milp, conflicts: Conflicts, precision: float, deadline: Deadline) -> float:
    """Hold each store that both pumps and generates to the greater of the two, or failing that to the lesser."""
    lp = milp.lp
    for closed in (conflicts.lesser, conflicts.greater):
        lower = lp.lower[closed]
        upper = lp.upper[closed]
        lp.fix(closed, 0.0)
        objective = milp.relax(deadline, precision, sure=False)
        if objective < np.inf:
            return objective
        lp.set_bounds(closed, lower, upper)
    return np.inf


def _price_the_next_mwh(milp: Milp, precision: float, deadline: Deadline) -> None:
    """Mend the duals of degenerate balances, by solving again with a little more demand there.

    Where no unit can produce less, the dual may be the penalty on a surplus, though there is none. The cost of one
    more MWh is an equally valid dual, and the better price.
    """
    lp = milp.lp
    surplus = milp.matrix.columns_of("surplus")
    is_at_penalty = lp.duals()[milp.matrix.links["balance"]] < -_AT_THE_PENALTY * lp.cost[surplus]
    is_degenerate = is_at_penalty & (lp.values[surplus] < tuning.ZERO_MW)
    if is_degenerate.any():
        demand = milp.matrix.columns_of("demand")[is_degenerate]
        lp.fix(demand, lp.lower[demand] + _NUDGE_MW)
        milp.relax(deadline, precision, sure=False)


def dispatch_on_tangents(milp: Milp, solution: Solution, gap: float, deadline: Deadline) -> Solution | None:
    """Dispatch again on the fuel curves' tangents, until they touch where the units run. The cost never rises.

    This is successive linear programming. The LP is left with the last dispatch's duals, so its prices have the
    curves' own slopes.
    """
    allowed_share = 0.0 if _needs_exact_fuel(milp.system) else tuning.TANGENT_PRECISION * gap
    for _ in range(tuning.TANGENT_ROUNDS):
        milp.curves.follow(solution.values)
        found = evaluate(milp, solution.values, deadline, gap)
        if found is None:
            return None
        solution = replace(solution, values=found.values, objective=found.objective)

        allowed_mw = allowed_share * milp.fuel_mw(found.values)[milp.curves.is_curved].sum()
        shortfall_mw = milp.curves.shortfall_mw(found.values) * (milp.read("running", found.values) > RUNS_FROM)
        is_near = np.abs(shortfall_mw).sum() < max(allowed_mw, _FUEL_TOLERANCE_MW)
        is_never_short = shortfall_mw.max(initial=0) < _FUEL_TOLERANCE_MW
        if is_near and is_never_short:
            break
    return solution


def _needs_exact_fuel(system: PowerSystem) -> bool:
    """A tangent overstates fuel. Among a user's rows, that is safe only in a hard upper limit on it."""
    if not system.fuel_counted.any():
        return False
    terms, factors = user_fuel_terms(system)
    rows = system.own.rows.iloc[terms["row"]]
    sets_a_floor = np.isfinite(np.where(factors >= 0, rows["lower"], rows["upper"])).any()
    is_soft = rows["penalty"].notna().any()
    is_not_a_constraint = (rows["kind"] != "constraint").any()
    return bool(sets_a_floor or is_soft or is_not_a_constraint)
