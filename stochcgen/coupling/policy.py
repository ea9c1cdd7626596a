"""When a cap rule's loop tightens its caps, when it loosens them, and when it stops."""

from collections.abc import Sequence
from typing import Any

from stochcgen.coupling import tuning
from stochcgen.power.milp.gap import relative_gap

History = Sequence[dict[str, Any]]


def cost_of(entry: dict[str, Any]) -> float:
    return float(entry.get("risk_adjusted_cost", entry["expected_cost"]))


def first_accepted(history: History) -> int | None:
    return next((int(entry["iteration"]) for entry in history if not entry["scenarios_shedding"]), None)


def worth_going_on(history: History) -> bool:
    """What follows a first accepted schedule is only a search for a cheaper one, so it is kept short."""
    if (first := first_accepted(history)) is None:
        return True
    before, accepted, last = history[max(first - 2, 0)]["uc_objective"], history[first - 1]["uc_objective"], history[-1]
    late = first > tuning.USUAL_ITERATIONS or relative_gap(accepted, before) > tuning.DEAR_STEP
    if last["iteration"] >= max(tuning.USUAL_ITERATIONS, late * (first + tuning.LATE_LOOSENINGS)):
        return False
    earlier = [cost_of(entry) for entry in history[:-1] if not entry["scenarios_shedding"]]
    gain = min(earlier, default=float("inf")) - cost_of(last)
    return bool(last["scenarios_shedding"] or gain > tuning.WORTHWHILE * abs(cost_of(last)))
