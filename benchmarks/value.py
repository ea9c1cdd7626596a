"""What planning for uncertainty saves, against the deterministic plan with the best reserve.

Four separate sets of draws come from one distribution, which is fitted to the wind history. The two-stage plan is made
on the first, and the reserve is tuned on the second. The third is a pilot, which fixes the size of the fourth. Only the
fourth enters the result. Every stage is kept in its folder, so `--keep` goes on with a run that was cut short.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import stochcgen
from benchmarks.common import RUNS, require_verified, shared_case
from stochcgen.base.files import read_json, write_json
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import layout
from stochcgen.run.options import Options
from stochcgen.scenarios.sampler import Sampler
from stochcgen.study.baseline import ReserveSearch
from stochcgen.study.draws import TUNING, fresh_draws


class Counts(NamedTuple):
    """Of draws. The pilot sets the count of paired draws, between `least` and `most`."""

    planning: int
    tuning: int
    pilot: int
    least: int  # since a small pilot may miss the rare draws that carry the variance
    most: int  # which bounds the benchmark's length


COUNTS = {"gb-cgen": Counts(40, 24, 12, 80, 130), "ieee24-gaslib40-cold": Counts(24, 16, 10, 40, 60)}
WIND_SHARES = (0.0, 0.4)  # beside the case's own
DEVIATIONS = (1.0, 2.0)
NEGLIGIBLE = 0.001  # as a share of the cost
TUNING_SEED, PILOT_SEED, JUDGING_SEED = 0, 1, 2


@dataclass(frozen=True)
class Contest:
    """The two plans for one case, the two-stage one first."""

    name: str
    folder: Path
    plans: list[stochcgen.Result]
    baseline: dict[str, Any]
    workers: int | None

    def evaluation(self, stage: str, count: int, seed: int) -> dict[str, Any]:
        out = self.folder / stage
        if not (out / layout.EVALUATION).exists():
            case = self.plans[0].case  # without the tuned plan's further reserve
            stochcgen.evaluate(self.plans, out, case=case, count=count, seed=seed, resume=True, workers=self.workers)
        return read_json(out / layout.EVALUATION)

    def design(self) -> dict[str, int]:
        """The count of paired draws. It is written down before any of them is solved."""
        path = self.folder / "design.json"
        if not path.exists():
            counts = COUNTS[self.name]
            needed = draws_needed(self.evaluation("pilot", counts.pilot, PILOT_SEED))
            write_json(path, {"needed": needed, "count": min(max(needed, counts.least), counts.most)})
        return read_json(path)


def contest_for(name: str, workers: int | None) -> Contest:
    folder, counts = RUNS / "value" / name, COUNTS[name]
    two_stage = stochcgen.solve(shared_case(name, counts.planning), folder / "two-stage", resume=True, workers=workers)
    case = two_stage.case  # whose initial pressures are settled
    draws = fresh_draws(Sampler(case), counts.tuning, TUNING_SEED, TUNING)
    search = ReserveSearch(case, draws, folder / "reserves", Options(workers=workers), Deadline(None))
    tuned = search.best(WIND_SHARES, DEVIATIONS)
    plans = [two_stage, stochcgen.load_result(tuned.plan.folder)]
    return Contest(name, folder, plans, search.record(tuned), workers)


def draws_needed(pilot: dict[str, Any]) -> int:
    """Enough that the interval should exclude 0, or lie within a negligible share of the cost.

    One that is no wider than that share does one or the other, wherever it falls. A larger saving, or loss, needs only
    an interval that is no wider than itself. The width is taken to shrink with the root of the count.
    """
    (difference,) = pilot["differences"]
    low, high = difference["interval"]
    wanted_width = max(NEGLIGIBLE * pilot["expected_cost"], abs(difference["cost"]))
    return math.ceil(pilot["scenarios"] * ((high - low) / wanted_width) ** 2)


def verdict(low: float, high: float, cost: float) -> str:
    if low > 0 or high < 0:
        return "two-stage is cheaper" if low > 0 else "deterministic is cheaper"
    return "equal within 0.1%" if max(-low, high) <= NEGLIGIBLE * cost else "not settled"


def result_row(contest: Contest) -> dict[str, Any]:
    design = contest.design()
    figures = contest.evaluation("judged", design["count"], JUDGING_SEED)
    judged = contest.folder / "judged"
    require_verified(*(plan.folder for plan in contest.plans), judged, judged / "plan-2")
    two_stage, deterministic = figures["plans"]
    (difference,) = figures["differences"]
    low, high = difference["interval"]
    return {
        "case": contest.name,
        "best reserve": contest.baseline["reserve"],
        "draws needed": design["needed"],
        "draws": design["count"],
        "two-stage": two_stage["expected_cost"],
        "deterministic": deterministic["expected_cost"],
        "saving": difference["cost"],
        "from": low,
        "to": high,
        "two-stage EENS, MWh": two_stage["eens_mwh"],
        "deterministic EENS, MWh": deterministic["eens_mwh"],
        "verdict": verdict(low, high, two_stage["expected_cost"]),
    }


def run(workers: int | None = None) -> dict[str, pd.DataFrame]:
    contests = [contest_for(name, workers) for name in COUNTS]
    tried = [{"case": contest.name, **trial} for contest in contests for trial in contest.baseline["tried"]]
    return {"value": pd.DataFrame(map(result_row, contests)), "reserves": pd.DataFrame(tried)}
