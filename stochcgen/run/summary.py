"""summary.json, which says no more about a schedule than was proved."""

import platform
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.version import __version__
from stochcgen.case.case import Case
from stochcgen.coupling.accounts import lacks_firm_gas
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH
from stochcgen.coupling.state import Candidate, State
from stochcgen.power.milp.gap import relative_gap
from stochcgen.report.words import counted
from stochcgen.results import layout
from stochcgen.results.adequacy import adequacy, adequacy_of_plan
from stochcgen.run.kinds import Plan, Replication
from stochcgen.run.problem import RunProblem
from stochcgen.run.tables import Written

_ROUND_OFF = 1e-7  # in a relative gap
_PACKAGES = ("pyomo", "mpi-sppy", "highspy", "casadi", "ray", "numpy", "pandas")
_SOLVER_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "xpress": "xpress", "scip": "pyscipopt"}


def summarise(
    problem: RunProblem,
    state: State,
    candidate: Candidate,
    written: Written,
    stopped_by: str | None,
    other_gas_cost: float,
) -> dict[str, Any]:
    case, options, totals, plan = problem.case, problem.options, written.totals, candidate.plan
    means = {name: _known(mean) for name, mean in (totals["probability"] @ totals.drop(columns="probability")).items()}
    minimised = means["cost"]
    if minimised is not None and options.risk_weight:
        minimised = options.risk.of(totals["cost"].to_numpy(), totals["probability"].to_numpy())
    status, message = _verdict(candidate, totals, stopped_by or state.ending)
    milp_gap = relative_gap(plan.objective, plan.bound)
    # Any other kind of run is part of a study, which knows better what its scenarios stand for.
    is_a_plan = isinstance(problem.kind, Plan | Replication)
    summary = {
        "format": layout.FORMAT,
        "cost_revision": layout.COST_REVISION,
        "model_revision": candidate.revision,
        "name": case.settings.name,
        "currency": case.settings.currency,
        "mode": options.mode,
        "method": problem.choice.method,
        "coupling": options.coupling_name,
        "fixed_commitment": problem.kind.commitment is not None,
        "scenarios": len(totals),
        "status": status,
        "message": message,
        "stopped_because": stopped_by or state.ending or state.reason,
        "iterations": len(state.history),
        "best_iteration": candidate.iteration,
        "expected_cost": means["cost"],
        "risk_adjusted_cost": minimised,
        **_proof(problem, state, minimised if candidate.accepted else None, other_gas_cost),
        "margin_cost": None if candidate.gas_keys is None else candidate.margin_cost,
        "surprise_cost": None if candidate.gas_keys is None else candidate.surprise_cost,
        **costs_and_totals(means, written.accounts),
        "uc_objective": plan.objective,
        "uc_bound": plan.bound,
        "gap": milp_gap,
        "gap_met": bool(milp_gap <= options.gap + _ROUND_OFF),
        "gas_checked": candidate.gas_keys is not None,
        "max_shed_mwh": candidate.max_shed_mwh,
        **operating_figures(case, totals),
        **(adequacy_of_plan(case, options.mode, totals) if is_a_plan else adequacy(totals)),
        "shortfalls": written.shortfalls,
        "bottlenecks": written.bottlenecks,
        "ends_with_lost_load": written.ends_with_lost_load,
        "caps": len(candidate.caps),
        "history": state.history,
        "seed": options.seed,
        "options": options.record(),
        "solvers": {
            "lp": "highs",
            "milp": options.solver,
            "nlp": "ipopt",
            "ipopt_options": dict(options.ipopt_options),
        },
        "versions": versions(options.solver),
        "phase_seconds": {phase: round(seconds, 3) for phase, seconds in state.seconds.items()},
    }
    if state.finished_by:
        summary["finished_by"] = state.finished_by
    if problem.kind.wait_and_see:
        summary["scenarios_apart"] = True
    return summary


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _proof(problem: RunProblem, state: State, cost: float | None, other_gas_cost: float) -> dict[str, Any]:
    """The bound, and the gap to the `cost` of an accepted schedule. Under coupling none no bound is on the optimum."""
    is_uncoordinated = problem.options.coupling == "none" and problem.case.has_gas
    bound = None if is_uncoordinated else state.bound
    keys = "cost_gap", "cost_gap_money", "other_gas_cost", "cost_gap_without_other_gas", "cost_gap_met"
    if bound is None or cost is None:
        return {"cost_bound": bound} | dict.fromkeys(keys)
    gap = relative_gap(cost, bound)
    open_cost = gap * abs(cost)
    gap_without_other_gas = open_cost / max(abs(cost - other_gas_cost), 1e-9)
    is_met = bool(gap <= problem.options.cost_gap + _ROUND_OFF)
    figures = gap, open_cost, other_gas_cost, gap_without_other_gas, is_met
    return {"cost_bound": bound} | dict(zip(keys, figures, strict=True))


def costs_and_totals(means: Mapping[str, float | None], accounts: Sequence[str]) -> dict[str, Any]:
    """The expected totals, parted into the summary's `costs` and its `expected`."""
    elsewhere = {*accounts, "cost", "realised_cost", "unsafe"}
    return {
        "costs": {account: means[account] for account in accounts},
        "expected": {name: mean for name, mean in means.items() if name not in elsewhere},
    }


def versions(solver: str) -> dict[str, str]:
    packages = (*_PACKAGES, _SOLVER_PACKAGES[solver])
    return {"stochcgen": __version__, "python": platform.python_version()} | {name: _version(name) for name in packages}


@cache
def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # conda installs some without their metadata
        return str(getattr(sys.modules.get(package), "__version__", "unknown"))


def _verdict(candidate: Candidate, totals: pd.DataFrame, trouble: str | None) -> tuple[str, str]:
    """The status and its message. `trouble` is what stopped the run early, or kept it from an accepted schedule."""
    if candidate.gas_keys is None:
        return (
            "stopped",
            f"{trouble} before the gas network had checked any schedule, so this one may not be deliverable",
        )
    if trouble and candidate.accepted:
        return "stopped", f"{trouble}; the gas network accepts the schedule written"
    return ("stopped", trouble) if trouble else verdict_on(totals)


def verdict_on(totals: pd.DataFrame) -> tuple[str, str]:
    """The status of a result that sheds no gas for power, and its message. `totals` has a row for each scenario."""
    faults = {
        "other gas demand goes unserved": lacks_firm_gas(totals).any(),
        "gas that is forced in cannot be taken": (totals["gas_surplus_mwh"] > SHED_TOLERANCE_MWH).any(),
        "gas is driven past a pipe's max_mw or one_way": "pipe_limits" in totals and totals["pipe_limits"].any(),
    }
    shortfalls = " and ".join(fault for fault, found in faults.items() if found)
    unsafe = int(totals["unsafe"].sum())
    if unsafe:
        message = f"in {counted(unsafe, 'scenario')}, no margins were found that keep the simulated pressures in limits"
        return "unsafe", message + (f"; also, {shortfalls}" if shortfalls else "")
    if shortfalls:
        return "gas_shortfall", f"no gas is shed for power, yet {shortfalls}"
    return "converged", ""


def operating_figures(case: Case, totals: pd.DataFrame) -> dict[str, Any]:
    """What the cost and the adequacy figures do not show. Without a simulation, it is not known what is unsafe."""
    names = "interrupted_mwh", "interrupted_gas_mwh", "linepack_drawn_mwh", "end_shortfall_mwh", "held_back_gas_mwh"
    expected = {name: float(totals["probability"] @ totals[name]) for name in names}
    figures: dict[str, Any] = {name: None if np.isnan(mwh) else mwh for name, mwh in expected.items()}
    unknown = np.isnan(expected["linepack_drawn_mwh"]) or (len(case.pipes) and not case.is_simulated)
    return figures | {"unsafe_scenarios": None if unknown else int(totals["unsafe"].sum())}
