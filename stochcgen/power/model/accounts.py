"""What one scenario's schedule costs the power system, part by part, with fuel on the exact curve."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.profiles import farm_limits_mw
from stochcgen.power.model.reserve_products import held_up_mw
from stochcgen.power.model.scenario import components_of
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import forecast_of, outcome_of


class PowerAccounts:
    def __init__(self, system: PowerSystem) -> None:
        self._system, self._units = system, system.case.filled("units")
        self._burns_gas, self._profiles = system.burns_gas, forecast_of(system.case).profiles

    def totals(self, arrays: Arrays, profile_values: Array, reserve_shortfall_mw: Array) -> dict[str, float]:
        """The parts of the cost, and some energy totals."""
        available_mw = farm_limits_mw(self._system.case, outcome_of(self._profiles, profile_values))[1].sum()
        totals = self._totals(arrays, profile_values, available_mw, reserve_shortfall_mw.sum())
        for component in components_of(self._system):
            for name, value in component.totals(self._system, arrays).items():
                totals[name] = totals.get(name, 0.0) + value
        return totals

    def _totals(self, arrays: Arrays, profile_values: Array, available_mw: float, short_mw: float) -> dict[str, float]:
        hours, units = self._system.step_hours, self._units
        mw, fuel = arrays["units.mw"], arrays["units.fuel_mw"]
        unserved, surplus = (hours * arrays[f"buses.{name}"].sum() for name in ("unserved_mw", "surplus_mw"))
        starts, startup, shutdown = self._switching(arrays["units.on"])
        running = arrays["units.on"] * self._system.able(profile_values)
        curves = sum(
            unit.running_cost_per_h(mw[u]) @ running[u] for u, unit in enumerate(self._system.units) if unit.curve_mw
        )
        return {
            "fuel": hours * (self._system.fuel_price * fuel)[~self._burns_gas].sum(),
            "variable": hours * ((column(units, "variable_cost") * mw).sum() + curves),
            "startup": startup,
            "shutdown": shutdown,
            "unserved_power": self._system.settings.unserved_cost * (unserved + surplus),
            "reserve_shortfall": self._system.settings.reserve_shortfall_cost * hours * short_mw,
            "carbon": 0.0,
            "unserved_power_mwh": unserved,
            "surplus_mwh": surplus,
            "curtailed_wind_mwh": hours * max(0.0, available_mw - arrays["wind_farms.mw"].sum()),
            "starts": starts,
            "gas_for_power_mwh": hours * (fuel - arrays["units.backup_fuel_mw"])[self._burns_gas].sum(),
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
            hours = self._system.clock_step_hours
            startup += unit.startup_cost((t - stops[-1]) * hours if len(stops) else unit.hours_off + t * hours)
        return int((change > 0).sum()), startup, float(((change < 0) * column(self._units, "shutdown_cost")).sum())

    def reserve_shortfall_mw(self, arrays: Arrays, offered_mw: Array) -> Array:
        """Of spinning reserve, in each step, if the units offer so much."""
        system = self._system
        needed_mw = system.reserve_mw + system.wind_reserve_share * arrays["wind_farms.mw"].sum(axis=0)
        shortfall_mw = needed_mw - offered_mw.sum(axis=0)
        return np.where(shortfall_mw > 1e-6, shortfall_mw, 0.0)

    def headroom_mw(self, arrays: Arrays, profile_values: Array) -> Array:
        """The spinning reserve that each unit could give if it had the fuel, beside what it holds for products."""
        system, on, mw = self._system, arrays["units.on"], arrays["units.mw"]
        running = on * system.able(profile_values)
        ceiling = np.fmin(system.available_mw * system.uncertainty.units.of(profile_values), arrays["units.cap_mw"])
        if system.settings.reserve_within_ramp and system.needs_reserve:
            ceiling = np.minimum(ceiling, self._within_ramps_mw(on, running, mw))
        ceiling = ceiling - held_up_mw(system, arrays)
        return np.maximum(running * ceiling - mw, 0) * system.committable[:, None]

    def _within_ramps_mw(self, on: Array, running: Array, mw: Array) -> Array:
        """The highest output that each unit could reach from the step before, and still stop from as planned."""
        units = self._system.units
        ran_before = np.column_stack([[unit.running_mw is not None for unit in units], running[:, :-1]])
        mw_before = np.column_stack([[unit.running_mw or 0 for unit in units], mw[:, :-1]])
        ramp_mw = np.array([[unit.ramp_up_mw] for unit in units])
        start_limit_mw = np.array([[unit.start_limit_mw] for unit in units])
        reach_mw = np.where(ran_before, mw_before + ramp_mw, start_limit_mw)
        reach_mw[[unit.initial_mw is None for unit in units], 0] = np.inf

        stop_limit_mw = np.array([unit.stop_from_mw[1:] for unit in units])
        reach_mw[:, :-1] = np.where(on[:, 1:], reach_mw[:, :-1], np.minimum(reach_mw[:, :-1], stop_limit_mw))
        return reach_mw
