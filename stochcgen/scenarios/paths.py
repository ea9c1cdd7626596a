"""A case's scenarios as arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochcgen.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.profiles import Outcome, named_profiles, uncertain_profiles
from stochcgen.case.schema import UNCERTAIN_LINKS

FORECAST = "forecast"


@dataclass(frozen=True)
class Scenarios:
    """`profile_values` is [scenario, profile, step], over the uncertain profiles."""

    names: list[str]
    probability: Array
    profiles: list[str]
    profile_values: Array

    @property
    def outcome(self) -> Outcome:
        return outcome_of(self.profiles, self.profile_values)

    def each(self, values: Array) -> Array:
        """Values as [..., component, step], as a view that has them for each scenario."""
        return np.broadcast_to(values, (len(self.names), *values.shape[-2:]))

    def take(self, members: Array) -> "Scenarios":
        return Scenarios(
            [self.names[s] for s in members], self.probability[members], self.profiles, self.profile_values[members]
        )


def outcome_of(profiles: list[str], profile_values: Array) -> Outcome:
    """From values as [..., profile, step]."""
    return {name: profile_values[..., p, :] for p, name in enumerate(profiles)}


def forecast_of(case: Case, profiles: list[str] | None = None) -> Scenarios:
    profiles = uncertain_profiles(case) if profiles is None else profiles
    return Scenarios([FORECAST], np.ones(1), profiles, named_profiles(case, profiles)[None])


def scenarios_of(case: Case, mode: str = "two-stage") -> Scenarios:
    """The scenarios that a mode plans for."""
    forecast = forecast_of(case)
    if mode == "deterministic" or case.scenarios.empty:
        return forecast
    first_rows = case.scenarios.iloc[:: case.steps]
    profile_values = np.repeat(forecast.profile_values, len(first_rows), axis=0)
    for index, name in enumerate(forecast.profiles):
        if name in case.scenarios.columns[3:]:
            profile_values[:, index] = case.scenarios[name].to_numpy().reshape(-1, case.steps)
    probability = first_rows["probability"].to_numpy()
    return Scenarios(list(first_rows["scenario"]), probability / probability.sum(), forecast.profiles, profile_values)


def scenario_frame(scenarios: Scenarios) -> pd.DataFrame:
    """As a case holds them."""
    count, _, steps = scenarios.profile_values.shape
    keys = {
        "scenario": np.repeat(scenarios.names, steps),
        "probability": np.repeat(scenarios.probability, steps),
        "step": np.tile(np.arange(1, steps + 1), count),
    }
    return pd.DataFrame(keys | {name: values.ravel() for name, values in scenarios.outcome.items()})


def profile_sizes_mw(case: Case, profiles: list[str]) -> Array:
    """The MW that each profile multiplies, which weighs it against the others."""
    sizes = dict.fromkeys(profiles, 0.0)
    for (table, link), size in zip(UNCERTAIN_LINKS, ("capacity_mw", "mw", "mw", "max_mw", "inflow_mw"), strict=True):
        for name, mw in case.filled(table)[[link, size]].to_numpy():
            if name in sizes:
                sizes[name] += abs(mw)
    return np.array(list(sizes.values()))
