"""How the uncertain profiles move wind, load and inflow. A scenario is stored as profiles, and expanded here."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, column, sum_at
from stochcgen.case import profiles
from stochcgen.case.case import Case
from stochcgen.case.outages import Shares, component_of
from stochcgen.scenarios.paths import forecast_of, points_of, profile_sizes_mw

# The firm power that is lost with each MW of a component. Of any other, such as a line or a terminal, it is about half.
_OUTAGE_WEIGHTS = {"units": 1.0, "interconnectors": 1.0}


class _Demand(NamedTuple):
    """The demand of some loads, added up by place. It is linear in the uncertain profiles."""

    forecast_mw: Array  # [place, step]
    per_share: Array  # [place, uncertain profile]

    @classmethod
    def of(cls, case: Case, loads: pd.DataFrame, places: Array, count: int, uncertain: list[str]) -> "_Demand":
        mw = column(loads, "mw")
        follows = loads["profile"].to_numpy(object)[:, None] == np.array(uncertain, dtype=object)
        forecast_mw = mw * profiles.named_profiles(case, loads["profile"])
        return cls(sum_at(places, forecast_mw, count), sum_at(places, mw * follows, count))

    def sheddable_mw(self, errors: Array, spread: Array) -> Array:
        """The demand where it is above 0. `errors` are the profiles' values less their forecast."""
        load_mw = self.forecast_mw + self.per_share @ errors
        reach_mw = np.abs(self.per_share) @ spread
        return np.maximum(load_mw + reach_mw * (load_mw < reach_mw), 0)


class Uncertainty:
    """`profile_values` are profile values, as [..., profile, step].

    A mean of scenarios has a `spread`: the range of its members' values. Limits that are not linear in the profiles
    are loosened by it, so that the mean of feasible dispatches stays feasible.
    """

    def __init__(self, case: Case) -> None:
        forecast, farms, buses = forecast_of(case), case.wind_farms, len(case.buses)
        self.forecast, names = forecast.profile_values[0], forecast.profiles
        self._profile = np.array([names.index(name) for name in farms["profile"]], dtype=int)
        self._capacity_mw = column(farms, "capacity_mw")
        self._least_mw = self._capacity_mw * profiles.named_profiles(case, farms["min_profile"], blank=0)
        self._load_mw = profiles.bus_load_mw(case)
        at = case.buses.index.get_indexer(case.loads["bus"])
        sizes = profiles.mw_by_profile(case, "loads", "profile", "mw", at, buses)
        self.load_per_share = np.array([sizes.get(name, np.zeros(buses)) for name in names]).reshape(-1, buses).T
        self._general = _Demand(self._load_mw, self.load_per_share)
        priced = case.load_cuts
        if len(priced):
            is_general = case.loads["unserved_cost"].isna().to_numpy()
            self._general = _Demand.of(case, case.loads[is_general], at[is_general], buses, names)
        self._priced = _Demand.of(case, priced, np.arange(len(priced)), len(priced), names)
        wind_mw = np.bincount(self._profile, self._capacity_mw[:, 0], len(names))
        self.power_per_share = wind_mw - self.load_per_share.sum(axis=0)
        stores = np.arange(len(case.pumped_storage))
        sizes = profiles.mw_by_profile(case, "pumped_storage", "inflow_profile", "inflow_mw", stores, len(stores))
        inflows = np.nan_to_num([sizes.get(name, 0.0 * stores) for name in names]).reshape(len(names), len(stores))
        self._inflow_mw, self._inflow_per_share = profiles.inflow_mw(case), inflows.T
        self.gas_per_share = np.array([profiles.supply_per_share(case, name).sum() for name in names])
        self._names = names
        self.units = Shares(case, "units", names)
        self.lines = Shares(case, "lines", names)
        self.interconnectors = Shares(case, "interconnectors", names)
        failing = [component_of(name) for name in names]
        weights = np.array([_OUTAGE_WEIGHTS.get(component[0], 1 / 2) if component else 0 for component in failing])
        self._firm_per_share = weights * profile_sizes_mw(case, names) if any(failing) else weights

    def wind_mw(self, profile_values: Array, spread: Array) -> tuple[Array, Array]:
        """Each farm's least and greatest output."""
        lowest = np.maximum(profile_values - spread, 0)[..., self._profile, :]
        return np.minimum(self._least_mw, self._capacity_mw * lowest), self._capacity_mw * profile_values[
            ..., self._profile, :
        ]

    def load_mw(self, profile_values: Array) -> Array:
        return self._load_mw + self.load_per_share @ (profile_values - self.forecast)

    def inflow_mw(self, profile_values: Array) -> Array:
        return np.maximum(self._inflow_mw + self._inflow_per_share @ (profile_values - self.forecast), 0)

    def sheddable_mw(self, profile_values: Array, spread: Array) -> Array:
        """At each bus, the load that may go unserved at the general cost."""
        return self._general.sheddable_mw(profile_values - self.forecast, spread)

    def cuttable_mw(self, profile_values: Array, spread: Array) -> Array:
        """Of each load that has a cost of its own, what may be cut."""
        return self._priced.sheddable_mw(profile_values - self.forecast, spread)

    def net_load_mw(self, profile_values: Array) -> Array:
        """All load less all wind, as [..., step]."""
        certain = self._load_mw.sum(axis=0) - self.load_per_share.sum(axis=0) @ self.forecast
        return certain - self.power_per_share @ profile_values

    @property
    def _stored_per_share(self) -> Array:
        return self.gas_per_share / 2 + self._inflow_per_share.sum(axis=0)  # gas makes about half as much power

    def features(self, profile_values: Array) -> Array:
        """A point for each scenario, for clustering. The totals matter most, so they stand beside each profile."""
        gas = self._stored_per_share
        each = points_of(self._names, profile_values, np.abs(self.power_per_share) + np.abs(gas) + self._firm_per_share)
        return np.hstack(
            [
                (self.power_per_share + self._firm_per_share) @ profile_values,
                each,
                *([gas @ profile_values] if gas.any() else []),
            ]
        )

    def ease(self, profile_values: Array) -> Array:
        """Lowest for the scenario that asks most of the units and the gas network."""
        return ((self.power_per_share + self._stored_per_share + self._firm_per_share) @ profile_values).sum(axis=-1)
