"""Solve a baseline's Pyomo model the way its users would."""

import math
from typing import Any

from pyomo.contrib.appsi.solvers import Highs

import stochcgen


def solve_with_defaults(model: Any, gap: float, limit_s: float) -> tuple[float, float]:
    """The objective, which is inf without a schedule, and the bound."""
    solver = Highs()
    solver.config.mip_gap, solver.config.time_limit, solver.config.load_solution = gap, limit_s, False
    found = solver.solve(model)
    objective, bound = found.best_feasible_objective, found.best_objective_bound
    return math.inf if objective is None else objective, -math.inf if bound is None else bound


def require_consistent(result: stochcgen.Result, objective: float, bound: float) -> None:
    """Two solvers of one problem: neither's bound may be above the other's objective."""
    low, high = result.summary["uc_bound"], result.summary["uc_objective"]
    if not stochcgen.verify(result) or bound > high * (1 + 1e-6) or low > objective * (1 + 1e-6):
        raise RuntimeError(f"[{bound}, {objective}] is not consistent with [{low}, {high}], or verify failed")
