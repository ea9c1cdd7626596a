"""What a sample may have missed. An interval that is to hold for rare events needs to know how bad they could be."""

import math
from typing import NamedTuple

import numpy as np

from stochcgen.case.case import Case
from stochcgen.case.outages import component_of, share_profile
from stochcgen.scenarios.failures import failing_at_a_rate, rates_of
from stochcgen.scenarios.paths import Scenarios, profile_sizes_mw
from stochcgen.scenarios.resampling import pool_of
from stochcgen.scenarios.stress import GENERATION, strain_mw

_ENOUGH_FAILURES = 3  # draws with a component's failure, from which on a sample shows what that failure does
_WITHOUT_A_SIZE = ("pipes", "valves", "compressors")  # whose loss may cut off any amount


class UntriedFailure(NamedTuple):
    """A failure in either network that hardly any draw has. Only a solve could tell what it does."""

    profile: str  # of the component's share
    chance: float  # that a draw has it
    steps: int  # of a long spell
    share_left: float


def untried_failures(case: Case, sample: Scenarios) -> list[UntriedFailure]:
    """The likeliest come first."""
    step_hours = case.settings.step_hours
    failures = []
    for rate in rates_of(case):
        if rate.table not in GENERATION:
            spells = rate.outage_rate * (1 + (case.steps - 1) * step_hours / rate.repair_h)
            steps = min(case.steps, math.ceil(2 * rate.repair_h / step_hours))
            failures.append(UntriedFailure(share_profile(rate.table, rate.name), min(spells, 1), steps, 0.0))
    for loss in case.drawn.sources.supply_losses if case.drawn else ():
        if loss.probability and loss.terminal in case.terminals.index:
            profile = share_profile("terminals", loss.terminal)
            failures.append(UntriedFailure(profile, loss.probability, case.steps, loss.share_left))

    # Certain outages, which every draw has, do not count.
    _, greatest = sample.packed_values.extremes()
    has_failure = sample.packed_values.map(lambda values: np.any(values < greatest, axis=2))
    draws_with = dict(zip(sample.profiles, has_failure.sum(axis=0), strict=True))
    untried = [failure for failure in failures if draws_with.get(failure.profile, 0) < _ENOUGH_FAILURES]
    return sorted(untried, key=lambda failure: -failure.chance)


def chance_in_a_sample(failures: list[UntriedFailure], count: int) -> float:
    """At most the chance that `count` draws have any of them."""
    return min(1.0, count * sum(failure.chance for failure in failures))


def most_cut_off_mwh(case: Case, failure: UntriedFailure) -> float:
    """The most energy that the failed component could have carried."""
    table, _name = component_of(failure.profile) or ("", "")
    mw = math.inf if table in _WITHOUT_A_SIZE else profile_sizes_mw(case, [failure.profile])[0]
    return float(mw * failure.steps * case.settings.step_hours)


def energy_at_risk_mwh(case: Case, sample: Scenarios) -> float:
    """What a system that is on the brink would lose to one more blow, which lasts for the whole horizon.

    That blow is the greatest of three: a standard deviation of the sample's strain, the failure of the largest
    component that can fail, and the hardest of any scenarios that were resampled.
    """
    spread = strain_mw(case, sample).std(axis=0, ddof=1).sum()
    can_fail = {profile for profile in sample.profiles if component_of(profile)}
    can_fail |= {*failing_at_a_rate(case), *(failure.profile for failure in untried_failures(case, sample))}
    largest_failure = profile_sizes_mw(case, list(can_fail)).max(initial=0) * case.steps
    hardest_given = 0.0
    if case.drawn and case.drawn.sources.given:
        strain = strain_mw(case, pool_of(case.drawn.sources.given, case))
        hardest_given = (strain - strain.min(axis=0)).sum(axis=1).max()
    return float(max(spread, largest_failure, hardest_given)) * case.settings.step_hours
