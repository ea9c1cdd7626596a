"""Solve a baseline's Pyomo model the way its users would."""

import math
from typing import Any

from pyomo.contrib.appsi.solvers import Highs


def solve_with_defaults(model: Any, gap: float, limit_s: float) -> tuple[float, float]:
    """The objective, which is inf without a schedule, and the bound."""
    solver = Highs()
    solver.config.mip_gap, solver.config.time_limit, solver.config.load_solution = gap, limit_s, False
    found = solver.solve(model)
    objective, bound = found.best_feasible_objective, found.best_objective_bound
    return math.inf if objective is None else objective, -math.inf if bound is None else bound
