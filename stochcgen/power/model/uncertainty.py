"""How the uncertain profiles move wind, load and inflow. A scenario is stored as profiles, and expanded here."""

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case import profiles
from stochcgen.case.case import Case
from stochcgen.case.outages import Shares, component_of
from stochcgen.scenarios.paths import forecast_of, points_of, profile_sizes_mw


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
        wind_mw = np.bincount(self._profile, self._capacity_mw[:, 0], len(names))
        self.power_per_share = wind_mw - self.load_per_share.sum(axis=0)
        stores = np.arange(len(case.pumped_storage))
        sizes = profiles.mw_by_profile(case, "pumped_storage", "inflow_profile", "inflow_mw", stores, len(stores))
        inflows = np.nan_to_num([sizes.get(name, 0.0 * stores) for name in names]).reshape(len(names), len(stores))
        self._inflow_mw, self._inflow_per_share = profiles.inflow_mw(case), inflows.T
        self.gas_per_share = np.array([profiles.supply_per_share(case, name).sum() for name in names])
        self.units, self._names, shares = Shares(case, "units", names), names, [component_of(name) for name in names]
        kinds = np.array([0 if one is None else 1 if one[0] == "units" else 1 / 2 for one in shares])
        self._firm_per_share = kinds * profile_sizes_mw(case, names) if any(shares) else kinds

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
        load_mw, reach = self.load_mw(profile_values), np.abs(self.load_per_share) @ spread
        return np.maximum(load_mw + reach * (load_mw < reach), 0)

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
