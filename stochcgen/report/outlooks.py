"""An outlook's charts, and its figures in words."""

from typing import Any

import numpy as np

from stochcgen.report.charts import Chart, axes, numbers
from stochcgen.report.evaluations import caution_lines, difference_lines, with_interval
from stochcgen.report.stocks import MODE_COLOURS, fan_charts, stock_title
from stochcgen.report.view import plain
from stochcgen.report.words import adequacy_lines, figure
from stochcgen.results.outlook import Outlook


def of_outlook(outlook: Outlook) -> dict[str, Chart]:
    charts = {
        "cost": _distribution(outlook, "Realised cost", "realised_cost", plain(outlook.summary["currency"] or "cost")),
        "lost_load": _distribution(outlook, "Lost load", "eens_mwh", "MWh"),
    }
    if outlook.table["unserved_gas_mwh"].any():
        charts["unserved_gas"] = _distribution(outlook, "Unserved gas", "unserved_gas_mwh", "MWh")
    if outlook.run_outs["chance"].any():
        charts["run_outs"] = _run_outs(outlook)
    return charts | fan_charts(outlook.stocks)


def _distribution(outlook: Outlook, title: str, column: str, unit: str) -> Chart:
    traces = []
    for (mode, values), colour in zip(outlook.table.groupby("mode", sort=False)[column], MODE_COLOURS, strict=False):
        ordered = np.sort(values.dropna())
        percent = 100 * np.arange(len(ordered), 0, -1) / len(ordered)
        style = {"color": colour, "shape": "vh"}
        traces.append({"x": numbers(ordered), "y": numbers(percent), "name": plain(mode), "line": style})
    caption = "The share of the histories that have this much or more."
    return Chart(title, caption, traces, axes(unit, "% of histories", showlegend=True))


def _run_outs(outlook: Outlook) -> Chart:
    steps = np.arange(1, outlook.stocks["step"].max() + 1)
    traces = []
    for (mode, table, name), first in outlook.first_run_outs.groupby(["mode", "table", "name"], sort=False)["step"]:
        if first.notna().any():
            percent = 100 * (first.to_numpy()[:, None] <= steps).mean(axis=0)
            label = stock_title(table, name) + (f", {mode}" if len(outlook.modes) > 1 else "")
            traces.append({"x": steps.tolist(), "y": numbers(percent), "name": plain(label), "line": {"shape": "hv"}})
    caption = "The share of the histories in which the stock has run out by each step."
    return Chart("When stocks run out", caption, traces, axes("step", "% of histories", showlegend=True))


def outlook_lines(outlook: Outlook) -> list[str]:
    summary, run_outs = outlook.summary, outlook.run_outs
    lines = [f"{summary['status']}: {summary['drawn']}"]
    lines.append(summary["message"] or "The intervals are at 95% confidence")
    for mode, figures in summary["modes"].items():
        lines += ["", f"Mode {mode}", *_mode_lines(figures)]
        for stock in run_outs[run_outs["mode"] == mode].to_dict("records"):
            lines.append(_run_out_line(stock))
    for difference in summary["differences"].values():
        dearer, cheaper = difference["between"]
        lines += ["", *difference_lines(f"On the same histories, {cheaper} saves over {dearer}", difference)]
    return lines


def _mode_lines(figures: dict[str, Any]) -> list[str]:
    costs = figures["quantiles"]["realised_cost"]
    lost_load = figures["unserved_power"]
    return [
        f"Mean cost {with_interval(figures['expected_cost'], figures['expected_cost_interval'])}",
        f"Nine histories in ten cost from {figure(costs['5%'])} to {figure(costs['95%'])}",
        *caution_lines(figures),
        *adequacy_lines(figures),
        f"Chance that any load is lost: {_chance(lost_load['chance'], lost_load['interval'])}",
    ]


def _run_out_line(stock: dict[Any, Any]) -> str:
    interval = None if np.isnan(stock["chance_low"]) else [stock["chance_low"], stock["chance_high"]]
    line = (
        f"{stock_title(stock['table'], stock['name'])} runs out with a chance of {_chance(stock['chance'], interval)}"
    )
    if stock["chance"]:
        line += f", first in step {stock['earliest_step']:g}, and typically in step {stock['median_step']:g}"
    return line


def _chance(share: float, interval: list[float] | None) -> str:
    return f"{share:.1%}" + (f" ({interval[0]:.1%} to {interval[1]:.1%})" if interval else "")
