"""Interconnectors, which trade with a neighbour at a given price. `trade` is above 0 for imports."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.grid import derated_mw
from stochcgen.case.profiles import named_profiles
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component, Read
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_TABLE = "interconnectors"


def trade_limits_mw(system: PowerSystem, profile_values: Array) -> tuple[Array, Array]:
    """The least and the greatest trade, as [..., interconnector, step]."""
    share = system.uncertainty.interconnectors.of(profile_values)
    export_mw = derated_mw(system.given(_TABLE, "export_max_mw"), share)
    import_mw = derated_mw(system.given(_TABLE, "import_max_mw"), share)
    return -export_mw, import_mw


def _price(system: PowerSystem) -> Array:
    return system.given(_TABLE, "price") * named_profiles(system.case, system.case.interconnectors["price_profile"])


def _add(builder: ScenarioBuilder) -> None:
    system = builder.system
    least_mw, most_mw = trade_limits_mw(system, system.uncertainty.forecast)
    builder.add_variables("trade", most_mw, lower=least_mw, cost=system.step_hours * _price(system))
    builder.inject("trade", system.case.buses.index.get_indexer(system.case.interconnectors["bus"]))


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    if not system.uncertainty.interconnectors.failing.any():
        return {}
    return {"trade": trade_limits_mw(system, instance.profile_values)}


def _columns(_system: PowerSystem, read: Read) -> Arrays:
    return {f"{_TABLE}.mw": read("trade")}


def _cost(system: PowerSystem, arrays: Arrays) -> float:
    trade_mw = arrays[f"{_TABLE}.mw"]
    return system.step_hours * (_price(system) * trade_mw).sum() if len(trade_mw) else 0.0


def rents(system: PowerSystem, arrays: Arrays, profile_values: Array) -> Arrays:
    """What each limit earns in each step in which it binds: its flow times the difference between the two prices."""
    buses = system.case.buses.index.get_indexer(system.case.interconnectors["bus"])
    trade_mw = arrays[f"{_TABLE}.mw"]
    price_difference = np.nan_to_num(arrays["buses.price"][buses] - _price(system))
    rent = system.step_hours * np.maximum(price_difference * trade_mw, 0)
    least_mw, most_mw = trade_limits_mw(system, profile_values)
    return {
        f"{_TABLE}.import_max_mw": rent * np.isclose(trade_mw, most_mw),
        f"{_TABLE}.export_max_mw": rent * np.isclose(trade_mw, least_mw),
    }


def _totals(system: PowerSystem, arrays: Arrays) -> dict[str, float]:
    trade_mwh = system.step_hours * arrays[f"{_TABLE}.mw"]
    if not len(trade_mwh):
        return {}
    return {"imported_mwh": trade_mwh.clip(min=0).sum(), "exported_mwh": (-trade_mwh).clip(min=0).sum()}


INTERCONNECTORS = Component(_add, _bounds, _columns, {"trade": _cost}, _totals)
