"""Charts of the stocks in a rolling horizon: its stores, tanks, budgets and linepack."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from stochcgen.report.charts import AMBER, BLUE, GREY, RED, Chart, axes, numbers
from stochcgen.report.view import View, plain
from stochcgen.results import layout

MODE_COLOURS = (BLUE, AMBER, GREY, RED)
_BANDS = ((0.05, 0.95), (0.25, 0.75))
# What a stock in each table is called, and the unit of its amount.
_KINDS = {
    "pumped_storage": ("Store", "MWh"),
    "gas_storage": ("Gas store", "MWh"),
    "units": ("Fuel tank of", "MWh"),
    "gas_nodes": ("Linepack in the network of", "MWh"),
    "constraints": ("Budget", "unit"),
}


def stock_title(table: str, name: str) -> str:
    return f"{_kind(table)[0]} {name}"


def _kind(table: str) -> tuple[str, str]:
    return _KINDS.get(table, ("Stock", "MWh"))


def _left_axis(table: str) -> str:
    return "left" if _kind(table)[1] == "unit" else f"{_kind(table)[1]} left"


def of_simulation(view: View) -> dict[str, Callable[[View], Chart]]:
    """A chart for each stock, named as in "gas_storage.Rough". Other results have no stocks."""
    if not (view.result.folder / layout.STOCKS).exists():
        return {}
    by_stock = view.result.stocks.groupby(["table", "name"], sort=False)
    return {f"{table}.{name}": partial(_level_and_price, table, name, rows) for (table, name), rows in by_stock}


def _level_and_price(table: str, name: str, rows: pd.DataFrame, _view: View) -> Chart:
    priced = rows.dropna(subset="price")
    level = {"x": rows["step"].tolist(), "y": numbers(rows["amount"]), "name": "level", "line": {"color": BLUE}}
    price = {"x": priced["step"].tolist(), "y": numbers(priced["price"]), "name": "price", "yaxis": "y2"}
    price |= {"mode": "lines+markers", "line": {"color": AMBER, "dash": "dot", "width": 1}}
    price_axis = {"overlaying": "y", "side": "right", "showgrid": False, "automargin": True, "rangemode": "tozero"}
    price_axis |= {"title": {"text": f"price per {_kind(table)[1]}"}, "tickmode": "auto"}
    caption = "What is left after each step. Its price at a window's end is what one unit more would save later."
    return Chart(stock_title(table, name), caption, [level, price], axes("step", _left_axis(table), yaxis2=price_axis))


def fan_charts(stocks: pd.DataFrame) -> dict[str, Chart]:
    """For an outlook's stocks, under the same names."""
    charts = {}
    for (table, name), rows in stocks.groupby(["table", "name"], sort=False):
        traces = []
        for (mode, of_mode), colour in zip(rows.groupby("mode", sort=False), MODE_COLOURS, strict=False):
            traces += _fan(of_mode.groupby("step")["amount"], plain(mode), colour)
        caption = "The median of the histories, with bands for the middle 50% and 90%. The lowest level is dotted."
        chart_layout = axes("step", _left_axis(table), showlegend=True)
        charts[f"{table}.{name}"] = Chart(stock_title(table, name), caption, traces, chart_layout)
    return charts


def _fan(amounts_by_step: Any, mode: str, colour: str) -> list[dict[str, Any]]:
    def line(level: float, width: float, dash: str = "solid", **more: Any) -> dict[str, Any]:
        amounts = amounts_by_step.quantile(level)
        trace = {"x": amounts.index.tolist(), "y": numbers(amounts), "name": f"{mode}, {level:.0%}", "mode": "lines"}
        style = {"color": colour, "width": width, "dash": dash}
        return trace | {"line": style, "legendgroup": mode, "showlegend": False} | more

    red, green, blue = bytes.fromhex(colour[1:])
    band = {"fill": "tonexty", "fillcolor": f"rgba({red},{green},{blue},0.18)"}
    traces = []
    for low, high in _BANDS:
        traces += [line(low, 0), line(high, 0, **band)]
    return [*traces, line(0, 1, "dot"), line(0.5, 2, name=mode, showlegend=True)]
