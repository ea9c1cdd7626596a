"""A sweep's charts, against what was varied."""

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
    table, charts = sweep.table, []
    along, *others = sorted(sweep.design["points"][0], key=lambda name: -table[name].nunique())
    numeric = table[along].dtype.kind in "if"
    groups = list(table.groupby(others, sort=False, dropna=False)) if others else [((), table)]
    for key, (title, unit) in ((key, words) for key, words in _FIGURES.items() if key in table):
        traces = []
        for values, some in groups:
            some, name = some.sort_values(along) if numeric else some, ", ".join(map("{} = {}".format, others, values))
            trace = {
                "x": numbers(some[along], 9) if numeric else list(map(plain, some[along])),
                "y": numbers(some[key]),
            }
            trace |= {"name": plain(name), **({"mode": "lines+markers"} if numeric else {"type": "bar"})}  # type: ignore[dict-item]
            if f"{key}_low" in some:
                reach = {
                    "array": numbers(some[f"{key}_high"] - some[key]),
                    "arrayminus": numbers(some[key] - some[f"{key}_low"]),
                }
                trace["error_y"] = reach | {"thickness": 1}  # type: ignore[assignment]
            traces.append(trace)
        fresh = sweep.design["evaluate"] and key != "expected_cost"
        caption = (
            f"On {sweep.design['evaluate']:,} fresh draws." if fresh else "On the scenarios that were planned for."
        )
        layout = axes(plain(along), unit, showlegend=bool(others))
        layout["xaxis"] |= {} if numeric else {"type": "category"}
        layout["yaxis"] |= {} if unit == "cost" else {"rangemode": "nonnegative"}
        charts.append(Chart(title, caption, traces, layout))
    return charts
