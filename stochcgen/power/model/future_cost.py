"""The power system's stocks in a rolling horizon: their readings for the guide, and their future cost in a window."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochcgen.base.arrays import Arrays
from stochcgen.case.states import Stock
from stochcgen.linking.future_cost import ACCOUNT, FutureCost
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Component
from stochcgen.power.model.own_rows import expression_of
from stochcgen.power.model.system import PowerSystem

READING = "reading"  # the name of the variables, and the kind of the rows that define them


def readings_component(stocks: Sequence[Stock]) -> Component:
    """A free variable for each stock and step, with the row: the stock's terms − that variable = 0."""
    return Component(partial(_add_readings, stocks))


def future_cost_component(future: FutureCost) -> Component:
    return Component(partial(_add_future_cost, future), costs={ACCOUNT: partial(_future_cost, future)})


def _reading(builder: ScenarioBuilder, stock: Stock, t: int) -> Any:
    return pyo.quicksum(term.factor * expression_of(builder, term.quantity, term.place, t) for term in stock.terms)


def _add_readings(stocks: Sequence[Stock], builder: ScenarioBuilder) -> None:
    readings = builder.add_variables(READING, np.full((len(stocks), 1), np.inf), lower=-np.inf)
    builder.links[READING] = []
    for stock, variables in zip(stocks, readings, strict=True):
        for t in builder.steps:
            builder.link(READING, _reading(builder, stock, t) - variables[t] == 0)


def _add_future_cost(future: FutureCost, builder: ScenarioBuilder) -> None:
    is_last = np.arange(builder.system.steps) == builder.system.steps - 1
    unlimited = np.full((1, 1), np.inf)
    cost = builder.add_variables(ACCOUNT, unlimited, lower=-np.inf, cost=1.0, where=is_last, private=True)[0][-1]
    sums = [
        pyo.quicksum(_reading(builder, stock, t) for t in np.flatnonzero(counts).tolist())
        for stock, counts in zip(future.stocks, future.counts, strict=True)
    ]
    cuts = builder.add_rows("future_cuts")
    for intercept, slopes, scale in zip(future.intercepts, future.slopes, future.row_scales(1.0), strict=True):
        rise = pyo.quicksum(float(slope / scale) * total for slope, total in zip(slopes, sums, strict=True))
        cuts.add(cost / float(scale) - rise >= float(intercept / scale))


def _future_cost(future: FutureCost, system: PowerSystem, arrays: Arrays) -> float:
    return future.of(system.case, arrays)
