"""The closing summaries of studies, as text."""

import pandas as pd

from stochcgen import Comparison, Experiment, Sweep
from stochcgen.report.evaluations import caution_lines, judged_on, saving_lines
from stochcgen.report.words import figure, interval_of, rare
from stochcgen.results.adequacy import NOT_DRAWN


def of_comparison(comparison: Comparison) -> str:
    table = comparison.table.drop(columns=["shed_mwh", "surplus_mwh", "unfuelled_mwh"], errors="ignore")
    lines = [
        table.map(lambda value: value if isinstance(value, str) else figure(value))
        .T.rename_axis(columns=None)
        .to_string(),
        "",
    ]
    for name, difference in comparison.differences.items():
        kind = "realised" if comparison.simulated else "expected"
        lines.append(
            f"{name.replace('_', ' ')} ({' - '.join(difference['between'])}): {figure(difference[f'{kind}_cost'])} in "
            f"{kind} cost; {interval_of(difference)}{'' if difference['resolved'] else ', NOT RESOLVED'}"
        )
    if figures := comparison.evaluation:
        lines += ["", judged_on(figures), *saving_lines(figures, comparison.better)]
    return "\n".join(lines)


def of_sweep(sweep: Sweep) -> str:
    table, figures = sweep.table, ["expected_cost", "evaluated_cost", "lolh", "eens_mwh", "unserved_gas_mwh"]
    shown = table[[*sweep.design["points"][0], "status"]].assign(
        cost_gap=table["cost_gap"].map("{:.2%}".format, na_action="ignore")
    )
    shown = shown.join(table[table.columns.intersection(figures)].map(rare))
    lines = [shown.assign(bottleneck=table["bottleneck"]).fillna("").to_string(index=False)]
    if sweep.design.get("drawn"):
        lines.append(f"The last point was judged on {sweep.design['drawn']}")
    if table["message"].eq(NOT_DRAWN).any():
        lines.append(f"Some figures are unknown: {NOT_DRAWN}")
    return "\n".join(lines)


def of_experiment(experiment: Experiment) -> str:
    titles = {"planned_cost": "in sample", "evaluated_cost": "on fresh draws", "gap_limit": "95% gap limit"}
    table = pd.DataFrame.from_dict(experiment.figures, orient="index")[[*titles, "seconds"]].rename(columns=titles)
    last = experiment.figures[max(experiment.figures)]
    lines = [table.map(figure).rename_axis(columns="scenarios").to_string()]
    if "drawn" in experiment.design:
        lines.append(judged_on(experiment.design))
    if last["gap_limit"] is None:
        lines.append("The gap limit needs a proven bound, which only joint coupling gives.")
    return "\n".join(lines + caution_lines(last))
