"""Branch and cut with FICO Xpress."""

import ctypes
import signal
import warnings
from typing import Any

import numpy as np
import xpress

from stochcgen.base.errors import SolveError
from stochcgen.power.milp.mip import Mip, Outcome, Search

_INFINITY = 1e20
# Xpress takes away the handler of Ctrl-C while it solves. Unlike `signal.signal`, these put it back from any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


def branch(mip: Mip, search: Search) -> Outcome:
    handler = _get_handler(signal.SIGINT)

    def interrupt(problem: Any, _data: Any) -> None:
        _set_handler(signal.SIGINT, handler)
        now = problem.attributes
        spent = search.iterations is not None and now.simplexiter > search.iterations
        if search.report(_real(now.mipbestobjval), _real(now.bestbound)) or spent:
            problem.interrupt(xpress.StopType.USER)

    problem: Any = None
    try:
        with warnings.catch_warnings(action="ignore"):  # which only say what licence is in use
            problem = xpress.problem()
        controls = {
            "outputlog": 0,
            "threads": 1,
            "randomseed": search.seed,
            "miprelstop": search.gap,
            "miprelcutoff": 0,
        }
        limits = {"timelimit": search.deadline.remaining, "maxnode": search.nodes}
        problem.setControl(controls | {name: value for name, value in limits.items() if value and value < np.inf})
        rows, sense, side = mip.one_sided()
        columns, lower, upper = rows.tocsc(), *np.clip([mip.lower, mip.upper], -_INFINITY, _INFINITY)
        kinds = np.array(["G", "E", "L"])[sense + 1].tolist()
        problem.loadLP(
            "", kinds, side, None, mip.cost, columns.indptr, None, columns.indices, columns.data, lower, upper
        )
        problem.chgColType(mip.integers.tolist(), ["I"] * len(mip.integers))
        problem.chgObj([-1], [-mip.offset])
        if search.start is not None:
            problem.addMipSol(search.start)
        problem.addCheckTimeCallback(interrupt, None, 0)
        solved, solution = problem.optimize()
        if solution == xpress.SolStatus.INFEASIBLE:
            return Outcome(None, np.inf)
        if solved == xpress.SolveStatus.FAILED or solution == xpress.SolStatus.UNBOUNDED:
            raise SolveError(f"Xpress could not solve the MILP: {solution.name.lower()}")
        found = solution in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE)
        bound = problem.attributes.bestbound if len(mip.integers) else problem.attributes.objval if found else -np.inf
        return Outcome(np.array(problem.getSolution()) if found else None, _real(bound))
    except (xpress.SolverError, xpress.InterfaceError, xpress.ModelError) as error:
        number = problem.attributes.errorcode if problem else "of its licence"
        raise SolveError(f"Xpress refused, with error {number}: {error}") from None


def _real(value: float) -> float:
    return value if abs(value) < _INFINITY else float(np.sign(value) * np.inf)
