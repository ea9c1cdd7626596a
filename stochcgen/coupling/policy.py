"""When the outer loop tightens its caps, when it loosens them, and when it stops."""

from collections.abc import Sequence
from enum import Enum
from typing import Any, Protocol

from stochcgen.coupling import tuning
from stochcgen.coupling.state import Candidate
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.tuning import TIGHT_GAP

History = Sequence[dict[str, Any]]


class Step(Enum):
    TIGHTEN = "add caps that exclude the schedule"
    LOOSEN = "give the caps' margins back, if the rule has any"
    REPRICE = "keep the caps, and go on with what has been learnt of the cost of gas"
    VENTURE = "the same, but without the caps' margins"
    STOP = "keep the best schedule"


class Policy(Protocol):
    def next(self, history: History, candidate: Candidate) -> Step:
        """`candidate` is the last entry of `history`."""
        ...


def first_accepted(history: History) -> int | None:
    return next((int(entry["iteration"]) for entry in history if not entry["scenarios_shedding"]), None)


def _gain(history: History) -> float:
    """How much cheaper the last schedule is than the best accepted one before it."""
    earlier = [entry["expected_cost"] for entry in history[:-1] if not entry["scenarios_shedding"]]
    return float(min(earlier, default=float("inf")) - history[-1]["expected_cost"])


class UntilNothingIsShed:
    """What follows a first accepted schedule is only a search for a cheaper one, so it is kept short."""

    def next(self, history: History, candidate: Candidate) -> Step:
        if (first := first_accepted(history)) is None:
            return Step.TIGHTEN
        before, accepted = history[max(first - 2, 0)]["uc_objective"], history[first - 1]["uc_objective"]
        late = first > tuning.USUAL_ITERATIONS or relative_gap(accepted, before) > tuning.DEAR_STEP
        if candidate.iteration >= max(tuning.USUAL_ITERATIONS, late * (first + tuning.LATE_LOOSENINGS)):
            return Step.STOP
        if not candidate.accepted:
            return Step.TIGHTEN
        return Step.LOOSEN if _gain(history) > tuning.WORTHWHILE * abs(history[-1]["expected_cost"]) else Step.STOP


class UntilCostStopsFalling:
    """Another iteration can gain what the cuts did not foresee of the gas's cost, and what margins and repairs cost.

    It is made while that is a fair part of the gap. `dear` iterations, over many scenarios, need the whole gap.
    """

    def __init__(self, gap: float, dear: bool) -> None:
        self._share = max(gap, 1e-5) * (1 if dear else tuning.FORESIGHT)
        self._more = (1 if dear else tuning.JOINT_ITERATIONS) * (3 if gap < TIGHT_GAP else 1)

    def next(self, history: History, candidate: Candidate) -> Step:
        if (first := first_accepted(history)) is None:
            return Step.TIGHTEN
        accepted = [one for one in history if not one["scenarios_shedding"]]
        cheapest = min(accepted, key=lambda one: one["expected_cost"])
        gaining = self._more > 1 and candidate.iteration < cheapest["iteration"] + tuning.JOINT_PATIENCE
        if candidate.iteration >= first + self._more * (1 + gaining):
            return Step.STOP
        objective, entry = candidate.plan.objective, history[-1]
        worthwhile = self._share * abs(objective)
        # The least that the MILP, under the cuts that it had, could have hoped for.
        hoped = entry["expected_cost"] - entry["unforeseen_cost"] - entry["cost_of_caution"]
        if cheapest["expected_cost"] - hoped <= worthwhile:
            return Step.STOP
        if not candidate.accepted:
            return Step.TIGHTEN
        return Step.REPRICE if entry["unforeseen_cost"] > entry["cost_of_caution"] else Step.VENTURE
