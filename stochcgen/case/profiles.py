"""A case's figures step by step.

An `outcome` maps uncertain profiles to their values, as [..., step]. Any other profile follows the forecast. A result
has the outcome's leading axes only if it depends on the outcome.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, column, sum_at
from stochcgen.case.case import Case
from stochcgen.case.outages import component_of, share_profile, share_profiles
from stochcgen.case.schema import UNCERTAIN_LINKS

Outcome = Mapping[str, Array]


def named_profiles(case: Case, names: Iterable[Any], blank: float = 1.0, outcome: Outcome | None = None) -> Array:
    """The named profiles, as [..., name, step]."""
    known = outcome or {}
    rows = [
        np.full(case.steps, blank)
        if pd.isna(name)
        else known[name]
        if name in known
        else np.ones(case.steps)
        if component_of(name)
        else case.profiles[name].to_numpy()
        for name in names
    ]
    return np.stack(np.broadcast_arrays(*rows), axis=-2) if rows else np.zeros((0, case.steps))


def drawable_profiles(case: Case) -> list[str]:
    """The profiles that may differ between scenarios, with the wind first."""
    names = (name for table, link in UNCERTAIN_LINKS for name in getattr(case, table)[link].tolist())
    return [name for name in dict.fromkeys(names) if not pd.isna(name)]


def uncertain_profiles(case: Case) -> list[str]:
    """The wind profiles, those others that the scenarios give, and the shares of the components that may fail."""
    wind = set(case.wind_farms["profile"])
    given = [name for name in drawable_profiles(case) if name in wind or name in case.scenarios.columns[3:]]
    return given + share_profiles(case)


def mw_by_profile(case: Case, table: str, link: str, size: str, places: Array, count: int) -> dict[Any, Array]:
    """For each profile of a table, the MW that it multiplies at each of `count` places. None stands for no profile."""
    totals: dict[Any, Array] = {}
    frame = getattr(case, table)
    for name, mw, place in zip(frame[link], frame[size], places, strict=True):
        totals.setdefault(None if pd.isna(name) else name, np.zeros(count))[place] += mw
    return totals


def _demand(case: Case, table: str, places: Array, count: int, outcome: Outcome | None) -> Array:
    sizes = mw_by_profile(case, table, "profile", "mw", places, count)
    return np.array(list(sizes.values())).reshape(-1, count).T @ named_profiles(case, sizes, outcome=outcome)


def bus_load_mw(case: Case, outcome: Outcome | None = None) -> Array:
    """Electricity demand, as [..., bus, step]."""
    return _demand(case, "loads", case.buses.index.get_indexer(case.loads["bus"]), len(case.buses), outcome)


def node_demand_mw(case: Case, outcome: Outcome | None = None) -> Array:
    """Gas demand other than for power, as [..., node, step]."""
    if not case.has_gas:
        return np.zeros((0, case.steps))
    places = case.gas_nodes.index.get_indexer(case.gas_loads["node"])
    return _demand(case, "gas_loads", places, len(case.gas_nodes), outcome)


def farm_limits_mw(case: Case, outcome: Outcome | None = None) -> tuple[Array, Array]:
    """The least and the greatest output of each wind farm, as [..., farm, step]."""
    capacity = column(case.wind_farms, "capacity_mw")
    available = capacity * named_profiles(case, case.wind_farms["profile"], outcome=outcome)
    return np.minimum(capacity * named_profiles(case, case.wind_farms["min_profile"], blank=0), available), available


def inflow_mw(case: Case, outcome: Outcome | None = None, table: str = "pumped_storage") -> Array:
    """Into each store of power, or of gas, as [..., store, step]."""
    stores = getattr(case, table)
    return np.nan_to_num(column(stores, "inflow_mw")) * named_profiles(case, stores["inflow_profile"], outcome=outcome)


def terminal_limits_mw(case: Case, outcome: Outcome | None = None) -> tuple[Array, Array]:
    """The least and the greatest supply of each terminal, as [..., terminal, step]."""
    most = column(case.terminals, "max_mw") * named_profiles(case, case.terminals["max_profile"], outcome=outcome)
    shares = named_profiles(case, [share_profile("terminals", name) for name in case.terminals.index], outcome=outcome)
    most = np.where(shares > 0, most, 0) * shares
    return np.minimum(np.nan_to_num(column(case.terminals, "min_mw")), most), most


def nomination_limits_mw(case: Case) -> tuple[Array, Array]:
    """Of the terminals that are nominated, as [terminal, step]: the forecast's limits, or what is nominated already."""
    given = named_profiles(case, case.terminals["nomination_profile"], blank=np.nan)
    least, most = (np.where(np.isnan(given), limit, given)[case.nominated] for limit in terminal_limits_mw(case))
    return least, most


def at_gas_nodes(case: Case, load_mw: Array) -> Array:
    """Values for each gas load, added up at their nodes."""
    return sum_at(case.gas_nodes.index.get_indexer(case.gas_loads["node"]), load_mw, len(case.gas_nodes))


def firm_unserved_mw(case: Case, columns: Mapping[str, Array]) -> Array:
    """From one scenario's result columns: the gas that goes unserved at each node, and was not cut by choice."""
    return unserved_without_mw(case, columns, case.cut_by_choice)


def interrupted_mw(case: Case, columns: Mapping[str, Array]) -> Array:
    """What is cut by choice, as [gas load, step]."""
    mw = np.zeros((len(case.gas_loads), columns["gas_nodes.unserved_mw"].shape[1]))
    if case.cut_by_choice.any():
        mw[case.cut_by_choice] = columns["interruptions.mw"][case.cut_by_choice[case.interruptible]]
    return mw


def unserved_without_mw(case: Case, columns: Mapping[str, Array], loads: Array) -> Array:
    """The gas that goes unserved at each node, less what is cut of these interruptible loads."""
    if not loads.any():
        return columns["gas_nodes.unserved_mw"]
    nodes = case.gas_nodes.index.get_indexer(case.gas_loads["node"][loads])
    cut_mw = columns["interruptions.mw"][loads[case.interruptible]]
    mw = columns["gas_nodes.unserved_mw"] - sum_at(nodes, cut_mw, len(case.gas_nodes))
    return np.where(mw > 1e-7, mw, 0.0)


def supply_per_share(case: Case, profile: str) -> Array:
    """At each gas node, the terminal capacity and inflow, less the other demand, that a unit of a profile brings."""
    total = np.zeros(len(case.gas_nodes))
    for table, link, size, sign in (
        ("terminals", "max_profile", "max_mw", 1),
        ("gas_storage", "inflow_profile", "inflow_mw", 1),
        ("gas_loads", "profile", "mw", -1),
    ):
        rows = getattr(case, table)
        rows = rows[rows[link] == profile]
        np.add.at(total, case.gas_nodes.index.get_indexer(rows["node"]), sign * rows[size].fillna(0).to_numpy(float))
    return total


def _setting(case: Case, profile: str | None) -> Array:
    name = next((name for name in case.profiles if name.casefold() == (profile or "").casefold()), None)
    return named_profiles(case, [name])[0]


def reserve_mw(case: Case) -> Array:
    """The spinning reserve that each step needs, before any allowance for wind."""
    return case.settings.power.reserve_mw * _setting(case, case.settings.power.reserve_profile)


def product_mw(case: Case) -> Array:
    """What each reserve product needs, as [product, step]."""
    return column(case.reserves, "mw") * named_profiles(case, case.reserves["profile"])


def spot_price(case: Case) -> Array:
    return case.settings.gas.spot_price * _setting(case, case.settings.gas.spot_price_profile)


def terminal_price(case: Case) -> Array:
    """As [terminal, step]."""
    return column(case.terminals, "price") * named_profiles(case, case.terminals["price_profile"])


def fuel_price(case: Case) -> Array:
    """As [unit, step]."""
    given, burns_gas = column(case.units, "fuel_price"), case.units["gas_node"].notna().to_numpy()[:, None]
    price = np.where(np.isnan(given), burns_gas * spot_price(case), given)
    return price * named_profiles(case, case.units["fuel_price_profile"])


def available_mw(case: Case) -> Array:
    """Each unit's available capacity, as [unit, step]."""
    return column(case.units, "p_max_mw") * named_profiles(case, case.units["max_profile"])


def slack_penalty(case: Case) -> float:
    """The price, per MWh, of gas that a linear model makes up or vents so as to stay feasible.

    It is dearer than any real way out, so that it is the last to be taken.
    """
    power, gas = case.settings.power, case.settings.gas
    dearest_gas = np.abs(terminal_price(case)).max(initial=0)
    dearest_load = np.fmax.reduce(case.loads["unserved_cost"].to_numpy(float), initial=power.unserved_cost)
    return float(max(2 * dearest_load, 2 * gas.unserved_cost, 200 * dearest_gas, gas.end_penalty))


def pipe_limit_penalty(case: Case) -> float:
    """The price, per MWh, of gas that is driven past a pipe's `max_mw` or `one_way`.

    It is dearer than to make that gas up at one end and vent it at the other, so it never undercuts a bound.
    """
    return 5 * slack_penalty(case)


def most_draw_mw(case: Case) -> Array:
    """Of each electric compressor, as a column."""
    drives = case.filled("compressors")[case.electric]
    return (drives["power_max_mw"] / drives["driver_efficiency"]).to_numpy(float)[:, None]
