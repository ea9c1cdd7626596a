"""The gas network's prices and pressures over time."""

import numpy as np
import pandas as pd

from stochcgen.report.charts import AMBER, BLUE, GREY, RED, Chart, axes, line
from stochcgen.report.view import View, plain
from stochcgen.results.layout import REPLAYED

_COLOURS = (BLUE, AMBER, GREY)


def gas_prices(view: View) -> Chart:
    prices, traces = view["gas_nodes", "price"], []
    for s in view.shown:
        own = pd.DataFrame(prices[s])
        for figure, name, colour in (
            (own.max(), "dearest node", RED),
            (own.median(), "median", BLUE),
            (own.min(), "cheapest node", GREY),
        ):
            traces.append(line(view, figure, name, colour, meta=s))
    layout, known = axes("step", "per MWh"), prices[np.isfinite(prices)]
    if len(known) and known.max() > 20 * known.min() > 0:
        layout["yaxis"]["type"] = "log"
    return Chart(
        "Gas price", "In the picked scenario. Where the nodes' prices part, the network is congested.", traces, layout
    )


def tightest_pressures(view: View) -> Chart:
    nodes, bar, traces = view.case.gas_nodes, view["gas_nodes", "bar"], []
    room = bar - nodes[["p_min_bar"]].to_numpy()
    for s in view.shown:
        tightest = np.argsort(
            room[s].min(axis=1)
            + 1e-3 * room[s].mean(axis=1)
            + 1e3 * (nodes["p_min_bar"] == nodes["p_max_bar"]).to_numpy()
        )
        for k, colour in zip(tightest, _COLOURS, strict=False):
            traces.append(line(view, bar[s, k], plain(nodes.index[k]), colour, meta=s))
            for limit in ("p_min_bar", "p_max_bar"):
                traces.append(line(view, nodes[limit].iloc[k], limit, colour, 1, "dot", meta=s, showlegend=False))
    caption = "At the nodes that come nearest to their lower limits, in the picked scenario. Limits are dotted."
    return Chart("Pressure against its limits", caption, traces, axes("step", "bar"))


def replayed(view: View) -> Chart:
    table, nodes = pd.read_parquet(view.result.folder / REPLAYED), view.case.gas_nodes
    room = table["lowest_bar"] - nodes["p_min_bar"][table["name"]].to_numpy()
    scenario, traces = table["scenario"][room.idxmin()], []
    table = table.assign(room=room)[table["scenario"] == scenario]
    for name, colour in zip(table.groupby("name")["room"].min().nsmallest(3).index, _COLOURS, strict=False):
        own, label = table[table["name"] == name], plain(name)
        traces.append(line(view, own["planned_bar"], f"{label}, planned", colour, 2, "dash"))
        traces.append(line(view, own["lowest_bar"], f"{label}, replayed", colour))
        traces.append(
            line(view, nodes.at[name, "p_min_bar"], "least allowed", RED, 1, "dot", showlegend=not traces[2:])
        )
    caption = f"The lowest pressure in each step of a fine simulation of scenario {scenario}, at its tightest nodes."
    return Chart("Replay", caption, traces, axes("step", "bar"))
