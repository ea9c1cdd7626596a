"""A contingency study's charts: the ranking, the failures on the map, and the gas network after the worst."""

from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.schema import FAILING_GAS, FAILING_POWER
from stochcgen.report.charts import AMBER, BLUE, GREY, RED, Chart, axes, numbers
from stochcgen.report.networks import Drawing
from stochcgen.report.view import plain
from stochcgen.report.words import figure
from stochcgen.results.contingencies import REFERENCE, Contingencies

_BARS = 25
_NUMBERED = 10  # on a map
_NODE_COLOURS = (RED, AMBER, BLUE)


def of_study(study: Contingencies) -> list[Chart]:
    """A failure that could not be solved has no figures, so only the page's table shows it."""
    table = study.table.dropna(subset="survival_h")
    if table.empty:
        return []
    label = table["table"] + "." + table["name"]
    if len(study.summary["scenarios"]) > 1:
        label += " in " + table["scenario"]
    table = table.assign(label=label.map(plain), cuts=table["survival_h"] < study.summary["hours"])

    worst = table.iloc[0]
    aftermath = study.aftermath(worst["scenario"])
    case = aftermath.case
    charts = [_ranking(table, study.summary["hours"]), _extra_costs(table, study.summary["currency"])]
    if (of_gas := table[table["table"].isin(FAILING_GAS)]).size:
        drawing = Drawing(case.gas_nodes, case.pipes, case.compressors, case.valves)
        charts.append(_map("Failures in the gas network", drawing, case, of_gas, ("pipes", "compressors", "valves")))
    if (of_power := table[table["table"].isin(FAILING_POWER)]).size:
        charts.append(_map("Failures in the power system", Drawing(case.buses, case.lines), case, of_power, ("lines",)))
    if case.has_gas:
        failure = f"{worst['table']}.{worst['name']}"
        columns = aftermath.arrays([REFERENCE, failure], ("gas_nodes", "pipes"))
        charts.append(_pressures(case, failure, columns[failure]["gas_nodes.bar"], columns[REFERENCE]["gas_nodes.bar"]))
        if len(case.pipes):
            charts.append(_linepack(case, failure, columns))
    return charts


def _bars(table: pd.DataFrame, column: str, unit: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A bar for each of the first rows, from the top down, and the layout for them."""
    rows = table.head(_BARS)
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": numbers(rows[column]),
        "y": rows["label"].tolist(),
        "text": rows[column].map(figure).tolist(),
        "textposition": np.where(rows[column] > rows[column].max() / 2, "inside", "outside").tolist(),
        "textangle": 0,
        "marker": {"color": [RED if cuts else BLUE for cuts in rows["cuts"]]},
    }
    layout = axes(unit, "", height=100 + 20 * len(rows))
    layout["yaxis"] |= {"type": "category", "autorange": "reversed", "dtick": 1}
    return [bars], layout


def _ranking(table: pd.DataFrame, hours: float) -> Chart:
    caption = f"The hours for which no firm demand need be cut. A blue bar lasts all {hours:g} hours."
    if len(table) > _BARS:
        caption += f" These are the {_BARS} worst."
    return Chart("Survival time", caption, *_bars(table, "survival_h", "hours"))


def _extra_costs(table: pd.DataFrame, currency: str) -> Chart:
    caption = "Over the same hours without the failure. A failure in red cuts firm demand."
    return Chart("Extra cost", caption, *_bars(table.nlargest(_BARS, "extra_cost"), "extra_cost", plain(currency)))


def _map(title: str, drawing: Drawing, case: Case, table: pd.DataFrame, link_tables: tuple[str, ...]) -> Chart:
    """Each component is shown by its worst row."""
    for name in link_tables:
        links = getattr(case, name)
        colour, width = (GREY, 1.2) if name in ("pipes", "lines") else ("#30363b", 3)
        drawing.links(links, [name[:-1]] * len(links), np.ones(len(links), bool), name[:-1], colour, width)

    table = table.drop_duplicates(["table", "name"])
    for cuts, name, colour in ((False, "survived", BLUE), (True, "cuts firm demand", RED)):
        rows = table[table["cuts"] == cuts].iloc[::-1]  # so that the worst is drawn on top
        if rows.empty:
            continue
        points = np.array([drawing.place_of(case, row.table, row.name) for row in rows.itertuples()])
        notes = [
            f"{row.label}: survived for {row.survival_h:g} h, at an extra cost of {figure(row.extra_cost)}"
            for row in rows.itertuples()
        ]
        is_numbered = rows.index < _NUMBERED
        marker = {"size": np.where(is_numbered, 19, 11).tolist(), "color": colour, "opacity": 0.9}
        ranks = np.where(is_numbered, (rows.index + 1).astype(str), "").tolist()
        labels = {"mode": "markers+text", "text": ranks, "textfont": {"color": "white", "size": 11}}
        drawing.marks(points, notes, marker, name=name, zorder=1, **labels)
    return drawing.chart(title, "The numbers are places in the ranking.", [""] * len(drawing.places))


def _after_the_failure(case: Case, values: Array, name: str, colour: str, dash: str = "solid") -> dict[str, Any]:
    """`values` begin with that at the moment of the failure."""
    hours = case.settings.step_hours * np.arange(case.steps + 1)
    style = {"color": colour, "width": 2 if dash == "solid" else 1, "dash": dash}
    return {"x": numbers(hours), "y": numbers(values), "name": name, "mode": "lines", "line": style}


def _pressures(case: Case, failure: str, bar: Array, reference_bar: Array) -> Chart:
    """A node without pipes holds no gas, so its pressure says little. It is shown only if there is no other."""
    nodes = case.gas_nodes
    has_pipes = nodes.index.isin([*case.pipes["from"], *case.pipes["to"]])
    fall_bar = (reference_bar - bar).mean(axis=1)
    traces = []
    for node, colour in zip(np.lexsort((-fall_bar, ~has_pipes)), _NODE_COLOURS, strict=False):
        name, initial_bar = plain(nodes.index[node]), nodes["initial_bar"].iloc[node]
        least_bar = np.full(case.steps + 1, nodes["p_min_bar"].iloc[node])
        unnamed = {"showlegend": False}
        traces += [
            _after_the_failure(case, np.append(initial_bar, bar[node]), name, colour),
            _after_the_failure(case, np.append(initial_bar, reference_bar[node]), REFERENCE, colour, "dash") | unnamed,
            _after_the_failure(case, least_bar, "p_min_bar", colour, "dot") | unnamed,
        ]
    caption = (
        f"After {failure} fails, at the nodes where it falls most. The reference is dashed, and limits are dotted."
    )
    return Chart("Pressure after the worst failure", caption, traces, axes("hours after the failure", "bar"))


def _linepack(case: Case, failure: str, columns: dict[str, dict[str, Array]]) -> Chart:
    reference = columns[REFERENCE]
    first_gain_mwh = case.settings.step_hours * (reference["pipes.in_mw"] - reference["pipes.out_mw"])[:, 0].sum()
    initial_mwh = reference["pipes.linepack_mwh"][:, 0].sum() - first_gain_mwh
    traces = []
    for name, colour, dash in ((failure, RED, "solid"), (REFERENCE, GREY, "dash")):
        linepack_mwh = np.append(initial_mwh, columns[name]["pipes.linepack_mwh"].sum(axis=0))
        traces.append(_after_the_failure(case, linepack_mwh, plain(name), colour, dash))
    caption = f"The gas in all pipes after {failure} fails, on the cheapest way through the hours."
    return Chart("Linepack after the worst failure", caption, traces, axes("hours after the failure", "MWh"))
