"""The connected gas networks of a case, and which of them must have gas to spare for reserve."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.graphs import components


def _link_ends(case: Case) -> Array:
    """As [end, link], of the pipes, the valves and then the compressors."""
    nodes = case.gas_nodes.index
    links = case.pipes, case.valves, case.compressors
    return np.hstack([[nodes.get_indexer(table["from"]), nodes.get_indexer(table["to"])] for table in links])


def network_of_node(case: Case) -> Array:
    """A number for each gas node, the same for those that pipes, compressors and valves join."""
    return components(len(case.gas_nodes), *_link_ends(case))


def open_network_of_node(case: Case, pipe_is_open: Array, valve_is_open: Array) -> Array:
    """The same through open links only, as [node, step] from [link, step]. Gas passes a compressor that is out."""
    compressor_is_open = np.ones((len(case.compressors), pipe_is_open.shape[1]), dtype=bool)
    is_open = np.vstack([pipe_is_open, valve_is_open, compressor_is_open])
    ends = _link_ends(case)
    network = np.empty((len(case.gas_nodes), is_open.shape[1]), dtype=int)
    for step in range(is_open.shape[1]):
        if step == 0 or (is_open[:, step] != is_open[:, step - 1]).any():
            of_node = components(len(network), *ends[:, is_open[:, step]])
        network[:, step] = of_node
    return network


class ReserveNetworks:
    """The connected networks whose units offer upward reserve that gas must back. They are numbered from 0.

    `of_node` gives each gas node's number, and `of_unit` each unit's. Both are −1 where no reserve needs backing: for
    a unit that offers none or burns no gas, and in a network with a terminal that can always give more.
    `may_lack_gas` also marks the units that a failure could cut off from such a terminal.
    With `for_wind`, as in deterministic mode, reserve is also held against the wind.
    """

    def __init__(self, case: Case, for_wind: bool) -> None:
        network = network_of_node(case)
        nodes = case.gas_nodes.index
        unit_node = nodes.get_indexer(case.units["gas_node"])
        offers = (unit_node >= 0) & _may_offer_reserve(case, for_wind)
        unlimited_nodes = nodes.get_indexer(case.terminals["node"])[_is_unlimited(case)]
        backing = np.setdiff1d(network[unit_node[offers]], network[unlimited_nodes])

        self.count = len(backing)
        self.of_node = np.where(np.isin(network, backing), np.searchsorted(backing, network), -1)
        self.of_unit = np.full(len(unit_node), -1)
        self.of_unit[offers] = self.of_node[unit_node[offers]]
        may_split = case.outages["table"].isin(["pipes", "valves"]).any()
        self.may_lack_gas = offers if may_split else self.of_unit >= 0


def _may_offer_reserve(case: Case, for_wind: bool) -> Array:
    power = case.settings.power
    spinning = power.reserve_mw or (for_wind and power.wind_reserve_share and len(case.wind_farms))
    upward_products = (case.reserves["direction"] == "up").any()
    needs_backing = bool(power.reserve_needs_gas and (spinning or upward_products))
    return needs_backing & case.filled("units")["committable"].to_numpy()


def _is_unlimited(case: Case) -> Array:
    terminals = case.filled("terminals")
    may_fail = (terminals["outage_rate"] > 0) | terminals.index.isin(
        case.outages.index[case.outages["table"] == "terminals"]
    )
    free_to_rise = ~case.nominated | np.isinf(terminals["up_max_mw"])
    has_ramp = np.isfinite(terminals["ramp_mw_per_h"])
    return (np.isinf(terminals["max_mw"]) & free_to_rise & ~has_ramp & ~may_fail).to_numpy()
