"""Ramps: how fast a terminal's supply, or a store's withdrawal less its injection, may change.

A ramp does not bind in a step in which the source's own limit falls. Nor can it leave a scenario without a solution:
a terminal's `below_min_mw` covers a faster fall, and at the same cost a store may stop at once, either the flow
that it began with or one that a failure has surprised.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.outages import component_of
from stochcgen.gas.choices import Bounds, Conditions, Restriction
from stochcgen.gas.model import Component, GasModel, Term
from stochcgen.gas.network import GasNetwork

_SAME_LIMIT_MW = 1e-6
_ROUND_OFF_MW = 0.01  # by which Ipopt may pass a ramp


def has_ramp(net: GasNetwork) -> Array:
    """For each source, as a column. Sources are the terminals and then the stores."""
    return np.isfinite(_of_sources(net, "ramp_mw_per_h"))


def _of_sources(net: GasNetwork, name: str) -> Array:
    return np.vstack([column(net.terminals, name), column(net.stores, name)])


def _declare(model: GasModel) -> None:
    """`ramp_mw` is the change that each step allows. It is a variable because a scenario may move only bounds."""
    net = model.network
    is_ramped = has_ramp(net)
    if model.steady or not is_ramped.any():
        return
    count = len(is_ramped)
    allowed = model.variables("ramp_mw", count, upper=np.where(is_ramped, np.inf, 0))
    price = net.settings.unserved_cost
    stop = model.variables("store_stop_mw", len(net.stores), price=price, account="gas_surplus")
    # In the first step `stop` serves either way. Later it ends a withdrawal, and a result counts this one in it.
    injection_stop = model.variables("injection_stop_mw", len(net.stores), price=price)

    initial_mw = initial_flow_mw(net)
    rises = model.rows(count, -np.inf, initial_mw, (allowed, -1), used=is_ramped)
    falls = model.rows(count, initial_mw, np.inf, (allowed, 1), used=is_ramped)
    terminals, stores = np.split(np.arange(count), [len(net.terminals)])
    for sources, (flow, sign) in flow_terms(model):
        model.add_change(rises[sources], flow, sign)
        model.add_change(falls[sources], flow, sign)
    model.add(falls[terminals], model.index["terminals.below_min_mw"], 1.0)
    model.add(falls[stores], stop, 1.0 * ((initial_mw[stores] > 0) | (np.arange(net.steps) > 0)))
    model.add(rises[stores], stop, -1.0 * (initial_mw[stores] < 0))
    model.add(rises[stores], injection_stop, -1.0)


def initial_flow_mw(net: GasNetwork) -> Array:
    """As [source, step]: each flow before the first step, and 0 in the later steps."""
    mw = np.zeros((len(net.terminals) + len(net.stores), net.steps))
    mw[:, :1] = np.nan_to_num(_of_sources(net, "initial_mw"))
    return mw


def flow_terms(model: GasModel) -> list[tuple[Array, Term]]:
    """The terms of the sources' flows into the network, each with the numbers of the sources that it belongs to."""
    net = model.network
    terminals = np.arange(len(net.terminals))
    stores = len(terminals) + np.arange(len(net.stores))
    return [
        (terminals, (model.index["terminals.mw"], 1.0)),
        (stores, (model.index["gas_storage.withdraw_mw"], 1.0)),
        (stores, (model.index["gas_storage.inject_mw"], -1.0)),
    ]


def flows_mw(columns: Arrays) -> Array:
    """What each source gives to the network, from one scenario's result columns."""
    return np.vstack([columns["terminals.mw"], columns["gas_storage.withdraw_mw"] - columns["gas_storage.inject_mw"]])


def _beyond_ramp_mw(net: GasNetwork, store_mw: Array) -> Array:
    most_change_mw = net.step_hours * column(net.stores, "ramp_mw_per_h")
    return np.maximum(np.abs(store_mw) - most_change_mw, 0)


def allowed_change_mw(net: GasNetwork, profile_values: Array, spread: Any = 0.0) -> Array:
    """As [source, step], and infinite where no ramp binds: in a mean of scenarios, wherever it may not in a member."""
    lowest, highest = profile_values - spread, profile_values + spread
    store_shares = net.shares["gas_storage"]
    lowest_limit = np.vstack([net.supply_mw(lowest), store_shares.of(lowest)])
    highest_limit = np.vstack([net.supply_mw(highest), store_shares.of(highest)])
    limit_falls = lowest_limit[:, 1:] < highest_limit[:, :-1] - _SAME_LIMIT_MW

    # The limits before step 1 are not known. But one has fallen if the initial flow is beyond it.
    was_injecting = column(net.stores, "initial_mw") < 0
    rate_mw = np.where(was_injecting, column(net.stores, "inject_max_mw"), column(net.stores, "withdraw_max_mw"))
    first_limit_mw = lowest_limit[:, :1] * np.vstack([np.ones((len(net.terminals), 1)), rate_mw])
    binds_at_first = np.abs(_of_sources(net, "initial_mw")) <= first_limit_mw + _SAME_LIMIT_MW

    binds = np.hstack([binds_at_first, ~limit_falls])
    return np.where(binds, net.step_hours * _of_sources(net, "ramp_mw_per_h"), np.inf)


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    is_ramped = has_ramp(net)
    if not is_ramped.any():
        return {}
    allowed_mw = np.where(is_ramped, allowed_change_mw(net, profile_values, spread), 0.0)
    may_stop = _something_may_fail(net, profile_values, spread)
    stops = _stop_bounds(net, column(net.stores, "withdraw_max_mw"), -column(net.stores, "inject_max_mw"), may_stop)
    return {"ramp_mw": (np.nan_to_num(allowed_mw, posinf=0), allowed_mw)} | stops


def _something_may_fail(net: GasNetwork, profile_values: Array, spread: Any) -> Array:
    """The steps after the first in which some share falls. In a mean of scenarios, wherever it may in a member."""
    is_share = np.array([component_of(profile) is not None for profile in net.profiles], dtype=bool)
    lowest, highest = (profile_values - spread)[is_share], (profile_values + spread)[is_share]
    return np.append(False, (lowest[:, 1:] < highest[:, :-1]).any(axis=0))


def _stop_bounds(net: GasNetwork, withdrawing_mw: Array, injecting_mw: Array, may_stop: Array) -> Bounds:
    """Stores may stop their initial flows, and these ones in the steps marked. An injection is a negative flow."""
    most_stop_mw = may_stop * _beyond_ramp_mw(net, np.maximum(withdrawing_mw, 0))
    most_stop_mw[:, :1] = _beyond_ramp_mw(net, np.nan_to_num(column(net.stores, "initial_mw")))
    most_injection_stop_mw = may_stop * _beyond_ramp_mw(net, np.minimum(injecting_mw, 0))
    return {"store_stop_mw": (0, most_stop_mw), "injection_stop_mw": (0, most_injection_stop_mw)}


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    """Stopping must not become a way past 0, so the NLP may stop only a flow that it knows: that of a held step."""
    if "store_stop_mw" not in model.index:
        return Restriction()
    net = model.network
    held = np.full(len(model.columns.cost), np.nan) if conditions.held is None else conditions.held
    flow_mw = held[model.index["gas_storage.withdraw_mw"]] - held[model.index["gas_storage.inject_mw"]]
    before_mw = np.nan_to_num(np.hstack([np.zeros((len(flow_mw), 1)), flow_mw[:, :-1]]))
    may_stop = _something_may_fail(net, conditions.profile_values, 0.0)
    return Restriction(bounds=_stop_bounds(net, before_mw, before_mw, may_stop))


def flows_before_mw(net: GasNetwork, columns: Arrays) -> Array:
    """Each source's flow one step earlier."""
    return np.hstack([initial_flow_mw(net)[:, :1], flows_mw(columns)[:, :-1]])


def read_back(net: GasNetwork, columns: Arrays, profile_values: Array) -> Arrays:
    """How much faster than their ramps the stores stopped. A period operated in stages may have that in any step."""
    if not has_ramp(net).any():
        return {}
    beyond_mw = np.abs(flows_mw(columns) - flows_before_mw(net, columns)) - allowed_change_mw(net, profile_values)
    return {"store_stop_mw": np.where(beyond_mw > _ROUND_OFF_MW, beyond_mw, 0.0)[len(net.terminals) :]}


RAMPS = Component(_declare, bounds=_bounds, restrict=_restrict)
