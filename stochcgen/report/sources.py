"""Charts of the gas network's sources: its stores, their cargoes, and the ramps of stores and terminals."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import column
from stochcgen.case.case import Case
from stochcgen.case.profiles import inflow_mw
from stochcgen.report.charts import AMBER, BLUE, GREY, RED, Chart, axes, line, numbers, spread
from stochcgen.report.view import View, plain
from stochcgen.scenarios.paths import scenarios_of

_RAMP_COLOURS = (BLUE, AMBER, GREY, "#5aa469", "#7d5ba6", "#3aa6b9")


def gas_stores(view: View) -> Chart:
    stores = view.case.filled("gas_storage")
    traces = spread(view, view["gas_storage", "level_mwh"].sum(axis=1))
    traces.append(line(view, stores["final_mwh"].sum(), "target at the end", RED, 1, "dash"))
    return Chart("Gas stores", "Gas in all stores and tanks after each step.", traces, axes("step", "MWh"))


def cargoes(view: View) -> Chart:
    scenarios = scenarios_of(view.case, view.mode)
    arriving_mw = scenarios.each(inflow_mw(view.case, scenarios.outcome, "gas_storage")).sum(axis=1)
    turned_away_mw = view["gas_storage", "turned_away_mw"].sum(axis=1)
    parts = (("taken in", arriving_mw - turned_away_mw, BLUE), ("turned away", turned_away_mw, RED))
    traces = [
        {"type": "bar", "x": view.steps.tolist(), "y": numbers(mw[s]), "name": name, "marker": {"color": colour}}
        | {"meta": s}
        for name, mw, colour in parts
        for s in view.shown
    ]
    caption = "What arrives at the tanks, in the picked scenario."
    return Chart("Cargoes", caption, traces, axes("step", "MW", barmode="stack", bargap=0.05))


def has_ramps(case: Case) -> bool:
    return any(np.isfinite(table["ramp_mw_per_h"]).any() for table in (case.terminals, case.gas_storage))


def ramps(view: View) -> Chart:
    """Only the sources that come nearest to their ramps are drawn."""
    case = view.case
    names = [*case.terminals.index, *case.gas_storage.index]
    ramp_mw_per_h = np.vstack([column(table, "ramp_mw_per_h") for table in (case.terminals, case.gas_storage)])
    initial_mw = np.vstack([column(table, "initial_mw") for table in (case.terminals, case.gas_storage)])
    from_stores_mw = view["gas_storage", "withdraw_mw"] - view["gas_storage", "inject_mw"]
    flow_mw = np.concatenate([view["terminals", "mw"], from_stores_mw], axis=1)
    before_mw = np.broadcast_to(initial_mw, (*flow_mw.shape[:2], 1))
    change_mw_per_h = np.diff(flow_mw, prepend=before_mw) / case.settings.step_hours

    ramped = np.flatnonzero(np.isfinite(ramp_mw_per_h))
    fastest = np.abs(np.nan_to_num(change_mw_per_h)).max(axis=(0, 2))
    nearest_first = ramped[np.argsort(ramp_mw_per_h[ramped, 0] - fastest[ramped], kind="stable")]
    traces: list[dict[str, Any]] = []
    for source, colour in zip(nearest_first, _RAMP_COLOURS, strict=False):
        traces += [line(view, change_mw_per_h[s, source], plain(names[source]), colour, meta=s) for s in view.shown]
        for limit in (ramp_mw_per_h[source, 0], -ramp_mw_per_h[source, 0]):
            traces.append(line(view, limit, "ramp_mw_per_h", colour, 1, "dot", showlegend=False))
    caption = "How fast each source's flow changes, in the picked scenario. Its ramp is dotted."
    return Chart("Ramps of terminals and stores", caption, traces, axes("step", "MW per hour", showlegend=True))
