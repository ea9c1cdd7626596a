"""The scenarios that plans are judged on. Unless the user names others, they come from the plan's own distribution."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pydantic import InstanceOf, SkipValidation

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case
from stochcgen.case.draw_record import Sources
from stochcgen.report.words import counted
from stochcgen.run.keywords import OptionModel, option
from stochcgen.scenarios.error_model import ErrorModel
from stochcgen.scenarios.generate import branch_counts
from stochcgen.scenarios.paths import forecast_of
from stochcgen.scenarios.provenance import are_independent_draws, scenario_names
from stochcgen.scenarios.sampler import Sampler
from stochcgen.scenarios.sources import given_profiles, sources_of
from stochcgen.scenarios.supply_losses import Outages
from stochcgen.study.extremes import Extremes, extremes_for

# What draws are for. Each purpose has its own random numbers, which are never those of `generate_scenarios`.
JUDGING, TUNING, PLANNING, _SCREENING = (2**32 + number for number in range(4))


class Distribution(OptionModel):
    """The options that change how scenarios are drawn. Each replaces a case's own way only for what it covers."""

    history: InstanceOf[os.PathLike] | str | None = option(None, "Past forecasts and outcomes to learn errors from.")
    day_first: bool | None = option(None, "How the history writes 01/02/2024.")
    error_model: InstanceOf[ErrorModel] | None = option(None, "Stated errors, for when there is no history.")
    # These name a case's terminals, so they are checked as the scenarios are drawn.
    outages: SkipValidation[Outages] = option((), "A terminal that may fail, without warning and for good.")

    @property
    def is_given(self) -> bool:
        return self.history is not None or self.error_model is not None or bool(self.outages)

    def require_use(self, evaluate: int | None) -> None:
        """Refuse a way to draw in a study that draws only to evaluate, and has not been asked to."""
        if evaluate is None and self.is_given:
            raise InputError("a way to draw scenarios is for evaluate, so give its count")

    def sampler(self, case: Case, sources: Sources | None = None) -> Sampler:
        """The case's own distribution, or that of these `sources`, as the options change it."""
        return Sampler(case, self.history, self.error_model, self.day_first, self.outages, sources=sources)


@dataclass(frozen=True)
class Draws:
    """The scenarios of `case`, with what they are. Only independent draws have `extremes`, and so get intervals."""

    case: Case
    basis: Literal["fresh", "in-sample", "conditional"]
    description: str
    extremes: Extremes | None = None
    warnings: tuple[Problem, ...] = ()

    @property
    def count(self) -> int:
        return len(scenario_names(self.case))


def require_count(count: int) -> None:
    if not (isinstance(count, int) and count >= 2):
        raise InputError(f"an evaluation needs at least 2 draws, not {count!r}")


def fresh_draws(sampler: Sampler, count: int, seed: int, purpose: int = JUDGING) -> Draws:
    """A fan of independent draws."""
    require_count(count)
    sample = sampler.sample(branch_counts(sampler.case.steps, count), [seed, purpose])
    extremes = extremes_for(sampler, sample, [seed, _SCREENING]) if purpose == JUDGING else None
    description = f"{counted(count, 'fresh draw')} with seed {seed}: {sampler.describe()}"
    return Draws(sample, "fresh", description, extremes, sampler.warnings)


def draws_for(
    sampler: Sampler, count: int, seed: int, purpose: int = JUDGING, resample: bool = False, origin: Case | None = None
) -> Draws:
    """Fresh draws, unless the distribution is no more than a case's own scenarios. Then each is solved once.

    They are drawn from all the same with `resample`. `origin` is the case that they came from, if not the sampler's.
    """
    origin = origin or sampler.case
    if sampler.has_a_model or (sampler.pool and (resample or origin.drawn)):
        return fresh_draws(sampler, count, seed, purpose)
    if sampler.pool is None:
        case = sampler.case_with(forecast_of(sampler.case, []))
        return Draws(case, "in-sample", "the forecast alone, since nothing in the case is uncertain")
    names = scenario_names(origin)
    description = f"the case's own {counted(len(names), 'scenario')}, in sample, since it has no record of their draw"
    return Draws(sampler.case_with(replace(sampler.pool, names=names)), "in-sample", description)


def named_draws(case: Case, seed: int, exact: bool) -> Draws:
    """Scenarios that the user names are taken as they are."""
    count = len(scenario_names(case))
    description = f"the {counted(count, 'scenario')} of {case.settings.name}, on which the figures are conditional"
    is_sample = are_independent_draws(case) and not exact
    extremes = extremes_for(Sampler(case), case, [seed, _SCREENING]) if is_sample else None
    return Draws(case, "conditional", description, extremes)


def draws_for_plans(
    cases: Sequence[Case], other: Case | None, distribution: Distribution, count: int, seed: int
) -> list[Draws]:
    """For each plan's case, its draws. They are the same for all, in every profile and component that they share.

    The plans may be held on an `other` case. Its outages and rates then count, and any distribution that it has.
    """
    if other is not None and (other.drawn or given_profiles(other)):
        return [draws_for(distribution.sampler(other), count, seed)] * len(cases)
    if other is not None:
        samplers = [distribution.sampler(other, _sources_on(case, other)) for case in cases]
    else:
        samplers = [distribution.sampler(_with_forecast_of(case, cases[0])) for case in cases]
    for number, sampler in enumerate(samplers[1:], 2):
        _require_same_distribution(samplers[0], sampler, number)
    origin = other if other is not None and sources_of(other).given else cases[0]
    resample = any(sampler.has_a_model for sampler in samplers) or any(case.drawn for case in cases)
    draws = [draws_for(sampler, count, seed, resample=resample, origin=origin) for sampler in samplers]
    if len({entry.count for entry in draws}) > 1:  # something can fail in one plan's case, and nothing in another's
        draws = [fresh_draws(sampler, count, seed) for sampler in samplers]
    return draws


def _sources_on(case: Case, other: Case) -> Sources:
    """The plan's own, with any outages that the other case's scenarios have."""
    sources, outages = sources_of(case), sources_of(other).given
    if outages is None:
        return sources
    if sources.given and sources.given.paths:
        message = "has no profile, so its scenarios cannot be matched with the plan's; to use them, add --scenarios"
        raise InputError(Problem(message, "scenarios.csv"))
    return sources.model_copy(update={"given": outages})


def _with_forecast_of(case: Case, first: Case) -> Case:
    """Draws lie around the first plan's forecast, even for a plan that was made on another."""
    if case is first or case.steps != first.steps:
        return case
    profiles = case.profiles.copy()
    shared = profiles.columns.intersection(first.profiles.columns)
    profiles[shared] = first.profiles[shared]
    return replace(case, profiles=profiles)


def _require_same_distribution(first: Sampler, later: Sampler, number: int) -> None:
    if first.sources != later.sources:
        raise InputError(
            f"plans 1 and {number} have different distributions, so say which to judge them on: give --case, "
            f"--scenarios, or options that cover the difference. The first has {first.describe()}. The other has "
            f"{later.describe()}"
        )
    differing = {(rate.table, rate.name) for rate in set(first.rates) ^ set(later.rates)}
    differing |= {(spell.table, spell.name) for spell in set(first.standing) ^ set(later.standing)}
    for table, name in sorted(differing):
        if name in getattr(first.case, table).index and name in getattr(later.case, table).index:
            message = f"plans 1 and {number} differ in the outages of {name!r}, so give --case to say which hold"
            raise InputError(Problem(message, f"{table}.csv"))
