"""The connected gas networks of a case, and which of them must have gas to spare for reserve."""

import numpy as np
import pandas as pd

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
    """The connected networks whose units offer upward reserve that gas must back.

    Where a pipe or a valve can fail, each section that the other links join counts as a network. They are numbered
    from 0. The first `count` have units that offer reserve, and the rest of the `sections` can only help those.

    `of_node` gives each gas node's number, and `of_unit` each unit's. They are −1 where no reserve needs backing, as
    for a unit that offers none, burns no gas, or shares a section with a terminal that can always give more.
    With `for_wind`, as in deterministic mode, reserve is also held against the wind.
    """

    def __init__(self, case: Case, for_wind: bool) -> None:
        nodes = case.gas_nodes.index
        ends = _link_ends(case)
        may_shut = np.hstack(
            [_may_fail(case, "pipes"), _may_fail(case, "valves"), np.zeros(len(case.compressors), bool)]
        )
        network = components(len(nodes), *ends)
        section = components(len(nodes), *ends[:, ~may_shut])

        unit_node = nodes.get_indexer(case.units["gas_node"])
        unlimited_nodes = nodes.get_indexer(case.terminals["node"])[_is_unlimited(case)]
        offers = (unit_node >= 0) & _may_offer_reserve(case, for_wind)
        offers[offers] = ~np.isin(section[unit_node[offers]], section[unlimited_nodes])
        offering = np.unique(section[unit_node[offers]])
        is_backing = np.isin(network, network[unit_node[offers]])
        helping = np.setdiff1d(section[is_backing], offering)

        self.count = len(offering)
        self.sections = self.count + len(helping)
        self.has_failing_links = bool(is_backing[ends[0, may_shut]].any())
        self.of_node = pd.Index(np.append(offering, helping)).get_indexer(section)
        self.of_unit = np.full(len(unit_node), -1)
        self.of_unit[offers] = self.of_node[unit_node[offers]]


def _may_fail(case: Case, table: str) -> Array:
    rows = getattr(case, table)
    is_listed = rows.index.isin(case.outages.index[case.outages["table"] == table])
    return np.asarray(is_listed | (rows["outage_rate"] > 0))


def _may_offer_reserve(case: Case, for_wind: bool) -> Array:
    power = case.settings.power
    spinning = power.reserve_mw or (for_wind and power.wind_reserve_share and len(case.wind_farms))
    upward_products = (case.reserves["direction"] == "up").any()
    needs_backing = bool(power.reserve_needs_gas and (spinning or upward_products))
    return needs_backing & case.filled("units")["committable"].to_numpy()


def _is_unlimited(case: Case) -> Array:
    terminals = case.filled("terminals")
    may_fail = _may_fail(case, "terminals")
    free_to_rise = ~case.nominated | np.isinf(terminals["up_max_mw"])
    has_ramp = np.isfinite(terminals["ramp_mw_per_h"])
    return (np.isinf(terminals["max_mw"]) & free_to_rise & ~has_ramp & ~may_fail).to_numpy()
