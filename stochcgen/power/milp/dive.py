"""From the LP to a schedule: round a few on/off states at a time, and solve again from the last basis."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.quantities import OF_FUEL
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import tuning
from stochcgen.power.milp.milp import Milp

_FRACTIONAL = 1e-6


@dataclass(frozen=True)
class Solution:
    """`finished` is False when the deadline cut the search short."""

    values: Array
    objective: float
    bound: float = -np.inf
    finished: bool = True


def better(first: Solution | None, second: Solution | None) -> Solution | None:
    return min(filter(None, (first, second)), key=lambda solution: solution.objective, default=None)


@contextmanager
def restoring_bounds(milp: Milp) -> Iterator[None]:
    lower, upper = milp.lp.lower.copy(), milp.lp.upper.copy()
    try:
        yield
    finally:
        milp.lp.set_bounds(np.arange(len(lower)), lower, upper)


def evaluate(
    milp: Milp, values: Array, deadline: Deadline, gap: float, binaries: Array | None = None
) -> Solution | None:
    """The best dispatch under the on/off states in `values`, and the `binaries` there, if there is one.

    A store that both pumps and generates is held to the greater of the two, and a breakpoint to the nearer side.
    The LP is left with that dispatch's duals.
    """
    precision = tuning.LP_PRECISION * gap
    lp = milp.lp
    with restoring_bounds(milp):
        fixed = milp.integers if binaries is None else np.append(milp.integers, binaries)
        states = np.round(values[fixed].astype(float))
        lp.set_bounds(fixed, states, states)
        objective = milp.relax(deadline, precision)
        if objective < np.inf and len(fractional(lp.values, milp.curves.binaries)):
            sides = milp.curves.sides(lp.values)
            lp.set_bounds(milp.curves.binaries, sides, sides)
            objective = milp.relax(deadline, precision, sure=False)
        while objective < np.inf and milp.integer_recourse and len((pair := milp.stores.to_close(lp.values))[0]):
            for closed in pair:
                before = lp.lower[closed], lp.upper[closed]
                lp.set_bounds(closed, 0.0, 0.0)
                if (objective := milp.relax(deadline, precision, sure=False)) < np.inf:
                    break
                lp.set_bounds(closed, *before)
        if objective == np.inf:
            return None
        found = Solution(lp.values, objective)
        if milp.integer_recourse and len(
            idle := milp.idle_balances()
        ):  # the cost of the next MWh is the better price there
            lp.set_bounds(idle, *[lp.lower[idle] + 1e-4] * 2)
            milp.relax(deadline, precision, sure=False)
        return found


def fractional(values: Array, columns: Array) -> Array:
    return columns[np.abs(values[columns] - np.round(values[columns])) > _FRACTIONAL]


def dive(milp: Milp, values: Array, objective: float, gap: float, deadline: Deadline) -> Solution | None:
    """Round the largest fractional states up, a few at a time. Where that proves dear, try one state both ways."""
    lp, root = milp.lp, objective

    def fix(columns: Array, state: float) -> float:
        lp.set_bounds(columns, state, state)
        return milp.relax(deadline, np.inf, sure=False)

    with restoring_bounds(milp):
        while len(open_ := fractional(values, milp.integers)):
            # Care is wasted on a step that is small beside what the dive has already lost.
            dear = max(max(gap, tuning.LEAST_DIVE_GAP) * abs(root) / 4, objective - root)
            chosen = open_[np.argsort(-values[open_], kind="stable")[: 1 + int(tuning.DIVE_SHARE * len(open_))]]
            reached = fix(chosen, 1.0)
            while reached > objective + dear and len(chosen) > 1:
                lp.set_bounds(chosen, 0.0, 1.0)
                chosen = chosen[: max(1, len(chosen) // 4)]
                reached = fix(chosen, 1.0)
            if reached > objective + dear:
                down = fix(chosen, 0.0)
                reached = down if down < reached else fix(chosen, 1.0)
            if reached == np.inf:
                return None
            values, objective = lp.values, reached
    return evaluate(milp, values, deadline, gap)


def _needs_exact_fuel(milp: Milp) -> bool:
    """A tangent overstates fuel. That is safe only in a hard limit on it."""
    if not milp.system.fuel_counted.any():
        return False
    terms = milp.system.own.terms[milp.system.own.terms["quantity"].isin(OF_FUEL)]
    rows, rates = (
        milp.system.own.rows.iloc[terms["row"]],
        milp.system.given("units", "co2_t_per_mwh")[terms["place"], 0],
    )
    rises = terms["coefficient"] * np.where(terms["quantity"] == OF_FUEL[0], 1, rates) >= 0
    floors = np.isfinite(np.where(rises, rows["lower"], rows["upper"]))
    return bool(floors.any() or rows["penalty"].notna().any() or (rows["kind"] != "constraint").any())


def on_the_curves(milp: Milp, solution: Solution, gap: float, deadline: Deadline) -> Solution | None:
    """Dispatch again on the fuel curves' tangents, until they touch where the units run. The cost never rises.

    The LP is left with that dispatch's duals, so its prices have the curves' own slopes.
    """
    for _ in range(tuning.TANGENT_ROUNDS):
        milp.curves.follow(solution.values)
        if (found := evaluate(milp, solution.values, deadline, gap)) is None:
            return None
        solution = replace(solution, values=found.values, objective=found.objective)
        allowed_mw = tuning.TANGENT_PRECISION * gap * milp.fuel_mw(found.values)[milp.curves.own].sum()
        allowed_mw *= not _needs_exact_fuel(milp)
        short_mw = milp.curves.shortfall_mw(found.values)
        if np.abs(short_mw).sum() < max(allowed_mw, 1e-5) and short_mw.max(initial=0) < 1e-5:
            break
    return solution
