"""Read a solution of the gas NLP out as the result's columns, with its prices."""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.components.pipe_outages import open_pipe_counts
from stochcgen.gas.cuts import BoundPrices, bound_prices
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import TOLERANCE_MW, GasNetwork
from stochcgen.gas.nlp import GasNlp
from stochcgen.gas.starts import Solution
from stochcgen.gas.subproblem import Subproblem

_NO_PRICE = 1e-6  # stands for 0 in a division


class GasAnswer(NamedTuple):
    """The gas network's answer to one request."""

    tables: Arrays  # the result's columns
    values: Array  # the model's variables, counted from their origins
    duals: Array  # of the model's linear rows
    start: Arrays  # what a later solve can begin from
    objective: float  # the cost, with the request's penalties
    margins_bar: Array  # the margins that it kept, as [side, node, step] with the minima first
    cost_per_bar: Array  # what one more bar of each would cost
    switched: BoundPrices  # what the bounds are worth that outages of links move

    @property
    def uses_slack(self) -> bool:
        """Whether it needs a slack of a balance or of a hard constraint, and so is no real state."""
        return bool(self.tables["slack_mw"].any())


def hourly_duals(nlp: GasNlp, problem: Subproblem, solution: Solution) -> Arrays:
    """The duals as `GasNlp.duals` names them, in money per hour. The balances' are then the nodal prices per MWh."""
    per_hour = problem.money / nlp.model.network.step_hours
    return {name: per_hour * duals for name, duals in nlp.duals(solution.optimum.multipliers).items()}


def read_answer(nlp: GasNlp, problem: Subproblem, solution: Solution, start: Arrays) -> GasAnswer:
    """The answer that this solution gives. It hands on `start`."""
    model = nlp.model
    optimum = solution.optimum
    vector = nlp.unpack(optimum.x, solution.offsets_bar)
    values = model.read(vector + model.columns.origin)
    duals = hourly_duals(nlp, problem, solution)
    is_idle = _throughput_mw(model, vector) < TOLERANCE_MW
    duals["balance"] = _with_idle_nodes_priced(model.network, duals["balance"], is_idle)
    duals["linear"][model.balance] = duals["balance"]

    tables = model.result_columns(values)
    tables["slack_mw"] = _slack_mw(model, values)
    tables["scarcity"] = _scarcity(problem, duals["balance"])
    tables["gas_nodes.price"] = _reported_price(problem, is_idle, duals["balance"])
    priced = model.priced_rows
    if priced and len(priced.constraints):
        prices = np.full((len(model.network.case.constraints), model.steps), np.nan)
        prices[priced.constraints] = np.abs(duals["linear"][priced.rows]) * priced.price_per_dual
        tables["constraint_prices"] = prices

    return GasAnswer(
        tables=tables,
        values=vector,
        duals=model.network.step_hours * duals["linear"],
        start=start,
        objective=problem.money * optimum.objective,
        margins_bar=problem.margins_bar,
        cost_per_bar=problem.money * nlp.bound_duals(optimum.multipliers, model.bar),
        switched=_bound_prices(nlp, problem, solution, duals),
    )


def _bound_prices(nlp: GasNlp, problem: Subproblem, solution: Solution, duals: Arrays) -> BoundPrices:
    model = nlp.model
    switched = np.flatnonzero(model.columns.is_switched)
    of_lower, of_upper = problem.money * nlp.bound_duals(solution.optimum.multipliers, switched)
    reduced_costs = np.zeros(len(model.columns.cost))
    reduced_costs[switched] = of_lower - of_upper
    for component in model.components:
        for name, per_hour in component.reduced_costs(model, duals).items():
            reduced_costs[model.index[name]] += model.network.step_hours * per_hour
    return bound_prices(model, reduced_costs, problem.request.profile_values)


def _slack_mw(model: GasModel, values: Arrays) -> Array:
    """The net slack of each node's balance, and then that of each of the user's constraints."""
    unmet_mw = np.zeros((len(model.network.case.constraints), model.steps))
    if model.priced_rows:
        shortfall_mw, excess_mw = np.split(values["unmet_mw"], 2)
        unmet_mw[model.priced_rows.constraints] = shortfall_mw + excess_mw
    slack_mw = np.vstack([values["supply_slack_mw"] - values["demand_slack_mw"], unmet_mw])
    return np.where(np.abs(slack_mw) > TOLERANCE_MW, slack_mw, 0.0)


def _scarcity(problem: Subproblem, price: Array) -> Array:
    """0 where a node's price is no more than that of the dearest source, and 1 where it is the penalty for shedding."""
    net = problem.model.network
    premium = np.maximum(price[: len(net.nodes)] - net.top_price, 0)
    return premium / max(problem.request.penalties.shed - net.top_price, _NO_PRICE)


def _throughput_mw(model: GasModel, vector: Array) -> Array:
    """The sum of all the flows into and out of each node."""
    flows = np.abs(vector)
    flows[model.bar] = 0
    flows[model.index["trapped_mwh"]] = 0
    return np.asarray((abs(model.matrix) @ flows)[model.balance])


def _with_idle_nodes_priced(net: GasNetwork, price: Array, is_idle: Array) -> Array:
    """Raise the price at an idle node without pipes to the least at the nodes from which gas could reach it.

    Any lower price is a multiplier too, as no flow there can fall. Ipopt ends far below 0, and a cut with that price
    would let a trickle of gas at this node pay for a shortage anywhere else. Beside an idle source the price rises
    only to 0, as its gas may have no way out.
    """
    is_arbitrary = is_idle & (net.node_mwh_per_bar == 0)
    is_arbitrary[net.points :] = False  # no source counts in the fine grid's further balances
    if not is_arbitrary.any():
        return price
    ends = np.hstack([net.ends(net.compressors), net.ends(net.valves)])
    nodes, neighbours = np.hstack([ends, ends[::-1]])
    source_nodes = np.append(net.at([*net.terminals["node"], *net.stores["node"]]), net.feeder_node)
    has_source = np.isin(np.arange(net.node_count), source_nodes)[:, None]
    floor = np.where(is_arbitrary, np.where(has_source, 0.0, np.inf), price)
    while True:
        of_neighbours = floor.copy()
        np.minimum.at(of_neighbours, nodes, floor[neighbours])
        falls = is_arbitrary & (of_neighbours < floor)
        if not falls.any():
            return np.where(np.isfinite(floor), np.maximum(price, floor), price)
        floor[falls] = of_neighbours[falls]


def _reported_price(problem: Subproblem, is_idle: Array, price: Array) -> Array:
    """Where nothing flows, Ipopt's multiplier may lie anywhere below the cost of the next MWh, so it is left blank."""
    net = problem.model.network
    holds_no_gas = open_pipe_counts(net, problem.request.profile_values) == 0
    is_arbitrary = is_idle & (holds_no_gas | (price < 0))
    capped_price = np.minimum(price, max(problem.request.penalties))
    return np.where(is_arbitrary, np.nan, capped_price)[: len(net.nodes)]
