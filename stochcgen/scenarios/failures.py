"""Draw forced outages. Each component is a Markov chain of two states in continuous time, which is read once a step."""

from collections.abc import Iterator

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.draw_record import Rate
from stochcgen.case.outages import share_profile
from stochcgen.case.profiles import Outcome, named_profiles
from stochcgen.case.schema import FAILING
from stochcgen.scenarios.paths import Scenarios
from stochcgen.scenarios.streams import Seed, shared_at_nodes, stream


def rates_of(case: Case) -> list[Rate]:
    """Of every component whose `outage_rate` is above 0."""
    rates = []
    for table in FAILING:
        failing = getattr(case, table)["outage_rate"] > 0
        if failing.any():
            rows = case.filled(table).loc[failing, ["outage_rate", "repair_h", "outage_profile"]]
            for name, rate, repair_h, profile in rows.itertuples():
                rates.append(Rate(table, name, rate, repair_h, profile if isinstance(profile, str) else None))
    return rates


def failing_at_a_rate(case: Case) -> list[str]:
    """The profiles of those components' shares."""
    return [share_profile(rate.table, rate.name) for rate in rates_of(case)]


def transition_chances(case: Case, rate: Rate, outcome: Outcome) -> tuple[Array, Array]:
    """The chance q of being out in the steady state, and the share k of the way to it that one step covers.

    Both are [..., step]. In a step, a component fails with the chance q·k, and returns with the chance (1 − q)·k.
    """
    stress = np.maximum(named_profiles(case, [rate.outage_profile], outcome=outcome)[..., 0, :], 0)
    repairs_per_h = 1 / rate.repair_h
    failures_per_h = repairs_per_h * rate.outage_rate / (1 - rate.outage_rate) * stress
    changes_per_h = failures_per_h + repairs_per_h
    return failures_per_h / changes_per_h, -np.expm1(-changes_per_h * case.settings.step_hours)


def drawn_shares(
    case: Case, outcome: Outcome, widths: Array, seed: Seed, before: Array | None = None
) -> Iterator[tuple[str, Array]]:
    """For each component that fails at a rate, its profile, which as [scenario, step] is 1 while it works, and else 0.

    `widths` counts the tree's nodes in each step. The chains start in their steady state, or from the shares that
    were left just `before` the first step.
    """
    count = int(widths[-1])
    for index, rate in enumerate(rates_of(case)):
        steady, mixing = transition_chances(case, rate, outcome)
        uniform = shared_at_nodes(stream(seed, rate.table, rate.name).random((count, case.steps)), widths)
        # One number decides each step in either state, so a higher rate only ever adds outages to a draw.
        fails = uniform < steady * mixing
        stays_out = uniform < 1 - (1 - steady) * mixing
        if before is None:
            fails[:, 0] = uniform[:, 0] < steady[..., 0]
        shares = np.empty((count, case.steps))
        is_out = np.full(count, before is not None and before[index] < 1)
        for step in range(case.steps):
            is_out = np.where(is_out, stays_out[:, step], fails[:, step])
            shares[:, step] = ~is_out
        yield share_profile(rate.table, rate.name), shares


def with_failures(case: Case, drawn: Scenarios, widths: Array, seed: Seed) -> Scenarios:
    """These scenarios, with one more profile for each component that fails at a rate."""
    shares = dict(drawn_shares(case, drawn.outcome, widths, seed))
    values = np.concatenate([drawn.profile_values, *(path[:, None] for path in shares.values())], axis=1)
    return Scenarios.of(drawn.names, drawn.probability, [*drawn.profiles, *shares], values)
