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
_ROW_TYPES = {">": "G", "=": "E", "<": "L"}
# Xpress takes away the handler of Ctrl-C while it solves. Unlike `signal.signal`, these put it back from any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


def branch(mip: Mip, search: Search) -> Outcome:
    handler = _get_handler(signal.SIGINT)

    def interrupt(problem: Any, _data: Any) -> None:
        _set_handler(signal.SIGINT, handler)
        progress = problem.attributes
        objective = _with_infinity(progress.mipbestobjval)
        bound = _with_infinity(progress.bestbound)
        if search.report(objective, bound) or search.is_spent(progress.simplexiter):
            problem.interrupt(xpress.StopType.USER)

    problem: Any = None
    try:
        with warnings.catch_warnings(action="ignore"):  # which only say what licence is in use
            problem = xpress.problem()
        problem.setControl(_controls(search))
        _load(problem, mip)
        if search.start is not None:
            problem.addMipSol(search.start)
        problem.addCheckTimeCallback(interrupt, None, 0)
        return _optimize(problem, has_integers=len(mip.integers) > 0)
    except (xpress.SolverError, xpress.InterfaceError, xpress.ModelError) as error:
        number = problem.attributes.errorcode if problem else "of its licence"
        raise SolveError(f"Xpress refused, with error {number}: {error}") from None


def _controls(search: Search) -> dict[str, Any]:
    controls = {
        "outputlog": 0,
        "threads": 1,
        "randomseed": search.seed,
        "miprelstop": search.gap,
        "miprelcutoff": 0,  # or it would prune nodes that are a little better than the incumbent
    }
    limits = {"timelimit": search.deadline.remaining, "maxnode": search.nodes}
    return controls | {name: limit for name, limit in limits.items() if limit and limit < np.inf}


def _load(problem: Any, mip: Mip) -> None:
    rows, senses, right_sides = mip.one_sided()
    row_types = [_ROW_TYPES[sense] for sense in senses]
    by_column = rows.tocsc()
    lower = np.clip(mip.lower, -_INFINITY, _INFINITY)
    upper = np.clip(mip.upper, -_INFINITY, _INFINITY)
    problem.loadLP(
        "",
        row_types,
        right_sides,
        None,
        mip.cost,
        by_column.indptr,
        None,
        by_column.indices,
        by_column.data,
        lower,
        upper,
    )
    problem.chgColType(mip.integers.tolist(), ["I"] * len(mip.integers))
    problem.chgObj([-1], [-mip.offset])  # column −1 holds the objective's constant, negated


def _optimize(problem: Any, has_integers: bool) -> Outcome:
    solve_status, solution_status = problem.optimize()
    if solution_status == xpress.SolStatus.INFEASIBLE:
        return Outcome(None, np.inf)
    if solve_status == xpress.SolveStatus.FAILED or solution_status == xpress.SolStatus.UNBOUNDED:
        raise SolveError(f"Xpress could not solve the MILP: {solution_status.name.lower()}")
    has_solution = solution_status in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE)
    if has_integers:
        bound = problem.attributes.bestbound
    elif has_solution:
        bound = problem.attributes.objval
    else:
        bound = -np.inf
    values = np.array(problem.getSolution()) if has_solution else None
    return Outcome(values, _with_infinity(bound))


def _with_infinity(value: float) -> float:
    """Xpress writes infinity as a large number."""
    return value if abs(value) < _INFINITY else float(np.sign(value) * np.inf)
