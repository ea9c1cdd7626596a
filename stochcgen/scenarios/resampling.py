"""Draw from scenarios that no model describes, by picking among them."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case
from stochcgen.case.draw_record import FILE, GivenScenarios
from stochcgen.case.outages import share_profile
from stochcgen.case.profiles import drawable_profiles
from stochcgen.case.schema import FAILING
from stochcgen.scenarios.failures import failing_at_a_rate
from stochcgen.scenarios.paths import Scenarios
from stochcgen.scenarios.streams import Seed, shared_at_nodes, stream


def pool_of(given: GivenScenarios, case: Case) -> Scenarios:
    """As arrays, in the profiles and components that this case has. Those with an outage rate are drawn anew."""
    count = len(given.probability)
    drawable = drawable_profiles(case)
    paths = {name: np.array(path) for name, path in given.paths.items() if name in drawable}
    for name, path in paths.items():
        if path.shape != (count, case.steps):
            raise InputError(
                Problem(f"has paths of another length than the case's {case.steps} steps", FILE, None, name)
            )
    components = {share_profile(table, name) for table in FAILING for name in getattr(case, table).index}
    components -= set(failing_at_a_rate(case))
    for scenario, spells in enumerate(given.outages):
        for spell in spells:
            profile = share_profile(spell.table, spell.name)
            if profile in components:
                shares = paths.setdefault(profile, np.ones((count, case.steps)))
                steps = slice(spell.from_step - 1, spell.to_step)
                shares[scenario, steps] = np.minimum(shares[scenario, steps], spell.share)
    values = np.stack(list(paths.values()), axis=1) if paths else np.zeros((count, 0, case.steps))
    probability = np.array(given.probability) / sum(given.probability)
    return Scenarios.of([str(number) for number in range(count)], probability, list(paths), values)


def resample(pool: Scenarios, widths: Array, seed: Seed, begin: int = 0) -> dict[str, Array]:
    """Each profile's paths from step `begin` on, as [scenario, step].

    Where a tree branches, each branch picks again among the scenarios whose past is that of its parent.
    """
    count, steps = int(widths[-1]), len(widths)
    values = pool.profile_values[:, :, begin : begin + steps]
    uniform = shared_at_nodes(stream(seed, "given scenarios").random((count, steps)), widths)
    picked = _pick(pool.probability, uniform[:, 0])
    for step in np.flatnonzero(np.diff(widths)) + 1:
        parents = picked.copy()
        for parent in np.unique(parents):
            same_past = (values[:, :, :step] == values[parent, :, :step]).all(axis=(1, 2))
            children = parents == parent
            picked[children] = _pick(pool.probability * same_past, uniform[children, step])
    return {name: values[picked, index] for index, name in enumerate(pool.profiles)}


def _pick(weights: Array, uniform: Array) -> Array:
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], uniform, side="right")
