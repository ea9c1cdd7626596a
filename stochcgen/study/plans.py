"""What a result hands on as a plan, and what that plan costs in other scenarios."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Interrupted, Problem
from stochcgen.base.files import read_json
from stochcgen.case.case import Case
from stochcgen.coupling.rules.caps import GroupCap
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import layout
from stochcgen.results.checkpoint import Changed
from stochcgen.results.commitment import slow_states
from stochcgen.results.result import Result
from stochcgen.run.kinds import Evaluation
from stochcgen.run.options import COUPLINGS, Options
from stochcgen.run.warm_start import WarmStart

if TYPE_CHECKING:
    from stochcgen.run.run import Run


def with_case(plan: Result, case: Case) -> Result:
    other = copy.copy(plan)
    other.case = case
    return other


def with_pressures_of(case: Case, other: Case) -> Case:
    """Blank initial pressures are the other's, as far as its own limits allow."""
    nodes = case.gas_nodes
    theirs = other.gas_nodes["initial_bar"].reindex(nodes.index).clip(nodes["p_min_bar"], nodes["p_max_bar"])
    return replace(case, gas_nodes=nodes.assign(initial_bar=nodes["initial_bar"].fillna(theirs)))


def on_other_case(plan: Result, other: Case) -> Result:
    """It must have the plan's units and steps. It keeps the plan's extension if it has none."""
    for name in plan.case.units.index.symmetric_difference(other.units.index):
        raise InputError(
            Problem(f"the plan and the other case must have the same units, but only one has {name!r}", "units.csv")
        )
    _require_same_steps(plan.case, other)
    return with_case(plan, replace(with_pressures_of(other, plan.case), added=other.added or plan.case.added))


def with_nominations(case: Case, mw: Array) -> Case:
    """Those that are given, as [terminal, step], become profiles."""
    terminals, profiles = case.terminals.copy(), case.profiles.copy()
    for row in np.flatnonzero(case.nominated & ~np.isnan(mw).any(axis=1)):
        name = f"nomination_{row + 1}"
        while name in profiles.columns.str.casefold():
            name += "_"
        profiles[name], terminals.loc[terminals.index[row], "nomination_profile"] = np.maximum(mw[row], 0), name
    return replace(case, terminals=terminals, profiles=profiles)


def holding_first_stage(case: Case, plan: Result) -> Case:
    """With its nominations, and the first-stage variables of its extension, fixed as the plan has them."""
    first, added = plan.scenario_totals.index[:1].tolist(), case.added
    if case.nominated.any() and "nominated_mw" in (supplies := plan.table("terminals", first)):
        mw = supplies.pivot(index="name", columns="step", values="nominated_mw")
        case = with_nominations(case, mw.reindex(case.terminals.index).to_numpy(float))
    if not added.variables["first_stage"].any():
        return case
    table = plan.table("extension", first)
    values = table.pivot(index="name", columns="step", values="value").reindex(added.names, columns=case.profiles.index)
    if (lacking := values.isna().to_numpy() & added.grid("first_stage", case.steps)).any():
        name = added.names[lacking.any(axis=1)][0]
        raise InputError(Problem(f"has no value for the first-stage variable {name!r}", str(plan.folder)))
    return replace(case, added=added.holding(values.to_numpy(float)))


def group_caps(result: Result) -> list[GroupCap]:
    """They describe the gas network, so they hold for other scenarios and modes too."""
    from stochcgen.coupling.rules.records import caps_from_json

    return [cap for cap in caps_from_json(read_json(result.folder / layout.CAPS)["caps"]) if isinstance(cap, GroupCap)]


def _require_same_steps(case: Case, other: Case) -> None:
    planned, given = (f"{compared.steps} steps of {compared.settings.step_hours:g} h" for compared in (case, other))
    if planned != given:
        message = f"the scenarios have {given}, but the plan has {planned}"
        raise InputError(Problem(message, "case.toml", column="step_hours"))


def with_scenarios_of(case: Case, other: Case) -> Case:
    """Outages give terminals profiles of their own, which come along."""
    _require_same_steps(case, other)
    new = [name for name in other.scenarios.columns[3:] if name not in case.profiles]
    links = other.terminals["max_profile"].reindex(case.terminals.index)
    if links.isin(new).any():
        terminals = case.terminals.assign(max_profile=links.where(links.isin(new), case.terminals["max_profile"]))
        case = case.replace(terminals=terminals, profiles=case.profiles.join(other.profiles[new]))
    return case.replace(scenarios=other.scenarios, outages=other.outages)


def _coupling_to_judge(plan: Result) -> str:
    """The plan's own. Group caps stand in for a user's cap rule, which is not stored."""
    coupling = plan.summary["coupling"]
    if coupling == "none":
        return "joint"
    return coupling if coupling in COUPLINGS else "group-caps"


def evaluation_run(plan: Result, draws: Case, folder: Path, options: Options, deadline: Deadline) -> "Run":
    """The run that solves each of these scenarios alone, with the plan's first stage held."""
    from stochcgen.run.guards import guards_of
    from stochcgen.run.run import Run

    case = holding_first_stage(with_scenarios_of(plan.case, draws), plan)
    options = options.changed(
        mode="two-stage",
        method="aggregate",
        coupling=_coupling_to_judge(plan),
        gap=plan.summary["options"]["gap"],
        ranks=1,
        risk_weight=0.0,
        ph_options={},
        rho_setter=None,
        extensions=(),
    )
    return Run(case, options, folder, Evaluation(slow_states(plan)), deadline, extras=guards_of(plan, case))


def judge(plan: Result, draws: Case, folder: Path, options: Options, deadline: Deadline) -> pd.DataFrame:
    """The plan's totals in each of these scenarios. The same work in `folder` is kept, and any other is replaced."""
    start = WarmStart(() if _coupling_to_judge(plan) == "joint" else group_caps(plan))
    try:
        evaluation_run(plan, draws, folder, options, deadline).solve(resume=True, start=start)
    except Changed:  # it is of other draws, or of a plan that has since been improved
        evaluation_run(plan, draws, folder, options, deadline).solve(overwrite=True, start=start)
    if deadline.expired and (folder / layout.CHECKPOINT).exists():
        raise Interrupted(f"{deadline.reason} before the plan was judged")
    result = Result(folder)
    totals = result.scenario_totals
    lost_mwh = totals["unfuelled_mwh"] * ("cost_revision" not in result.summary)  # an earlier release left it out
    return totals.assign(
        cost=totals["cost"] + plan.case.settings.power.unserved_cost * lost_mwh,
        unserved_power_mwh=totals["unserved_power_mwh"] + lost_mwh,
    )
