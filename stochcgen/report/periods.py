"""Several modes' simulations, side by side through the period."""

from typing import Any

import numpy as np

from stochcgen.report.charts import AMBER, BLUE, GREY, RED, Chart, axes, numbers
from stochcgen.report.view import plain
from stochcgen.results.result import Result

_DAILY = (
    ("Realised cost", "realised_cost", "cost"),
    ("Unserved energy", "unserved_power_mwh", "MWh"),
    ("Curtailed wind", "curtailed_wind_mwh", "MWh"),
    ("Starts", "starts", "starts"),
)


def side_by_side(results: dict[str, Result]) -> list[Chart]:
    def traces(kind: str, values: list[Any]) -> list[dict[str, Any]]:
        return [
            {
                "type": kind,
                "name": plain(mode),
                "x": (np.arange(len(y)) + 1).tolist(),
                "y": numbers(y),
                "marker": {"color": colour},
            }
            for mode, y, colour in zip(results, values, (BLUE, AMBER, GREY, RED), strict=False)
        ]

    days = [result.summary["days"] for result in results.values()]
    charts = [
        Chart(title, "Day by day.", traces("bar", [[day[key] for day in one] for one in days]), axes("day", unit))
        for title, key, unit in _DAILY
    ]
    linepack = [result["pipes"].groupby("step")["linepack_mwh"].sum() for result in results.values()]
    if len(linepack[0]):
        caption = "Gas held in all pipes after each step."
        charts.append(Chart("Linepack", caption, traces("scatter", linepack), axes("step", "MWh"), wide=True))
    return charts
