"""Gas-fired units that may take any part of their fuel from a tank."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Component, Read
from stochcgen.power.model.system import PowerSystem


def _add(builder: ScenarioBuilder) -> None:
    """Where a unit pays for all its fuel as gas, the tank costs only the difference."""
    system, fuel, var = builder.system, builder.system.fuel, builder.var
    cost = system.step_hours * (_price(system) - system.prices.gas)
    backup = builder.add_variables("backup", np.inf, cost=cost, where=system.dual_fuel[:, None])
    rows = builder.add_rows("tanks")
    for u in np.flatnonzero(system.dual_fuel).tolist():
        builder.supply_gas(int(system.plant_of_unit[u]), backup[u])
        for t in builder.steps:
            chord = (
                float(fuel.chord_start_mw[u, t]) * var["running"][u][t]
                + float(fuel.chord_slope[u, 0]) * var["above_min"][u][t]
            )
            rows.add(backup[u][t] - chord - var["excess"][u][t] <= 0)
        if (tank_mwh := float(system.given("units", "backup_fuel_mwh")[u, 0])) < np.inf:
            rows.add(system.step_hours * sum(backup[u]) <= tank_mwh)


def _price(system: PowerSystem) -> Array:
    return np.nan_to_num(system.given("units", "backup_fuel_price"))


def _columns(system: PowerSystem, read: Read) -> Arrays:
    """A unit that is within round-off of running on its tank alone asks for no gas."""
    fuel_mw, backup_mw = read("fuel_mw"), read("backup")
    return {"units.backup_fuel_mw": np.where((backup_mw > 0) & (backup_mw > fuel_mw - 1e-5), fuel_mw, backup_mw)}


def _cost(system: PowerSystem, arrays: Arrays) -> float:
    return system.step_hours * (_price(system) * arrays["units.backup_fuel_mw"]).sum()


def _totals(system: PowerSystem, arrays: Arrays) -> dict[str, float]:
    mwh = system.step_hours * arrays["units.backup_fuel_mw"].sum()
    return {"backup_fuel_mwh": mwh} if system.dual_fuel.any() else {}


DUAL_FUEL = Component(_add, columns=_columns, costs={"fuel": _cost}, totals=_totals)
