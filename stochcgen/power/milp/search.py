"""One MILP, fast: the LP's bound, a dive, and branching only if the gap still needs it."""

import logging
from dataclasses import replace

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.progress import standing, status
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import mip, tuning
from stochcgen.power.milp.dive import Solution, better, dive, evaluate
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.neighbourhoods import Neighbourhood, neighbourhoods
from stochcgen.power.milp.solvers import brancher

log = logging.getLogger(__name__)

_DENSE = ("line", "gas", "group", "shortfall")  # kinds of row, which come back once they are broken


class Infeasible(SolveError):
    """No schedule meets the constraints. Its argument says why, if that is known."""

    def __str__(self) -> str:
        usual = (
            "check that each store has the generation or the inflow to reach its final_mwh and keep its energy_min_mwh"
        )
        return f"no schedule meets the constraints: {(self.args and self.args[0]) or usual}"


def relaxation(milp: Milp, gap: float, deadline: Deadline) -> float:
    """Solve the loaded MILP's LP, well within the gap, and give its bound."""
    milp.screen(deadline)
    if milp.relax(deadline, tuning.LP_PRECISION * gap) == np.inf:
        raise Infeasible
    return milp.bound


def search(
    milp: Milp,
    gap: float,
    deadline: Deadline,
    start: Array | None = None,
    nodes: int | None = None,
    effort: Deadline | None = None,
    acceptable_gap: float = 0.0,
    branch_to: float | None = None,
    precision: float = 1.0,
) -> Solution:
    """The best schedule of the loaded MILP, with a valid bound. `start` holds an earlier schedule's values.

    Branching takes at most `nodes`, so with 0 the dive's schedule stands. Without that limit it goes on to the gap,
    or for a while once it is within the wider `acceptable_gap`. `effort` is an earlier deadline for improving a
    schedule. `branch_to` is the gap for branching, if that differs from the dive's. `precision` asks more of the LP.
    """
    bound, lp = relaxation(milp, min(gap, precision / tuning.LP_PRECISION), deadline), milp.lp
    root, relaxed = lp.values, float(lp.cost @ lp.values) + lp.offset
    if not (len(milp.integers) or len(milp.binaries) or (milp.integer_recourse and len(milp.stores.to_close(root)[0]))):
        return Solution(root, relaxed, bound)
    lp.drop_slack_rows(lambda key: key[0] in _DENSE)
    basis, best = lp.basis(), None

    def is_open() -> bool:
        status.detail = f"the MILP's {standing(best and best.objective, bound)}"
        return best is None or relative_gap(best.objective, bound) > gap + 1e-9

    try:
        if start is not None:
            best = evaluate(milp, start, deadline, gap)
            lp.restore(basis)
        if is_open():
            best = better(best, dive(milp, root, relaxed, gap, deadline))
        gap = gap if branch_to is None else branch_to
        if nodes != 0 and best and is_open():
            milp.lines.drop_unused_shares(root, best.values)
        kinds = neighbourhoods(milp, root, thorough=not nodes)
        while nodes != 0 and best and is_open() and kinds:
            best = better(best, _nearby(milp, best, kinds.pop(0), gap, effort or deadline, not nodes)) or best
        while best is None or (nodes != 0 and is_open()):
            brief = best is not None and relative_gap(best.objective, bound) <= acceptable_gap
            limit = None if best is None else nodes or (tuning.LAST_NODES if brief else None)
            size = len(lp.keys), len(milp.stores.broken)
            aim = mip.Search(gap, effort if best and effort else deadline, nodes=limit)
            aim.should_stop = _within(gap if limit else max(gap, acceptable_gap), bound)
            found, proven = _branch(milp, aim, best)
            if proven == np.inf:  # a schedule in hand disproves that verdict
                if best is None:
                    raise Infeasible
                break
            best, bound = better(best, found), max(bound, proven)
            if is_open():
                aim.deadline.check()
            if limit or size == (len(lp.keys), len(milp.stores.broken)):  # else it broke rows that it did not have
                break
    except Interrupted:
        if best is None:
            raise
        best = replace(best, finished=relative_gap(best.objective, bound) <= max(gap, acceptable_gap))
    if best is None:
        raise SolveError("the solver failed to find a schedule, or gave one that proved infeasible once it was rounded")
    return replace(best, bound=min(bound, best.objective))


def _within(gap: float, known: float) -> mip.StopTest:
    def should_stop(objective: float, bound: float) -> bool:
        status.detail = f"branching; the MILP's {standing(objective, max(bound, known))}"
        return np.isfinite(objective) and relative_gap(objective, max(bound, known)) <= gap

    return should_stop


def _nearby(
    milp: Milp, best: Solution, near: Neighbourhood, gap: float, deadline: Deadline, thorough: bool
) -> Solution | None:
    agreed = np.setdiff1d(milp.integers, near.opened(best.values))
    fixed = milp.lp.pinned.copy() if near.screened else np.full(len(milp.lp.cost), np.nan)
    fixed[agreed] = best.values[agreed]
    aim = mip.Search(gap / 4, deadline, nodes=tuning.BRIEF_NODES, heuristics=near.heuristics)
    return _branch(milp, aim, best, fixed, thorough)[0]


def _branch(
    milp: Milp, aim: mip.Search, best: Solution | None, fixed: Array | None = None, thorough: bool = False
) -> tuple[Solution | None, float]:
    milp.stores.add_binaries()
    fixed = None if fixed is None else np.pad(fixed, (0, len(milp.lp.cost) - len(fixed)), constant_values=np.nan)
    problem, free, values = milp.lp.mip(np.append(milp.integers, milp.binaries), fixed)
    if aim.nodes:
        aim.iterations = round(aim.nodes * tuning.NODE_WORK / max(1, len(free), problem.rows.nnz / 4))
        roots = 2 * aim.iterations / max(1, problem.rows.shape[0])  # about how many solves of the LP that buys
        if fixed is None and roots < 1:
            return None, -np.inf
        aim.heuristics &= thorough or roots > tuning.ROOTS_FOR_HEURISTICS
    if best and len(best.values) == len(values):
        aim.start = best.values[free]
    aim.seed = milp.system.seed
    found = mip.run(brancher(milp.system.solver), problem, aim)
    log.debug("branching on %d integers gave a bound of %.10g", len(problem.integers), found.bound)
    if found.values is None:
        return None, found.bound
    values[free] = found.values
    milp.add_violated(values)
    return evaluate(milp, values, Deadline(), aim.gap, milp.binaries), found.bound


def prove(
    milp: Milp,
    goal: float,
    gap: float,
    nodes: int | None,
    deadline: Deadline,
    start: Array | None = None,
    rounds: range = range(tuning.BREAKPOINT_ROUNDS),
    known: float = -np.inf,
) -> tuple[float, list[Solution]]:
    """A bound on the loaded MILP, and the schedules that branching met.

    It stops at `goal`, within `gap` of a schedule, or after `nodes`.

    While the chords' error is a fair part of what is missing, breakpoints are added and it branches again.
    To go on from an earlier proof, give the `rounds` that are left and the bound that is `known`.
    """
    bound, best, met = known, None, list[Solution]()
    try:
        bound, values = max(known, relaxation(milp, gap, deadline)), milp.lp.values
        for number in rounds if nodes != 0 else ():
            if (before := bound) >= goal:
                break
            if start is not None and (best := evaluate(milp, start, deadline, gap)):
                values = best.values
            if milp.add_breakpoints(values, (goal - bound) / 4):
                best = evaluate(milp, values, deadline, gap) if best else None
            elif number or not (len(milp.integers) or len(milp.binaries)):
                break
            aim = mip.Search(gap, deadline, nodes=nodes, heuristics=False, should_stop=lambda _, proven: proven >= goal)
            found, proven = _branch(milp, aim, best)
            bound, best, start = max(bound, proven if proven < np.inf else bound), better(best, found), None
            values, met = values if best is None else best.values, [*met, found] if found else met
            stalled = number > rounds.start and bound - before < min((goal - before) / 10, gap * abs(bound))
            if proven == -np.inf or stalled:
                break
    except Interrupted:
        log.debug("the proof was cut short")
    return bound, met
