"""An evaluation's figures, as people read them."""

from pathlib import Path
from typing import Any

from stochcgen.report.words import adequacy_lines, counted, end_lines, figure, rare


def with_interval(value: float | None, interval: list[float] | None, unit: str = "") -> str:
    return f"{figure(value)}{unit}" + (f" ({' to '.join(map(figure, interval))})" if interval else "")


def judged_on(figures: dict[str, Any]) -> str:
    """An earlier release did not record what it drew."""
    return f"Judged on {figures.get('drawn') or counted(figures['scenarios'], 'scenario')}"


def caution_lines(figures: dict[str, Any]) -> list[str]:
    return [f"  Caution: {figures['warning']}."] if figures["warning"] else []


def unsafe_in_words(count: int) -> str:
    return f"the gas network breaks a pressure limit in {counted(count, 'scenario')}, so the figures may be too hopeful"


def difference_lines(opening: str, difference: dict[str, Any]) -> list[str]:
    verdict = "" if difference["resolved"] else ", NOT RESOLVED"
    lines = [f"{opening} {with_interval(difference['cost'], difference['interval'])}{verdict}"]
    if difference.get("eens_mwh") or difference.get("lolh"):
        energy = with_interval(difference["eens_mwh"], difference["eens_mwh_interval"], " MWh")
        hours = with_interval(difference["lolh"], difference["lolh_interval"], " h")
        lines.append(f"  and in lost load, {energy} and {hours}")
    return lines + caution_lines(difference)


def saving_lines(figures: dict[str, Any], better: str) -> list[str]:
    """Of a comparison's evaluation, whose first plan was made in the `better` way."""
    is_fresh = figures.get("basis", "fresh") == "fresh"
    on = f"On {figures['scenarios']:,} fresh draws" if is_fresh else "In sample"
    lines = difference_lines(f"{on}, {better} planning saves", figures["differences"][0])
    if baseline := figures.get("baseline"):
        where = "on separate draws" if is_fresh else "on the same scenarios"
        lines.append(f"The deterministic plan did best {where} with a reserve of {baseline['reserve']}")
        lines += difference_lines(f"Against that plan, {better} planning saves", figures["differences"][1])
    elif better == "two-stage":
        lines.append("The deterministic plan has the case's own reserve. For a fair baseline, give --tune-reserve")
    return lines


def evaluation_in_words(figures: dict[str, Any]) -> str:
    lines = [judged_on(figures)]
    if figures["expected_cost_interval"]:
        lines.append(f"The intervals are at {figures['confidence']:.0%} confidence")
    else:
        lines.append("There are no intervals, since these scenarios are not known to be independent draws")
    for plan in figures.get("plans", [figures]):
        if "plans" in figures:
            lines.append(f"\n{Path(plan['result']).name}")
        lines += _plan_lines(plan)
    for difference in figures.get("differences", ()):
        opening = f"\n{Path(difference['result']).name} less {Path(figures['result']).name}:"
        lines += difference_lines(opening, difference)
    return "\n".join(lines)


def _plan_lines(plan: dict[str, Any]) -> list[str]:
    cost = with_interval(plan["expected_cost"], plan["expected_cost_interval"])
    cvar = with_interval(plan["cvar"], plan["cvar_interval"])
    lines = [
        f"Expected cost {cost}; as planned: {figure(plan['planned_cost'])}",
        f"CVaR, the mean of the dearest {100 * plan['tail_share']:.4g}%: {cvar}",
    ]
    if "risk_adjusted_cost" in plan:
        lines.append(f"Risk-adjusted cost {figure(plan['risk_adjusted_cost'])}")
    if plan.get("unsafe_scenarios"):
        lines.append(f"UNSAFE: {unsafe_in_words(plan['unsafe_scenarios'])}")
    lines += caution_lines(plan) + adequacy_lines(plan) + end_lines(plan)
    for key in ("unserved_power", "shed_gas", "unserved_gas"):
        line = f"Chance of {key.replace('_', ' ')}: {_percent(plan[key]['chance'])}"
        if plan[key]["interval"]:
            line += f" ({' to '.join(map(_percent, plan[key]['interval']))})"
        lines.append(line)
    if plan["shed_gas"]["chance"]:
        lines.append("Output that was forced and could not be fuelled is priced as unserved.")
    return lines


def _percent(share: float) -> str:
    return f"{rare(100 * share)}%"
