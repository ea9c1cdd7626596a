"""Rounds of Benders decomposition: first on the master's LP, then with dives, and at last with branching."""

import logging
from dataclasses import dataclass

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.benders import Benders
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible

log = logging.getLogger(__name__)


@dataclass
class Progress:
    """When more rounds are worth it. `cost` is that of the best `commitment`, with all else relaxed.

    The open gap has two parts: cuts close what the master does not see, and branching what it has not proved.
    """

    gap: float
    commitment: Array | None = None
    cost: float = np.inf
    bound: float = -np.inf
    unseen: float = np.inf
    unproven: float = np.inf
    stale: int = 0

    def note(self, commitment: Array, cost: float, master_objective: float, bound: float) -> None:
        gained = self.cost == np.inf or relative_gap(self.cost, cost) > self.worthwhile / 2
        if cost < self.cost:
            self.commitment, self.cost = commitment, cost
        self.bound, self.stale = bound, 0 if gained else self.stale + 1
        self.unseen, self.unproven = relative_gap(self.cost, master_objective), relative_gap(master_objective, bound)

    @property
    def worthwhile(self) -> float:
        """A gain counts if it is a fair part of the gap that is still open."""
        return max(self.gap, relative_gap(self.cost, self.bound), 1e-6) / 8

    @property
    def closed(self) -> bool:
        return relative_gap(self.cost, self.bound) <= tuning.NEAR * self.gap

    def settled(self, branching: bool) -> bool:
        return (
            self.unseen <= max(self.worthwhile, 0 if branching else self.unproven / 2) or self.stale >= tuning.PATIENCE
        )


class Rounds:
    """`centre` is the best first stage so far, which may be fractional, and `lowest` its cost."""

    def __init__(self, benders: Benders, gap: float, deadline: Deadline, label: str = "") -> None:
        self.benders, self._gap, self._deadline, self._label = benders, gap, deadline, label
        self.progress = Progress(gap)
        self.centre: Array | None = None
        self.lowest = np.inf
        self._optimum: Array | None = None

    def cut_once(self, point: Array | None = None) -> None:
        """Price a first stage, by default one towards the master's LP optimum, and solve that LP again."""
        if self._optimum is None:
            self._optimum = self.benders.master("relax", 0.0, self._deadline)["commitment"]
        if point is None:
            point = self._optimum if self.centre is None else self.centre + tuning.STEP * (self._optimum - self.centre)
        if (cost := self.benders.price(point, self._deadline)) < self.lowest:
            self.lowest, self.centre = cost, point
        self._optimum = self.benders.master("relax", 0.0, self._deadline)["commitment"]
        log.info("  relaxation%s: bound %.8g, cost %.8g", self._label, self.benders.bound, self.lowest)

    def cut_the_relaxation(self, within: float, effort: Deadline, first: Array | None = None) -> None:
        """The master's LP optimum is far cheaper to find than a commitment."""
        for number in range(tuning.ROUNDS):
            near = relative_gap(self.lowest, self.benders.bound) <= max(within, tuning.LEAST_LP_GAP)
            if self.centre is not None and (near or effort.expired):
                break
            self.cut_once(None if number else first)

    def dive(self, effort: Deadline, start: Array | None = None) -> None:
        self._round(start, None)
        for _ in range(tuning.ROUNDS):
            if self.progress.closed or self.progress.settled(branching=False) or effort.expired:
                break
            self._round(None, None)

    def branch(self, effort: Deadline) -> None:
        progress = self.progress
        progress.stale = 0
        for _ in range(tuning.ROUNDS):
            if effort.expired:
                break
            self._round(progress.commitment, effort)
            if progress.settled(branching=True) or relative_gap(progress.cost, progress.bound) <= self._gap / 2:
                break

    def _round(self, start: Array | None, branching: Deadline | None) -> None:
        benders, progress, action = self.benders, self.progress, "branching" if branching else "dive"
        for _ in range(tuning.ROUNDS):
            answer = benders.master("branch" if branching else "dive", self._gap / 4, self._deadline, start, branching)
            if (cost := benders.price(answer["commitment"], self._deadline)) < np.inf:
                progress.note(answer["commitment"], cost, float(answer["objective"]), benders.bound)
                log.info("  %s%s: bound %.8g, relaxed cost %.8g", action, self._label, benders.bound, progress.cost)
                return
        raise Infeasible
