"""The gas network's physics and limits, in SI units."""

from collections.abc import Callable

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.verify.instants import instants
from stochcgen.verify.links import check_links
from stochcgen.verify.nominations import check_nominations, least_nominated_mw
from stochcgen.verify.pipes import check_pipes
from stochcgen.verify.power_to_gas import made_mw
from stochcgen.verify.ramps import check_ramps, store_flow_mw, terminal_reach
from stochcgen.verify.record import BAR, GAS_MW, POWER_MW, Record, previous

Read = Callable[[str, str], Array]


def check_gas(record: Record) -> None:
    p_min, p_max = record.given("gas_nodes", "p_min_bar"), record.given("gas_nodes", "p_max_bar")
    most = terminal_limits_mw(record)
    record.within("terminals", "mw", 0, most, GAS_MW, "MW")
    check_nominations(record, most)
    check_ramps(record, most)
    _check_drives(record)
    _check_interruptions(record)
    least = np.maximum(np.minimum(record.given("terminals", "min_mw"), most), least_nominated_mw(record, most))
    least = np.maximum(least, terminal_reach(record, most).least_mw)
    below = np.maximum(least - record["terminals", "mw"], 0)
    rule = "below_min_mw is not what mw lacks of the least supply"
    record.equal(rule, "terminals", record["terminals", "below_min_mw"] - below, GAS_MW, "MW")
    check_pipes(record)
    _check_stores(record)
    for instant in instants(record):
        record.within("gas_nodes", "bar", p_min, p_max, BAR, "bar", instant.read)
        check_links(record, instant)
        _check_balance(record, instant.read)


def terminal_limits_mw(record: Record) -> Array:
    most = record.given("terminals", "max_mw") * record.profiles(record.case.terminals["max_profile"], uncertain=True)
    share = record.shares("terminals")
    return np.where(share > 0, most, 0) * share


def _check_drives(record: Record) -> None:
    """A run that stopped may have written a schedule whose compressors lack power, and says so."""
    if (electric := record.case.electric[:, None]).any():
        needed = electric * record["compressors", "power_mw"] / record.given("compressors", "driver_efficiency")
        least = needed * (record.summary.get("status") != "stopped")
        most = needed if record.has_safe_rules else np.where(electric, np.inf, 0)
        record.within("compressors", "draw_mw", least, most, POWER_MW, "MW")


def unserved_without_mw(record: Record, loads: Array) -> Array:
    """The gas that goes unserved at each node, less what is cut of these gas loads, which are interruptible."""
    cut = record["interruptions", "mw"] * loads[record.case.interruptible, None]
    return record["gas_nodes", "unserved_mw"] - record.at_places(cut, "interruptions", "node", "gas_nodes")


def _check_interruptions(record: Record) -> None:
    if len(loads := record.case.interruptions):
        most = loads[["mw"]].to_numpy() * record.profiles(loads["profile"], uncertain=True)
        record.within("interruptions", "mw", 0, most, GAS_MW, "MW")
        firm = record.demand("gas_loads", "node", "gas_nodes") - record.at_places(
            most, "interruptions", "node", "gas_nodes"
        )
        unserved = unserved_without_mw(record, record.case.interruptible)
        record.within("gas_nodes", "unserved_mw", 0, firm, GAS_MW, "MW", lambda *_: unserved)


def _check_stores(record: Record) -> None:
    table, level = "gas_storage", record["gas_storage", "level_mwh"]
    for way in ("inject", "withdraw"):
        record.within(table, f"{way}_mw", 0, record.given(table, f"{way}_max_mw") * record.shares(table), GAS_MW, "MW")
    record.within(table, "level_mwh", 0, record.given(table, "capacity_mwh"), GAS_MW, "MWh")
    change = (level - previous(level, record.given(table, "initial_mwh"))) / record.hours
    record.within(table, "turned_away_mw", 0, _arriving_mw(record), GAS_MW, "MW")
    imbalance = change + store_flow_mw(record) - taken_in_mw(record)
    record.equal("the store does not balance", table, imbalance, GAS_MW, "MW")


def _arriving_mw(record: Record) -> Array:
    shapes = record.profiles(record.case.gas_storage["inflow_profile"], uncertain=True)
    return record.given("gas_storage", "inflow_mw") * shapes


def taken_in_mw(record: Record) -> Array:
    """What each tank takes of its inflow."""
    return _arriving_mw(record) - record["gas_storage", "turned_away_mw"]


def _check_balance(record: Record, read: Read) -> None:
    def at_nodes(table: str, name: str, link: str) -> Array:
        values = read(table, name) if link in ("from", "to") else record[table, name]  # sources hold through a step
        return record.at_places(values, table, link, "gas_nodes")

    demand = record.demand("gas_loads", "node", "gas_nodes")
    record.within("gas_nodes", "unserved_mw", 0, demand, GAS_MW, "MW")
    net = record["gas_nodes", "unserved_mw"] - demand + at_nodes("terminals", "mw", "node")
    net += at_nodes("gas_storage", "withdraw_mw", "node") - at_nodes("gas_storage", "inject_mw", "node")
    net += at_nodes("pipes", "out_mw", "to") - at_nodes("pipes", "in_mw", "from")
    net += (
        at_nodes("compressors", "mw", "to")
        - at_nodes("compressors", "mw", "from")
        - at_nodes("compressors", "fuel_mw", "from")
    )
    net += at_nodes("valves", "mw", "to") - at_nodes("valves", "mw", "from")
    net += at_nodes("units", "gas_shed_mw", "gas_node") - at_nodes("units", "fuel_mw", "gas_node")
    net += at_nodes("units", "backup_fuel_mw", "gas_node") - at_nodes("power_to_gas", "refused_mw", "node")
    net += record.at_places(made_mw(record), "power_to_gas", "node", "gas_nodes")
    record.equal("gas does not balance", "gas_nodes", net, GAS_MW, "MW")
