"""Gas to spare for reserve: what each connected network could deliver in a step, beyond what it does.

Terminals and stores could rise to their limits, injection could stop, and the pipes could fall to their least
pressures. The sum is linear, and does not ask whether the pipes could carry the gas to the units.

The model's rows count each network whole, whatever has failed, which is a relaxation. A solution is costed by
`spare_gas`, which counts only what open links can bring.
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
    return sum_at(network[network >= 0], values[network >= 0], net.reserves.count)


def _declare(model: GasModel) -> None:
    """The MILP chooses the gas that its reserve needs. What the network cannot spare of that is `unbacked_mw`."""
    net = model.network
    count = net.reserves.count
    if not count or model.steady:
        return
    first_row = len(net.plant_nodes) + int(net.case.electric.sum())
    needed = model.index["offtake_mw"][first_row : first_row + count]
    unbacked = model.variables("unbacked_mw", count, price=_unbacked_price(net))
    deliverable = model.variables("deliverable_mw", count)

    of_point = _network_of_points(net)
    mw_per_bar = net.node_mwh_per_bar[: net.points] / net.step_hours
    initial_room_bar = (net.initial_bar - net.p_min_bar)[: net.points]
    initial_spare_mw = _by_network(net, of_point, mw_per_bar * initial_room_bar)
    rows = model.rows(count, -initial_spare_mw, np.inf, (deliverable, 1), (unbacked, 1), (needed, -1))
    model.link(rows)

    def count_in(network: Array, columns: Array, factors: Any) -> None:
        inside = network >= 0
        model.add(rows[network[inside]], columns[inside], np.broadcast_to(factors, columns.shape)[inside])

    sources = _sources(net)
    of_terminal, of_store = np.split(sources.network, [len(net.terminals)])
    count_in(of_point, model.bar[: net.points], mw_per_bar)
    count_in(of_terminal, model.index["terminals.mw"], -1.0)
    count_in(of_store, model.index["gas_storage.withdraw_mw"], -1.0)
    count_in(of_store, model.index["gas_storage.inject_mw"], 1.0)
    count_in(sources.network[sources.restricted], _declare_restricted(model, sources.restricted), 1.0)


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
    return {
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
    segments = slice(net.segments.sum())
    pipe = net.pipe_of_segment[segments]
    room_bar = np.vstack([columns["gas_nodes.bar"], columns["pipe_joints.bar"]]) - net.p_min_bar[: net.points]
    at_both_ends_bar = room_bar[net.pipe_from[segments]] + room_bar[net.pipe_to[segments]]
    of_segments_mw = pipe_is_open[pipe] * net.linepack_mwh_per_bar[segments] * at_both_ends_bar / net.step_hours

    nodes = net.at([*net.terminals["node"], *net.stores["node"]])
    nodes = np.append(nodes, net.at(net.case.pipes["from"])[pipe])
    mw = np.zeros(network.shape)
    np.add.at(mw, (network[nodes], np.arange(net.steps)), np.vstack([of_sources_mw, of_segments_mw]))
    return SpareGas(network[net.unit_node], np.maximum(mw, 0))


RESERVE = Component(_declare, bounds=_bounds)
