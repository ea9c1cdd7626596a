"""A few scenarios from far out in the tails. Solved beside a sample, they tell its intervals how bad it can get.

They enter no mean. An interval needs the worst draw that a sample of n can be expected to hold. So twenty more samples
of n are drawn, and the hardest draw of each is picked without a solve. Three of those twenty are solved.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.results.adequacy import FIGURES, Tails, generation_extreme, most_lost
from stochcgen.scenarios.generate import branch_counts
from stochcgen.scenarios.paths import Scenarios, forecast_of, scenarios_of
from stochcgen.scenarios.sampler import Sampler
from stochcgen.scenarios.stress import hardness, net_load_mw, strain_mw
from stochcgen.scenarios.unseen import UntriedFailure, chance_in_a_sample, energy_at_risk_mwh, untried_failures

_SAMPLES = 20
_SOLVED_RANKS = (0, 3, 9)  # among the samples' hardest draws. Each stands for itself and the milder ones up to the next
_DRAWS_PER_TRIAL = 5  # so that trying out the failures which a sample lacks adds at most a fifth to its work
_LEAST_TRIALS = 4
_COLUMNS = ["cost", *FIGURES.values()]


@dataclass(frozen=True)
class Extremes:
    """The scenarios of `case` are the hard draws, one easy draw, and the forecast under some untried failures."""

    case: Case
    untried_chance: float  # that a sample of this size has any of the failures which this one lacks

    def tails(self, sample: Case, totals: pd.DataFrame, extreme_totals: pd.DataFrame, on: Array | None) -> Tails:
        """Of one plan, from its totals in the sample and in these scenarios. `on` has its slow units' states."""
        scenarios = scenarios_of(sample)
        typical = totals.reindex(columns=_COLUMNS).median()
        solved = extreme_totals.reindex(columns=_COLUMNS)
        hard = len(_SOLVED_RANKS)
        weights = np.diff(_SOLVED_RANKS, append=_SAMPLES) / _SAMPLES
        rows = {"hard": weights @ solved.iloc[:hard], "easy": solved.iloc[hard]}
        for number, (_, trial) in enumerate(solved.iloc[hard + 1 :].iterrows()):
            rows[f"untried {number}"] = typical + self.untried_chance * (trial - typical)

        shortage = pd.Series(generation_extreme(sample, scenarios, on)).clip(lower=typical)
        more_lost_mwh = shortage["unserved_power_mwh"] - typical["unserved_power_mwh"]
        shortage["cost"] = typical["cost"] + sample.settings.power.unserved_cost * more_lost_mwh
        rows["generation"] = shortage

        # A shortage that the further samples lack too is that many times rarer than one that only this sample lacks.
        ceilings = most_lost(sample, energy_at_risk_mwh(sample, scenarios) / _SAMPLES)
        return Tails(pd.DataFrame(rows).T, ceilings, sample.steps * sample.settings.step_hours)


def extremes_for(sampler: Sampler, sample: Case, seed: list[int]) -> Extremes:
    scenarios = scenarios_of(sample)
    count = len(scenarios.names)
    untried = untried_failures(sample, scenarios)
    picked = _hard_and_easy_draws(sampler, count, seed)
    # A hard draw may have the failure of a component that never fails in the sample.
    profiles = [*scenarios.profiles, *picked[0].profiles, *(failure.profile for failure in untried)]
    forecast = forecast_of(sample, list(dict.fromkeys(profiles)))
    paths = [draw.over(forecast).profile_values[0] for draw in picked]
    for failure in untried[: max(_LEAST_TRIALS, count // _DRAWS_PER_TRIAL)]:
        paths.append(_forecast_with(sample, forecast, failure))
    names = [f"extreme{number}" for number in range(1, len(paths) + 1)]
    chosen = Scenarios.of(names, np.full(len(names), 1 / len(names)), forecast.profiles, np.array(paths))
    return Extremes(sampler.case_with(chosen), chance_in_a_sample(untried, count))


def _hard_and_easy_draws(sampler: Sampler, count: int, seed: list[int]) -> list[Scenarios]:
    case = sampler.case
    hardest, easiest = [], []
    hardest_scores, easiest_scores = [], []
    for number in range(_SAMPLES):
        drawn = sampler.draw(case, branch_counts(case.steps, count), [*seed, number])
        strain = strain_mw(case, drawn)
        scores, total_strain = hardness(case, strain), strain.sum(axis=1)
        hardest.append(drawn.take(np.array([scores.argmax()])))
        hardest_scores.append(scores.max())
        easiest.append(drawn.take(np.array([total_strain.argmin()])))
        easiest_scores.append(total_strain.min())
    hardest_first = np.argsort(hardest_scores, kind="stable")[::-1]
    easiest_first = np.argsort(easiest_scores, kind="stable")
    return [*(hardest[hardest_first[rank]] for rank in _SOLVED_RANKS), easiest[easiest_first[_SOLVED_RANKS[1]]]]


def _forecast_with(case: Case, forecast: Scenarios, failure: UntriedFailure) -> Array:
    """The forecast's profiles, with a spell of this failure around the peak of net load."""
    first = int(np.clip(net_load_mw(case).argmax() - failure.steps // 2, 0, case.steps - failure.steps))
    values = forecast.profile_values[0].copy()
    values[forecast.profiles.index(failure.profile), first : first + failure.steps] = failure.share_left
    return values
