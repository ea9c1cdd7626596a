"""The stopping rule: the one place that decides when a run ends."""

from dataclasses import dataclass

import numpy as np

from stochcgen.base.errors import Interrupted, SolveError, Unreachable
from stochcgen.coupling import tuning
from stochcgen.coupling.state import Candidate, State
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.model.system import PowerSystem

GAP_MET = "the gap is met"
MET_BUT_FOR_MARGINS = "the gap is met, but for the cost of the margins"
STALLED = "the gap has stopped closing"
NOTHING_SHED = "no gas is shed"

_ROUND_OFF = 1e-6  # in money
_SOLVERS_PRECISION = 1e-7  # of a cost
_VERIFY_PRECISION = 1e-5  # of a cost, or of 100 if that is more


@dataclass
class Stopping:
    """`cost_gap` is the gap that is sought on the expected cost. With None, any schedule that sheds nothing will do."""

    state: State
    system: PowerSystem
    cost_gap: float | None
    max_iterations: int
    deadline: Deadline
    was_hurried: bool = False  # whether a limit cut the last master's search short

    @property
    def incumbent(self) -> Candidate:
        assert self.state.incumbent
        return self.state.incumbent

    def goal(self) -> float:
        """The bound that would meet the gap."""
        assert self.cost_gap is not None
        return self.incumbent.cost_without_margins - self.cost_gap * abs(self.incumbent.cost)

    def gap_is_open(self) -> bool:
        if self.cost_gap is None:
            return False
        return self.state.bound is None or self.state.bound + _ROUND_OFF < self.goal()

    def least_improvement(self) -> float:
        """What another iteration must be able to gain: a fair part of the gap that is still open."""
        incumbent, bound = self.incumbent, self.state.bound
        if bound is None:
            bound = incumbent.plan.bound + self.system.other_gas_cost
        open_cost = incumbent.cost_without_margins - bound
        return max(tuning.FAIR_PART * open_cost, _SOLVERS_PRECISION * abs(incumbent.cost), _ROUND_OFF)

    def last_improvement(self) -> float:
        """How far the last schedule undercut all the accepted ones before it."""
        costs = [row.get("risk_adjusted_cost", row["expected_cost"]) for row in self.state.history]
        accepted_before = [
            cost for cost, row in zip(costs[:-1], self.state.history, strict=False) if not row["scenarios_shedding"]
        ]
        return float(min(accepted_before, default=np.inf) - costs[-1])

    def check_iterations(self) -> None:
        if len(self.state.history) >= self.max_iterations:
            raise Interrupted(f"the limit of {self.max_iterations} outer iterations was reached")

    def decide(self, estimated_improvement: float, obstacle: str = "") -> None:
        """End the run, unless it is short of its aim and another iteration could bring it nearer.

        `obstacle` says why gas is shed, should the run have to end with that.
        """
        self.require_valid_bound()
        if not self.incumbent.accepted:
            self._decide_while_shedding(estimated_improvement, obstacle)
        elif self.was_hurried and (self.cost_gap is None or self.gap_is_open()):
            self.deadline.check()  # so that it ends as stopped, and can be resumed
        elif self.cost_gap is None:
            if estimated_improvement <= 0:
                self.state.end(NOTHING_SHED)
        elif not self.gap_is_open():
            self.state.end(GAP_MET if self._is_met_with_margins() else MET_BUT_FOR_MARGINS)
        else:
            self.deadline.check()
            if estimated_improvement < self.least_improvement():
                self.state.end(STALLED)

    def _decide_while_shedding(self, estimated_improvement: float, obstacle: str) -> None:
        if estimated_improvement > 0:
            return
        if self.incumbent.slack:
            raise Unreachable(self.incumbent.slack)
        self.state.end(fault=obstacle)

    def _is_met_with_margins(self) -> bool:
        assert self.state.bound is not None
        return self.state.bound + _ROUND_OFF >= self.goal() + (self.incumbent.margin_cost or 0.0)

    def require_valid_bound(self) -> None:
        """Only round-off, and the gas that is shed within the tolerance, may take a cost below its bound."""
        incumbent, bound = self.state.incumbent, self.state.bound
        if incumbent is None or not incumbent.accepted or bound is None:
            return
        round_off = _VERIFY_PRECISION * max(abs(incumbent.cost), 100)
        unpaid_shedding = self.system.settings.unserved_cost * (incumbent.max_shed_mwh or 0)
        if bound > incumbent.cost + round_off + unpaid_shedding:
            self.state.bound = None
            raise SolveError(
                f"the bound of {bound:,.2f} lies above a schedule that costs {incumbent.cost:,.2f}, so one of them is "
                "wrong. This is a fault in stochcgen, or in a component that was added to it"
            )
