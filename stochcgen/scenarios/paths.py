"""A case's scenarios as arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.outages import apply_outages, component_of, outage_rows
from stochcgen.case.profiles import Outcome, named_profiles, uncertain_profiles
from stochcgen.scenarios.packed import PackedValues, batches_of

FORECAST = "forecast"
# For each column that may name an uncertain profile, the column that the profile multiplies.
PROFILE_SIZES = {
    ("wind_farms", "profile"): "capacity_mw",
    ("loads", "profile"): "mw",
    ("gas_loads", "profile"): "mw",
    ("terminals", "max_profile"): "max_mw",
    ("pumped_storage", "inflow_profile"): "inflow_mw",
    ("gas_storage", "inflow_profile"): "inflow_mw",
}
_CAPACITIES = {
    "units": "p_max_mw",
    "lines": "capacity_mw",
    "interconnectors": "import_max_mw",
    "pipes": "max_mw",
    "valves": "max_mw",
    "compressors": "max_mw",
    "terminals": "max_mw",
    "gas_storage": "withdraw_max_mw",
}


@dataclass(frozen=True)
class Scenarios:
    """The values of the uncertain `profiles` in each scenario."""

    names: list[str]
    probability: Array
    profiles: list[str]
    packed_values: PackedValues

    @classmethod
    def of(cls, names: list[str], probability: Array, profiles: list[str], profile_values: Array) -> Self:
        return cls(names, probability, profiles, PackedValues.of(profile_values))

    @property
    def profile_values(self) -> Array:
        """As [scenario, profile, step]. They are unpacked each time, so work through many by `packed_values`."""
        return self.packed_values.unpacked()

    @property
    def outcome(self) -> Outcome:
        return outcome_of(self.profiles, self.profile_values)

    def each(self, values: Array) -> Array:
        """Values as [..., component, step], as a view that has them for each scenario."""
        return np.broadcast_to(values, (len(self.names), *values.shape[-2:]))

    def over(self, forecast: "Scenarios") -> "Scenarios":
        """With another's profiles. Those that it lacks follow that `forecast`."""
        places = {name: p for p, name in enumerate(self.profiles)}
        forecast_values = forecast.profile_values

        def over_forecast(own: Array) -> Array:
            values = np.repeat(forecast_values, len(own), axis=0)
            for p, name in enumerate(forecast.profiles):
                if name in places:
                    values[:, p] = own[:, places[name]]
            return values

        return Scenarios(self.names, self.probability, forecast.profiles, self.packed_values.changed(over_forecast))

    def take(self, members: Array) -> "Scenarios":
        names = [self.names[s] for s in members]
        return Scenarios(names, self.probability[members], self.profiles, self.packed_values.take(members))


def outcome_of(profiles: list[str], profile_values: Array) -> Outcome:
    """From values as [..., profile, step]."""
    return {name: profile_values[..., p, :] for p, name in enumerate(profiles)}


def forecast_of(case: Case, profiles: list[str] | None = None) -> Scenarios:
    profiles = uncertain_profiles(case) if profiles is None else profiles
    return Scenarios.of([FORECAST], np.ones(1), profiles, named_profiles(case, profiles)[None])


def scenarios_of(case: Case, mode: str = "two-stage") -> Scenarios:
    """The scenarios that a mode plans for."""
    forecast = forecast_of(case)
    if mode == "deterministic":
        return forecast
    names = forecast.names
    probability = forecast.probability
    if not case.scenarios.empty:
        first_rows = case.scenarios.iloc[:: case.steps]
        names = list(first_rows["scenario"])
        probability = first_rows["probability"].to_numpy()
    given = case.scenarios.columns[3:] if len(case.scenarios) else ()
    forecast_values = forecast.profile_values

    def values_of(members: Array) -> Array:
        values = np.repeat(forecast_values, len(members), axis=0)
        for p, name in enumerate(forecast.profiles):
            if name in given:
                values[:, p] = case.scenarios[name].to_numpy().reshape(-1, case.steps)[members]
        apply_outages(case.outages, [names[s] for s in members], forecast.profiles, values)
        return values

    batches = batches_of(len(names), forecast.packed_values.shape)
    packed_values = PackedValues.of_batches(map(values_of, batches))
    return Scenarios(names, probability / probability.sum(), forecast.profiles, packed_values)


def scenario_tables(scenarios: Scenarios) -> dict[str, Any]:
    """As a case holds them."""
    count = len(scenarios.names)
    _, steps = scenarios.packed_values.shape
    keys = {
        "scenario": np.repeat(scenarios.names, steps),
        "probability": np.repeat(scenarios.probability, steps),
        "step": np.tile(np.arange(1, steps + 1), count),
    }
    paths = {name: values.ravel() for name, values in scenarios.outcome.items() if not component_of(name)}
    outages = outage_rows(scenarios.names, scenarios.profiles, scenarios.profile_values)
    return {"scenarios": pd.DataFrame(keys | paths), "outages": outages}


def profile_sizes_mw(case: Case, profiles: list[str]) -> Array:
    """The MW that each profile multiplies, which weighs it against the others."""
    sizes = dict.fromkeys(profiles, 0.0)
    for (table, link), size in PROFILE_SIZES.items():
        for name, mw in case.filled(table)[[link, size]].to_numpy():
            if name in sizes:
                sizes[name] += abs(mw)
    # The largest unit stands in for a component that has no limit in MW.
    largest_unit_mw = np.nan_to_num(case.units["p_max_mw"].max())
    for profile in profiles:
        if component := component_of(profile):
            table, name = component
            mw = getattr(case, table).at[name, _CAPACITIES[table]]
            sizes[profile] = mw if np.isfinite(mw) else largest_unit_mw
    return np.array(list(sizes.values()))


def points_of(profiles: list[str], profile_values: Array, sizes_mw: Array) -> Array:
    """A point for each scenario, in MW. The outages of one table's components count as their sum."""
    axes: dict[str | int, int] = {}
    axis_of_profile = []
    for index, name in enumerate(profiles):
        component = component_of(name)
        axis_of_profile.append(axes.setdefault(component[0] if component else index, len(axes)))
    weights = np.zeros((len(axes), len(profiles)))
    weights[axis_of_profile, np.arange(len(profiles))] = sizes_mw
    return (weights @ profile_values).reshape(len(profile_values), -1)
