"""The two networks, drawn with their bottlenecks and caps."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from stochcgen.base.arrays import Array, column
from stochcgen.case.case import Case
from stochcgen.case.profiles import terminal_limits_mw
from stochcgen.report.charts import AMBER, BLUE, GREY, RED, Chart, numbers
from stochcgen.report.view import View, plain
from stochcgen.report.words import figure, limit_in_words
from stochcgen.scenarios.paths import scenarios_of

_LAID_OUT = 3000
_LABELLED = 45
_MARKED = 5
_STRESS_ROUNDS = 60


def positions(places: pd.DataFrame, ends: Array) -> Array:
    """The given coordinates if they tell most places apart; otherwise a layout whose distances follow the network's.

    Files often put every place of unknown position at (0, 0).
    """
    given, count = places[["x", "y"]].to_numpy(float), len(places)
    if not np.isnan(given).any() and 2 * len(np.unique(given, axis=0)) > count:
        return given
    angles = 2 * np.pi * np.arange(count) / count
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if not 2 < count <= _LAID_OUT:
        return circle
    hops = shortest_path(
        sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count)), directed=False, unweighted=True
    )
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical scaling gives a start, and stress majorisation untangles it.
    squared = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh(-(squared - squared.mean(axis=1, keepdims=True)) / 2)
    points = vectors[:, -2:][:, ::-1] * np.sqrt(np.abs(values[-2:][::-1])) + 0.05 * circle
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(_STRESS_ROUNDS):
        push = weights * hops / np.maximum(cdist(points, points), 1e-9)
        points = ((weights - push) @ points + push.sum(axis=1)[:, None] * points) / weights.sum(axis=1)[:, None]
    return np.asarray(points)


class Drawing:
    """The traces of a map: its `places` are buses or gas nodes, and the `links` between them decide their layout."""

    def __init__(self, places: pd.DataFrame, *links: pd.DataFrame) -> None:
        self.places = places
        self.points = positions(places, np.vstack([self._ends(table) for table in links]))
        self.traces: list[dict[str, Any]] = []

    def _ends(self, links: pd.DataFrame) -> Array:
        return np.column_stack([self.places.index.get_indexer(links[end]) for end in ("from", "to")])

    def links(self, links: pd.DataFrame, notes: list[str], chosen: Array, name: str, colour: str, width: float) -> None:
        if chosen.any():
            ends = self.points[self._ends(links)[chosen]]
            x, y = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
            self.traces.append(
                {
                    "x": numbers(x, 4),
                    "y": numbers(y, 4),
                    "mode": "lines",
                    "name": name,
                    "hoverinfo": "skip",
                    "line": {"color": colour, "width": width},
                }
            )
            texts = [
                f"{plain(label)}: {note}"
                for label, note, taken in zip(links.index, notes, chosen, strict=True)
                if taken
            ]
            self.marks(ends.mean(axis=1), texts, {"size": 8, "opacity": 0}, showlegend=False)

    def marks(self, points: Array, texts: list[str], marker: dict[str, Any], **more: Any) -> None:
        place = {"x": numbers(points[:, 0], 4), "y": numbers(points[:, 1], 4)}
        self.traces.append(
            {**place, "mode": "markers", "hovertext": texts, "hoverinfo": "text", "marker": marker, **more}
        )

    def place_of(self, case: Case, table: str, name: str) -> Array:
        """A link stands at its middle, and any other component where it is connected."""
        row = getattr(case, table).loc[name]
        connection = row.get("node", row.get("bus", name))
        places = [row["from"], row["to"]] if "from" in row else [connection]
        return np.asarray(self.points[self.places.index.get_indexer(places)].mean(axis=0))

    def highlight(self, chosen: Any, name: str, **marker: Any) -> None:
        if chosen.any():
            self.marks(self.points[chosen], [], marker, name=name, hoverinfo="skip")

    def bottlenecks(self, view: View, *tables: str) -> None:
        """Number the greatest of those in these tables. Any that is no link or place stands at its node."""
        found = view.result.bottlenecks
        found, points = (
            found[found["table"].isin(tables) & (found["saving"] > found["saving"].max() / 100)].head(_MARKED),
            [],
        )
        for table, name in found[["table", "name"]].to_numpy():
            points.append(self.place_of(view.case, table, name))
            if "from" in getattr(view.case, table):
                self.links(getattr(view.case, table).loc[[name]], [""], np.ones(1, dtype=bool), "", RED, 5)
                self.traces[-2]["showlegend"] = False
                del self.traces[-1]
        texts = [f"{plain(limit_in_words(row))}: 1% saves {figure(row['saving'])}" for row in found.to_dict("records")]
        if points:
            self.marks(
                np.array(points)[::-1],
                texts[::-1],
                {"size": 17, "color": RED, "symbol": "square", "line": {"color": "white", "width": 1}},
                name="bottleneck, by rank",
                zorder=1,
                text=[str(k + 1) for k in found.index[::-1]],
                textfont={"color": "white", "size": 11},
                mode="markers+text",
            )

    def chart(self, title: str, caption: str, notes: list[str], prices: Array | None = None) -> Chart:
        marker: dict[str, Any] = {"size": 6, "color": "#30363b"}
        if prices is not None and len(known := prices[np.isfinite(prices)]) and np.ptp(known) > 0.01:
            ticks = np.unique(np.geomspace(max(known.min(), 0.01), max(known.max(), 0.02), 5).round(1))
            bar = {
                "tickvals": numbers(np.arcsinh(ticks), 4),
                "ticktext": list(map(figure, ticks)),
                "thickness": 12,
                "title": {"text": "price"},
            }
            scale = [[0, "#dcebf7"], [0.5, AMBER], [1, "#5b1a14"]]
            marker = {
                "size": 11 if len(prices) <= _LABELLED else 7,
                "color": numbers(np.arcsinh(prices), 4),
                "colorscale": scale,
                "colorbar": bar,
            }
            marker["line"] = {"color": "#30363b", "width": 0.5}
        names = [plain(name) for name in self.places.index]
        labels = {
            "mode": "markers+text",
            "text": names,
            "textposition": "top center",
            "textfont": {"size": 9},
            "cliponaxis": False,
        }
        texts = [f"{name}: {note}" if note else name for name, note in zip(names, notes, strict=True)]
        self.marks(
            self.points,
            texts,
            marker,
            showlegend=False,
            **(labels if len(names) <= _LABELLED else {}),
        )
        return Chart(
            title, caption, self.traces, {"xaxis": {"visible": False}, "yaxis": {"visible": False}, "height": 600}
        )


def power_network(view: View) -> Chart:
    case = view.case
    drawing, flow = Drawing(case.buses, case.lines), np.abs(view["lines", "mw"])
    forward, reverse = (column(case.filled("lines"), name) for name in ("capacity_mw", "reverse_capacity_mw"))
    full = view.mean(flow >= np.where(view["lines", "mw"] < 0, reverse, forward) - 0.01).mean(axis=1)
    notes = [
        f"up to {peak:,.0f} MW, full {share:.0%} of the time"
        for peak, share in zip(flow.max(axis=(0, 2)), full, strict=True)
    ]
    drawing.links(case.lines, notes, full == 0, "line", GREY, 1.2)
    drawing.links(case.lines, notes, full > 0, "full at some time", RED, 3.5)
    drawing.highlight(
        case.buses.index.isin(case.units["bus"][view.capped_units()]),
        "has capped units",
        size=16,
        color=AMBER,
        symbol="diamond",
    )
    drawing.highlight(
        (view["buses", "unserved_mw"] > 0.01).any(axis=(0, 2)),
        "unserved power",
        size=22,
        color=RED,
        symbol="circle-open",
    )
    drawing.bottlenecks(view, "lines")
    prices = view.mean(view["buses", "price"]).mean(axis=1)
    return drawing.chart(
        "Power network", "Over all scenarios and steps.", [f"mean price {price:,.2f}" for price in prices]
    )


def gas_network(view: View) -> Chart:
    case, bar = view.case, view["gas_nodes", "bar"]
    nodes, compressors = case.gas_nodes, case.filled("compressors")
    drawing = Drawing(nodes, case.pipes, compressors, case.valves)
    peaks = np.abs(view["pipes", "in_mw"]).max(axis=(0, 2))
    drawing.links(case.pipes, [f"up to {peak:,.0f} MW" for peak in peaks], peaks >= 0, "pipe", GREY, 1.2)
    peaks = np.abs(view["valves", "mw"]).max(axis=(0, 2))
    drawing.links(case.valves, [f"up to {peak:,.0f} MW" for peak in peaks], peaks >= 0, "valve", AMBER, 3)
    inlet, outlet = (bar[:, nodes.index.get_indexer(compressors[end])] for end in ("from", "to"))
    power = view["compressors", "power_mw"]
    limited = (
        (outlet >= inlet * column(compressors, "ratio_max") - 0.01)
        | (power >= column(compressors, "power_max_mw") - 0.01)
    ).any(axis=(0, 2))
    notes = [f"up to {peak:,.1f} MW of shaft power" for peak in power.max(axis=(0, 2))]
    drawing.links(compressors, notes, ~limited, "compressor", BLUE, 4)
    drawing.links(compressors, notes, limited, "compressor at a limit", RED, 4)
    most_mw = terminal_limits_mw(case, scenarios_of(case, view.mode).outcome)[1]
    flat_out = (view["terminals", "mw"] >= most_mw - 0.5).any(axis=(0, 2))
    drawing.highlight(
        nodes.index.isin(case.terminals["node"][~flat_out]), "terminal", size=14, color="#9cc3e4", symbol="square"
    )
    drawing.highlight(
        nodes.index.isin(case.terminals["node"][flat_out]),
        "terminal at its limit",
        size=14,
        color=BLUE,
        symbol="square",
    )
    drawing.highlight(
        nodes.index.isin(view.result.caps["nodes"].explode()), "caused a cap", size=16, color=AMBER, symbol="diamond"
    )
    lowest = bar.min(axis=(0, 2))
    drawing.highlight(
        lowest <= nodes["p_min_bar"].to_numpy() + 0.05,
        "at its lowest pressure",
        size=22,
        color=RED,
        symbol="circle-open",
    )
    drawing.bottlenecks(view, "pipes", "gas_nodes", "compressors", "terminals", "gas_storage")
    known = np.isfinite(each := view["gas_nodes", "price"])
    with np.errstate(invalid="ignore"):
        prices = view.mean(np.nan_to_num(each)).sum(axis=1) / view.mean(known).sum(axis=1)
    notes = [f"down to {low:.1f} bar, mean price {price:,.2f}" for low, price in zip(lowest, prices, strict=True)]
    return drawing.chart(
        "Gas network", "Over all scenarios and steps. Each node has the colour of its mean price.", notes, prices
    )
