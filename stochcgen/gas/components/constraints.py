"""A user's constraints on the gas system.

What a row has of pipes, compressors, valves and pressures is summed in one variable, its `carried`. The MILP, which
lacks those, learns of that variable from the cuts.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.components.compressors import stations_of
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork

_IN_THE_MILP = ("terminals", "gas_storage")


def _declare(model: GasModel) -> None:
    """Rows are scaled to about a flow. A hard row's breach, `unmet_mw`, is slack like that of the nodes."""
    net, own, steps = model.network, model.network.own, np.arange(model.steps)
    rows = own.rows[own.rows["gas"].astype(bool) & (not model.steady)]
    names, which = np.unique(rows["constraint"].to_numpy(int), return_inverse=True)
    at, terms = (which, rows["step"].to_numpy(int)), own.terms[own.terms["row"].isin(rows.index)]
    parts = [
        (rows.index.get_loc(row), column, factor * by, quantity.split(".")[0] in _IN_THE_MILP)
        for row, quantity, place, t, factor in terms[["row", "quantity", "place", "step", "coefficient"]].to_numpy()
        for column, by in _columns_of(model, quantity, place, t)
    ]
    row, column, factor, known = np.array(parts, dtype=float).reshape(-1, 4).T
    row, column, known, scale = row.astype(int), column.astype(int), known > 0, np.full(len(rows), 1e-12)
    np.maximum.at(scale, row, np.abs(factor) * model.facts["scale"][column] / net.typical_flow_mw)

    def grid(values: Any, absent: float = 0.0) -> Array:
        found = np.full((len(names), len(steps)), absent)
        found[at] = values
        return found

    hard, carries = rows["penalty"].isna().to_numpy(), np.bincount(row, ~known, len(rows)) > 0
    fixed = rows["constant"].to_numpy(float) + np.bincount(row, factor * model.facts["origin"][column], len(rows))
    fixed += [_initial_part(model, some) for _, some in terms.groupby("row")]
    sides = [grid((rows[side].to_numpy(float) - fixed) / scale) for side in ("lower", "upper")]
    level = model.variables("constraint_level", len(names), *sides)
    bounds = model.rows(len(names), 0, 0, (level, grid(-1.0)), used=grid(1) > 0)
    price = np.where(hard, 2 * net.slack_penalty, rows["penalty"].to_numpy(float) * scale / net.step_hours)
    for name, most in (("unmet_mw", np.where(hard, np.inf, 0)), ("breach_mw", np.where(hard, 0, np.inf))):
        breach = model.variables(
            name, 2 * len(names), 0, np.vstack([grid(most)] * 2), price=np.vstack([grid(price)] * 2)
        )
        model.add(np.vstack([bounds] * 2), breach, np.vstack([grid(1.0), grid(-1.0)]))
    reach = grid(np.where(carries, np.inf, 0))
    carried = model.variables("carried", len(names), -reach, reach)
    model.facts["transport"][carried] = 1
    sums = model.rows(len(names), 0, 0, (carried, -grid(carries)), used=grid(carries) > 0, whole=True)
    model.add(bounds, carried, grid(carries))
    model.add(np.where(known, bounds[at][row], sums[at][row]), column, factor / scale[row])
    model.link(bounds)
    model.priced["constraints"] = names, bounds, grid(net.step_hours / scale / rows["hours"].to_numpy(float), np.nan)


def _columns_of(model: GasModel, quantity: str, k: int, t: int) -> list[tuple[int, float]]:
    net, index, (table, name) = model.network, model.index, quantity.split(".")

    def mean_of(block: str, row: int, factor: float = 1.0) -> list[tuple[int, float]]:
        return [(index[block][own, t], factor * weight) for own, weight in net.mean_terms(row, len(index[block]))]

    if table == "valves":
        return mean_of(quantity, k)
    if table == "compressors":
        stations = stations_of(net)
        own, factor = int(np.flatnonzero(stations.forward == k)[0]), 1.0
        factor = stations.fuel_per_power[own, 0] if name == "fuel_mw" else factor
        return mean_of("station_mw" if name == "mw" else "power_mw", own, factor)
    if quantity == "gas_nodes.unserved_mw" and "interrupted_mw" in index:
        cut = index["interrupted_mw"][net.at(net.case.interruptions["node"]) == k, t]
        return [(column, 1.0) for column in (index[quantity][k, t], *cut)]
    if table != "pipes":
        return [(index[quantity][k, t], 1.0)]
    found = []
    for segment, per_bar in _segments(net, k, name):
        for node in (net.pipe_from[segment], net.pipe_to[segment]):
            found += [(model.bar[node, t], per_bar)]
            found += [(model.bar[node, t - 1], -per_bar)] if t and name != "linepack_mwh" else []
        found += mean_of("pipe_mw", segment) if name != "linepack_mwh" else []
    return found


def _segments(net: GasNetwork, pipe: int, name: str) -> list[tuple[int, float]]:
    """Those that a pipe's column depends on, each with the factor on the pressures at its ends."""
    own = range(net.segments[:pipe].sum(), net.segments[: pipe + 1].sum())
    if name == "linepack_mwh":
        return [(segment, net.linepack_mwh_per_bar[segment, 0]) for segment in own]
    segment, sign = (own[0], 1) if name == "in_mw" else (own[-1], -1)
    return [(segment, sign * net.linepack_mwh_per_bar[segment, 0] / (2 * net.step_hours))]


def _initial_part(model: GasModel, terms: Any) -> float:
    """What a pipe packs in the first step depends on the initial pressures."""
    net, first = model.network, terms[(terms["step"] == 0) & terms["quantity"].isin(["pipes.in_mw", "pipes.out_mw"])]
    return -sum(
        factor * per_bar * net.initial_bar[[net.pipe_from[segment], net.pipe_to[segment]]].sum()
        for quantity, place, factor in first[["quantity", "place", "coefficient"]].to_numpy()
        for segment, per_bar in _segments(net, place, quantity.split(".")[1])
    )


def _restrict(model: GasModel, choices: Arrays) -> Any:
    return {} if choices.get("elastic") else {"unmet_mw": (0, 0)}, {}


CONSTRAINTS = Component(_declare, restrict=_restrict)
