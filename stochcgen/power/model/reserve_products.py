"""Reserve products: up or down, from the committable units and the stores of a zone."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.case import profiles
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Component, Read
from stochcgen.power.model.system import PowerSystem


def _add(builder: ScenarioBuilder) -> None:
    system, case = builder.system, builder.system.case
    product, unit, store = system.offers.T
    up = (case.reserves["direction"] == "up").to_numpy()[product]
    ramps = np.hstack([system.given("units", f"ramp_{way}_mw_per_h") for way in ("down", "up")])
    minutes, most = system.given("reserves", "response_minutes")[product, 0], np.full(len(product), np.inf)
    limited = (unit >= 0) & np.isfinite(minutes)
    most[limited] = ramps[unit[limited], up[limited].astype(int)] * minutes[limited] / 60
    offer = builder.add_variables("offer", most[:, None])
    held_up = builder.var["held_up"]
    short = builder.add_variables("product_shortfall", np.inf, cost=system.step_hours * _shortfall_cost(system))
    for p, need_mw in enumerate(profiles.product_mw(case).tolist()):
        offers = np.flatnonzero(product == p).tolist()
        for t in builder.steps:
            builder.link("product", sum(offer[k][t] for k in offers) + short[p][t] >= need_mw[t])

    rows, var, stores = builder.add_rows("reserve_room"), builder.var, list(case.filled("pumped_storage").itertuples())
    for u, s, upward in dict.fromkeys(zip(unit.tolist(), store.tolist(), up.tolist(), strict=True)):
        own = np.flatnonzero((unit == u) & (store == s) & (up == upward)).tolist()
        for t in builder.steps:
            held = sum(offer[k][t] for k in own)
            if u >= 0 and upward:
                span = max(float(system.available_mw[u, t]) - system.units[u].p_min_mw, 0)
                rows.add(held - held_up[u][t] == 0)
                rows.add(held_up[u][t] + var["reserve"][u][t] + var["above_min"][u][t] - span * var["on"][u][t] <= 0)
            elif u >= 0:
                rows.add(held - var["above_min"][u][t] <= 0)
            else:
                one, net, level = stores[s], var["generate"][s][t] - var["pump"][s][t], var["energy"][s][t]
                rows.add(held + net <= one.p_max_mw if upward else held - net <= one.pump_max_mw)
                if upward:
                    rows.add(system.step_hours / one.discharge_efficiency * held - level <= -one.energy_min_mwh)
                else:
                    rows.add(system.step_hours * one.efficiency * held + level <= one.energy_max_mwh)


def _shortfall_cost(system: PowerSystem) -> Array:
    return np.nan_to_num(system.given("reserves", "shortfall_cost"), nan=system.settings.reserve_shortfall_cost)


def _columns(system: PowerSystem, read: Read) -> Arrays:
    return columns_for_offers(system, read("offer"))


def columns_for_offers(system: PowerSystem, offers_mw: Array) -> Arrays:
    held_mw = sum_at(system.offers[:, 0], offers_mw, len(system.case.reserves))
    short_mw = profiles.product_mw(system.case) - held_mw
    return {
        "reserves.mw": held_mw,
        "reserves.shortfall_mw": np.where(short_mw > 1e-6, short_mw, 0.0),
        "reserve_offers.mw": offers_mw,
    }


def upward_unit_offers(system: PowerSystem) -> Array:
    """Which of the offers are those of a unit, for an upward product."""
    product, unit, _ = system.offers.T
    return np.asarray((unit >= 0) & (system.case.reserves["direction"].to_numpy()[product] == "up"))


def held_up_mw(system: PowerSystem, arrays: Arrays) -> Array:
    """What each unit holds for the upward products, from a scenario's result columns."""
    chosen = upward_unit_offers(system)
    return sum_at(system.offers[chosen, 1], arrays["reserve_offers.mw"][chosen], len(system.units))


def _cost(system: PowerSystem, arrays: Arrays) -> float:
    return system.step_hours * (_shortfall_cost(system) * arrays["reserves.shortfall_mw"]).sum()


RESERVE_PRODUCTS = Component(_add, columns=_columns, costs={"reserve_shortfall": _cost})
