"""Draw forced outages from each component's chain of two states."""

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case.case import Case
from stochcgen.case.outages import share_profile
from stochcgen.case.profiles import named_profiles
from stochcgen.case.schema import FAILING
from stochcgen.scenarios.paths import Scenarios


def failing_at_a_rate(case: Case) -> list[str]:
    """The profiles of their shares."""
    return [share_profile(one, name) for one in FAILING for name in getattr(case, one).query("outage_rate > 0").index]


def with_failures(
    case: Case, drawn: Scenarios, widths: Array, rng: np.random.Generator, before: Array | None = None
) -> Scenarios:
    """`widths` counts the tree's nodes in each step, whose scenarios share a draw. The chains start in their steady
    state, or from the shares that were left just `before` the first step.
    """
    if not (profiles := failing_at_a_rate(case)):
        return drawn
    tables, count = [case.filled(table).query("outage_rate > 0") for table in FAILING], len(drawn.names)
    rate, repair_h = (np.vstack([column(one, name) for one in tables])[:, 0] for name in ("outage_rate", "repair_h"))
    factors, which = np.unique([name or "" for one in tables for name in one["outage_profile"]], return_inverse=True)
    stress = drawn.each(named_profiles(case, [name or None for name in factors.tolist()], outcome=drawn.outcome))
    mending, shares = np.minimum(case.settings.step_hours / repair_h, 1), np.ones((count, len(rate), case.steps))
    out = None if before is None else before < 1
    for t, width in enumerate(widths.tolist()):
        failing = np.minimum(mending * rate / (1 - rate) * stress[:, which, t], 1)
        chance = failing / (failing + mending) if out is None else np.where(out, 1 - mending, failing)
        shares[:, :, t] -= (out := np.repeat(rng.random((width, len(rate))), count // width, axis=0) < chance)
    values = np.concatenate([drawn.profile_values, shares], axis=1)
    return Scenarios(drawn.names, drawn.probability, [*drawn.profiles, *profiles], values)
