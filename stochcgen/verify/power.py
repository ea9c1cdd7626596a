"""The power network: balances, its components, and what scenarios must agree on."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.results.layout import POWER_TABLES
from stochcgen.verify import (
    carbon,
    dual_fuel,
    interconnectors,
    lines,
    loads,
    power_to_gas,
    reserve_products,
    storage,
    wind,
)
from stochcgen.verify.own_rows import check_extension, injected_mw
from stochcgen.verify.record import POWER_MW, Record
from stochcgen.verify.reserve_fuel import ReserveFuel
from stochcgen.verify.units import Units

# Each checks one kind of component, and gives what it adds to the parts of the cost, per hour.
_COMPONENTS = (wind, storage, reserve_products, carbon, dual_fuel, power_to_gas, lines, interconnectors, loads)


def check_power(record: Record, units: Units, fuel: ReserveFuel) -> list[Arrays]:
    """Gives the components' costs."""
    units.check()
    _check_balance(record, units)
    twin = _check_information(record, units, fuel)
    return [*(component.check(record, units) for component in _COMPONENTS), check_extension(record, units, twin)]


def _check_balance(record: Record, units: Units) -> None:
    def at_buses(table: str, name: str = "mw", link: str = "bus") -> Array:
        return record.at_places(record[table, name], table, link, "buses")

    load = record.demand("loads", "bus", "buses")
    record.within("buses", "surplus_mw", 0, np.inf, POWER_MW, "MW")
    supply = (
        at_buses("units") + at_buses("wind_farms") + at_buses("pumped_storage") - at_buses("pumped_storage", "pump_mw")
    )
    supply += at_buses("lines", link="to") - at_buses("lines", link="from") - at_buses("power_to_gas")
    supply += record["buses", "unserved_mw"] - record["buses", "surplus_mw"] + injected_mw(record, units)
    supply += at_buses("interconnectors") + record.at_places(loads.interrupted_mw(record), "load_cuts", "bus", "buses")
    if record.case.electric.any():
        supply -= at_buses("compressors", "draw_mw")
    record.equal("power does not balance", "buses", supply - load, POWER_MW, "MW")


def _check_information(record: Record, units: Units, fuel: ReserveFuel) -> Array | None:
    """Gives, for each [scenario, step], the first scenario that it must agree with."""
    if record.mode not in ("two-stage", "multistage"):
        return None
    profile_values = record.scenarios.profile_values + 0.0
    twin = np.zeros((len(profile_values), record.case.steps), dtype=int)
    for t in range(record.case.steps):
        first: dict[tuple[int, bytes], int] = {}
        twin[:, t] = [
            first.setdefault((twin[s, t - 1] if t else 0, profile_values[s, :, t].tobytes()), s)
            for s in range(len(profile_values))
        ]
    if not record.summary.get("scenarios_apart"):
        _check_shared_decisions(record, twin, fuel)
    if record.mode == "two-stage":
        slow = units.given("fast_start") == 0
        record.equal(
            "a slow unit's state differs between scenarios", "units", 1.0 * (slow & (units.on != units.on[0])), 0, ""
        )
    return None if record.summary.get("scenarios_apart") else twin


def _check_shared_decisions(record: Record, twin: Array, fuel: ReserveFuel) -> None:
    """Each scenario's gas decides how much of the reserve counts, and how much of its power a compressor takes."""
    shared = {
        (table, name): record[table, name]
        for table, names in POWER_TABLES.items()
        for name in names
        if name not in ("price", "fuel_mw", "gas_shed_mw", "cap_mw", "refused_mw")
    }
    if record.case.electric.any():
        drawn = record.at_places(record["compressors", "draw_mw"], "compressors", "bus", "buses")
        shared["buses", "surplus_mw"] = shared["buses", "surplus_mw"] + drawn
    lacks_gas = (fuel.exhausted | np.take_along_axis(fuel.exhausted, twin, axis=0))[:, None]
    for (table, name), values in shared.items():
        difference = values - np.take_along_axis(values, np.broadcast_to(twin[:, None], values.shape), axis=0)
        if table in ("reserves", "reserve_offers"):
            difference = difference * ~lacks_gas
        record.equal(f"{name} differs between scenarios that cannot yet be told apart", table, difference, POWER_MW, "")
