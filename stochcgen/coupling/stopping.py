"""The one place that decides when a run stops."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochcgen.base.errors import Interrupted, SolveError, Unreachable
from stochcgen.coupling import tuning
from stochcgen.coupling.state import State
from stochcgen.parallel.deadline import Deadline

GAP_MET, STALLED, NOTHING_SHED = "the gap is met", "the gap has stopped closing", "no gas is shed"
MET_BUT_FOR_MARGINS = "the gap is met, but for the cost of the margins"


@dataclass
class Stopping:
    """`cost_gap` is None where any schedule that sheds nothing will do. `other_gas_cost` is what the MILP leaves out.

    The last commitment was `hurried` if a limit cut its search short.
    """

    state: State
    cost_gap: float | None
    max_iterations: int
    deadline: Deadline
    other_gas_cost: float
    lost_load_cost: float
    hurried: bool = False

    @property
    def seeks_bound(self) -> bool:
        return self.cost_gap is not None and self.cost_gap < 1

    def goal(self) -> float:
        """The bound that would meet the gap."""
        assert self.state.best and self.cost_gap is not None
        return self.state.best.cost_without_margins - self.cost_gap * abs(self.state.best.cost)

    def is_open(self) -> bool:
        return self.seeks_bound and (self.state.bound is None or self.state.bound + 1e-6 < self.goal())

    def least_improvement(self) -> float:
        """A gain counts if it is a fair part of what is still open."""
        best, bound = self.state.best, self.state.bound
        assert best
        proved = best.plan.bound + self.other_gas_cost if bound is None else bound
        return max(tuning.CLOSING * (best.cost_without_margins - proved), 1e-7 * abs(best.cost), 1e-6)

    def last_gain(self) -> float:
        """How far the last schedule undercut all the accepted ones before it."""
        *earlier, last = self.state.history
        return min((_cost(one) for one in earlier if not one["scenarios_shedding"]), default=np.inf) - _cost(last)

    def loosening_pays(self) -> bool:
        """Under caps, what follows a first accepted schedule is only a search for a cheaper one, so it is short."""
        history = self.state.history
        first = next((one["iteration"] for one in history if not one["scenarios_shedding"]), None)
        if first is None:
            return True
        gains = history[-1]["scenarios_shedding"] or self.last_gain() > tuning.WORTHWHILE * abs(_cost(history[-1]))
        return bool(gains) and len(history) < first + tuning.LOOSENINGS

    def check_iterations(self) -> None:
        if len(self.state.history) >= self.max_iterations:
            raise Interrupted(f"the limit of {self.max_iterations} outer iterations was reached")

    def decide(self, hope: float, obstacle: str = "") -> None:
        """End the run, unless its gap is open and another iteration could gain `hope`, which is worth having.

        `obstacle` says why gas is shed, should the run end with that.
        """
        state, best = self.state, self.state.best
        assert best
        self.require_valid_bound()
        if not best.accepted:
            if hope <= 0 and best.slack:
                raise Unreachable(best.slack)
            state.ending = None if hope > 0 else obstacle
        elif self.hurried and (self.is_open() or not self.seeks_bound):
            self.deadline.check()
        elif self.cost_gap is None:
            state.ending, state.reason = (None, "") if hope > 0 else ("", NOTHING_SHED)
        elif not self.is_open():
            is_met = state.bound is None or best.cost - state.bound <= self.cost_gap * abs(best.cost) + 1e-6
            state.ending, state.reason = "", GAP_MET if is_met or not self.seeks_bound else MET_BUT_FOR_MARGINS
        else:
            self.deadline.check()
            state.ending, state.reason = (None, "") if hope >= self.least_improvement() else ("", STALLED)

    def require_valid_bound(self) -> None:
        """Only round-off, and the gas that is shed within the tolerance, may take a cost below its bound."""
        best, bound = self.state.best, self.state.bound
        if best and best.accepted and bound is not None:
            unpaid = self.lost_load_cost * (best.max_shed_mwh or 0)
            if bound > best.cost + 1e-5 * max(abs(best.cost), 100) + unpaid:
                self.state.bound = None
                raise SolveError(
                    f"the bound of {bound:,.2f} lies above a schedule that costs {best.cost:,.2f}, so one of them is "
                    "wrong. This is a fault in stochcgen, or in a component that was added to it"
                )


def _cost(entry: dict[str, Any]) -> float:
    return float(entry.get("risk_adjusted_cost", entry["expected_cost"]))
