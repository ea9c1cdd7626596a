"""How hard a scenario is, judged without any solve. Both networks count as copper plates."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case.case import Case
from stochcgen.case.outages import component_of, share_profile
from stochcgen.case.profiles import available_mw, farm_limits_mw, named_profiles
from stochcgen.case.schema import FAILING_GAS
from stochcgen.scenarios.failures import drawn_shares, failing_at_a_rate
from stochcgen.scenarios.paths import PROFILE_SIZES, Scenarios, forecast_of, profile_sizes_mw

GENERATION = ("units", "interconnectors")  # the tables whose failures a copper plate can judge
_POWER_PER_GAS = 0.5  # about what a plant makes of it
# By how many MW of power the system is tighter, for each further MW in a profile of these tables.
_POWER_SIGNS = {"wind_farms": -1.0, "loads": 1.0}
_ALL_SIGNS = _POWER_SIGNS | {
    "pumped_storage": -1.0,
    "gas_loads": _POWER_PER_GAS,
    "terminals": -_POWER_PER_GAS,
    "gas_storage": -_POWER_PER_GAS,
}
_NUMBERS_AT_ONCE = 2_000_000  # 16 MB an array, and about a tenth of a second
_LEAST_SAMPLES, _MOST_SAMPLES = 20, 500
_NOTICEABLE_MW = 0.01


def firm_demand_mw(case: Case, table: str) -> Array:
    """The forecast of all `loads` or `gas_loads` that are not cut by choice, in each step."""
    loads = getattr(case, table)
    settings = case.settings.power if table == "loads" else case.settings.gas
    firm = loads[~(loads["unserved_cost"] < settings.unserved_cost)]
    return (column(firm, "mw") * named_profiles(case, firm["profile"])).sum(axis=0)


def net_load_mw(case: Case) -> Array:
    """The forecast of firm load less wind, in each step."""
    return firm_demand_mw(case, "loads") - farm_limits_mw(case)[1].sum(axis=0)


def _profile_strain_mw(case: Case, scenarios: Scenarios, signs: Mapping[str, float]) -> Array:
    weights = dict.fromkeys(scenarios.profiles, 0.0)
    for (table, link), size in PROFILE_SIZES.items():
        rows = getattr(case, table)
        for name, mw in zip(rows[link], rows[size], strict=True):
            if table in signs and name in weights and np.isfinite(mw):
                weights[name] += signs[table] * mw
    mw = np.array(list(weights.values()))
    forecast_values = forecast_of(case, scenarios.profiles).profile_values
    return scenarios.packed_values.map(lambda values: mw @ (values - forecast_values))


def strain_mw(case: Case, scenarios: Scenarios) -> Array:
    """How much tighter each scenario is than the forecast, as [scenario, step]. A failure counts with its capacity."""
    weights = np.zeros(len(scenarios.profiles))
    for index, profile in enumerate(scenarios.profiles):
        if component := component_of(profile):
            weights[index] = _POWER_PER_GAS if component[0] in FAILING_GAS else 1.0
    failing = np.flatnonzero(weights)
    capacity_mw = weights[failing] * profile_sizes_mw(case, [scenarios.profiles[index] for index in failing])
    lost_mw = scenarios.packed_values.map(lambda values: capacity_mw @ (1 - values[:, failing]))
    return _profile_strain_mw(case, scenarios, _ALL_SIGNS) + lost_mw


def imbalance_std_mw(case: Case, scenarios: Scenarios) -> Array:
    """How far the balance of power strays from the forecast in each step, by wind, demand and failed generation."""
    imbalance_mw = _profile_strain_mw(case, scenarios, _POWER_SIGNS)
    shares = scenarios.outcome
    for name, mw in _generation_mw(case, on=None).items():
        if name in shares:
            imbalance_mw = imbalance_mw + mw * (1 - shares[name])
    return np.sqrt(scenarios.probability @ imbalance_mw**2)


def hardness(case: Case, strain: Array) -> Array:
    """A score for each scenario. Strain counts in any step, as few units are spare, and again above the peak."""
    net_load = net_load_mw(case)
    above_peak = strain + net_load - net_load.max()
    return (np.maximum(strain, 0) ** 2 + np.maximum(above_peak, 0) ** 2).sum(axis=1)


def worst_generation_shortage(case: Case, sample: Scenarios, on: Array | None = None) -> tuple[float, float]:
    """The MWh and the hours that failures of generation cost in the worst draw of a sample of this size, on average.

    It draws the failures anew for many copies of the sample. `on` has the units' states, with NaN where they are free.
    """
    rated = failing_at_a_rate(case)
    capacities_mw = _generation_mw(case, on)
    if capacities_mw.keys().isdisjoint(rated):
        return 0.0, 0.0
    kept = [index for index, name in enumerate(sample.profiles) if name not in rated]
    profiles = [sample.profiles[index] for index in kept]
    weather = replace(
        sample, profiles=profiles, packed_values=sample.packed_values.changed(lambda values: values[:, kept])
    )
    margin_mw = sum(capacities_mw.values()) + case.pumped_storage["p_max_mw"].sum() - net_load_mw(case)
    margin_mw = margin_mw - _profile_strain_mw(case, weather, _POWER_SIGNS)

    count = len(sample.names)
    copies = int(np.clip(_NUMBERS_AT_ONCE // (count * (len(rated) + len(kept)) * case.steps), 1, _MOST_SAMPLES))
    copied = weather.take(np.tile(np.arange(count), copies)).outcome
    worst_mwh, worst_hours = [], []
    for batch in range(-(-_LEAST_SAMPLES // copies)):
        drawn = drawn_shares(case, copied, np.full(case.steps, count * copies), [batch, count, copies])
        shares = chain(copied.items(), drawn)
        lost_mw = sum(capacities_mw[name] * (1 - share) for name, share in shares if name in capacities_mw)
        short_mw = np.maximum(np.reshape(lost_mw, (copies, count, case.steps)) - margin_mw, 0)
        worst_mwh.append(short_mw.sum(axis=2).max(axis=1))
        worst_hours.append((short_mw > _NOTICEABLE_MW).sum(axis=2).max(axis=1))
    step_hours = case.settings.step_hours
    return float(np.mean(worst_mwh)) * step_hours, float(np.mean(worst_hours)) * step_hours


def _generation_mw(case: Case, on: Array | None) -> dict[str, Array]:
    """What each unit and interconnector can give in each step while it works, by the profile of its share."""
    units_mw = available_mw(case) * (1.0 if on is None else np.nan_to_num(on, nan=1.0))
    imports_mw = column(case.interconnectors, "import_max_mw") * np.ones(case.steps)
    capacities = {}
    for table, mw in zip(GENERATION, (units_mw, imports_mw), strict=True):
        for name, row in zip(getattr(case, table).index, np.minimum(mw, 1e12), strict=True):
            capacities[share_profile(table, name)] = row
    return capacities
