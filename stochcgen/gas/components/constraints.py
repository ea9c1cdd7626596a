"""A user's constraints on the gas system.

Each is a row: level = its terms + what it falls short by − what it exceeds by, where the level has the constraint's
bounds. The terms of pipes, compressors, valves and pressures are summed in one variable, `transport_terms`. The MILP
lacks those components, and learns of that variable from the Benders cuts.
"""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.choices import Conditions, Restriction
from stochcgen.gas.model import Component, GasModel, PricedRows
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.stations import stations_of

_TABLES_IN_THE_MILP = ("terminals", "gas_storage")
_LEAST_SCALE = 1e-12  # of a row whose factors are all 0

Weighted = list[tuple[int, float]]  # columns or segments, each with a factor


class _Entries(NamedTuple):
    """The constraints' terms in the model's columns."""

    row: Array
    column: Array
    factor: Array
    in_milp: Array


class _Layout:
    """Lays out the table of rows, which has one for each constraint in each step where it holds, as a block."""

    def __init__(self, rows: Any, steps: int) -> None:
        self.constraints, constraint_of_row = np.unique(rows["constraint"].to_numpy(int), return_inverse=True)
        self.count = len(self.constraints)
        self.places = (constraint_of_row, rows["step"].to_numpy(int))
        self._steps = steps

    def block(self, of_rows: Any, absent: float = 0.0) -> Array:
        """A value for each row of the table, as [constraint, step]."""
        block = np.full((self.count, self._steps), absent)
        block[self.places] = of_rows
        return block


def _declare(model: GasModel) -> None:
    """Each row is scaled so that its greatest term is about a typical flow."""
    net = model.network
    all_rows = net.constraints.rows
    rows = all_rows.iloc[:0] if model.steady else all_rows[all_rows["gas"].astype(bool)]
    terms = net.constraints.terms[net.constraints.terms["row"].isin(rows.index)]
    layout = _Layout(rows, model.steps)
    entries = _entries(model, rows, terms)

    scale = np.full(len(rows), _LEAST_SCALE)
    term_sizes = np.abs(entries.factor) * model.columns.scale[entries.column] / net.typical_flow_mw
    np.maximum.at(scale, entries.row, term_sizes)

    at_origin = np.bincount(entries.row, entries.factor * model.columns.origin[entries.column], len(rows))
    constant = rows["constant"].to_numpy(float) + at_origin
    constant += [_initial_packing(net, terms_of_row) for _, terms_of_row in terms.groupby("row")]
    lower = layout.block((rows["lower"].to_numpy(float) - constant) / scale)
    upper = layout.block((rows["upper"].to_numpy(float) - constant) / scale)
    level = model.variables("constraint_level", layout.count, lower, upper)
    level_rows = model.rows(layout.count, 0, 0, (level, layout.block(-1.0)), used=layout.block(1) > 0)
    model.link(level_rows)

    _declare_breaches(model, layout, level_rows, rows["penalty"].to_numpy(float) * scale / net.step_hours)
    has_transport = np.bincount(entries.row, ~entries.in_milp, len(rows)) > 0
    sum_rows = _declare_transport_terms(model, layout, level_rows, has_transport)
    row_of_entry = np.where(
        entries.in_milp, level_rows[layout.places][entries.row], sum_rows[layout.places][entries.row]
    )
    model.add(row_of_entry, entries.column, entries.factor / scale[entries.row])

    price_per_dual = layout.block(net.step_hours / scale / rows["hours"].to_numpy(float), np.nan)
    model.priced_rows = PricedRows(layout.constraints, level_rows, price_per_dual)


def _declare_breaches(model: GasModel, layout: _Layout, level_rows: Array, penalty: Array) -> None:
    """A soft row is broken by `breach_mw`, at its penalty. A hard row has none, and its `unmet_mw` is a slack like
    those of the balances. Each block has the shortfalls and then the excesses.
    """
    hard = np.isnan(penalty)
    price = layout.block(np.where(hard, 2 * model.network.slack_penalty, penalty))
    for name, allowed in (("unmet_mw", hard), ("breach_mw", ~hard)):
        upper = layout.block(np.where(allowed, np.inf, 0))
        breach = model.variables(name, 2 * layout.count, 0, np.vstack([upper, upper]), price=np.vstack([price, price]))
        model.add(np.vstack([level_rows, level_rows]), breach, np.vstack([layout.block(1.0), layout.block(-1.0)]))


def _declare_transport_terms(model: GasModel, layout: _Layout, level_rows: Array, has_transport: Array) -> Array:
    """Add the variable that stands for the transport's terms, and return the rows in which those are to be summed."""
    limit = layout.block(np.where(has_transport, np.inf, 0))
    total = model.variables("transport_terms", layout.count, -limit, limit)
    model.columns.is_transport[total] = True
    factor = layout.block(has_transport)
    model.add(level_rows, total, factor)
    return model.rows(layout.count, 0, 0, (total, -factor), used=factor > 0, whole=True)


def _entries(model: GasModel, rows: Any, terms: Any) -> _Entries:
    entries = []
    for row, quantity, place, step, factor in terms[["row", "quantity", "place", "step", "coefficient"]].to_numpy():
        in_milp = quantity.split(".")[0] in _TABLES_IN_THE_MILP
        for column, weight in columns_of_cell(model, quantity, place, step):
            entries.append((rows.index.get_loc(row), column, factor * weight, in_milp))
    row, column, factor, in_the_milp = np.array(entries, dtype=float).reshape(-1, 4).T
    return _Entries(row.astype(int), column.astype(int), factor, in_the_milp > 0)


def columns_of_cell(model: GasModel, quantity: str, place: int, step: int) -> Weighted:
    """The model's columns that make up one cell of a result column."""
    net = model.network
    table, name = quantity.split(".")
    if table == "pipes":
        return _columns_of_pipe(model, name, place, step)
    if table == "valves":
        return _mean_over_step(model, quantity, place, step)
    if table == "compressors":
        stations = stations_of(net)
        station = stations.of_compressor(place)
        block = "station_mw" if name == "mw" else "power_mw"
        factor = stations.fuel_per_power[station, 0] if name == "fuel_mw" else 1.0
        return _mean_over_step(model, block, station, step, factor)

    columns = [model.index[quantity][place, step]]
    if quantity == "gas_nodes.unserved_mw" and "interrupted_mw" in model.index:
        at_this_node = net.at(net.case.interruptions["node"]) == place
        columns.extend(model.index["interrupted_mw"][at_this_node, step])
    return [(column, 1.0) for column in columns]


def _mean_over_step(model: GasModel, block: str, link: int, step: int, factor: float = 1.0) -> Weighted:
    columns = model.index[block]
    return [(columns[row, step], factor * weight) for row, weight in model.network.mean_terms(link, len(columns))]


def _columns_of_pipe(model: GasModel, name: str, pipe: int, step: int) -> Weighted:
    """Linepack follows from the pressures. The flow at an end is the mean flow, give or take half of the packing."""
    net = model.network
    is_flow = name != "linepack_mwh"
    columns: Weighted = []
    for segment, per_bar in _segments_of(net, pipe, name):
        for node in (net.pipe_from[segment], net.pipe_to[segment]):
            columns.append((model.bar[node, step], per_bar))
            if is_flow and step > 0:
                columns.append((model.bar[node, step - 1], -per_bar))
        per_mwh = per_bar / net.linepack_mwh_per_bar[segment, 0]
        for trapped in model.index["trapped_mwh"][net.failing_segments == segment]:
            columns.append((trapped[step], per_mwh))
            if is_flow and step > 0:
                columns.append((trapped[step - 1], -per_mwh))
        if is_flow:
            columns += _mean_over_step(model, "pipe_mw", segment, step)
    return columns


def _segments_of(net: GasNetwork, pipe: int, name: str) -> Weighted:
    """The segments that a pipe's result column depends on, each with the factor on the pressures at its ends."""
    segments = range(net.segments[:pipe].sum(), net.segments[: pipe + 1].sum())
    mwh_per_bar = net.linepack_mwh_per_bar[:, 0]
    if name == "linepack_mwh":
        return [(segment, mwh_per_bar[segment]) for segment in segments]
    if name == "in_mw":
        return [(segments[0], mwh_per_bar[segments[0]] / (2 * net.step_hours))]
    return [(segments[-1], -mwh_per_bar[segments[-1]] / (2 * net.step_hours))]


def _initial_packing(net: GasNetwork, terms: Any) -> float:
    """The constant that the initial pressures add to a row, through what its pipes pack in the first step."""
    first_flows = terms[(terms["step"] == 0) & terms["quantity"].isin(["pipes.in_mw", "pipes.out_mw"])]
    constant = 0.0
    for quantity, pipe, factor in first_flows[["quantity", "place", "coefficient"]].to_numpy():
        for segment, per_bar in _segments_of(net, pipe, quantity.split(".")[1]):
            constant -= factor * per_bar * net.initial_inside_bar[segment].sum()
    return constant


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    if conditions.elastic:
        return Restriction()
    return Restriction(bounds={"unmet_mw": (0, 0)})


CONSTRAINTS = Component(_declare, restrict=_restrict)
