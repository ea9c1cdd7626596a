"""Upward reserve counts only as far as its unit could be fuelled for one step."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.gas_networks import open_network_of_node
from stochcgen.verify.gas import terminal_limits_mw
from stochcgen.verify.pipes import least_linepack_mwh, linepack_mwh
from stochcgen.verify.ramps import store_flow_mw, store_reach, terminal_reach
from stochcgen.verify.record import GAS_MW, Record
from stochcgen.verify.reserve_products import held_mw
from stochcgen.verify.units import Units


class ReserveFuel:
    """`spinning_mw` is the spinning reserve that can be fuelled, beside the products, as [scenario, step].

    `exhausted`, in the same shape, says where some network has no gas left for more.
    """

    def __init__(self, record: Record, units: Units) -> None:
        for_products = held_mw(record, "units", "up")
        headroom = units.headroom_mw(for_products)
        self.spinning_mw = headroom.sum(axis=1)
        self.exhausted = np.zeros(self.spinning_mw.shape, dtype=bool)
        case = record.case
        if not (case.settings.power.reserve_needs_gas and case.has_gas and (headroom + for_products).any()):
            return

        efficiency, tank = units.given("efficiency_max"), _tank_mw(record)
        products_gas = np.maximum(for_products / efficiency - tank, 0)
        spinning_gas = np.maximum((for_products + headroom) / efficiency - tank, 0) - products_gas
        unit_node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
        burning = [u for u in np.argsort(-efficiency[:, 0]) if unit_node[u] >= 0]

        # `left` is [scenario, network, step], and `at` says where in it each unit draws.
        network = _open_networks(record)
        scenarios, steps = np.indices(self.spinning_mw.shape, sparse=True)
        at = {u: (scenarios, network[:, unit_node[u]], steps) for u in burning}
        left = np.zeros(network.shape)
        np.add.at(left, (scenarios[:, None], network, steps), _spare_mw(record))
        left = np.maximum(left, 0)

        for u in burning:
            left[at[u]] -= products_gas[:, u]
        excess_mw = -left.min(axis=1, keepdims=True)
        record.at_most("holds more reserve than its gas network could fuel", "reserves", excess_mw, GAS_MW, "MW")
        for u in burning:
            backed = np.clip(left[at[u]], 0, spinning_gas[:, u])
            self.spinning_mw -= efficiency[u] * (spinning_gas[:, u] - backed)
            left[at[u]] -= backed
            self.exhausted |= left[at[u]] < GAS_MW


def _open_networks(record: Record) -> Array:
    """A number for each [scenario, node, step], the same for the nodes that open links join."""
    pipes, valves = record.shares("pipes") > 0, record.shares("valves") > 0
    count = max(len(pipes), len(valves))  # one stands for all, where nothing fails
    networks = [open_network_of_node(record.case, pipes[s % len(pipes)], valves[s % len(valves)]) for s in range(count)]
    return np.broadcast_to(networks, record["gas_nodes", "bar"].shape)


def _tank_mw(record: Record) -> Array:
    """What is left in each unit's own tank, as a rate over one step."""
    left_mwh = record.given("units", "backup_fuel_mwh") - record.hours * record["units", "backup_fuel_mw"].cumsum(
        axis=2
    )
    return np.where(np.isnan(record.given("units", "backup_fuel_price")), 0, np.maximum(left_mwh, 0) / record.hours)


def _spare_mw(record: Record) -> Array:
    """At each node: what its terminals and stores could add, and the linepack that its open pipes could give up."""
    limit_mw = terminal_limits_mw(record)
    terminals = np.minimum(limit_mw, terminal_reach(record, limit_mw).most_mw) - record["terminals", "mw"]
    if record.case.nominated.any():
        rise = record.given("terminals", "up_max_mw") - record["terminals", "up_mw"] + record["terminals", "down_mw"]
        terminals = np.where(record.case.nominated[:, None], np.minimum(terminals, rise), terminals)

    table = "gas_storage"
    unused = record.given(table, "withdraw_max_mw") * record.shares(table) - record[table, "withdraw_mw"]
    held = record[table, "level_mwh"] / record.hours + record[table, "turned_away_mw"]
    within_ramp = np.maximum(store_reach(record).most_mw - store_flow_mw(record), 0)
    stores = np.minimum.reduce([unused + record[table, "inject_mw"], held, within_ramp])

    pipes = (linepack_mwh(record)[:, :, 1:] - least_linepack_mwh(record)[:, None]) / record.hours
    pipes = pipes * record.shares("pipes")
    parts = (terminals, "terminals", "node"), (stores, table, "node"), (pipes, "pipes", "from")
    return np.sum([record.at_places(mw, name, link, "gas_nodes") for mw, name, link in parts], axis=0)
