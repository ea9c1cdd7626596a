"""Solve with the exact fuel curves in mind, which the MILP reads by their chords."""

import contextlib
from dataclasses import replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power.milp import tuning
from stochcgen.power.milp.cap_rows import weighted_fuel_mwh
from stochcgen.power.milp.dive import Solution, evaluate, restoring_bounds
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible, search


def _over_mwh(milp: Milp, values: Array) -> Array:
    """By how much the exact fuel passes each group cap, as [scenario, cap]."""
    return weighted_fuel_mwh(milp.system, milp.instance.weights, milp.fuel_mw(values)) - milp.instance.limit_mwh


def honour_caps(milp: Milp, solution: Solution, deadline: Deadline) -> Solution:
    """Make the group caps hold on the exact curves, by raising allowances and dispatching again."""
    caps = milp.caps
    for attempt in range(tuning.ALLOWANCE_ROUNDS if len(milp.instance.weights) else 0):
        over = _over_mwh(milp, solution.values)
        if not (broken := over > tuning.CURVE_TOLERANCE_MWH).any():
            break
        before, unseen = caps.allowance_mwh, over + milp.instance.limit_mwh - caps.seen_mwh(solution.values)
        push = over * max(0, attempt - tuning.ALLOWANCE_PUSH_AFTER) / 4
        caps.set_allowance(np.where(broken, np.maximum(before, unseen) + push, before))
        found = None
        with contextlib.suppress(Interrupted):
            found = evaluate(milp, solution.values, deadline)
        if found is None:  # these on/off states cannot do it, so the gas network will be the judge
            caps.set_allowance(before)
            break
        solution = replace(found, bound=solution.bound, finished=solution.finished)
    return solution


def exact_objective(milp: Milp, values: Array) -> float:
    """The joint MILP's objective for these outputs, were it to read the curves exactly."""
    assert milp.curves
    return milp.objective(milp.with_excess(values, milp.curves.exact_mw(values)))


def follow_curves(milp: Milp, solution: Solution, gap: float, deadline: Deadline) -> Solution:
    """Dispatch again on the curves' tangents. They lie above concave curves, so the exact cost never rises, and the
    caps hold. The objective given is still the MILP's own reading of the outputs.
    """
    assert milp.curves
    lp, best, cost = milp.lp, solution, exact_objective(milp, solution.values)
    capped = bool((_over_mwh(milp, solution.values) > tuning.CURVE_TOLERANCE_MWH).any())
    worthwhile = gap * abs(cost) / 10  # a round gains about a tenth of the chords' error
    for _ in range(tuning.TANGENT_ROUNDS if capped or cost - solution.objective > 10 * worthwhile else 0):
        basis, found, first = lp.basis(), None, lp.row_count
        lp.add_rows(milp.curves.tangents(best.values))
        lp.forget_basis()
        with contextlib.suppress(Interrupted), restoring_bounds(milp):
            # A tangent at part load can pass the most that the curve ever exceeds its chord by.
            columns = milp.curves.columns[milp.curves.concave]
            lp.set_bounds(columns, 0.0, np.inf)
            found = evaluate(milp, best.values, deadline)
        kept = [row for key, row in lp.keys.items() if row >= first and key[0] != "tangent"]
        lp.drop_rows(lambda key: key[0] == "tangent")
        lp.restore(basis)
        if found is None:
            break
        duals = np.append(found.row_duals[:first], found.row_duals[kept])
        gain = cost - (cost := exact_objective(milp, found.values))
        if gain > 0 or capped:
            best = replace(solution, values=found.values, row_duals=duals)
        if gain < worthwhile and not capped:
            break
        capped = False
    best = honour_caps(milp, best, deadline)
    milp.caps.set_allowance(milp.caps.no_allowance_mwh)
    values = milp.with_excess(best.values, milp.curves.relaxed_mw(best.values))
    objective = milp.objective(values)
    return replace(best, values=values, objective=objective, bound=min(best.bound, objective))


def add_breakpoints(milp: Milp, values: Array) -> bool:
    """Add them where the chords leave out most fuel. Says whether any was added."""
    assert milp.curves
    error = milp.curves.concave * milp.curves.error_mw(values)
    room = tuning.MOST_BREAKPOINTS - len(milp.curves.binaries)
    largest = np.sort(error, axis=None)[::-1][: max(room, 0) + 1]
    where = error > max(0.01, 0.1 * error.max(initial=0), *largest[room:])
    milp.curves.add_breakpoints(values, where)
    return bool(where.any())


def breakpoints_can_pay(milp: Milp, gap: float) -> bool:
    return gap < tuning.TIGHT_GAP or len(milp.integers) <= tuning.SMALL_MILP


def refine(
    milp: Milp, found: Solution, gap: float, deadline: Deadline, effort: Deadline, branch: bool = True
) -> Solution:
    """The joint MILP's solution on the exact curves. While the chords' error is wider than the gap, and with `branch`,
    breakpoints are added and the search goes on.
    """
    best, bound = follow_curves(milp, found, min(gap, tuning.TIGHT_GAP), deadline), found.bound
    patience = effort.within(tuning.BREAKPOINT_S)
    for _ in range(tuning.BREAKPOINT_ROUNDS if branch and breakpoints_can_pay(milp, gap) else 0):
        cost = exact_objective(milp, best.values)
        if relative_gap(cost, found.objective) <= gap or patience.expired or not add_breakpoints(milp, found.values):
            break
        try:
            found = search(milp, gap, deadline, best.values, effort=patience, known_bound=bound)
        except (Interrupted, Infeasible):
            break
        bound, other = max(bound, found.bound), follow_curves(milp, found, min(gap, tuning.TIGHT_GAP), deadline)
        if exact_objective(milp, other.values) < cost:
            best = replace(other, finished=best.finished)
    if bound > best.bound:  # the MILP has changed, and so has its reading of the outputs
        assert milp.curves
        values = milp.with_excess(best.values, milp.curves.relaxed_mw(best.values))
        best = replace(best, values=values, objective=milp.objective(values))
    return replace(best, bound=min(bound, best.objective))


def solve_under_caps(
    milp: Milp, gap: float, deadline: Deadline, start: Array | None, effort: Deadline, enough: float
) -> Solution:
    """`search`, with the group caps held on the exact curves by allowances, which `start` gives a first guess of.

    Allowances tighten the MILP beyond its caps, so the bound is taken without them.
    """
    caps, gap = milp.caps, max(gap, enough)  # the next caps will move the cost by more than branching could
    bound = milp.relax(deadline)
    if start is not None:
        unseen = _over_mwh(milp, start) + milp.instance.limit_mwh - caps.seen_mwh(start)
        caps.set_allowance(np.maximum(unseen, caps.no_allowance_mwh))
        if milp.relax(deadline) == np.inf:
            caps.set_allowance(caps.no_allowance_mwh)
    try:
        solution = search(milp, gap, deadline, start, branch=False)
    except Infeasible:
        caps.set_allowance(caps.no_allowance_mwh)
        solution = search(milp, gap, deadline, start, branch=False)
    solution = honour_caps(milp, solution, deadline)
    for attempt in range(tuning.REBRANCH_ROUNDS + 1):
        if relative_gap(solution.objective, solution.bound) <= gap or not solution.finished:
            break
        try:
            found = search(milp, gap, deadline, solution.values, effort=effort)
        except Interrupted:
            solution = replace(solution, finished=False)
        else:
            solution = found if attempt == tuning.REBRANCH_ROUNDS else honour_caps(milp, found, deadline)
    if (caps.allowance_mwh <= caps.no_allowance_mwh + 1e-6).all():
        return solution
    caps.set_allowance(caps.no_allowance_mwh)
    if relative_gap(solution.objective, bound) > gap and breakpoints_can_pay(milp, gap):
        with contextlib.suppress(Interrupted):
            bound = search(milp, gap, deadline, solution.values, effort=effort.within(tuning.BREAKPOINT_S)).bound
    return replace(solution, bound=min(bound, solution.objective))
