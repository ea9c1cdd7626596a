"""The tuned solve: the LP's bound, a dive, and a started MIP only if the gap still needs it."""

import contextlib
import logging
from dataclasses import replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.power.milp import tuning
from stochcgen.power.milp.dive import Solution, better, dive, dive_nearby, evaluate
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.milp import Milp

log = logging.getLogger(__name__)


class Infeasible(SolveError):
    """No schedule meets the constraints."""

    def __str__(self) -> str:
        return "no schedule meets the constraints: check that there is generation for pumped storage to reach final_mwh"


def search(
    milp: Milp,
    gap: float,
    deadline: Deadline,
    start: Array | None = None,
    branch: bool = True,
    effort: Deadline | None = None,
    enough: float = 0.0,
    dive_gap: float = 0.0,
    known_bound: float = -np.inf,
) -> Solution:
    """The best schedule of the loaded MILP, with a valid bound. `start` holds an earlier schedule's values.

    Without `branch`, the dive's schedule is taken whatever its gap. `effort` is an earlier deadline for improving one.
    Within the wider gap `enough`, branching goes on for only a short while. A wider `dive_gap` makes the dive hasty.
    """
    relaxed = milp.relax(deadline)
    if relaxed == np.inf:
        raise Infeasible
    lp, bound = milp.lp, max(relaxed, known_bound)
    if not (len(milp.integers) or len(milp.binaries) or (milp.whole and len(milp.stores.to_close(lp.values)[0]))):
        return Solution(lp.values, lp.duals(), relaxed, relaxed)
    root = lp.values, lp.basis()
    best: Solution | None = None
    try:
        if start is not None:
            best = evaluate(milp, start, deadline)
            lp.restore(root[1])
        if best is None or relative_gap(best.objective, bound) > gap / 2:
            aim, near = max(gap, dive_gap), None
            if milp.system.joint:  # the cuts on gas make each step of a dive dear
                best = better(best, near := dive_nearby(milp, root[0], relaxed, aim, deadline))
            if near is None or relative_gap(near.objective, relaxed) > min(2 * aim, tuning.NEARBY_GAP):
                if milp.system.joint:
                    lp.restore(root[1])
                best = better(best, dive(milp, root[0], relaxed, aim, deadline))
        polish = Deadline(tuning.POLISH_S)

        def content(objective: float, proven: float) -> bool:
            reached = relative_gap(objective, max(bound, proven))
            return (reached < enough and polish.expired) or (reached < gap and known_bound > proven)

        while best is None or (branch and relative_gap(best.objective, bound) > gap + 1e-9):
            log.debug("branching from %s over a bound of %.8g", best and best.objective, bound)
            patience = effort if best and effort else deadline
            milp.stores.add_binaries()
            binaries, first = milp.binaries, milp.matrix.rows.shape[1]
            begin = None if best is None else best.values[:first] if len(binaries) else best.values
            outcome = lp.solve_mip(np.append(milp.integers, binaries), gap, patience.share(0.95), begin, content)
            if outcome.values is None and outcome.finished:
                if best is None:
                    raise Infeasible
                break  # the schedule in hand disproves that verdict, so its bound is worth nothing
            bound = max(bound, outcome.bound)
            size = len(lp.keys), len(milp.stores.broken)
            if outcome.values is not None:
                milp.add_violated(outcome.values)
                best = better(best, evaluate(milp, outcome.values, Deadline(), binaries))
            same = size == (len(lp.keys), len(milp.stores.broken))
            if not outcome.finished and (patience.expired or not outcome.content):
                raise Interrupted(deadline.reason)
            if same or (best and content(best.objective, bound)):
                break
    except Interrupted:
        if best is None:
            raise
        best = replace(best, finished=relative_gap(best.objective, bound) <= max(gap, enough))
    if best is None:
        raise SolveError("HiGHS gave a schedule that proved infeasible once its on/off states were rounded")
    lp.restore(root[1])
    return replace(best, bound=min(bound, best.objective))


def prove(
    milp: Milp, goal: float, gap: float, deadline: Deadline, effort: Deadline, start: Array | None = None
) -> float:
    """A bound on the loaded MILP. Branching stops at `goal`, within `gap` of a schedule, or when `effort` ends."""
    bound = milp.relax(deadline)
    integers = np.append(milp.integers, milp.binaries)
    if bound == np.inf or bound >= goal or not len(integers):
        return bound
    with contextlib.suppress(Interrupted):
        outcome = milp.lp.solve_mip(integers, gap, effort, start, lambda _, proven: proven >= goal, proving=True)
        bound = max(bound, outcome.bound) if outcome.bound < np.inf else bound
    return bound
