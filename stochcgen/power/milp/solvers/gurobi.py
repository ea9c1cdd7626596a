"""Branch and cut with Gurobi."""

from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from stochcgen.base.errors import SolveError
from stochcgen.power.milp.mip import Mip, Outcome, Search

_SEEDS = 2_000_000_000  # Gurobi takes none that is larger


def branch(mip: Mip, search: Search) -> Outcome:
    def interrupt(model: Any, where: int) -> None:
        if where != GRB.Callback.MIP:
            return
        objective = _with_infinity(model.cbGet(GRB.Callback.MIP_OBJBST))
        bound = _with_infinity(model.cbGet(GRB.Callback.MIP_OBJBND))
        if search.report(objective, bound):
            model.terminate()

    try:
        with gurobipy.Env(params=_parameters(search)) as env, gurobipy.Model(env=env) as model:
            types = np.where(mip.is_integer, "I", "C")
            variables = model.addMVar(len(mip.cost), mip.lower, mip.upper, mip.cost, types)
            rows, senses, right_sides = mip.one_sided()
            model.addMConstr(rows, variables, senses, right_sides)
            model.ObjCon = mip.offset
            if search.start is not None:
                variables.setAttr("Start", search.start)
            model.optimize(interrupt)
            return _outcome(model, variables)
    except gurobipy.GurobiError as error:
        raise SolveError(f"Gurobi refused, with error {error.errno}: {error}") from None


def _parameters(search: Search) -> dict[str, Any]:
    parameters = {
        "OutputFlag": 0,
        "Threads": 1,
        "Seed": search.seed % _SEEDS,
        "MIPGap": search.gap,
        "DualReductions": 0,  # so that it tells an infeasible model from an unbounded one
    }
    limits = {"TimeLimit": search.deadline.remaining, "NodeLimit": search.nodes, "IterationLimit": search.iterations}
    return parameters | {name: limit for name, limit in limits.items() if limit is not None and limit < np.inf}


def _outcome(model: Any, variables: Any) -> Outcome:
    if model.Status == GRB.INFEASIBLE:
        return Outcome(None, np.inf)
    if model.Status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD, GRB.NUMERIC):
        raise SolveError(f"Gurobi could not solve the MILP: its status is {model.Status}")
    if model.IsMIP:
        bound = model.ObjBound
    elif model.Status == GRB.OPTIMAL:
        bound = model.ObjVal
    else:
        bound = -np.inf
    values = np.array(variables.X) if model.SolCount else None
    return Outcome(values, _with_infinity(bound))


def _with_infinity(value: float) -> float:
    """Gurobi writes infinity as a large number."""
    return value if abs(value) < GRB.INFINITY else float(np.sign(value) * np.inf)
