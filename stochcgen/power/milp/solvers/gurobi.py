"""Branch and cut with Gurobi."""

from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from stochcgen.base.errors import SolveError
from stochcgen.power.milp.mip import Mip, Outcome, Search


def branch(mip: Mip, search: Search) -> Outcome:
    def interrupt(model: Any, where: int) -> None:
        if where == GRB.Callback.MIP:
            objective, bound = (_real(model.cbGet(what)) for what in (GRB.Callback.MIP_OBJBST, GRB.Callback.MIP_OBJBND))
            if search.report(objective, bound):
                model.terminate()

    limits = {"TimeLimit": search.deadline.remaining, "NodeLimit": search.nodes, "IterationLimit": search.iterations}
    parameters = {
        "OutputFlag": 0,
        "Threads": 1,
        "Seed": search.seed % 2_000_000_000,
        "MIPGap": search.gap,
        "DualReductions": 0,
    }
    parameters |= {name: value for name, value in limits.items() if value is not None and value < np.inf}
    try:
        with gurobipy.Env(params=parameters) as env, gurobipy.Model(env=env) as model:
            x = model.addMVar(len(mip.cost), mip.lower, mip.upper, mip.cost, np.where(mip.is_integer, "I", "C"))
            rows, sense, side = mip.one_sided()
            model.addMConstr(rows, x, np.array([">", "=", "<"])[sense + 1], side)
            model.ObjCon = mip.offset
            if search.start is not None:
                x.setAttr("Start", search.start)
            model.optimize(interrupt)
            if model.Status == GRB.INFEASIBLE:
                return Outcome(None, np.inf)
            if model.Status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD, GRB.NUMERIC):
                raise SolveError(f"Gurobi could not solve the MILP: its status is {model.Status}")
            bound = model.ObjBound if model.IsMIP else model.ObjVal if model.Status == GRB.OPTIMAL else -np.inf
            return Outcome(np.array(x.X) if model.SolCount else None, _real(bound))
    except gurobipy.GurobiError as error:
        raise SolveError(f"Gurobi refused, with error {error.errno}: {error}") from None


def _real(value: float) -> float:
    return value if abs(value) < GRB.INFINITY else float(np.sign(value) * np.inf)
