"""A fair baseline for planning under uncertainty: the deterministic plan with the reserve that does best.

Two of the operators' rules are tried. One holds a share of the wind's output in reserve. The other holds a multiple of
the standard deviation of each step's imbalance, whatever its source. Each plan is judged on the case as it is, and on
draws that serve for nothing else, so that choosing the best does not flatter it in the comparison that follows.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted
from stochcgen.case.case import Case
from stochcgen.case.profiles import reserve_mw
from stochcgen.parallel.deadline import Deadline
from stochcgen.results.checkpoint import Changed
from stochcgen.results.result import Result
from stochcgen.run.kinds import Plan
from stochcgen.run.options import Options
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.stress import imbalance_std_mw
from stochcgen.study.draws import Draws
from stochcgen.study.evaluate import first_stage_key, judged
from stochcgen.study.plans import with_case

log = logging.getLogger(__name__)

WIND_SHARES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)
DEVIATIONS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
_PATIENCE = 2  # a rule's search ends after this many reserves in a row have cost more than its best


class Reserve(NamedTuple):
    """What a deterministic plan holds beyond the case's `reserve_mw`."""

    wind_reserve_share: float = 0.0
    standard_deviations: float = 0.0

    def __str__(self) -> str:
        if self.standard_deviations:
            return f"{self.standard_deviations:g} times the imbalance's standard deviation"
        return f"{100 * self.wind_reserve_share:g}% of the wind"


@dataclass(frozen=True)
class Trial:
    reserve: Reserve
    plan: Result  # on the case as it is, without that reserve
    cost: float


class ReserveSearch:
    """Makes deterministic plans for `case`, whose initial pressures are settled, and judges them on `draws`."""

    def __init__(self, case: Case, draws: Draws, folder: Path, options: Options, deadline: Deadline) -> None:
        self._case = case
        self._draws = draws
        self._folder = folder
        self._options = options.changed(mode="deterministic")
        self._deadline = deadline
        self._std_mw = imbalance_std_mw(draws.case, scenarios_of(draws.case))
        self._costs: dict[str, float] = {}  # by first stage, which several reserves often share
        self.trials: dict[Reserve, Trial] = {}

    def best(self, shares: Sequence[float] = WIND_SHARES, deviations: Sequence[float] = DEVIATIONS) -> Trial:
        """The case's own reserve is among those tried, and wins a tie."""
        self._try(Reserve(self._case.settings.power.wind_reserve_share))
        if len(self._case.wind_farms):
            self._search(Reserve(wind_reserve_share=share) for share in shares)
        if self._std_mw.any():
            self._search(Reserve(standard_deviations=multiple) for multiple in deviations)
        return min(self.trials.values(), key=lambda trial: trial.cost)

    def record(self, chosen: Trial) -> dict[str, Any]:
        return {
            **chosen.reserve._asdict(),
            "reserve": str(chosen.reserve),
            "drawn": self._draws.description,
            "tried": [{**trial.reserve._asdict(), "cost": trial.cost} for trial in self.trials.values()],
        }

    def _search(self, rising: Iterable[Reserve]) -> None:
        """The cost falls and then rises again as the reserve grows, though not smoothly."""
        costs = []
        for reserve in rising:
            costs.append(self._try(reserve).cost)
            if min(costs[-_PATIENCE:]) > min(costs):
                return

    def _try(self, reserve: Reserve) -> Trial:
        if reserve not in self.trials:
            plan = with_case(self._plan(reserve), self._case)
            key = first_stage_key(plan)
            if key not in self._costs:
                judgement = judged(plan, self._draws, self._folder / key, self._options, self._deadline)
                self._costs[key] = judgement.under(self._options.risk)
            log.info("with a reserve of %s, the deterministic plan costs %s", reserve, f"{self._costs[key]:,.0f}")
            self.trials[reserve] = Trial(reserve, plan, self._costs[key])
        return self.trials[reserve]

    def _plan(self, reserve: Reserve) -> Result:
        from stochcgen.run.run import Run

        case = self._case.with_settings(power={"wind_reserve_share": reserve.wind_reserve_share})
        if reserve.standard_deviations:
            case = _with_more_reserve(case, reserve.standard_deviations * self._std_mw)
        folder = self._folder / f"share-{reserve.wind_reserve_share:g}-deviations-{reserve.standard_deviations:g}"
        try:
            Run(case, self._options, folder, Plan(), self._deadline).solve(resume=True)
        except Changed:  # the deviation is that of other draws
            Run(case, self._options, folder, Plan(), self._deadline).solve(overwrite=True)
        if self._deadline.expired:
            raise Interrupted(f"{self._deadline.reason} before the reserve was tuned; --resume goes on from there")
        return Result(folder)


def _with_more_reserve(case: Case, more_mw: Array) -> Case:
    needed_mw = reserve_mw(case) + more_mw
    name = "tuned_reserve"
    while name in case.profiles.columns.str.casefold():
        name += "_"
    case = case.replace(profiles=case.profiles.assign(**{name: needed_mw / needed_mw.max()}))
    return case.with_settings(power={"reserve_mw": float(needed_mw.max()), "reserve_profile": name})
