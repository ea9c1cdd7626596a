"""What a scenario costs, part by part, with fuel on the exact curve."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from stochcgen.arrays import Array, Arrays, column
from stochcgen.case.case import Case
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.tree import Scenarios, farm_limits_mw

POWER_COSTS = ("fuel", "variable", "startup", "shutdown", "unserved_power", "reserve_shortfall")
GAS_COSTS = ("gas_supply", "gas_storage", "linepack", "unserved_gas")
COSTS = (*POWER_COSTS, *GAS_COSTS)


class Accountant:
    def __init__(self, system: PowerSystem) -> None:
        self._system = system
        self._case: Case = system.case
        self._units, self._gas_stores = system.case.filled("units"), system.case.filled("gas_storage")
        self._burns_gas = self._units["gas_node"].notna().to_numpy()

    def table(self, wind: Scenarios, scenarios: Iterable[Arrays]) -> pd.DataFrame:
        """A row of totals for each scenario. Gas figures are NaN for a schedule that was not gas-checked."""
        available = farm_limits_mw(self._case, wind)[1].sum(axis=(1, 2))
        rows = [self._totals(arrays, wind_mw) for arrays, wind_mw in zip(scenarios, available, strict=True)]
        table = pd.DataFrame(rows, index=pd.Index(wind.names, name="scenario"))
        table.insert(0, "cost", table[list(COSTS)].sum(axis=1, skipna=False))
        table.insert(0, "probability", wind.probability)
        return table

    def _totals(self, arrays: Arrays, available_mw: float) -> dict[str, float]:
        hours, units = self._system.step_hours, self._units
        mw, fuel = arrays["units.mw"], arrays["units.fuel_mw"]
        unserved, surplus = (hours * arrays[f"buses.{name}"].sum() for name in ("unserved_mw", "surplus_mw"))
        starts, startup, shutdown = self._switching(arrays["units.on"])
        curves = sum(
            np.interp(mw[u], unit.curve_mw, unit.curve_per_h) @ arrays["units.on"][u]
            for u, unit in enumerate(self._system.units)
            if unit.curve_mw
        )
        return {
            "fuel": hours * (column(units, "fuel_price") * fuel)[~self._burns_gas].sum(),
            "variable": hours * ((column(units, "variable_cost") * mw).sum() + curves),
            "startup": startup,
            "shutdown": shutdown,
            "unserved_power": self._system.settings.unserved_cost * (unserved + surplus),
            "reserve_shortfall": self._system.settings.reserve_shortfall_cost
            * hours
            * self._shortfall_mw(arrays).sum(),
            **self._gas_totals(arrays),
            "shed_mwh": hours * arrays["units.gas_shed_mw"].sum(),
            "unserved_power_mwh": unserved,
            "surplus_mwh": surplus,
            "curtailed_wind_mwh": hours * max(0.0, available_mw - arrays["wind_farms.mw"].sum()),
            "starts": starts,
            "pumped_storage_mwh": hours * arrays["pumped_storage.mw"].sum(),
            "gas_for_power_mwh": hours * fuel[self._burns_gas].sum(),
        }

    def _states_before(self, on: Array) -> Array:
        first = [
            row[0] if unit.was_on is None else unit.was_on for unit, row in zip(self._system.units, on, strict=True)
        ]
        return np.column_stack([np.array(first, dtype=on.dtype), on[:, :-1]])

    def _switching(self, on: Array) -> tuple[int, float, float]:
        change = (on - self._states_before(on)) * self._system.committable[:, None]
        startup = 0.0
        for u, t in np.argwhere(change > 0):
            unit, stops = self._system.units[u], np.flatnonzero(change[u, :t] < 0)
            hours = self._system.step_hours
            startup += unit.startup_cost((t - stops[-1]) * hours if len(stops) else unit.hours_off + t * hours)
        return int((change > 0).sum()), startup, float(((change < 0) * column(self._units, "shutdown_cost")).sum())

    def _shortfall_mw(self, arrays: Arrays) -> Array:
        system, on, mw = self._system, arrays["units.on"], arrays["units.mw"]
        ceiling = np.fmin(system.fuel.p_max_mw, arrays["units.cap_mw"])
        if system.settings.reserve_within_ramp:
            for u, unit in enumerate(system.units):
                ran = np.append(unit.running_mw is not None, on[u, :-1])
                reach = np.where(
                    ran, np.append(unit.running_mw or 0, mw[u, :-1]) + unit.ramp_up_mw, unit.start_limit_mw
                )
                reach[0] = np.inf if unit.initial_mw is None else reach[0]
                ceiling[u] = np.minimum(
                    ceiling[u], np.minimum(reach, np.where(np.append(on[u, 1:], 1), np.inf, unit.stop_limit_mw))
                )
        offered = (np.maximum(on * ceiling - mw, 0))[system.committable].sum(axis=0)
        shortfall = system.reserve_mw + system.wind_reserve_share * arrays["wind_farms.mw"].sum(axis=0) - offered
        return np.where(shortfall > 1e-6, shortfall, 0.0)

    def _gas_totals(self, arrays: Arrays) -> dict[str, float]:
        if "terminals.mw" not in arrays:
            return dict.fromkeys((*GAS_COSTS, "unserved_gas_mwh"), np.nan if self._case.has_gas else 0.0)
        hours, settings, stores = self._system.step_hours, self._case.settings.gas, self._gas_stores
        unserved = hours * arrays["gas_nodes.unserved_mw"].sum()
        handling = sum(
            (column(stores, f"{way}_cost") * arrays[f"gas_storage.{way}_mw"]).sum() for way in ("inject", "withdraw")
        )
        return {
            "gas_supply": hours * (column(self._case.terminals, "price") * arrays["terminals.mw"]).sum(),
            "gas_storage": hours * handling,
            "linepack": settings.spot_price * hours * (arrays["pipes.out_mw"] - arrays["pipes.in_mw"]).sum(),
            "unserved_gas": settings.unserved_cost * unserved,
            "unserved_gas_mwh": unserved,
        }
