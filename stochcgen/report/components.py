"""Charts and tables for the components that only some cases have."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import column
from stochcgen.case.grid import Grid
from stochcgen.case.outages import Shares
from stochcgen.case.own_rows import OwnRows
from stochcgen.case.security import Security
from stochcgen.report.charts import (
    AMBER,
    BLUE,
    GREY,
    RED,
    Chart,
    axes,
    interrupted_load_mw,
    line,
    numbers,
    spread,
    without_spikes,
)
from stochcgen.report.view import View, plain
from stochcgen.scenarios.paths import scenarios_of

# For each table whose rows can fail: the column of their rating in MW, and their colour.
_FAILING = {
    "units": ("p_max_mw", BLUE),
    "lines": ("capacity_mw", "#7d5ba6"),
    "interconnectors": ("import_max_mw", "#2f8f83"),
    "terminals": ("max_mw", AMBER),
    "gas_storage": ("withdraw_max_mw", RED),
    "compressors": ("power_max_mw", GREY),
    "pipes": ("max_mw", "#b5651d"),
    "valves": ("max_mw", "#4d4d4d"),
}
_OUTAGES_LISTED = 40
_BINDING_MW = 0.01


def reserve_prices(view: View) -> Chart:
    prices = view.mean(view["reserves", "price"])
    traces = [
        {"x": view.steps.tolist(), "y": numbers(own), "name": plain(name)}
        for name, own in zip(view.case.reserves.index, prices, strict=True)
    ]
    chart = Chart(
        "Reserve prices", "The mean over scenarios.", traces, axes("step", "per MW and hour", showlegend=True)
    )
    return without_spikes(chart, prices)


def emissions(view: View) -> Chart:
    tonnes = (column(view.case.filled("units"), "co2_t_per_mwh") * view["units", "fuel_mw"]).sum(axis=1)
    return Chart("Emissions", "CO2 from all units.", spread(view, tonnes), axes("step", "t per hour"))


def backup_fuel(view: View) -> Chart:
    traces = spread(view, view["units", "backup_fuel_mw"].sum(axis=1))
    return Chart("Backup fuel", "Taken from the dual-fuel units' tanks.", traces, axes("step", "MW of fuel"))


def power_to_gas(view: View) -> Chart:
    traces = spread(view, view["power_to_gas", "mw"].sum(axis=1))
    traces.append(line(view, view.case.power_to_gas["p_max_mw"].sum(), "capacity", RED, 1, "dash"))
    return Chart("Power to gas", "Electricity drawn by all plants.", traces, axes("step", "MW"))


def binding_constraints(view: View) -> list[dict[str, Any]]:
    """The user's constraints that are at a bound or beyond it in some scenario, the dearest first."""
    if not len(view.case.constraints):
        return []
    own, table, rows = OwnRows(view.case), view.result.table("constraints"), []
    limits = own.rows.assign(step=own.rows["step"] + 1, near=_BINDING_MW * own.greatest).query("constraint >= 0")
    table = table.merge(limits[["name", "step", "lower", "upper", "near"]])
    table["probability"] = view.totals["probability"][table["scenario"]].to_numpy()
    table["binds"] = np.minimum(table["value"] - table["lower"], table["upper"] - table["value"]) < table["near"]
    for name, some in table.groupby("name", sort=False):
        if len(binding := some[some["binds"]]):
            figures = {
                "share": binding["probability"].sum() / some["probability"].sum(),
                "breach": some["breach"].max(),
            }
            price = np.average(binding["price"].fillna(0), weights=binding["probability"])
            rows.append({"name": name, "steps": sorted(set(binding["step"])), "price": price} | figures)
    return sorted(rows, key=lambda row: -row["price"])


def binding_outages(view: View) -> list[dict[str, Any]]:
    """The pairs of a lost line and one that would then be at its limit, the most frequent first."""
    if not view.case.lines["contingency"].any():
        return []
    grid = Grid(view.case)
    security, flows, names = (
        Security(view.case, grid),
        view["lines", "mw"][:, grid.passive],
        view.case.lines.index[grid.passive],
    )
    lines, outages, _ = security.overloads(flows, -_BINDING_MW)
    rows = []
    for one, outage in zip(lines, outages, strict=True):
        mw = security.after_mw(flows, np.array([one]), np.array([outage]))[:, 0]
        full = (mw > security.limits_mw[1][one] - _BINDING_MW) | (-mw > security.limits_mw[-1][one] - _BINDING_MW)
        when = {"steps": view.steps[full.any(axis=0)].tolist(), "share": float(view.mean(full).mean())}
        rows.append({"outage": names[security.outages[outage]], "line": names[one]} | when)
    return sorted(rows, key=lambda row: -row["share"])[:_OUTAGES_LISTED]


def forced_outages(view: View) -> Chart:
    scenarios = scenarios_of(view.case, view.mode)
    traces: list[dict[str, Any]] = []
    for table, (size, colour) in _FAILING.items():
        shares = Shares(view.case, table, scenarios.profiles)
        if not shares.failing.any():
            continue
        components = getattr(view.case, table)
        lost_share = 1 - shares.of(scenarios.profile_values)
        sizes_mw = np.nan_to_num(column(components, size), posinf=0)
        kind = table.replace("_", " ")
        if sizes_mw[shares.failing].any():
            lost_mw = (sizes_mw * lost_share).sum(axis=1)
            traces.append(line(view, view.mean(lost_mw), f"{kind}, mean", colour, 1, "dash"))
            traces += [line(view, lost_mw[s], kind, colour, meta=s) for s in view.shown]
        for s in view.shown:
            rows, steps = np.nonzero(lost_share[s] * (sizes_mw == 0))
            if len(rows):
                names = [plain(name) for name in components.index[rows]]
                marks = {"x": view.steps[steps].tolist(), "y": [0] * len(rows), "text": names, "mode": "markers"}
                traces.append(marks | {"name": kind, "marker": {"symbol": "x", "color": colour}, "meta": s})
    caption = "The capacity that is out, in the picked scenario. A cross is a failed component with no rating in MW."
    return Chart("Forced outages", caption, traces, axes("step", "MW"))


def trade(view: View) -> Chart:
    cables = view.case.interconnectors
    traces = spread(view, view["interconnectors", "mw"].sum(axis=1))
    traces.append(line(view, cables["import_max_mw"].sum(), "import limit", RED, 1, "dash"))
    traces.append(line(view, -cables["export_max_mw"].sum(), "export limit", RED, 1, "dot"))
    return Chart("Trade", "Imports less exports, over all interconnectors.", traces, axes("step", "MW"))


def interrupted_load(view: View) -> Chart:
    traces = spread(view, interrupted_load_mw(view))
    return Chart("Interrupted load", "Cut from the interruptible loads of electricity.", traces, axes("step", "MW"))


def electric_compressors(view: View) -> Chart:
    traces = spread(view, view["compressors", "draw_mw"].sum(axis=1))
    return Chart("Electric compressors", "The power that they draw.", traces, axes("step", "MW"))


def nominations(view: View) -> Chart:
    supply, nominated = (view["terminals", name][:, view.case.nominated].sum(axis=1) for name in ("mw", "nominated_mw"))
    traces = [*spread(view, supply), line(view, view.mean(nominated), "nominated", RED, 2, "dash")]
    return Chart(
        "Nominations", "What the nominated terminals supply, beside what was nominated.", traces, axes("step", "MW")
    )


def interruptions(view: View) -> Chart:
    traces = spread(view, view["interruptions", "mw"].sum(axis=1))
    return Chart("Interrupted gas", "Cut from the interruptible loads.", traces, axes("step", "MW"))
