"""summary.json, which says no more about a schedule than was proved."""

import platform
import sys
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.version import __version__
from stochcgen.case.case import Case
from stochcgen.coupling.accounts import COSTS, lacks_firm_gas
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH
from stochcgen.coupling.state import Candidate, State
from stochcgen.power.milp.gap import relative_gap
from stochcgen.report.words import counted
from stochcgen.results import layout
from stochcgen.run.options import Options

_PACKAGES = ("pyomo", "mpi-sppy", "highspy", "casadi", "ray", "numpy", "pandas")
_SOLVER_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "xpress": "xpress", "scip": "pyscipopt"}


def summarise(
    case: Case,
    options: Options,
    state: State,
    candidate: Candidate,
    totals: pd.DataFrame,
    stopped: str | None,
    other_gas_cost: float,
) -> dict[str, Any]:
    means = {
        name: None if np.isnan(value) else float(value) for name, value in (totals["probability"] @ totals).items()
    }
    cost: Any = means["cost"]
    plan, probability = candidate.plan, totals["probability"].to_numpy()
    if cost is not None and options.risk_weight:
        cost = options.risk.of(totals["cost"].to_numpy(), probability)
    gap = relative_gap(plan.objective, plan.bound)
    status, message = _verdict(candidate, totals, stopped or state.ending)
    bound = None if options.coupling == "none" and case.has_gas else state.bound  # which holds only for its commitment
    cost_gap = relative_gap(cost, bound) if bound is not None and cost is not None and candidate.accepted else None
    open_cost = None if cost_gap is None else cost_gap * abs(cost)
    return {
        "format": layout.FORMAT,
        "cost_revision": layout.COST_REVISION,
        "model_revision": candidate.revision,
        "name": case.settings.name,
        "currency": case.settings.currency,
        "mode": options.mode,
        "coupling": options.coupling_name,
        "scenarios": len(totals),
        "status": status,
        "message": message,
        "stopped_because": stopped or state.ending or state.reason,
        "iterations": len(state.history),
        "best_iteration": candidate.iteration,
        "expected_cost": means["cost"],
        "risk_adjusted_cost": cost,
        "cost_bound": bound,
        "cost_gap": cost_gap,
        "cost_gap_money": open_cost,
        "margin_cost": candidate.margin_cost if candidate.gas_keys is not None else None,
        "other_gas_cost": None if open_cost is None else other_gas_cost,
        "cost_gap_without_other_gas": None if open_cost is None else open_cost / max(abs(cost - other_gas_cost), 1e-9),
        "cost_gap_met": None if cost_gap is None else bool(cost_gap <= options.cost_gap + 1e-7),
        "costs": {name: means[name] for name in COSTS},
        "uc_objective": plan.objective,
        "uc_bound": plan.bound,
        "gap": gap,
        "gap_met": bool(gap <= options.gap + 1e-7),
        "gas_checked": candidate.gas_keys is not None,
        "max_shed_mwh": candidate.max_shed_mwh,
        **operating_figures(case, totals),
        "caps": len(candidate.caps),
        "expected": {
            name: value for name, value in means.items() if name not in (*COSTS, "cost", "probability", "unsafe")
        },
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
        "phase_seconds": {phase: round(value, 3) for phase, value in state.seconds.items()},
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
    if candidate.gas_keys is None:
        return (
            "stopped",
            f"{trouble} before the gas network had checked any schedule, so this one may not be deliverable",
        )
    if trouble:
        return "stopped", trouble + ("; the gas network accepts the schedule written" if candidate.accepted else "")
    return verdict_on(totals)


def verdict_on(totals: pd.DataFrame) -> tuple[str, str]:
    """The status of a result that sheds no gas for power, and its message. `totals` has a row for each scenario."""
    faults = {
        "other gas demand goes unserved": lacks_firm_gas(totals).any(),
        "a terminal gives less than its min_mw": (totals["gas_surplus_mwh"] > SHED_TOLERANCE_MWH).any(),
    }
    shortfalls = " and ".join(fault for fault, found in faults.items() if found)
    if unsafe := int(totals["unsafe"].sum()):
        message = f"in {counted(unsafe, 'scenario')}, no margins were found that keep the simulated pressures in limits"
        return "unsafe", message + (f"; also, {shortfalls}" if shortfalls else "")
    if shortfalls:
        return "gas_shortfall", f"no gas is shed for power, yet {shortfalls}"
    return "converged", ""


def operating_figures(case: Case, totals: pd.DataFrame) -> dict[str, Any]:
    """What the cost and the adequacy figures do not show. Without a simulation, it is not known what is unsafe."""
    names = "interrupted_gas_mwh", "linepack_drawn_mwh", "held_back_gas_mwh"
    expected = {name: float(totals["probability"] @ totals[name]) for name in names}
    figures: dict[str, Any] = {name: None if np.isnan(mwh) else mwh for name, mwh in expected.items()}
    unknown = np.isnan(expected["linepack_drawn_mwh"]) or (len(case.pipes) and not case.is_simulated)
    return figures | {"unsafe_scenarios": None if unknown else int(totals["unsafe"].sum())}
