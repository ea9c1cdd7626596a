"""The closing summaries, as text."""

from typing import Any

from stochcgen import Case
from stochcgen.case.profiles import bus_load_mw, node_demand_mw
from stochcgen.case.schema import COMPONENTS, TABLES
from stochcgen.report.words import (
    adequacy_lines,
    counted,
    end_lines,
    figure,
    limit_in_words,
    linepack_lines,
    step_ranges,
)
from stochcgen.results.replay import LIMITS
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.tree import branching_steps, tree_nodes

_LISTED = 5
_NOUNS = {"gas_storage": "gas store", "reserves": "reserve product"}


def of_case(case: Case) -> str:
    wind = scenarios_of(case)
    nodes = tree_nodes(wind)
    branchings = [*([0] if nodes[:, 0].any() else []), *branching_steps(nodes)]
    tree = f", branching at step {step_ranges([step + 1 for step in branchings])}" if branchings else ""
    lines = [
        f"{case.settings.name}: valid",
        f"  {counted(case.steps, 'step')} of {case.settings.step_hours:g} h; "
        f"{counted(len(wind.names), 'scenario')}{tree}",
        "  "
        + ", ".join(
            counted(len(table), _NOUNS.get(name, COMPONENTS[name]))
            for name in TABLES
            if len(table := getattr(case, name))
        ),
        f"  peak load {bus_load_mw(case).sum(axis=0).max():,.0f} MW; units {case.units['p_max_mw'].sum():,.0f} MW, "
        f"{case.filled('units')['committable'].sum()} of them committable; wind "
        f"{case.wind_farms['capacity_mw'].sum():,.0f} MW",
    ]
    if case.has_gas:
        demand_mw, supply_mw = node_demand_mw(case).sum(axis=0).max(), case.terminals["max_mw"].sum()
        lines.append(f"  peak other gas demand {demand_mw:,.0f} MW; terminals {supply_mw:,.0f} MW")
    return "\n".join(lines)


def _cost_parts(summary: dict[str, Any]) -> list[str]:
    parts = summary["costs"].items()
    return [f"  {name.replace('_', ' '):<20}{figure(cost):>16}" for name, cost in parts if cost and abs(cost) >= 0.5]


def _averse(summary: dict[str, Any]) -> bool:
    return bool(summary["options"].get("risk_weight"))


def _proof(summary: dict[str, Any]) -> list[str]:
    if summary.get("cost_gap") is None:
        return ["  no gap is proved on the expected cost"]
    wider = (
        "" if summary["cost_gap_met"] else f", which is wider than the {summary['options']['cost_gap']:.3%} asked for"
    )
    return [
        f"  proven gap on the {'risk-adjusted' if _averse(summary) else 'expected'} cost {summary['cost_gap']:.3%} "
        f"(bound {figure(summary['cost_bound'])}){wider}"
        + (
            f"; {summary['stopped_because']}"
            if wider and summary["status"] != "stopped" and "stopped_because" in summary
            else ""
        ),
        *_gap_in_money(summary),
    ]


def _gap_in_money(summary: dict[str, Any]) -> list[str]:
    if not summary.get("cost_gap_money"):
        return []
    line = f"  that gap is {figure(summary['cost_gap_money'])} {summary['currency']}".rstrip()
    share = f", or {summary['cost_gap_without_other_gas']:.3%} of the cost without other users' gas"
    lines = [line + share * bool(summary["other_gas_cost"])]
    if (margin_cost := summary.get("margin_cost") or 0) >= 0.5:
        lines.append(f"  {figure(margin_cost)} of it is the cost of the margins that keep real pressures within limits")
    if (surprise_cost := summary.get("surprise_cost") or 0) >= 0.5:
        lines.append(f"  {figure(surprise_cost)} of it is what failures add by coming without warning")
    return lines


def of_result(summary: dict[str, Any], verbose: bool = False) -> str:
    lines = [
        f"{summary['status']}: {counted(summary['scenarios'], 'scenario')}, {summary['mode']}, "
        f"method {summary['method']}, "
        f"{counted(summary['iterations'], 'outer iteration')}, {summary['seconds']:.1f} s",
        *([f"  {summary['message']}"] if summary["message"] else []),
        *(["  the decomposition stalled, and the extensive form took over"] if "finished_by" in summary else []),
        f"{'Expected cost':<22}{figure(summary['expected_cost']):>16} {summary['currency']}".rstrip(),
        *([f"{'Risk-adjusted cost':<22}{figure(summary['risk_adjusted_cost']):>16}"] if _averse(summary) else []),
        *_proof(summary),
        *_cost_parts(summary),
        *([f"Expected emissions {figure(tonnes)} t of CO2"] if (tonnes := summary["expected"].get("co2_t")) else []),
    ]
    if verbose or summary["coupling"] not in (
        "joint",
        "none",
    ):  # under joint coupling the gap that matters is on the expected cost
        lines.append(
            f"Commitment objective {figure(summary['uc_objective'])}, bound {figure(summary['uc_bound'])}: "
            f"a gap of {summary['gap']:.3%} on the commitment MILP alone"
            + ("" if summary["gap_met"] else f", which is wider than the {summary['options']['gap']:.3%} asked for")
        )
    if summary["caps"] or summary["max_shed_mwh"]:
        shed = "unknown" if summary["max_shed_mwh"] is None else f"{summary['max_shed_mwh']:,.2f} MWh"
        lines.append(f"{counted(summary['caps'], 'cap')} ({summary['coupling']}); most gas shed in a scenario: {shed}")
    return "\n".join([*lines, *_shortfalls(summary)])


def of_simulation(summary: dict[str, Any]) -> str:
    facts, totals = summary["simulation"], summary["expected"]
    lines = [
        f"{summary['status']}: {counted(facts['windows'], 'window')}, {summary['mode']}, {summary['seconds']:.1f} s",
        *([f"  {summary['message']}"] if summary["message"] else []),
        f"{'Realised cost':<22}{figure(summary['realised_cost']):>16} {summary['currency']}".rstrip(),
        *_cost_parts(summary),
        f"{counted(round(totals['starts']), 'start')}; {counted(facts['trips'], 'trip')} for lack of gas; "
        f"{figure(totals['unserved_power_mwh'])} MWh unserved; "
        f"{figure(totals['curtailed_wind_mwh'])} MWh of wind curtailed",
    ]
    return "\n".join([*lines, *_shortfalls(summary)])


def of_replay(figures: dict[str, Any]) -> str:
    breaches = figures["breaches"]
    lines = [
        f"Replayed {counted(len(figures['scenarios']), 'scenario')} of a result on the {figures['grid']} grid",
        f"  pressures differ from the plan's by {figures['rms_error_bar']:.2f} bar (root mean square), and at most by "
        f"{figures['max_error_bar']:.2f}",
        *(
            f"  {one['limit']} at {one['node']} is broken by {one['by_bar']:.2f} bar in step {one['worst_step']} of "
            f"scenario {one['scenario']} (in all, step {step_ranges(one['steps'])})"
            for limit in LIMITS
            for one in [one for one in breaches if one["limit"] == limit][:_LISTED]
        ),
        f"  replay.json lists all {counted(len(breaches), 'broken limit')}" if breaches else "  no limit is broken",
    ]
    return "\n".join(lines)


def _shortfalls(summary: dict[str, Any]) -> list[str]:
    lines = [*adequacy_lines(summary), *linepack_lines(summary), *end_lines(summary)]
    of_power = ("unserved_power", "interrupted_power", "surplus_power")
    of_gas = ("unserved_gas", "interrupted_gas", "gas_surplus", "shed_gas")
    for kind in (*of_power, *of_gas):
        entries = [entry for entry in summary["shortfalls"] if entry["kind"] == kind]
        if kind == "shed_gas" and summary["status"] != "stopped":
            continue
        lines += [
            f"{kind.replace('_', ' ').capitalize()} at {entry['name']}, step {step_ranges(entry['steps'])}: up to "
            f"{entry['worst_mwh']:,.1f} MWh (scenario {entry['worst_scenario']}), "
            f"in {counted(entry['scenarios'], 'scenario')}"
            for entry in entries[:_LISTED]
        ]
        if len(entries) > _LISTED:
            lines.append(f"  … and at {len(entries) - _LISTED} more places, listed in summary.json")
    if summary["shortfalls"] and (worst := summary.get("bottlenecks")):
        lines += ["Bottlenecks, with what easing each by 1% would save:"]
        lines += [f"  {limit_in_words(one)}: {figure(one['saving'])}" for one in worst]
    return lines
