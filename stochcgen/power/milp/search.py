"""Solve one unit commitment MILP. `search` looks for a schedule, in steps that each run only if the gap is still open:

1. Solve the LP relaxation, which gives the first bound.
2. Dispatch an earlier schedule, if there is one, as the first incumbent.
3. Dive from the LP's solution.
4. Tighten the LP by capacity cuts, and dive again.
5. Search the incumbent's neighbourhoods.
6. Branch and cut on the whole MILP.

`prove` works only on the bound, by branching on ever finer piecewise-linear fuel curves.
"""

import logging
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.progress import standing, status
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import mip, tuning
from stochcgen.power.milp.branching import branch
from stochcgen.power.milp.breakpoints import add_breakpoints
from stochcgen.power.milp.capacity_cuts import CapacityCuts
from stochcgen.power.milp.dive import Solution, better, dive, evaluate
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.neighbourhoods import neighbourhoods

log = logging.getLogger(__name__)

_USUAL_CAUSE = "check the units' initial states, ramps and minimum times, and the limits of the lines"


class Infeasible(SolveError):
    """No schedule meets the constraints. Its argument says why, if that is known."""

    def __str__(self) -> str:
        cause = self.args[0] if self.args else None
        return f"no schedule meets the constraints: {cause or _USUAL_CAUSE}"


class Step(IntEnum):
    """The steps after which a search may be told to end, numbered as above."""

    CAPACITY_CUTS = 4
    NEIGHBOURHOODS = 5
    BRANCH_AND_CUT = 6


@dataclass
class _Progress:
    """The best bound and the best schedule so far."""

    bound: float
    incumbent: Solution | None = None

    def offer(self, solution: Solution | None) -> None:
        self.incumbent = better(self.incumbent, solution)

    @property
    def gap(self) -> float:
        if self.incumbent is None:
            return np.inf
        return relative_gap(self.incumbent.objective, self.bound)

    def is_open(self, target_gap: float) -> bool:
        """Whether the gap is wider than this. It also shows the progress to the user."""
        objective = self.incumbent.objective if self.incumbent else None
        status.detail = f"the MILP's {standing(objective, self.bound)}"
        return self.incumbent is None or self.gap > target_gap + tuning.TINY


def relaxation(milp: Milp, gap: float, deadline: Deadline) -> float:
    """Solve the loaded MILP's LP, well within the gap, and give its bound."""
    precision = tuning.LP_PRECISION * gap
    milp.warm_up(deadline, precision)
    if milp.relax(deadline, precision) == np.inf:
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
    last_step: Step = Step.BRANCH_AND_CUT,
) -> Solution:
    """The best schedule of the loaded MILP, with a valid bound.

    - `start` holds an earlier schedule's values.
    - `nodes` limits the branching, so with 0 the dive's schedule stands. With None, branching goes on to the gap.
    - `effort` is an earlier deadline, which applies once there is an incumbent.
    - `acceptable_gap` is a wider gap, within which branching goes on only for a while.
    - `branch_to` is the gap that the steps after the first dive aim at, if that differs.
    - `last_step` ends the search sooner, unless there is no schedule by then.
    """
    lp = milp.lp
    progress = _Progress(bound=relaxation(milp, gap, deadline))
    relaxed = lp.values
    relaxed_objective = lp.objective(relaxed)
    if not _has_integers(milp) and not (milp.integer_recourse and milp.stores.find_conflicts(relaxed)):
        return Solution(relaxed, relaxed_objective, progress.bound)
    cuts = CapacityCuts(milp)
    target_gap = gap if branch_to is None else branch_to
    effort = effort or deadline

    try:
        if start is not None:
            progress.offer(evaluate(milp, start, deadline, gap))
        if progress.is_open(gap):
            progress.offer(dive(milp, relaxed, relaxed_objective, gap, deadline))
        if nodes != 0 and progress.incumbent and progress.is_open(target_gap):
            relaxed = _cut_and_dive_again(milp, cuts, progress, target_gap, effort)
        if nodes != 0 and last_step >= Step.NEIGHBOURHOODS:
            _search_neighbourhoods(milp, progress, relaxed, target_gap, gap, effort, thorough=nodes is None)
        last_nodes = nodes if last_step == Step.BRANCH_AND_CUT else 0
        _branch_and_cut(milp, progress, target_gap, acceptable_gap, last_nodes, deadline, effort)
        finished = True
    except Interrupted:
        if progress.incumbent is None:
            raise
        finished = progress.gap <= max(target_gap, acceptable_gap)
    finally:
        cuts.switch_off()

    if progress.incumbent is None:
        raise SolveError("the solver failed to find a schedule, or gave one that proved infeasible once it was rounded")
    return replace(progress.incumbent, bound=min(progress.bound, progress.incumbent.objective), finished=finished)


def _has_integers(milp: Milp) -> bool:
    return len(milp.integers) + len(milp.binaries) > 0


def _cut_and_dive_again(milp: Milp, cuts: CapacityCuts, progress: _Progress, gap: float, deadline: Deadline) -> Array:
    """Tighten the LP, and dive from its new solution, which is given back."""
    assert progress.incumbent
    goal = progress.incumbent.objective - gap * abs(progress.incumbent.objective)
    rise = _cut_relaxation(milp, cuts, progress, goal, gap, deadline)
    relaxed = milp.lp.values
    objective = milp.lp.objective(relaxed)
    if rise > tuning.DEAR_SHARE * gap * abs(objective) and progress.is_open(gap):
        progress.offer(dive(milp, relaxed, objective, gap, deadline))
    return relaxed


def _cut_relaxation(
    milp: Milp, cuts: CapacityCuts, progress: _Progress, goal: float, gap: float, deadline: Deadline
) -> float:
    """Raise the LP's bound towards `goal` by rounds of capacity cuts, while they pay. Gives its objective's rise."""
    precision = tuning.LP_PRECISION * gap
    objective = first_objective = milp.relax(deadline, precision)
    for _ in range(tuning.CUT_ROUNDS):
        if progress.bound >= goal or not cuts.add_violated(milp.lp.values):
            break
        objective_before = objective
        objective = milp.relax(deadline, precision)
        if objective == np.inf:
            raise Infeasible
        progress.bound = max(progress.bound, milp.bound)
        if objective - objective_before <= precision * abs(objective):
            break
    log.debug("capacity cuts raised the LP from %.10g to %.10g", first_objective, objective)
    return objective - first_objective


def _search_neighbourhoods(
    milp: Milp, progress: _Progress, relaxed: Array, target_gap: float, gap: float, deadline: Deadline, thorough: bool
) -> None:
    """Branch briefly in each, to a share of the `gap`. Their bounds hold only there, and are unused."""
    if progress.incumbent is None or not progress.is_open(target_gap):
        return
    milp.lines.drop_unused_bus_slacks(relaxed, progress.incumbent.values)
    for neighbourhood in neighbourhoods(milp.system.steps, thorough):
        fixed = neighbourhood.fixed_values(milp, relaxed, progress.incumbent.values)
        limits = mip.Search(tuning.NEIGHBOURHOOD_GAP * gap, deadline, nodes=tuning.NEIGHBOURHOOD_NODES)
        progress.offer(branch(milp, limits, progress.incumbent, fixed, thorough).solution)
        if not progress.is_open(target_gap):
            return


def _branch_and_cut(
    milp: Milp,
    progress: _Progress,
    gap: float,
    acceptable_gap: float,
    nodes: int | None,
    deadline: Deadline,
    effort: Deadline,
) -> None:
    """Branch on the whole MILP. Without a limit on the nodes, do so again whenever lazy constraints were missing."""
    while progress.incumbent is None or (nodes != 0 and progress.is_open(gap)):
        if progress.incumbent is None:  # some schedule must be found, whatever it takes
            limits = mip.Search(gap, deadline)
        elif nodes is None and progress.gap <= acceptable_gap:
            limits = mip.Search(gap, effort, nodes=tuning.LAST_NODES)
        else:
            limits = mip.Search(gap, effort, nodes=nodes)
        stopping_gap = gap if limits.nodes else max(gap, acceptable_gap)
        limits.should_stop = _stop_within(stopping_gap)

        constraints_before = _lazy_constraint_counts(milp)
        branched = branch(milp, limits, progress.incumbent)
        if branched.bound == np.inf:
            if progress.incumbent is None:
                raise Infeasible
            return  # the incumbent disproves that verdict
        progress.offer(branched.solution)
        progress.bound = max(progress.bound, branched.bound)
        if progress.is_open(gap):
            limits.deadline.check()
        if limits.nodes or _lazy_constraint_counts(milp) == constraints_before:
            return


def _lazy_constraint_counts(milp: Milp) -> tuple[int, int]:
    return len(milp.lp.keys), len(milp.stores.violated_places)


def _stop_within(gap: float) -> mip.StopTest:
    """A test for the solver's progress, which also shows that to the user."""

    def should_stop(objective: float, bound: float) -> bool:
        status.detail = f"branching; the MILP's {standing(objective, bound)}"
        return np.isfinite(objective) and relative_gap(objective, bound) <= gap

    return should_stop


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

    Capacity cuts come first. Each round then adds breakpoints at the incumbent, and branches until the bound reaches
    `goal`, or is within `gap` of a schedule, or stalls, or for `nodes`. The rounds go on while the chords' error is a
    fair part of what the bound lacks.
    To go on from an earlier proof, give the `rounds` that are left and the bound that is `known`.
    """
    progress = _Progress(bound=known)
    schedules: list[Solution] = []
    cuts = CapacityCuts(milp)
    try:
        progress.bound = max(known, relaxation(milp, gap, deadline))
        if progress.bound >= goal:
            return progress.bound, schedules
        _cut_relaxation(milp, cuts, progress, goal, gap, deadline)
        if progress.bound >= goal or not rounds:
            return progress.bound, schedules
        values = milp.lp.values  # where the next breakpoints go
        if start is not None:
            progress.offer(evaluate(milp, start, deadline, gap))

        for round_number in rounds:
            bound_before = progress.bound
            lacking = goal - bound_before
            if progress.incumbent:
                values = progress.incumbent.values
            if add_breakpoints(milp, values, least_improvement=tuning.LEAST_CHORD_ERROR * lacking):
                if progress.incumbent:  # it costs more on the finer curves
                    progress.incumbent = evaluate(milp, values, deadline, gap)
            elif round_number > 0 or not _has_integers(milp):
                break  # there is nothing new to branch on
            if progress.incumbent and goal < np.inf:
                greatest_rise = progress.incumbent.objective - bound_before
                if greatest_rise < tuning.LEAST_PROOF_PROGRESS * lacking:
                    continue  # branching cannot pay, unless further breakpoints raise the incumbent

            least_rise = min(tuning.LEAST_PROOF_PROGRESS * lacking, gap * abs(bound_before))
            limits = mip.Search(gap, deadline, nodes=nodes, heuristics=False, least_rise=least_rise)
            limits.should_stop = lambda _objective, bound: bound >= goal
            branched = branch(milp, limits, progress.incumbent)
            if branched.bound < np.inf:
                progress.bound = max(progress.bound, branched.bound)
            if branched.solution:
                progress.offer(branched.solution)
                schedules.append(branched.solution)

            has_stalled = round_number > rounds.start and progress.bound - bound_before < least_rise
            if progress.bound >= goal or branched.bound == -np.inf or has_stalled:
                break
    except Interrupted:
        log.debug("the proof was cut short")
    finally:
        cuts.switch_off()
    return progress.bound, schedules
