"""The closing summaries, as text."""

from typing import Any

from stochcgen import Case, Comparison
from stochcgen.case.profiles import bus_load_mw, node_demand_mw
from stochcgen.case.schema import TABLES
from stochcgen.report.words import figure, interval_of, step_ranges
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.tree import branching_steps, tree_nodes

_LISTED = 5
_SEGMENT_KM = 50


def of_case(case: Case) -> str:
    wind = scenarios_of(case)
    nodes = tree_nodes(wind)
    branchings = [*([0] if nodes[:, 0].any() else []), *branching_steps(nodes)]
    tree = f", branching at step {step_ranges([step + 1 for step in branchings])}" if branchings else ""
    lines = [
        f"{case.settings.name}: valid",
        f"  {case.steps} steps of {case.settings.step_hours:g} h; {len(wind.names)} scenarios{tree}",
        "  "
        + ", ".join(f"{len(table)} {name.replace('_', ' ')}" for name in TABLES if len(table := getattr(case, name))),
        f"  peak load {bus_load_mw(case).sum(axis=0).max():,.0f} MW; units {case.units['p_max_mw'].sum():,.0f} MW, "
        f"{case.filled('units')['committable'].sum()} of them committable; wind "
        f"{case.wind_farms['capacity_mw'].sum():,.0f} MW",
    ]
    if case.has_gas:
        demand_mw, supply_mw = node_demand_mw(case).sum(axis=0).max(), case.terminals["max_mw"].sum()
        lines.append(f"  peak other gas demand {demand_mw:,.0f} MW; terminals {supply_mw:,.0f} MW")
    return "\n".join(lines)


def suggestions(case: Case) -> list[str]:
    longest = case.pipes["length_km"].max()
    if case.settings.gas.segment_km is None and longest > 2 * _SEGMENT_KM:
        return [
            f"  pipe {case.pipes['length_km'].idxmax()!r} is {longest:,.0f} km long. Long pipes seem to deliver a peak "
            f"more easily than they do: try segment_km = {_SEGMENT_KM} under [gas]"
        ]
    return []


def _cost_parts(summary: dict[str, Any]) -> list[str]:
    parts = summary["costs"].items()
    return [f"  {name.replace('_', ' '):<20}{figure(cost):>16}" for name, cost in parts if cost and abs(cost) >= 0.5]


def _proof(summary: dict[str, Any]) -> list[str]:
    if summary.get("cost_gap") is None:
        return ["  no gap is proved on the expected cost"]
    wider = (
        "" if summary["cost_gap_met"] else f", which is wider than the {summary['options']['cost_gap']:.3%} asked for"
    )
    return [
        f"  proven gap on the expected cost {summary['cost_gap']:.3%} (bound {figure(summary['cost_bound'])}){wider}"
        + (
            f"; {summary['stopped_because']}"
            if wider and summary["status"] != "stopped" and "stopped_because" in summary
            else ""
        )
    ]


def of_result(summary: dict[str, Any], verbose: bool = False) -> str:
    lines = [
        f"{summary['status']}: {summary['scenarios']} scenarios, {summary['mode']}, method {summary['method']}, "
        f"{summary['iterations']} outer iterations, {summary['seconds']:.1f} s",
        *([f"  {summary['message']}"] if summary["message"] else []),
        f"{'Expected cost':<22}{figure(summary['expected_cost']):>16} {summary['currency']}".rstrip(),
        *_proof(summary),
        *_cost_parts(summary),
    ]
    if verbose or summary["coupling"] != "joint":  # under joint coupling the gap that matters is on the expected cost
        lines.append(
            f"Commitment objective {figure(summary['uc_objective'])}, bound {figure(summary['uc_bound'])}: "
            f"a gap of {summary['gap']:.3%} on the commitment MILP alone"
            + ("" if summary["gap_met"] else f", which is wider than the {summary['options']['gap']:.3%} asked for")
        )
    if summary["caps"] or summary["max_shed_mwh"]:
        shed = "unknown" if summary["max_shed_mwh"] is None else f"{summary['max_shed_mwh']:,.2f} MWh"
        lines.append(f"{summary['caps']} caps ({summary['coupling']}); most gas shed in a scenario: {shed}")
    return "\n".join([*lines, *_shortfalls(summary)])


def of_simulation(summary: dict[str, Any]) -> str:
    facts, totals = summary["simulation"], summary["expected"]
    lines = [
        f"{summary['status']}: {facts['windows']} windows, {summary['mode']}, {summary['seconds']:.1f} s",
        *([f"  {summary['message']}"] if summary["message"] else []),
        f"{'Realised cost':<22}{figure(summary['realised_cost']):>16} {summary['currency']}".rstrip(),
        *_cost_parts(
            {"costs": summary["costs"] | {"unfuelled output": summary["realised_cost"] - summary["expected_cost"]}}
        ),
        f"{totals['starts']:.0f} starts; {facts['trips']} trips for lack of gas; "
        f"{figure(totals['unserved_power_mwh'])} MWh unserved; "
        f"{figure(totals['curtailed_wind_mwh'])} MWh of wind curtailed",
    ]
    return "\n".join([*lines, *_shortfalls(summary)])


def _shortfalls(summary: dict[str, Any]) -> list[str]:
    lines = []
    for kind in ("unserved_power", "surplus_power", "unserved_gas", "shed_gas"):
        entries = [entry for entry in summary["shortfalls"] if entry["kind"] == kind]
        if kind == "shed_gas" and summary["status"] != "stopped":
            continue
        lines += [
            f"{kind.replace('_', ' ').capitalize()} at {entry['name']}, step {step_ranges(entry['steps'])}: up to "
            f"{entry['worst_mwh']:,.1f} MWh (scenario {entry['worst_scenario']}), in {entry['scenarios']} scenarios"
            for entry in entries[:_LISTED]
        ]
        if len(entries) > _LISTED:
            lines.append(f"  … and at {len(entries) - _LISTED} more places, listed in summary.json")
    return lines


def of_comparison(comparison: Comparison) -> str:
    table = comparison.table.drop(columns=["shed_mwh", "surplus_mwh"])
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
    return "\n".join(lines)


def of_evaluation(figures: dict[str, Any]) -> str:
    low, high = map(figure, figures["expected_cost_interval"])
    lines = [
        f"{figures['scenarios']} scenarios; intervals at {figures['confidence']:.0%} confidence",
        f"Expected cost {figure(figures['expected_cost'])} ({low} to {high}); as planned: "
        f"{figure(figures['planned_cost'])}",
        f"CVaR, the mean of the dearest {100 * (1 - figures['tail']):.4g}%: {figure(figures['cvar'])}",
    ]
    for key in ("unserved_power", "shed_gas", "unserved_gas"):
        least, most = figures[key]["interval"]
        lines.append(f"Chance of {key.replace('_', ' ')}: {figures[key]['chance']:.1%} ({least:.1%} to {most:.1%})")
    if figures["shed_gas"]["chance"]:
        lines.append("The costs leave out what replacing the shed gas would cost.")
    return "\n".join(lines)
