"""The scenarios that a window is planned on, and the futures that its operation looks ahead to."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.outages import component_of
from stochcgen.scenarios.paths import Scenarios, forecast_of, profile_sizes_mw, scenario_tables, scenarios_of
from stochcgen.scenarios.reduce import forward_selection
from stochcgen.scenarios.sampler import Sampler
from stochcgen.scenarios.tree import tree_nodes

_FUTURES_SIZE = 8_000  # units × steps, over the futures that operation looks ahead to
_LEAST_FUTURES = 2


@dataclass(frozen=True)
class Planner:
    """It draws from a `source` that is a sampler, and cuts each window from one that is the period's scenarios.

    `branches` says how many ways each node of a drawn tree splits at each step.
    """

    source: Sampler | Scenarios
    branches: Array
    seed: int

    @property
    def count(self) -> int:
        return len(self.source.names) if isinstance(self.source, Scenarios) else math.prod(self.branches.tolist())

    def scenarios(self, window: Case, begin: int) -> Scenarios:
        """For a window that starts after `begin` steps. The failures that are under way are added by `planned_case`."""
        source = self.source
        if isinstance(source, Scenarios):
            return _from_step(source, begin, begin + window.steps)
        branches = np.ones(window.steps, dtype=int)
        if source.has_a_model or source.pool:
            branches[: len(self.branches)] = self.branches[: window.steps]
        all_working = np.ones(len(source.rates)) if begin else None
        return source.draw(window, branches, [self.seed, begin], all_working, begin)

    def planned_case(self, known: Case, begin: int, mode: str) -> Case:
        """`known` is the window as it comes about, with only the failures that have begun. The plan sees just those."""
        facts = scenarios_of(known)
        foreseen = forecast_of(known) if mode == "deterministic" else self.scenarios(known, begin)
        return replace(known, **scenario_tables(_with_failures_of(facts, foreseen, known)))


def operated_case(known: Case, planned: Case, kept: int) -> Case:
    """The first `kept` steps as they come about, and then the futures that the plan saw, or the most representative.

    `known` may start later than the plan did, but ends with it.
    """
    if kept == known.steps:
        return known
    facts = scenarios_of(known)
    foreseen = _from_step(scenarios_of(planned), planned.steps - known.steps, planned.steps)
    futures = _with_failures_of(facts, foreseen, known)
    facts = facts.over(forecast_of(known, futures.profiles))
    values = futures.profile_values
    values[:, :, :kept] = facts.profile_values[:, :, :kept]
    futures = Scenarios.of(futures.names, futures.probability, futures.profiles, values)

    count = max(_LEAST_FUTURES, _FUTURES_SIZE // max(1, len(known.units) * known.steps))
    if count < len(futures.names):
        futures, _ = forward_selection(futures, count, profile_sizes_mw(known, futures.profiles))
    return replace(known, **scenario_tables(futures))


def followed_scenario(planned: Case, known: Case, mode: str, kept: int) -> str:
    """The scenario whose plan is carried out: at each branching, the branch that has been nearest to the facts."""
    scenarios = scenarios_of(planned)
    members = np.arange(len(scenarios.names))
    if mode == "multistage":
        nodes = tree_nodes(scenarios, mode)
        facts = scenarios_of(known).over(forecast_of(planned))
        sizes_mw = profile_sizes_mw(planned, scenarios.profiles)
        errors_mw = (scenarios.profile_values - facts.profile_values) * sizes_mw[:, None]
        for t in range(kept):
            nearest = members[(errors_mw[members, :, t] ** 2).sum(axis=1).argmin()]
            members = members[nodes[members, t] == nodes[nearest, t]]
    return scenarios.names[members[0]]


def _from_step(scenarios: Scenarios, begin: int, end: int) -> Scenarios:
    return replace(scenarios, packed_values=scenarios.packed_values.changed(lambda values: values[:, :, begin:end]))


def _with_failures_of(facts: Scenarios, scenarios: Scenarios, window: Case) -> Scenarios:
    """The scenarios get all the facts' profiles too, so that a plan and its operation have the same."""
    profiles = list(dict.fromkeys([*facts.profiles, *scenarios.profiles]))
    forecast = forecast_of(window, profiles)
    values = scenarios.over(forecast).profile_values
    is_share = np.array([component_of(name) is not None for name in profiles], dtype=bool)
    values[:, is_share] = np.minimum(values, facts.over(forecast).profile_values)[:, is_share]
    return Scenarios.of(scenarios.names, scenarios.probability, profiles, values)
