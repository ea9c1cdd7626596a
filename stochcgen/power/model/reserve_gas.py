"""The gas that upward reserve would burn if it were called. The gas system must have that much to spare."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Arrays, sum_at
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Component, Read
from stochcgen.power.model.system import PowerSystem


def _add(builder: ScenarioBuilder) -> None:
    system = builder.system
    if not system.backs_reserve:
        return
    network_of_unit = system.reserve_networks.of_unit
    has_tank = system.dual_fuel & (network_of_unit >= 0)
    from_tank = builder.add_variables("reserve_backup", np.inf, where=has_tank[:, None], private=True)
    for u in np.flatnonzero(network_of_unit >= 0).tolist():
        fuel_mw = _reserve_fuel_mw(builder, u)
        row = int(system.reserve_rows[network_of_unit[u]])
        builder.supply_gas(row, [from_tank[u][t] - fuel_mw[t] for t in builder.steps])
        if has_tank[u]:
            _limit_to_tank(builder, u, fuel_mw)


def _reserve_fuel_mw(builder: ScenarioBuilder, u: int) -> list[Any]:
    efficiency = float(builder.system.given("units", "efficiency_max")[u, 0])
    spinning, for_products = builder.var["reserve"][u], builder.var["held_up"][u]
    return [(spinning[t] + for_products[t]) / efficiency for t in builder.steps]


def _limit_to_tank(builder: ScenarioBuilder, u: int, fuel_mw: list[Any]) -> None:
    """A tank backs only its own unit's reserve, and only with what is left in it."""
    system, rows = builder.system, builder.model.tanks
    from_tank, burnt = builder.var["reserve_backup"][u], builder.var["backup"][u]
    tank_mwh = float(system.given("units", "backup_fuel_mwh")[u, 0])
    for t in builder.steps:
        rows.add(from_tank[t] - fuel_mw[t] <= 0)
        if tank_mwh < np.inf:
            rows.add(system.step_hours * (from_tank[t] + sum(burnt[: t + 1])) <= tank_mwh)


def _columns(system: PowerSystem, read: Read) -> Arrays:
    if not system.backs_reserve:
        return {}
    networks = system.reserve_networks
    fuel_mw = (read("reserve") + read("held_up")) / system.given("units", "efficiency_max")
    gas_mw = np.maximum(fuel_mw - read("reserve_backup"), 0)
    backed = networks.of_unit >= 0
    return {"reserve_gas_mw": sum_at(networks.of_unit[backed], gas_mw[backed], networks.count)}


RESERVE_GAS = Component(_add, columns=_columns)
