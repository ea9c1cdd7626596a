"""Upward reserve counts only as far as its unit could be fuelled for one step."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.gas_networks import network_of_node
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
        network, unit_node = network_of_node(case), case.gas_nodes.index.get_indexer(case.units["gas_node"])
        spare_at_nodes = _spare_mw(record)
        for k in np.unique(network[unit_node[unit_node >= 0]]):
            members = np.flatnonzero((unit_node >= 0) & (network[unit_node] == k))
            members = members[np.argsort(-efficiency[members, 0])]
            left = np.maximum(spare_at_nodes[:, network == k].sum(axis=1), 0) - products_gas[:, members].sum(axis=1)
            record.at_most(
                "holds more reserve than its gas network could fuel", "reserves", -left[:, None], GAS_MW, "MW"
            )
            self.exhausted |= left < spinning_gas[:, members].sum(axis=1) + GAS_MW
            for u in members:
                backed = np.clip(left, 0, spinning_gas[:, u])
                self.spinning_mw -= efficiency[u] * (spinning_gas[:, u] - backed)
                left = left - backed


def _tank_mw(record: Record) -> Array:
    """What is left in each unit's own tank, as a rate over one step."""
    left_mwh = record.given("units", "backup_fuel_mwh") - record.hours * record["units", "backup_fuel_mw"].cumsum(
        axis=2
    )
    return np.where(np.isnan(record.given("units", "backup_fuel_price")), 0, np.maximum(left_mwh, 0) / record.hours)


def _spare_mw(record: Record) -> Array:
    """At each node: what its terminals and stores could add, and the linepack that its pipes could give up."""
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
    parts = (terminals, "terminals", "node"), (stores, table, "node"), (pipes, "pipes", "from")
    return np.sum([record.at_places(mw, name, link, "gas_nodes") for mw, name, link in parts], axis=0)
