"""From the LP to a schedule: round a few on/off states at a time, and solve again from the last basis."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.milp import tuning
from stochcgen.power.milp.milp import Milp

_FRACTIONAL = 1e-6


@dataclass(frozen=True)
class Solution:
    """`finished` is False when the deadline cut the search short."""

    values: Array
    row_duals: Array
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


def evaluate(milp: Milp, values: Array, deadline: Deadline, binaries: Array | None = None) -> Solution | None:
    """The best dispatch under the on/off states in `values`, and the `binaries` there, if there is one.

    A store that both pumps and generates is held to the greater of the two, and a breakpoint to the nearer side.
    """
    lp = milp.lp
    with restoring_bounds(milp):
        fixed = milp.integers if binaries is None else np.append(milp.integers, binaries)
        states = np.round(values[fixed].astype(float))
        lp.set_bounds(fixed, states, states)
        objective = milp.relax(deadline, sure=False)
        if objective < np.inf and milp.curves and len(_fractional(lp.values, milp.curves.binaries)):
            sides = milp.curves.sides(lp.values)
            lp.set_bounds(milp.curves.binaries, sides, sides)
            objective = milp.relax(deadline, sure=False)
        while objective < np.inf and milp.whole and len((pair := milp.stores.to_close(lp.values))[0]):
            for closed in pair:
                before = lp.lower[closed], lp.upper[closed]
                lp.set_bounds(closed, 0.0, 0.0)
                if (objective := milp.relax(deadline, sure=False)) < np.inf:
                    break
                lp.set_bounds(closed, *before)
        return Solution(lp.values, lp.duals(), objective) if objective < np.inf else None


def _fractional(values: Array, columns: Array) -> Array:
    return columns[np.abs(values[columns] - np.round(values[columns])) > _FRACTIONAL]


def dive(milp: Milp, values: Array, objective: float, gap: float, deadline: Deadline) -> Solution | None:
    """Round the largest fractional states up, a few at a time. Where that proves dear, try one state both ways."""
    lp, share = milp.lp, tuning.DIVE_SHARE
    dear = max(gap, tuning.LEAST_DIVE_GAP) * abs(objective) / 4

    def fix(columns: Array, state: float) -> float:
        lp.set_bounds(columns, state, state)
        return milp.relax(deadline, sure=False)

    with restoring_bounds(milp):
        while len(open_ := _fractional(values, milp.integers)):
            chosen = open_[np.argsort(-values[open_], kind="stable")[: 1 + int(share * len(open_))]]
            reached = fix(chosen, 1.0)
            share = share / 2 if reached > objective + dear else min(tuning.DIVE_SHARE, 1.2 * share)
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


def dive_nearby(milp: Milp, values: Array, objective: float, gap: float, deadline: Deadline) -> Solution | None:
    """Dive with the states that are already whole held so. On a large system that is far quicker."""
    whole = np.setdiff1d(milp.integers, _fractional(values, milp.integers))
    with restoring_bounds(milp):
        milp.lp.set_bounds(whole, np.round(values[whole]), np.round(values[whole]))
        return dive(milp, values, objective, gap, deadline)
