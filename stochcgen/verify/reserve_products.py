"""Reserve products: who holds them, and whether they could deliver."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.verify.record import POWER_MW, Record
from stochcgen.verify.units import Units


def held_mw(record: Record, table: str, direction: str) -> Array:
    """What each unit or store holds for the products of one direction."""
    offers, provider = record.case.reserve_offers, "unit" if table == "units" else "store"
    chosen = (offers[provider] >= 0).to_numpy() & (
        record.case.reserves["direction"].to_numpy()[offers["product"]] == direction
    )
    return _summed(
        record["reserve_offers", "mw"][:, chosen], offers[provider][chosen], len(getattr(record.case, table))
    )


def _summed(values: Array, places: Any, count: int) -> Array:
    return sum_at(np.asarray(places), values.swapaxes(0, 1), count).swapaxes(0, 1)


def check(record: Record, units: Units) -> Arrays:
    products, offers, store = record.case.filled("reserves"), record.case.reserve_offers, "pumped_storage"
    if products.empty:
        return {}
    reach = np.full((len(offers), 1), np.inf)
    for k, (product, unit, _) in enumerate(offers.to_numpy()):
        if unit >= 0 and (minutes := products["response_minutes"].iloc[product]) < np.inf:
            reach[k] = units.table[f"ramp_{products['direction'].iloc[product]}_mw_per_h"].iloc[unit] * minutes / 60
    record.within("reserve_offers", "mw", 0, reach, POWER_MW, "MW")
    held = _summed(record["reserve_offers", "mw"], offers["product"], len(products))
    record.equal("mw is not the sum of the offers", "reserves", record["reserves", "mw"] - held, POWER_MW, "MW")
    short = np.maximum(record.given("reserves", "mw") * record.profiles(products["profile"]) - held, 0)
    record.equal(
        "shortfall_mw is not what is lacking", "reserves", short - record["reserves", "shortfall_mw"], POWER_MW, "MW"
    )

    net, level = record[store, "mw"] - record[store, "pump_mw"], record[store, "energy_mwh"]
    usable = (level - record.given(store, "energy_min_mwh")) * record.given(store, "discharge_efficiency")
    room = (record.given(store, "energy_max_mwh") - level) / record.given(store, "efficiency")
    for table, direction, most in (
        ("units", "up", units.running * units.product_reach_mw() - units.mw),
        ("units", "down", units.mw - units.running * units.least),
        (store, "up", np.minimum(record.given(store, "p_max_mw") - net, usable / record.hours)),
        (store, "down", np.minimum(record.given(store, "pump_max_mw") + net, room / record.hours)),
    ):
        excess = held_mw(record, table, direction) - np.maximum(most, 0)
        record.at_most(f"holds more {direction}ward reserve than it could give", table, excess, POWER_MW, "MW")
    costs = np.nan_to_num(
        record.given("reserves", "shortfall_cost"), nan=record.case.settings.power.reserve_shortfall_cost
    )
    return {"reserve_shortfall": costs * record["reserves", "shortfall_mw"]}
