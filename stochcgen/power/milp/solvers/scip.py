"""Branch and cut with SCIP."""

from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from stochcgen.base.errors import SolveError
from stochcgen.power.milp.mip import Mip, Outcome, Search


def branch(mip: Mip, search: Search) -> Outcome:
    model = pyscipopt.Model()

    def real(value: float) -> float:
        return float(np.sign(value) * np.inf) if model.isInfinity(abs(value)) else value

    def interrupt(_model: Any, _event: Any) -> None:
        spent = search.iterations is not None and model.getNLPIterations() > search.iterations
        if search.report(real(model.getPrimalbound()), real(model.getDualbound())) or spent:
            model.interruptSolve()

    model.hideOutput()
    model.setParams(
        {
            "limits/gap": search.gap,
            "limits/time": min(search.deadline.remaining, 1e20),
            "limits/totalnodes": search.nodes or -1,
            "randomization/randomseedshift": search.seed,
            "misc/catchctrlc": False,
        }
    )
    columns = zip(
        mip.cost.tolist(), *np.clip([mip.lower, mip.upper], -1e20, 1e20).tolist(), mip.is_integer, strict=True
    )
    x = [model.addVar(vtype="I" if integer else "C", lb=low, ub=high, obj=cost) for cost, low, high, integer in columns]
    rows, sense, side = mip.one_sided()
    for begin, end, way, limit in zip(rows.indptr[:-1], rows.indptr[1:], sense, side.tolist(), strict=True):
        terms = zip(rows.data[begin:end].tolist(), rows.indices[begin:end].tolist(), strict=True)
        left = pyscipopt.quicksum(factor * x[j] for factor, j in terms)
        model.addCons(left == limit if way == 0 else left <= limit if way > 0 else left >= limit)
    model.addObjoffset(mip.offset)
    if search.start is not None:
        start = model.createSol()
        for variable, value in zip(x, search.start.tolist(), strict=True):
            start[variable] = value
        model.addSol(start)
    model.attachEventHandlerCallback(interrupt, [SCIP_EVENTTYPE.LPSOLVED, SCIP_EVENTTYPE.NODESOLVED])
    model.optimizeNogil()
    if (status := model.getStatus()) == "infeasible":
        return Outcome(None, np.inf)
    if status in ("unbounded", "inforunbd", "memlimit"):
        raise SolveError(f"SCIP could not solve the MILP: {status}")
    best = model.getBestSol() if model.getNSols() else None
    return Outcome(None if best is None else np.array([best[variable] for variable in x]), real(model.getDualbound()))
