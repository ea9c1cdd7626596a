"""What it is worth to plan the two networks together."""

from pathlib import Path
from typing import Any

from stochcgen.base.errors import Interrupted
from stochcgen.case.case import Case
from stochcgen.parallel.deadline import Deadline
from stochcgen.results.result import Result
from stochcgen.run.kinds import Plan
from stochcgen.run.options import Options

COMPARED = ("none", "joint")


def solve_both(case: Case, options: Options, folder: Path, deadline: Deadline, resume: bool, overwrite: bool) -> None:
    from stochcgen.run.run import Run

    for number, coupling in enumerate(COMPARED):
        if deadline.expired:
            raise Interrupted(f"{deadline.reason} before {coupling} was solved; --resume goes on from there")
        own, share = options.changed(coupling=coupling), deadline.share(1 / (len(COMPARED) - number))
        Run(case, own, folder / coupling, Plan(), share).solve(resume, overwrite)


def value_of_coordination(none: Result, joint: Result) -> dict[str, Any]:
    """Its interval holds how far the uncoordinated schedule lies above the joint optimum."""
    (apart, cost), bound = (one.summary["risk_adjusted_cost"] for one in (none, joint)), joint.summary["cost_bound"]
    known = None not in (apart, cost)
    interval = [max(apart - cost, 0), apart - bound] if known and bound is not None else None
    return {
        "between": list(COMPARED),
        "expected_cost": none.summary["expected_cost"] - joint.summary["expected_cost"] if known else None,
        **({"risk_adjusted_cost": apart - cost} if known and joint.summary["options"]["risk_weight"] else {}),
        "cost_interval": interval,
        "resolved": bool(interval and (interval[0] > 1e-7 * abs(cost) or interval[1] <= 1e-7 * abs(cost))),
    }
