"""The tuned solve: the LP's bound, a dive, and a started MIP only if the gap still needs it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.milp import Milp

log = logging.getLogger(__name__)

_FRACTIONAL = 1e-6
_DIVE_SHARE = 0.35
_CURVE_TOLERANCE_MWH = 0.02
_CURVE_ROUNDS = 3
_POLISH_S = 20.0


class Infeasible(SolveError):
    """No schedule meets the constraints."""

    def __str__(self) -> str:
        return "no schedule meets the constraints: check that there is generation for pumped storage to reach final_mwh"


@dataclass(frozen=True)
class Solution:
    """`finished` is False when the deadline cut the search short."""

    values: Array
    row_duals: Array
    objective: float
    bound: float = -np.inf
    finished: bool = True


def search(
    milp: Milp,
    gap: float,
    deadline: Deadline,
    start: Array | None = None,
    branch: bool = True,
    effort: Deadline | None = None,
    enough: float = 0.0,
    dive_gap: float = 0.0,
) -> Solution:
    """The best schedule of the loaded MILP, with a valid bound. `start` holds an earlier schedule's values.

    Without `branch`, the dive's schedule is taken whatever its gap. `effort` is an earlier deadline for improving one.
    Within the wider gap `enough`, branching goes on for only a short while. A wider `dive_gap` makes the dive hasty.
    """
    bound = milp.relax(deadline)
    if bound == np.inf:
        raise Infeasible
    lp = milp.lp
    if not len(milp.integers):
        return Solution(lp.values, lp.duals()[0], bound, bound)
    root = lp.values, lp.basis()
    best: Solution | None = None
    try:
        if start is not None:
            best = evaluate(milp, start, deadline)
            lp.restore(root[1])
        if best is None or relative_gap(best.objective, bound) > gap / 2:
            best = _better(best, _dive(milp, root[0], bound, max(gap, dive_gap), deadline))
        polish = Deadline(_POLISH_S)

        def content(objective: float, proven: float) -> bool:
            return polish.expired and relative_gap(objective, max(bound, proven)) < enough

        while best is None or (branch and relative_gap(best.objective, bound) > gap + 1e-9):
            log.debug("branching from %s over a bound of %.8g", best and best.objective, bound)
            patience = effort if best and effort else deadline
            outcome = lp.solve_mip(milp.integers, gap, patience.share(0.95), best.values if best else None, content)
            if outcome.values is None and outcome.finished:
                if best is None:
                    raise Infeasible
                break  # the schedule in hand disproves that verdict, so its bound is worth nothing
            bound = max(bound, outcome.bound)
            rows = len(lp.keys)
            if outcome.values is not None:
                milp.add_violated(outcome.values)
                best = _better(best, evaluate(milp, outcome.values, Deadline()))
            if not outcome.finished and (patience.expired or not enough or len(lp.keys) == rows):
                raise Interrupted(deadline.reason)
            if len(lp.keys) == rows or (best and content(best.objective, bound)):
                break
    except Interrupted:
        if best is None:
            raise
        best = replace(best, finished=relative_gap(best.objective, bound) <= max(gap, enough))
    if best is None:
        raise SolveError("HiGHS gave a schedule that proved infeasible once its on/off states were rounded")
    lp.restore(root[1])
    return replace(best, bound=min(bound, best.objective))


def _better(first: Solution | None, second: Solution | None) -> Solution | None:
    return min(filter(None, (first, second)), key=lambda solution: solution.objective, default=None)


@contextmanager
def _fixing(milp: Milp) -> Iterator[None]:
    """Undo whatever the block does to the on/off states' bounds."""
    try:
        yield
    finally:
        milp.lp.set_bounds(milp.integers, 0.0, 1.0)


def evaluate(milp: Milp, values: Array, deadline: Deadline) -> Solution | None:
    """The best dispatch under the on/off states in `values`, if there is one."""
    lp = milp.lp
    with _fixing(milp):
        states = np.round(values[milp.integers].astype(float))
        lp.set_bounds(milp.integers, states, states)
        objective = milp.relax(deadline, sure=False)
        return Solution(lp.values, lp.duals()[0], objective) if objective < np.inf else None


def _dive(milp: Milp, values: Array, objective: float, gap: float, deadline: Deadline) -> Solution | None:
    """Round the largest fractional states up, a few at a time. Where that proves dear, try one state both ways."""
    lp, integers = milp.lp, milp.integers
    share = _DIVE_SHARE
    dear = max(gap, 1e-3) * abs(objective) / 4

    def fix(columns: Array, state: float) -> float:
        lp.set_bounds(columns, state, state)
        return milp.relax(deadline, sure=False)

    with _fixing(milp):
        while len(open_ := integers[np.abs(values[integers] - np.round(values[integers])) > _FRACTIONAL]):
            chosen = open_[np.argsort(-values[open_], kind="stable")[: 1 + int(share * len(open_))]]
            reached = fix(chosen, 1.0)
            share = share / 2 if reached > objective + dear else min(_DIVE_SHARE, 1.2 * share)
            while reached > objective + dear and len(chosen) > 1:
                lp.set_bounds(chosen, 0.0, 1.0)
                chosen = chosen[: max(1, len(chosen) // 4)]
                reached = fix(chosen, 1.0)
            if reached > objective + dear / 4 and len(chosen) == 1:
                down = fix(chosen, 0.0)
                reached = down if down < reached else fix(chosen, 1.0)
            if reached == np.inf:
                return None
            values, objective = lp.values, reached
    return evaluate(milp, values, deadline)


def honour_curves(milp: Milp, solution: Solution, deadline: Deadline) -> Solution:
    """Make the group caps hold on the exact fuel curves, by raising allowances and dispatching again."""
    for attempt in range(40):
        chord, exact = milp.group_fuel_mwh(solution.values)
        over = exact - milp.instance.limit_mwh
        if not (over > _CURVE_TOLERANCE_MWH).any():
            break
        before = milp.allowance_mwh
        push = over * max(0, attempt - 8) / 4  # ends a slow creep
        milp.set_allowance(np.where(over > _CURVE_TOLERANCE_MWH, np.maximum(before, exact - chord) + push, before))
        try:
            better = evaluate(milp, solution.values, deadline)
        except Interrupted:
            better = None
        if better is None:  # these on/off states cannot do it, so the gas network will be the judge
            milp.set_allowance(before)
            break
        solution = replace(better, bound=solution.bound, finished=solution.finished)
    return solution


def solve(
    milp: Milp,
    gap: float,
    deadline: Deadline,
    start: Array | None = None,
    effort: Deadline | None = None,
    enough: float = 0.0,
) -> Solution:
    """`search`, with the group caps held on the exact curves. Allowances only rise, so every bound stays valid."""
    if not len(milp.instance.limit_mwh):
        return search(milp, gap, deadline, start, effort=effort, enough=enough)
    solution = honour_curves(milp, search(milp, gap, deadline, start, branch=False), deadline)
    gap = max(gap, enough)  # the next caps will move the cost by more than branching could
    for attempt in range(_CURVE_ROUNDS + 1):
        if relative_gap(solution.objective, solution.bound) <= gap or not solution.finished:
            break
        try:
            found = search(milp, gap, deadline, solution.values, effort=effort)
        except Interrupted:
            return replace(solution, finished=False)
        solution = found if attempt == _CURVE_ROUNDS else honour_curves(milp, found, deadline)
    return solution
