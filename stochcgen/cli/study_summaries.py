"""The closing summaries of studies, as text."""

from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen import Comparison, Experiment, Sweep
from stochcgen.report.words import adequacy_lines, between, figure, interval_of, rare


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
        (saving,) = figures["differences"]
        lines += _difference(f"On {figures['scenarios']:,} fresh draws, {comparison.better} planning saves", saving)
    return "\n".join(lines)


def _caution(figures: dict[str, Any]) -> list[str]:
    return [f"  Caution: {figures['warning']}."] if figures["warning"] else []


def _difference(words: str, difference: dict[str, Any]) -> list[str]:
    verdict = "" if difference["resolved"] else ", NOT RESOLVED"
    return [f"{words} {figure(difference['cost'])} ({between(difference['interval'])}){verdict}", *_caution(difference)]


def of_evaluation(figures: dict[str, Any]) -> str:
    how = f"intervals at {figures['confidence']:.0%} confidence" if figures["cvar_interval"] else "no sample, so exact"
    lines = [f"{figures['scenarios']:,} scenarios; {how}"]
    for plan in figures.get("plans", [figures]):
        lines += [f"\n{Path(plan['result']).name}"] if "plans" in figures else []
        lines += [
            f"Expected cost {figure(plan['expected_cost'])} ({between(plan['expected_cost_interval'])}); as planned: "
            f"{figure(plan['planned_cost'])}",
            f"CVaR, the mean of the dearest {100 * (1 - plan['tail']):.4g}%: {figure(plan['cvar'])} "
            f"({between(plan['cvar_interval'])})",
            *([f"Risk-adjusted cost {figure(plan['risk_adjusted_cost'])}"] if "risk_adjusted_cost" in plan else []),
            *_caution(plan),
        ]
        lines += adequacy_lines(plan)
        for key in ("unserved_power", "shed_gas", "unserved_gas"):
            chance, *ends = (f"{rare(100 * share)}%" for share in (plan[key]["chance"], *(plan[key]["interval"] or ())))
            lines.append(f"Chance of {key.replace('_', ' ')}: {chance}" + f" ({' to '.join(ends)})" * bool(ends))
        if plan["shed_gas"]["chance"]:
            lines.append("Output that was forced and could not be fuelled is priced as unserved.")
    for difference in figures.get("differences", ()):
        lines += _difference(f"\n{Path(difference['result']).name} less {Path(figures['result']).name}:", difference)
    return "\n".join(lines)


def of_sweep(sweep: Sweep) -> str:
    table, figures = sweep.table, ["expected_cost", "evaluated_cost", "lolh", "eens_mwh", "unserved_gas_mwh"]
    shown = table[[*sweep.design["points"][0], "status"]].assign(
        cost_gap=table["cost_gap"].map("{:.2%}".format, na_action="ignore")
    )
    shown = shown.join(table[table.columns.intersection(figures)].map(rare))
    return str(shown.assign(bottleneck=table["bottleneck"]).fillna("").to_string(index=False))


def of_experiment(experiment: Experiment) -> str:
    titles = {"planned_cost": "in sample", "evaluated_cost": "on fresh draws", "gap_limit": "95% gap limit"}
    table = pd.DataFrame.from_dict(experiment.figures, orient="index")[[*titles, "seconds"]].rename(columns=titles)
    last = experiment.figures[max(experiment.figures)]
    unproved = ["The gap limit needs a proven bound, which only joint coupling gives."] * (last["gap_limit"] is None)
    return "\n".join([table.map(figure).rename_axis(columns="scenarios").to_string(), *unproved, *_caution(last)])
