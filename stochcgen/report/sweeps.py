"""A sweep's charts, against what was varied."""

from typing import Any

import pandas as pd

from stochcgen.report.charts import Chart, axes, numbers
from stochcgen.report.view import plain
from stochcgen.results.sweep import Sweep

_FIGURES = {
    "expected_cost": ("Expected cost", "cost"),
    "evaluated_cost": ("Cost on the fresh draws", "cost"),
    "lolh": ("Loss-of-load hours", "hours"),
    "eens_mwh": ("Expected energy not served", "MWh"),
    "unserved_gas_mwh": ("Unserved gas", "MWh"),
}


def against_points(sweep: Sweep) -> list[Chart]:
    """The thing with the most values runs along the axis, and each combination of the others has a line."""
    table = sweep.table
    along, *others = sorted(sweep.design["points"][0], key=lambda name: -table[name].nunique())
    is_numeric = table[along].dtype.kind in "if"
    groups = list(table.groupby(others, sort=False, dropna=False)) if others else [((), table)]
    charts = []
    for key, (title, unit) in _FIGURES.items():
        if key not in table:
            continue
        traces = []
        for values, points in groups:
            name = ", ".join(f"{varied} = {value}" for varied, value in zip(others, values, strict=True))
            traces.append(_trace(points, along, key, is_numeric) | {"name": plain(name)})
        layout = axes(plain(along), unit, showlegend=bool(others))
        if not is_numeric:
            layout["xaxis"]["type"] = "category"
        if unit != "cost":
            layout["yaxis"]["rangemode"] = "nonnegative"
        is_fresh = sweep.design["evaluate"] and key != "expected_cost"
        if "basis" in table:
            is_fresh = is_fresh and table["basis"].eq("fresh").any()
        basis = f"{sweep.design['evaluate']:,} fresh draws" if is_fresh else "the scenarios that were planned for"
        charts.append(Chart(title, f"On {basis}.", traces, layout))
    return charts


def _trace(points: pd.DataFrame, along: str, key: str, is_numeric: bool) -> dict[str, Any]:
    trace: dict[str, Any]
    if is_numeric:
        points = points.sort_values(along)
        trace = {"x": numbers(points[along], 9), "mode": "lines+markers"}
    else:
        trace = {"x": [plain(value) for value in points[along]], "type": "bar"}
    trace["y"] = numbers(points[key])
    if f"{key}_low" in points:
        trace["error_y"] = {
            "array": numbers(points[f"{key}_high"] - points[key]),
            "arrayminus": numbers(points[key] - points[f"{key}_low"]),
            "thickness": 1,
        }
    return trace
