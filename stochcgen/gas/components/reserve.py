"""Gas to spare for reserve: what each connected network could deliver in a step, beyond what it does.

Terminals and stores could rise to their limits, injection could stop, and the pipes could fall to their least
pressures. The sum is linear, and does not ask whether the pipes could carry the gas to the units.

Only open links count. Each section between the pipes and valves that can fail has a row of its own, and such a link
passes spare gas from one section to the next within bounds that its outage sets to 0.
"""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column, sum_at
from stochcgen.case.gas_networks import open_network_of_node
from stochcgen.gas.choices import Bounds
from stochcgen.gas.components import ramps
from stochcgen.gas.components.stores import arriving_mw
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork

_DEARER = 1.01  # unbacked gas than the shortfall of reserve that it causes


class _Sources(NamedTuple):
    """The terminals and then the stores: each one's reserve network, or −1, and whether more than its rate limits it.

    Only a `restricted` source needs a variable of its own. The others' rates are added up for each network.
    """

    network: Array
    restricted: Array


def _sources(net: GasNetwork) -> _Sources:
    nodes = np.append(net.at(net.terminals["node"]), net.at(net.stores["node"]))
    network = net.reserves.of_node[nodes]
    limited_rise = net.case.nominated & np.isfinite(net.terminals["up_max_mw"])
    may_run_dry = net.stores["initial_mwh"] < net.stores["withdraw_max_mw"] * net.steps * net.step_hours
    restricted = np.append(limited_rise, may_run_dry) | ramps.has_ramp(net)[:, 0]
    return _Sources(network, restricted & (network >= 0))


def _rates_mw(net: GasNetwork, profile_values: Array, spread: Any = 0.0) -> Array:
    withdrawal_mw = column(net.stores, "withdraw_max_mw") * net.shares["gas_storage"].of(profile_values)
    return np.vstack([net.supply_mw(profile_values, spread), withdrawal_mw])


def _network_of_points(net: GasNetwork) -> Array:
    of_pipe = net.reserves.of_node[net.at(net.case.pipes["from"])]
    return np.append(net.reserves.of_node, np.repeat(of_pipe, net.segments - 1))


def _by_network(net: GasNetwork, network: Array, values: Array) -> Array:
    return sum_at(network[network >= 0], values[network >= 0], net.reserves.sections)


def _declare(model: GasModel) -> None:
    """The MILP chooses the gas that its reserve needs. What the network cannot spare of that is `unbacked_mw`."""
    net = model.network
    count = net.reserves.count
    if not count or model.steady:
        return
    first_row = len(net.plant_nodes) + int(net.case.electric.sum())
    needed = model.index["offtake_mw"][first_row : first_row + count]
    unbacked = model.variables("unbacked_mw", count, price=_unbacked_price(net))
    deliverable = model.variables("deliverable_mw", net.reserves.sections)

    of_point = _network_of_points(net)
    mw_per_bar = net.node_mwh_per_bar[: net.points] / net.step_hours
    initial_room_bar = (net.initial_bar - net.p_min_bar)[: net.points]
    initial_spare_mw = _by_network(net, of_point, mw_per_bar * initial_room_bar)
    if net.reserves.has_failing_links:
        rows = model.rows(len(deliverable), 0, np.inf, (deliverable, 1))
        linepack_rows = model.rows(1, -initial_spare_mw.sum(), np.inf, relaxing=True)  # all that a zone can know
        _declare_spare_linepack(model, rows, linepack_rows)
        _declare_passing(model, rows)
        linepack_rows = np.broadcast_to(linepack_rows, rows.shape)
    else:
        rows = linepack_rows = model.rows(count, -initial_spare_mw, np.inf, (deliverable, 1))
    model.add(rows[:count], unbacked, 1.0)
    model.add(rows[:count], needed, -1.0)
    model.link(rows)
    points = np.flatnonzero(of_point >= 0)
    model.add(linepack_rows[of_point[points]], model.bar[points], mw_per_bar[points])

    def count_in(network: Array, columns: Array, factors: Any) -> None:
        inside = network >= 0
        model.add(rows[network[inside]], columns[inside], np.broadcast_to(factors, columns.shape)[inside])

    sources = _sources(net)
    of_terminal, of_store = np.split(sources.network, [len(net.terminals)])
    count_in(of_terminal, model.index["terminals.mw"], -1.0)
    count_in(of_store, model.index["gas_storage.withdraw_mw"], -1.0)
    count_in(of_store, model.index["gas_storage.inject_mw"], 1.0)
    count_in(sources.network[sources.restricted], _declare_restricted(model, sources.restricted), 1.0)


class _Linepacks(NamedTuple):
    """The pipes of each section that cannot fail, and then each segment that can. These are the `holders`."""

    segments: Array  # those of the networks that back reserve
    holder: Array  # of each of those
    section: Array  # of each holder
    failing: Array  # the segments of the holders that follow the sections


def _linepacks(net: GasNetwork) -> _Linepacks:
    section = _network_of_points(net)[net.pipe_from[: net.segments.sum()]]
    segments = np.flatnonzero(section >= 0)
    failing = np.intersect1d(segments, net.failing_segments)
    holder = section.copy()
    holder[failing] = net.reserves.sections + np.arange(len(failing))
    holders_section = np.append(np.arange(net.reserves.sections), section[failing])
    return _Linepacks(segments, holder[segments], holders_section, failing)


def _linepack_above_least_mw(net: GasNetwork, bar: Array) -> Array:
    """What each segment could give in one step from these pressures."""
    segments = slice(net.segments.sum())
    room_bar = bar[: net.points] - net.p_min_bar[: net.points]
    at_both_ends_bar = room_bar[net.pipe_from[segments]] + room_bar[net.pipe_to[segments]]
    return np.asarray(net.linepack_mwh_per_bar[segments] * at_both_ends_bar / net.step_hours)


def _by_holder_mw(net: GasNetwork, linepacks: _Linepacks, bar: Array) -> Array:
    return sum_at(linepacks.holder, _linepack_above_least_mw(net, bar)[linepacks.segments], len(linepacks.section))


def _declare_spare_linepack(model: GasModel, section_rows: Array, total_row: Array) -> None:
    """Each holder's is a variable, so that an outage can set it to 0, and so that a zone may span sections."""
    net = model.network
    linepacks = _linepacks(net)
    segments, count = linepacks.segments, len(linepacks.section)
    spare = model.variables("spare_linepack_mw", count, upper=_by_holder_mw(net, linepacks, net.p_max_bar))
    model.switch(spare)
    model.add(section_rows[linepacks.section], spare, 1.0)
    model.add(total_row, spare, -1.0)

    initial_mw = _by_holder_mw(net, linepacks, net.initial_bar)
    has_pipes = np.isin(np.arange(count), linepacks.holder)[:, None]
    rows = model.rows(count, -initial_mw, np.inf, (spare, -1), used=has_pipes, whole=True)
    for nodes in (net.pipe_from, net.pipe_to):
        mw_per_bar = net.linepack_mwh_per_bar[segments] / net.step_hours
        model.add(rows[linepacks.holder], model.bar[nodes[segments]], mw_per_bar)


def _sections_joined(net: GasNetwork) -> tuple[Array, Array]:
    """Marks the pipes and then the valves that join two sections, and gives those sections, as [end, link]."""
    links = net.case.pipes, net.case.valves
    sections = net.reserves.of_node[np.hstack([[net.at(table["from"]), net.at(table["to"])] for table in links])]
    joins_two = sections[0] != sections[1]
    return joins_two, sections[:, joins_two]


def _most_needed_mw(net: GasNetwork) -> float:
    units = net.case.filled("units")[net.reserves.of_unit >= 0]
    return float((units["p_max_mw"] / units["efficiency_max"]).sum())


def _declare_passing(model: GasModel, section_rows: Array) -> None:
    """The spare gas that each link between two sections passes on."""
    _, (starts, ends) = _sections_joined(model.network)
    most_mw = _most_needed_mw(model.network)
    passed = model.variables("passed_spare_mw", len(starts), -most_mw, most_mw)
    model.add(section_rows[starts], passed, -1.0)
    model.add(section_rows[ends], passed, 1.0)


def _bounds_of_outages(net: GasNetwork, profile_values: Array) -> Bounds:
    """They are linear in the links' shares, so the mean of some scenarios' states keeps to those of their mean."""
    linepacks = _linepacks(net)
    most_spare_mw = _by_holder_mw(net, linepacks, net.p_max_bar) + np.zeros(net.steps)
    most_spare_mw[net.reserves.sections :] *= net.segment_shares(profile_values)[linepacks.failing]

    joins_two, _ = _sections_joined(net)
    share = np.vstack([net.shares[table].of(profile_values) for table in ("pipes", "valves")])[joins_two]
    most_passed_mw = share * _most_needed_mw(net)
    return {"spare_linepack_mw": (0, most_spare_mw), "passed_spare_mw": (-most_passed_mw, most_passed_mw)}


def _declare_restricted(model: GasModel, restricted: Array) -> Array:
    """The most that each could give: a terminal `up_max_mw` above its nomination, and a store what it holds."""
    net = model.network
    index = model.index
    callable_mw = model.variables("callable_mw", int(restricted.sum()))
    terminals, stores = np.split(restricted, [len(net.terminals)])
    of_terminals, of_stores = np.split(callable_mw, [terminals.sum()])

    nominated = terminals & net.case.nominated
    if nominated.any():
        terms = (
            (of_terminals[nominated[terminals]], 1),
            (index["terminals.mw"][nominated], -1),
            (index["up_mw"][terminals[net.case.nominated]], 1),
            (index["down_mw"][terminals[net.case.nominated]], -1),
        )
        up_max_mw = column(net.terminals, "up_max_mw")[nominated]
        model.rows(len(up_max_mw), -np.inf, up_max_mw, *terms, used=np.isfinite(up_max_mw))

    initial_mw = column(net.stores, "initial_mwh")[stores] / net.step_hours
    rows = model.rows(len(of_stores), -np.inf, initial_mw, (of_stores, 1))
    model.add(rows[:, 1:], index["gas_storage.level_mwh"][stores, :-1], -1 / net.step_hours)
    if "arriving_mw" in index:
        model.add(rows, index["arriving_mw"][stores], -1.0)
    if "ramp_mw" in index:
        _keep_within_ramps(model, restricted, callable_mw)
    return callable_mw


def _keep_within_ramps(model: GasModel, restricted: Array, callable_mw: Array) -> None:
    """No source could give more than its flow of the step before, and its ramp."""
    net = model.network
    initial_mw = ramps.initial_flow_mw(net)
    is_used = ramps.has_ramp(net) & restricted[:, None]
    rows = model.rows(len(restricted), -np.inf, initial_mw, (model.index["ramp_mw"], -1), used=is_used)
    model.add(rows[restricted], callable_mw, 1.0)
    for sources, (flow, sign) in ramps.flow_terms(model):
        model.add(rows[sources, 1:], flow[:, :-1], -sign)
    stores = slice(len(net.terminals), None)
    model.add(rows[stores], model.index["store_stop_mw"], -1.0 * (initial_mw[stores] < 0))


def _unbacked_price(net: GasNetwork) -> float:
    """Just dearer than the reserve that a MWh of gas could back, so that the MILP reports a shortfall as its own."""
    case = net.case
    shortfall_cost = max(case.settings.power.reserve_shortfall_cost, *case.reserves["shortfall_cost"].dropna(), 0)
    return _DEARER * shortfall_cost * case.filled("units")["efficiency_max"][net.reserves.of_unit >= 0].max()


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    if not net.reserves.count:
        return {}
    sources = _sources(net)
    rates_mw = _rates_mw(net, profile_values, spread)
    unrestricted_mw = _by_network(net, np.where(sources.restricted, -1, sources.network), rates_mw)
    # A store with a ramp may be unable to stop injecting.
    injection_mw = np.vstack([np.zeros((len(net.terminals), 1)), column(net.stores, "inject_max_mw")])
    least_mw = np.where(ramps.has_ramp(net), -injection_mw, 0.0)
    of_outages = _bounds_of_outages(net, profile_values) if net.reserves.has_failing_links else {}
    return of_outages | {
        "deliverable_mw": (0, unrestricted_mw),
        "callable_mw": (least_mw[sources.restricted], rates_mw[sources.restricted]),
    }


def source_limits_mw(net: GasNetwork, columns: Arrays, profile_values: Array) -> Array:
    """The most that each terminal, and then each store, could give in each step of this solution."""
    most_mw = _rates_mw(net, profile_values)
    of_terminals, of_stores = np.split(most_mw, [len(net.terminals)])
    if net.case.nominated.any():
        nominated_mw = columns["terminals.mw"] - columns["terminals.up_mw"] + columns["terminals.down_mw"]
        raised_mw = nominated_mw + column(net.terminals, "up_max_mw")
        of_terminals = np.where(net.case.nominated[:, None], np.minimum(of_terminals, raised_mw), of_terminals)
    level_before_mwh = np.hstack([column(net.stores, "initial_mwh"), columns["gas_storage.level_mwh"][:, :-1]])
    held_mw = level_before_mwh / net.step_hours + arriving_mw(net, profile_values)
    most_mw = np.vstack([of_terminals, np.minimum(of_stores, held_mw)])
    if ramps.has_ramp(net).any():
        reach_mw = ramps.flows_before_mw(net, columns) + ramps.allowed_change_mw(net, profile_values)
        most_mw = np.minimum(most_mw, np.maximum(reach_mw, ramps.flows_mw(columns)))
    return most_mw


class SpareGas(NamedTuple):
    """In each step, the network of open links that each unit is in, and the gas that each such network has spare."""

    network_of_unit: Array  # [unit, step]
    mw: Array  # [network, step]


def spare_gas(net: GasNetwork, columns: Arrays, profile_values: Array) -> SpareGas:
    """From one scenario's result columns. A pipe that is out spares nothing."""
    pipe_is_open, valve_is_open = (net.shares[table].of(profile_values) > 0 for table in ("pipes", "valves"))
    network = open_network_of_node(net.case, pipe_is_open, valve_is_open)

    of_sources_mw = source_limits_mw(net, columns, profile_values) - ramps.flows_mw(columns)
    pipe = net.pipe_of_segment[: net.segments.sum()]
    bar = np.vstack([columns["gas_nodes.bar"], columns["pipe_joints.bar"]])
    of_segments_mw = pipe_is_open[pipe] * _linepack_above_least_mw(net, bar)

    nodes = net.at([*net.terminals["node"], *net.stores["node"]])
    nodes = np.append(nodes, net.at(net.case.pipes["from"])[pipe])
    mw = np.zeros(network.shape)
    np.add.at(mw, (network[nodes], np.arange(net.steps)), np.vstack([of_sources_mw, of_segments_mw]))
    return SpareGas(network[net.unit_node], np.maximum(mw, 0))


RESERVE = Component(_declare, bounds=_bounds)
