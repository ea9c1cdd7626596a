"""The gas system's stocks in a rolling horizon: their readings for the guide, and their future cost in a window."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Arrays
from stochcgen.case.states import Stock
from stochcgen.gas.components.constraints import columns_of_cell
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.linking.future_cost import ACCOUNT, FutureCost

_BLOCK = "future_cost_mwh"  # the cost, as the gas that it would buy at `_unit_price`, so that Ipopt sees it to scale


def reading_rows(model: GasModel, stocks: Sequence[Stock]) -> Any:
    """The sparse matrix that gives the readings, as [stock, step] in one column, from the model's variables."""
    entries = [
        (number * model.steps + step, column, term.factor * weight)
        for number, stock in enumerate(stocks)
        for term in stock.terms
        for step in range(model.steps)
        for column, weight in columns_of_cell(model, term.quantity, term.place, step)
    ]
    rows, columns, factors = np.reshape(entries, (-1, 3)).T
    shape = (len(stocks) * model.steps, len(model.columns.cost))
    return sparse.csr_array((factors, (rows.astype(int), columns.astype(int))), shape=shape)


def future_cost_component(future: FutureCost) -> Component:
    return Component(partial(_declare, future), variables=partial(_variables, future))


def _unit_price(net: GasNetwork) -> float:
    return max(net.top_price, 1.0)


def _declare(future: FutureCost, model: GasModel) -> None:
    """The cuts hold both the stores' levels and the pressures, so they are linking rows."""
    if model.steady:
        return
    net = model.network
    unit_price = _unit_price(net)
    limit = np.where(np.arange(net.steps) == net.steps - 1, np.inf, 0)
    cost = model.variables(_BLOCK, 1, -limit, limit, price=unit_price / net.step_hours, account=ACCOUNT)

    slopes_by_step = future.slopes[:, :, None] * future.counts
    slopes = slopes_by_step.reshape(len(slopes_by_step), -1) @ reading_rows(model, future.stocks)
    at_origin = future.intercepts + slopes @ model.columns.origin
    scale = future.row_scales(unit_price)[:, None]
    terms = cost[:, -1:], unit_price / scale
    rows = model.rows(len(scale), at_origin[:, None] / scale, np.inf, terms, steps=1)
    columns = np.flatnonzero(slopes.any(axis=0))
    model.add(rows, columns, -slopes[:, columns] / scale)
    model.link(rows)


def _variables(future: FutureCost, net: GasNetwork, columns: Arrays) -> Arrays:
    mwh = np.zeros((1, net.steps))
    mwh[0, -1] = future.of(net.case, columns) / _unit_price(net)
    return {_BLOCK: mwh}
