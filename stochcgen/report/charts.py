"""The charts over time, as Plotly traces. A trace with `meta` belongs to that scenario of the picker."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case.priced_loads import interrupted_power_mw
from stochcgen.case.profiles import bus_load_mw, farm_limits_mw, node_demand_mw, terminal_limits_mw
from stochcgen.report.view import View, plain
from stochcgen.scenarios.paths import forecast_of, scenarios_of

BLUE, RED, GREY, AMBER = "#1f6fb2", "#c8372d", "#8a939b", "#e39b25"
_COLOURS = {
    "nuclear": "#7d5ba6",
    "coal": "#4d4d4d",
    "ccgt": AMBER,
    "ocgt": "#b5651d",
    "hydro": "#3aa6b9",
    "wind": "#5aa469",
    "storage": BLUE,
    "pumping": "#9cc3e4",
    "imports": "#2f8f83",
    "exports": "#a5d3cd",
    "interrupted": "#e8928b",
    "unserved": RED,
}
_OTHER_COLOURS = ("#d98cb3", "#a3b86c", "#9db4c0", "#c9b458", "#6b8f71")
_COMMITMENT_ROWS = 150


@dataclass
class Chart:
    title: str
    caption: str
    data: list[dict[str, Any]]
    layout: dict[str, Any] = field(default_factory=dict)
    wide: bool = False


def numbers(values: Any, decimals: int = 2) -> list[Any]:
    return list(np.round(np.asarray(values, dtype=float), decimals).tolist())


def axes(x: str, y: str, **layout: Any) -> dict[str, Any]:
    return {"xaxis": {"title": {"text": x}}, "yaxis": {"title": {"text": y}}, **layout}


def line(
    view: View, values: Any, name: str, colour: str, width: float = 2, dash: str = "solid", **more: Any
) -> dict[str, Any]:
    style = {"color": colour, "width": width, "dash": dash}
    mode = "lines" if len(view.steps) > 1 else "markers"
    return {
        "x": view.steps.tolist(),
        "y": numbers(np.broadcast_to(values, view.steps.shape)),
        "name": name,
        "mode": mode,
        "line": style,
        **more,
    }


def spread(view: View, values: Array) -> list[dict[str, Any]]:
    """[scenario, step] values: a line each or quantile bands, with the picked scenario on top."""
    traces = []
    if view.many:
        for levels, name in (([0.01, 0.99], "1–99%"), ([0.1, 0.9], "10–90%"), ([0.25, 0.75], "25–75%")):
            low, high = view.quantiles(values, levels)
            traces.append(line(view, low, name, BLUE, 0, showlegend=False))
            traces.append(line(view, high, name, BLUE, 0, fill="tonexty", fillcolor="rgba(31,111,178,0.16)"))
    else:
        traces += [line(view, values[s], plain(view.label(s)), GREY, 1, showlegend=False) for s in view.shown]
    return traces + [line(view, values[s], plain(view.label(s)), BLUE, 3, meta=s) for s in view.shown]


def wind_fan(view: View) -> Chart:
    case = view.case
    available, forecast = (
        wind.each(farm_limits_mw(case, wind.outcome)[1]).sum(axis=1)
        for wind in (scenarios_of(case, view.mode), forecast_of(case))
    )
    traces = [*spread(view, available), line(view, forecast[0], "forecast", "black", dash="dash")]
    return Chart("Wind", "Available from all farms, before curtailment.", traces, axes("step", "MW"))


def gas_margin(view: View) -> Chart:
    case, scenarios = view.case, scenarios_of(view.case, view.mode)
    demand_mw = scenarios.each(node_demand_mw(case, scenarios.outcome)).sum(axis=1)
    supply_mw = scenarios.each(terminal_limits_mw(case, scenarios.outcome)[1]).sum(axis=1)
    traces = spread(view, demand_mw)
    traces += [line(view, supply_mw[s], "terminal capacity", RED, 1, "dash", meta=s) for s in view.shown]
    return Chart(
        "Gas demand", "Other than for power, beside what the terminals can supply.", traces, axes("step", "MW")
    )


def interrupted_load_mw(view: View) -> Array:
    """What is cut from the interruptible loads of electricity, as [scenario, step]."""
    return interrupted_power_mw(view.case, {"load_cuts.mw": view["load_cuts", "mw"]}).sum(axis=1)


def dispatch(view: View) -> Chart:
    technologies = view.case.units["technology"].to_numpy()
    output = {name: view["units", "mw"][:, technologies == name].sum(axis=1) for name in dict.fromkeys(technologies)}
    steadiest_first = sorted(output.items(), key=lambda item: float(item[1].std() / (item[1].mean() + 1e-9)))
    others = {
        "wind": ("wind_farms", "mw"),
        "storage": ("pumped_storage", "mw"),
        "unserved": ("buses", "unserved_mw"),
    }
    layers = [*steadiest_first, *((name, view[key].sum(axis=1)) for name, key in others.items())]
    trade_mw = view["interconnectors", "mw"]
    layers.append(("imports", trade_mw.clip(min=0).sum(axis=1)))
    layers.append(("interrupted", interrupted_load_mw(view)))
    layers.append(("exports", trade_mw.clip(max=0).sum(axis=1)))
    layers.append(("pumping", -view["pumped_storage", "pump_mw"].sum(axis=1)))
    layers.append(("power to gas", -view["power_to_gas", "mw"].sum(axis=1)))
    traces = [
        {"type": "bar", "x": view.steps.tolist(), "y": numbers(mw[s], 1), "name": plain(name), "meta": s}
        | {"marker": {"color": _COLOURS.get(name, _OTHER_COLOURS[number % len(_OTHER_COLOURS)])}}
        for number, (name, mw) in enumerate(layers)
        if np.abs(mw).max() > 0.01
        for s in view.shown
    ]
    scenarios = scenarios_of(view.case, view.mode)
    load_mw = scenarios.each(bus_load_mw(view.case, scenarios.outcome)).sum(axis=1)
    traces += [line(view, load_mw[s], "load", "black", meta=s) for s in view.shown]
    return Chart(
        "Dispatch by technology", "In the picked scenario.", traces, axes("step", "MW", barmode="relative", bargap=0.05)
    )


def commitment(view: View) -> Chart:
    units = view.case.filled("units")
    loading = view["units", "mw"] / np.maximum(column(units, "p_max_mw"), 1e-9)
    used = np.flatnonzero(units["committable"].to_numpy() & view["units", "on"].any(axis=(0, 2)))
    rows = used[np.argsort(view.mean(loading).mean(axis=1)[used], kind="stable")][-_COMMITMENT_ROWS:]
    names = [plain(name) for name in units.index[rows]]
    traces: list[dict[str, Any]] = []
    for s in view.shown:
        heat = numbers(np.where(view["units", "on"][s, rows], 100 * loading[s, rows], np.nan), 0)
        scale = {
            "zmin": 0,
            "zmax": 100,
            "colorscale": [[0, "#dcebf7"], [1, "#124a7a"]],
            "colorbar": {"ticksuffix": "%", "thickness": 12},
        }
        traces.append(
            {
                "type": "heatmap",
                "x": view.steps.tolist(),
                "y": names,
                "z": heat,
                "xgap": 1,
                "ygap": 1,
                "meta": s,
                "name": "",
                **scale,
            }
        )
        capped = np.argwhere(~np.isnan(view["units", "cap_mw"][s, rows]))
        marks = {
            "mode": "markers",
            "marker": {"symbol": "x-thin", "line": {"color": RED, "width": 1.5}},
            "name": "unit cap",
            "meta": s,
        }
        traces.append({"x": (capped[:, 1] + 1).tolist(), "y": [names[row] for row in capped[:, 0]], **marks})
    layout = axes("step", "", height=130 + 14 * len(rows), showlegend=False)
    layout["yaxis"] = {"type": "category", "dtick": 1, "tickfont": {"size": 10}, "showgrid": False}
    caption = (
        f"Loading of {len(rows)} of the {len(used)} committable units that run. Blank is off, and a cross is a "
        "unit cap."
    )
    return Chart("Commitment", caption, traces, layout, wide=True)


def pumped_storage(view: View) -> Chart:
    traces = spread(view, view["pumped_storage", "energy_mwh"].sum(axis=1))
    traces.append(line(view, view.case.pumped_storage["energy_max_mwh"].sum(), "capacity", RED, 1, "dash"))
    return Chart("Storage", "Energy in all reservoirs and batteries after each step.", traces, axes("step", "MWh"))


def power_prices(view: View) -> Chart:
    load = np.maximum(bus_load_mw(view.case), 1e-9)
    prices = (view["buses", "price"] * load).sum(axis=1) / load.sum(axis=0)
    chart = Chart(
        "Electricity price", "Weighted by load over the buses.", spread(view, prices), axes("step", "per MWh")
    )
    return without_spikes(chart, prices)


def without_spikes(chart: Chart, values: Array) -> Chart:
    """Leave off the axis the few values that would flatten all the others."""
    known = values[np.isfinite(values)]
    if len(known) > 2:
        low, middle, high = np.quantile(known, [0.25, 0.5, 0.75], method="lower")
        usual = known[np.abs(known - middle) <= 5 * max(high - low, abs(middle), 1.0)]
        if len(usual) < len(known):
            room = 0.1 * max(np.ptp(usual), abs(middle), 1.0)
            chart.layout["yaxis"]["range"] = [float(usual.min() - room), float(usual.max() + room)]
            furthest = known[np.abs(known - middle).argmax()]
            chart.caption += f" Spikes as far as {furthest:,.0f} run off the chart; zoom out to see them."
    return chart


def linepack(view: View) -> Chart:
    total = view["pipes", "linepack_mwh"].sum(axis=1)
    packed = (view["pipes", "in_mw"] - view["pipes", "out_mw"])[0, :, 0].sum() * view.case.settings.step_hours
    least = (total[0, 0] - packed) * view.case.settings.gas.final_linepack_share
    traces = [*spread(view, total), line(view, least, "least at the end", RED, 1, "dash")]
    return Chart("Linepack", "Gas held in all pipes after each step.", traces, axes("step", "MWh"))


def pressures(view: View) -> Chart:
    nodes, bar = view.case.gas_nodes, view["gas_nodes", "bar"]
    order = np.argsort(bar.min(axis=(0, 2)) - nodes["p_min_bar"].to_numpy(), kind="stable")
    names = [plain(name) for name in nodes.index[order]]

    def span(low: Array, high: Array, name: str, colour: str, width: float, **more: Any) -> dict[str, Any]:
        sizes = {"base": numbers(low[order]), "y": numbers(np.maximum(high - low, 0.15)[order]), "width": width}
        hover = {"customdata": numbers(high[order]), "hovertemplate": "%{x}: %{base} to %{customdata} bar"}
        return {"type": "bar", "x": names, "name": name, "marker": {"color": colour}, **sizes, **hover, **more}

    traces = [span(nodes["p_min_bar"].to_numpy(), nodes["p_max_bar"].to_numpy(), "limits", "#e3e7ea", 0.9)]
    traces.append(span(bar.min(axis=(0, 2)), bar.max(axis=(0, 2)), "all scenarios", "#9cc3e4", 0.6))
    traces += [
        span(bar[s].min(axis=1), bar[s].max(axis=1), plain(view.label(s)), BLUE, 0.25, meta=s) for s in view.shown
    ]
    layout = axes("", "bar", barmode="overlay") | {"xaxis": {"type": "category", "tickfont": {"size": 10}}}
    return Chart(
        "Pressures", "Each node's range over the horizon, nearest to its lower limit first.", traces, layout, wide=True
    )


def iterations(view: View) -> Chart:
    history = view.result.history
    x = history["iteration"].tolist()
    traces = [
        {
            "type": "bar",
            "x": x,
            "y": numbers(history["max_shed_mwh"]),
            "name": "most gas shed",
            "marker": {"color": "#eab0ab"},
        },
        {
            "x": x,
            "y": numbers(history["expected_cost"]),
            "name": "expected cost",
            "yaxis": "y2",
            "line": {"color": BLUE},
        },
    ]
    layout = axes(
        "outer iteration",
        "MWh shed",
        yaxis2={"overlaying": "y", "side": "right", "title": {"text": "cost"}, "showgrid": False, "automargin": True},
    )
    layout["xaxis"]["dtick"], layout["yaxis"]["rangemode"] = 1, "nonnegative"
    caption = (
        f"The schedule written is that of iteration {view.result.summary['best_iteration']}. One that sheds "
        "gas looks too cheap."
    )
    if source := view.result.summary.get("schedule_of"):
        caption = f"The schedule written is that of the {source} run, which was cheaper than any of these."
    return Chart("Outer iterations", caption, traces, layout)
