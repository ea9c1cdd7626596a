"""Pipes' `max_mw` and `one_way`. They hold for a step's mean flow into each segment, and for that out of a pipe's last.

A pipe cannot throttle, so after a failure the pressures may drive gas past these limits whatever is shed. Only where
the network has no other state do the limits yield, and the gas that passes them is then charged and reported.
"""

from dataclasses import replace

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.profiles import pipe_limit_penalty
from stochcgen.gas.choices import Choices, Conditions, Restriction
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.components.pipe_outages import failing_segments
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import TOLERANCE_MW, GasNetwork

BEYOND_RATING = "beyond_rating_mw"
_LEEWAY = 1e-7  # of the typical flow, beyond a rating. Ipopt needs some where a one-way pipe must be idle
_SLACK_OVER_BREACH = 10  # once the limits yield, so that a real state is preferred to a balance's slack


def _rated_segments(net: GasNetwork) -> tuple[Array, Array]:
    """All of them, and those that are the last of their pipes."""
    rated = np.flatnonzero(np.isfinite(net.rated_flow_mw[:, : net.segments.sum()]).any(axis=(0, 2)))
    return rated, np.intersect1d(rated, np.cumsum(net.segments) - 1)


def _declare(model: GasModel) -> None:
    net = model.network
    rated, last = _rated_segments(net)
    if model.steady:
        _limit_flows(model, last, packed_share=0.0)
    elif len(rated):
        rows = np.vstack([_limit_flows(model, rated, packed_share=1 / 2), _limit_flows(model, last, -1 / 2)])
        beyond = model.variables(
            BEYOND_RATING, 2 * len(rows), price=pipe_limit_penalty(net.case), account="pipe_limits"
        )
        below, above = np.split(beyond, 2)
        model.add(rows, below, 1.0)
        model.add(rows, above, -1.0)


def _limit_flows(model: GasModel, segments: Array, packed_share: float) -> Array:
    """Add rows for these segments' mean flows, with a share of the rate at which they gain gas."""
    net = model.network
    leeway_mw = _LEEWAY * net.typical_flow_mw
    least_mw, most_mw = net.rated_flow_mw[:, segments]
    ends = (net.pipe_from[segments], net.pipe_to[segments])
    rows = model.rows(len(segments), least_mw - leeway_mw, most_mw + leeway_mw, ends=ends)
    for first, weight in net.mean_terms(0, len(net.pipe_from)):
        model.add(rows, model.index["pipe_mw"][first + segments], weight)

    per_hour = packed_share / net.step_hours
    for nodes in ends:
        model.add_change(rows, model.bar[nodes], per_hour * net.linepack_mwh_per_bar[segments])
    _, among_rated, among_failing = np.intersect1d(segments, failing_segments(model), return_indices=True)
    model.add_change(rows[among_rated], model.index["trapped_mwh"][among_failing], per_hour)
    return rows


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    if not conditions.choices.ratings_yield:
        return Restriction(bounds={BEYOND_RATING: (0, 0)})
    slack_penalty = _SLACK_OVER_BREACH * pipe_limit_penalty(model.network.case)
    return Restriction(prices=dict.fromkeys(SLACKS, slack_penalty))


def _yield_if_no_state(model: GasModel, values: Arrays, choices: Choices) -> Choices | None:
    if choices.ratings_yield or BEYOND_RATING not in values:
        return None
    has_no_state = any(values[name].max() > TOLERANCE_MW for name in SLACKS)
    return replace(choices, ratings_yield=True) if has_no_state else None


def _variables(net: GasNetwork, columns: Arrays) -> Arrays:
    """Only their sum has a cost, so it is all put in the first."""
    rated, last = _rated_segments(net)
    if not len(rated):
        return {}
    pipes = net.case.filled("pipes")
    most_mw = column(pipes, "max_mw")
    least_mw = np.where(column(pipes, "one_way"), 0, -most_mw)

    each_pipe = np.arange(len(pipes))
    pipe_of_flow = np.concatenate([each_pipe, each_pipe, np.repeat(each_pipe, net.segments - 1)])
    mw = np.vstack([columns["pipes.in_mw"], columns["pipes.out_mw"], columns["pipe_joints.mw"]])
    excess_mw = np.maximum(least_mw[pipe_of_flow] - mw, mw - most_mw[pipe_of_flow])
    beyond_mw = np.zeros((2 * (len(rated) + len(last)), mw.shape[1]))
    beyond_mw[0] = np.where(excess_mw > TOLERANCE_MW, excess_mw, 0.0).sum(axis=0)
    return {BEYOND_RATING: beyond_mw}


PIPE_RATINGS = Component(_declare, restrict=_restrict, revise=_yield_if_no_state, variables=_variables)
