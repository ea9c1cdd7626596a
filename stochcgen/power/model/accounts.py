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

    def costs(self, arrays: Arrays, profile_values: Array, reserve_shortfall_mw: Array) -> dict[str, float]:
        """By account: those of the units and the balance, and whatever the components charge."""
        system, hours = self._system, self._system.step_hours
        output_mw = arrays["units.mw"]
        running = arrays["units.on"] * system.able(profile_values)
        on_curves = sum(
            unit.running_cost_per_h(output_mw[u]) @ running[u] for u, unit in enumerate(system.units) if unit.curve_mw
        )
        startup, shutdown = self._switching_costs(arrays["units.on"])
        unbalanced_mwh = hours * (arrays["buses.unserved_mw"].sum() + arrays["buses.surplus_mw"].sum())
        costs = {
            "fuel": hours * (system.fuel_price * arrays["units.fuel_mw"])[~self._burns_gas].sum(),
            "variable": hours * ((column(self._units, "variable_cost") * output_mw).sum() + on_curves),
            "startup": startup,
            "shutdown": shutdown,
            "unserved_power": system.settings.unserved_cost * unbalanced_mwh,
            "reserve_shortfall": system.settings.reserve_shortfall_cost * hours * reserve_shortfall_mw.sum(),
        }
        for component in components_of(system):
            for account, cost_of in component.costs.items():
                costs[account] = costs.get(account, 0.0) + cost_of(system, arrays)
        return costs

    def totals(self, arrays: Arrays, profile_values: Array) -> dict[str, float]:
        """The totals that are no costs: energy, starts and emissions."""
        system, hours = self._system, self._system.step_hours
        wind_mw = farm_limits_mw(system.case, outcome_of(self._profiles, profile_values))[1].sum()
        gas_mw = arrays["units.fuel_mw"] - arrays["units.backup_fuel_mw"]
        totals = {
            "unserved_power_mwh": hours * arrays["buses.unserved_mw"].sum(),
            "surplus_mwh": hours * arrays["buses.surplus_mw"].sum(),
            "curtailed_wind_mwh": hours * max(0.0, wind_mw - arrays["wind_farms.mw"].sum()),
            "starts": int((self._changes(arrays["units.on"]) > 0).sum()),
            "gas_for_power_mwh": hours * gas_mw[self._burns_gas].sum(),
        }
        for component in components_of(system):
            totals |= component.totals(system, arrays)
        return totals

    def _changes(self, on: Array) -> Array:
        """1 for a start, and −1 for a stop."""
        return (on - self._states_before(on)) * self._system.committable[:, None]

    def _states_before(self, on: Array) -> Array:
        first = [
            row[0] if unit.was_on is None else unit.was_on for unit, row in zip(self._system.units, on, strict=True)
        ]
        return np.column_stack([np.array(first, dtype=on.dtype), on[:, :-1]])

    def _switching_costs(self, on: Array) -> tuple[float, float]:
        change = self._changes(on)
        startup = 0.0
        for u, t in np.argwhere(change > 0):
            unit, stops = self._system.units[u], np.flatnonzero(change[u, :t] < 0)
            hours = self._system.clock_step_hours
            startup += unit.startup_cost((t - stops[-1]) * hours if len(stops) else unit.hours_off + t * hours)
        return startup, float(((change < 0) * column(self._units, "shutdown_cost")).sum())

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
