"""Branch and cut with SCIP."""

from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from stochcgen.base.errors import SolveError
from stochcgen.power.milp.mip import Mip, Outcome, Search

_INFINITY = 1e20
_NO_LIMIT = -1


def branch(mip: Mip, search: Search) -> Outcome:
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams(
        {
            "limits/gap": search.gap,
            "limits/time": min(search.deadline.remaining, _INFINITY),
            "limits/totalnodes": search.nodes or _NO_LIMIT,
            "randomization/randomseedshift": search.seed,
            "misc/catchctrlc": False,
        }
    )
    variables = _add_variables(model, mip)
    _add_constraints(model, mip, variables)
    model.addObjoffset(mip.offset)
    if search.start is not None:
        start = model.createSol()
        for variable, value in zip(variables, search.start.tolist(), strict=True):
            start[variable] = value
        model.addSol(start)

    def interrupt(_model: Any, _event: Any) -> None:
        objective = _with_infinity(model.getPrimalbound())
        bound = _with_infinity(model.getDualbound())
        if search.report(objective, bound) or search.is_spent(model.getNLPIterations()):
            model.interruptSolve()

    model.attachEventHandlerCallback(interrupt, [SCIP_EVENTTYPE.LPSOLVED, SCIP_EVENTTYPE.NODESOLVED])
    model.optimizeNogil()
    return _outcome(model, variables)


def _add_variables(model: Any, mip: Mip) -> list[Any]:
    lower = np.clip(mip.lower, -_INFINITY, _INFINITY).tolist()
    upper = np.clip(mip.upper, -_INFINITY, _INFINITY).tolist()
    types = np.where(mip.is_integer, "I", "C").tolist()
    return [
        model.addVar(vtype=types[j], lb=lower[j], ub=upper[j], obj=cost) for j, cost in enumerate(mip.cost.tolist())
    ]


def _add_constraints(model: Any, mip: Mip, variables: list[Any]) -> None:
    rows, senses, right_sides = mip.one_sided()
    for i, right_side in enumerate(right_sides.tolist()):
        entries = slice(rows.indptr[i], rows.indptr[i + 1])
        terms = zip(rows.data[entries].tolist(), rows.indices[entries].tolist(), strict=True)
        left_side = pyscipopt.quicksum(factor * variables[j] for factor, j in terms)
        if senses[i] == "=":
            model.addCons(left_side == right_side)
        elif senses[i] == "<":
            model.addCons(left_side <= right_side)
        else:
            model.addCons(left_side >= right_side)


def _outcome(model: Any, variables: list[Any]) -> Outcome:
    status = model.getStatus()
    if status == "infeasible":
        return Outcome(None, np.inf)
    if status in ("unbounded", "inforunbd", "memlimit"):
        raise SolveError(f"SCIP could not solve the MILP: {status}")
    bound = _with_infinity(model.getDualbound())
    if not model.getNSols():
        return Outcome(None, bound)
    incumbent = model.getBestSol()
    return Outcome(np.array([incumbent[variable] for variable in variables]), bound)


def _with_infinity(value: float) -> float:
    """SCIP writes infinity as a large number."""
    return value if abs(value) < _INFINITY else float(np.sign(value) * np.inf)
