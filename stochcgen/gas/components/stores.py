"""Gas stores and LNG tanks: each one's level, the rates at which it is filled and emptied, and its end condition.

A store may end below `final_mwh`. The miss is `excused` as far as the store could not have done better, and then pays
only the mean spot price. The rest pays the penalty.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.profiles import inflow_mw
from stochcgen.case.stores import fullest_mwh, in_last_step, missed_mwh
from stochcgen.gas.choices import Bounds
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork

# A steady state has no level to keep, so a store's gas would be free. At the cost of shedding divided by this, it only
# makes up what the terminals cannot.
_STEADY_DISCOUNT = 10


def _declare(model: GasModel) -> None:
    net = model.network
    table = net.stores
    level = model.variables(
        "gas_storage.level_mwh", len(table), upper=column(table, "capacity_mwh"), origin=column(table, "initial_mwh")
    )
    most_imbalance_mwh = np.inf if model.steady else 0
    rows = model.rows(len(table), -most_imbalance_mwh, most_imbalance_mwh)
    model.add_change(rows, level, 1.0)

    surcharge = net.shed_cost / _STEADY_DISCOUNT if model.steady else 0.0
    for action, sign in (("inject", -1), ("withdraw", 1)):
        flow = model.variables(
            f"gas_storage.{action}_mw",
            len(table),
            upper=column(table, f"{action}_max_mw"),
            price=column(table, f"{action}_cost") + surcharge,
            account="gas_storage",
        )
        model.add(rows, flow, sign * net.step_hours)
        model.inject(flow, net.at(table["node"]), sign)
    if not model.steady:
        _declare_inflow(model, rows)
        _declare_end_condition(model, level)


def _declare_inflow(model: GasModel, level_rows: Array) -> None:
    """A tank takes in any part of what arrives. The fixed variable `arriving_mw` tells what it turned away."""
    net = model.network
    table = net.stores
    if not table["inflow_mw"].any():
        return
    upper = np.where(column(table, "inflow_mw") > 0, np.inf, 0)
    model.variables("arriving_mw", len(table), upper=upper)
    price = column(table, "inflow_price")
    taken = model.variables("taken_in_mw", len(table), upper=upper, price=price, account="gas_supply")
    model.add(level_rows, taken, -net.step_hours)


def arriving_mw(net: GasNetwork, profile_values: Array) -> Array:
    """Each tank's inflow, as [store, step]."""
    outcome = dict(zip(net.profiles, np.maximum(profile_values, 0), strict=True))
    return inflow_mw(net.case, outcome, "gas_storage")


def _declare_end_condition(model: GasModel, level: Array) -> None:
    net = model.network
    table = net.stores
    has_target = column(table, "final_mwh") > 0
    upper = in_last_step(np.where(has_target, np.inf, 0), net.steps)
    least_gain_mwh = column(table, "final_mwh") - column(table, "initial_mwh")
    rows = model.rows(len(table), least_gain_mwh, np.inf, (level[:, -1:], 1), steps=1, used=has_target)
    for name, price in (("store_miss_mwh", net.settings.end_penalty), ("store_excused_mwh", excused_price(net))):
        miss = model.variables(name, len(table), upper=upper, price=price / net.step_hours, account="end_shortfall")
        model.add(rows, miss[:, -1:], 1.0)


def excused_price(net: GasNetwork) -> float:
    """Per MWh of an excused miss. It is never dearer than any other."""
    return float(np.clip(net.spot_price.mean(), 0, net.settings.end_penalty))


def excusable_mwh(net: GasNetwork, profile_values: Array) -> Array:
    """The part of each target that is out of reach, or all of it if the store is still out at the end."""
    table = net.stores
    available = net.shares["gas_storage"].of(profile_values)
    reach_mwh = fullest_mwh("gas_storage", table, arriving_mw(net, profile_values), net.step_hours, available)[:, -1:]
    final_mwh = column(table, "final_mwh")
    return np.where(available[:, -1:] == 0, final_mwh, np.maximum(final_mwh - reach_mwh, 0))


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    """Outages lower the rates. A mean of scenarios is excused as much as the worst of its members could be."""
    table = net.stores
    if table.empty:
        return {}
    available = net.shares["gas_storage"].of(profile_values)
    arriving = arriving_mw(net, profile_values)
    return {
        "arriving_mw": (arriving, arriving),
        "taken_in_mw": (0, arriving),
        "gas_storage.inject_mw": (0, column(table, "inject_max_mw") * available),
        "gas_storage.withdraw_mw": (0, column(table, "withdraw_max_mw") * available),
        "store_excused_mwh": (0, in_last_step(excusable_mwh(net, profile_values - spread), net.steps)),
    }


def read_back(net: GasNetwork, columns: Arrays, profile_values: Array) -> Arrays:
    """The variables that have a cost, and that follow from the result columns only together with the scenario."""
    missed = missed_mwh(column(net.stores, "final_mwh"), columns["gas_storage.level_mwh"][:, -1:])
    excusable = excusable_mwh(net, profile_values)
    penalised = missed_mwh(missed, excusable)
    return {
        "taken_in_mw": arriving_mw(net, profile_values) - columns["gas_storage.turned_away_mw"],
        "store_miss_mwh": in_last_step(penalised, net.steps),
        "store_excused_mwh": in_last_step(missed - penalised, net.steps),
    }


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    """Where handling is free, Ipopt may inject and withdraw at once. That stands only if a constraint names either."""
    inject_mw = values["gas_storage.inject_mw"]
    withdraw_mw = values["gas_storage.withdraw_mw"]
    both_mw = np.minimum(inject_mw, withdraw_mw)
    both_mw[net.constraints.places("gas_storage.inject_mw", "gas_storage.withdraw_mw")] = 0
    turned_away_mw = np.zeros(inject_mw.shape)
    if "taken_in_mw" in values:
        turned_away_mw = net.without_noise(values["arriving_mw"] - values["taken_in_mw"])
    return {
        "gas_storage.inject_mw": inject_mw - both_mw,
        "gas_storage.withdraw_mw": withdraw_mw - both_mw,
        "gas_storage.turned_away_mw": turned_away_mw,
    }


STORES = Component(_declare, bounds=_bounds, columns=_columns)
