"""An experiment's charts, against the count of scenarios."""

from typing import Any

from stochcgen.report.charts import AMBER, BLUE, GREY, Chart, axes, numbers
from stochcgen.results.experiment import Experiment


def against_counts(experiment: Experiment) -> list[Chart]:
    table, counts = experiment.table, list(experiment.figures)

    def mean(key: str, name: str, colour: str) -> dict[str, Any]:
        values = [own[key] for own in experiment.figures.values()]
        return {"x": counts, "y": numbers(values), "name": name, "mode": "lines+markers", "line": {"color": colour}}

    def each(key: str, colour: str) -> dict[str, Any]:
        marks = {"mode": "markers", "marker": {"color": colour, "opacity": 0.35}, "showlegend": False, "name": ""}
        return {"x": table["count"].tolist(), "y": numbers(table[key]), **marks}

    def chart(title: str, caption: str, traces: list[dict[str, Any]], unit: str, wide: bool = False) -> Chart:
        layout = axes("scenarios planned on", unit)
        layout["xaxis"] |= {"type": "log", "tickvals": counts}
        layout["yaxis"]["rangemode"] = "normal" if wide else "tozero"
        return Chart(title, caption, traces, layout, wide)

    costs = [each("planned_cost", AMBER), each("evaluated_cost", BLUE)]
    costs += [mean("planned_cost", "in sample", AMBER), mean("evaluated_cost", "on fresh draws", BLUE)]
    caption = "A dot for each plan, and lines through the means. "
    caption += f"All are judged on {experiment.design['evaluate']:,} fresh draws."
    limit = "With 95% confidence, the first plan lies no further than this above the optimum."
    return [
        chart("Cost in and out of sample", caption, costs, "cost", wide=True),
        chart("Limit on the optimality gap", limit, [mean("gap_limit", "gap limit", BLUE)], "cost"),
        chart(
            "Time",
            "For one plan, while others share the actors.",
            [each("seconds", GREY), mean("seconds", "mean", GREY)],
            "seconds",
        ),
    ]
