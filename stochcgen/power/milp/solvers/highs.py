"""HiGHS: an LP that stays alive between solves, and branch and cut."""

import itertools
import logging
import threading
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.mip import Mip, Outcome, Search

solver_log = logging.getLogger("stochcgen.solvers")
_Status = highspy.HighsModelStatus
_SOLVED = (_Status.kOptimal, _Status.kModelEmpty)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_CUT_SHORT = (_Status.kTimeLimit, _Status.kInterrupt)
_UNSURE = (_Status.kSolveError, _Status.kUnknown)
_ITERATIONS_A_CALL = 150
_STALLED = 2  # iterations for each row. A cold solve seldom takes more than one
_DEVEX = 1  # dense rows make steepest-edge weights dearer than the iterations that those save
# To solve an LP afresh. The first two end in the simplex method on the same scaled matrix, so one pivot can stall both.
_OTHER_WAYS: tuple[dict[str, Any], ...] = (
    {"solver": "simplex"},
    {"solver": "ipm"},
    {"solver": "simplex", "presolve": "on"},
    {"solver": "simplex", "simplex_scale_strategy": 0},
)

_started = threading.local()


def _new_highs(seed: int) -> Any:
    """With one thread, so the answer does not depend on the machine. HiGHS fixes that at a thread's first solve."""
    highs = highspy.Highs()
    for name, value in (("log_to_console", False), ("output_flag", False), ("random_seed", seed)):
        highs.setOptionValue(name, value)
    if not hasattr(_started, "highs"):
        _started.highs = True
        first = _new_highs(0)
        first.setOptionValue("threads", 1)
        first.run()
    return highs


def _add_rows(highs: Any, rows: Any, lower: Array, upper: Array) -> None:
    status = highs.addRows(rows.shape[0], lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS refused the model: some of the case's numbers are too large for it")


class Simplex:
    """Its methods pass on only what has changed."""

    def __init__(self, seed: int, interior: bool = False) -> None:
        self._seed, self._interior = seed, interior
        self._highs = self._empty()
        self._columns, self._rows = np.zeros((3, 0)), np.zeros((2, 0))

    def _empty(self) -> Any:
        highs = _new_highs(self._seed)
        if self._interior:
            highs.setOptionValue("solver", "ipm")
            highs.setOptionValue("run_crossover", "off")
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        return highs

    def add_columns(self, entries: Any) -> None:
        """`entries` is a CSC matrix over the present rows."""
        zeros = np.zeros(entries.shape[1])
        self._highs.addCols(len(zeros), zeros, zeros, zeros, entries.nnz, entries.indptr, entries.indices, entries.data)
        self._columns = np.hstack([self._columns, [zeros] * 3])

    def add_rows(self, rows: Any, lower: Array, upper: Array) -> None:
        _add_rows(self._highs, rows, lower, upper)
        self._rows = np.hstack([self._rows, [lower, upper]])

    def drop_rows(self, rows: Array) -> None:
        self._highs.deleteRows(len(rows), rows)
        self._rows = np.delete(self._rows, rows, axis=1)

    def set_entries(self, rows: Array, columns: Array, factors: Array) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), factors.tolist(), strict=True):
            self._highs.changeCoeff(*entry)

    def set_columns(self, cost: Array, lower: Array, upper: Array) -> None:
        new = np.array([cost, lower, upper])
        differs, self._columns = new != self._columns, new
        if len(at := np.flatnonzero(differs[0])):
            self._highs.changeColsCost(len(at), at, cost[at])
        if len(at := np.flatnonzero(differs[1] | differs[2])):
            self._highs.changeColsBounds(len(at), at, lower[at], upper[at])

    def set_sides(self, lower: Array, upper: Array) -> None:
        new = np.array([lower, upper])
        at, self._rows = np.flatnonzero((new != self._rows).any(axis=0)), new
        if len(at):
            self._highs.changeRowsBounds(len(at), at, lower[at], upper[at])

    def _run(self, deadline: Deadline, **options: Any) -> Any:
        highs, before = self._highs, {name: self._highs.getOptionValue(name)[1] for name in options}

        def interrupt(call: Any) -> None:
            call.interrupt(deadline.expired)

        deadline.check()
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)  # its clock spans all its solves
        if deadline.hears_signals:
            highs.cbSimplexInterrupt.subscribe(interrupt)
        try:
            for name, value in options.items():
                highs.setOptionValue(name, value)
            highs.run()
        finally:
            highs.cbSimplexInterrupt.unsubscribe(interrupt)
            for name, value in before.items():
                highs.setOptionValue(name, value)
        return highs.getModelStatus()

    def solve(self, deadline: Deadline, sure: bool = True) -> bool:
        """Whether the LP is feasible. With `sure`, a verdict that it is not is checked by a cold solve."""
        status = self._run(deadline, simplex_iteration_limit=_STALLED * (self._rows.shape[1] + 1000))
        if status == _Status.kIterationLimit:  # a master can be so degenerate that a cold simplex solve stalls too
            self._highs.clearSolver()
            status = self._run(deadline, solver="ipm")
        # Presolve has called feasible models infeasible, a warm basis can go numerically bad, and an instance that
        # has seen many changes can fail even from cold.
        doubted = sure
        for way in _OTHER_WAYS:
            if status in (*_SOLVED, *_CUT_SHORT) or (status in _INFEASIBLE and not doubted):
                break
            model, self._highs = self._highs.getLp(), self._empty()
            self._highs.passModel(model)
            status = self._run(deadline, **{"presolve": "off", "primal_feasibility_tolerance": 1e-6} | way)
            doubted = "presolve" in way
        if status in _CUT_SHORT:
            raise Interrupted(deadline.reason)
        if status not in (*_SOLVED, *_INFEASIBLE):
            raise SolveError(
                f"HiGHS could not solve an LP by any of its methods ({self._highs.modelStatusToString(status)}); "
                "try another --seed, and look for costs or limits that are far larger than the case needs"
            )
        return status not in _INFEASIBLE

    def values(self) -> Array:
        return np.array(self._highs.getSolution().col_value)

    def duals(self) -> Array:
        return np.array(self._highs.getSolution().row_dual)

    def basis(self) -> Any:
        return self._highs.getBasis(), self._rows.shape[1], self._columns.shape[1]

    def restore(self, basis: Any) -> None:
        """Go back to an earlier basis. Rows added since then start slack, and columns at their lower bound."""
        statuses, rows, columns = basis
        if rows < self._rows.shape[1] or columns < self._columns.shape[1]:
            longer, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
            longer.row_status = statuses.row_status + [kinds.kBasic] * (self._rows.shape[1] - rows)
            longer.col_status = statuses.col_status + [kinds.kLower] * (self._columns.shape[1] - columns)
            longer.valid, longer.alien, statuses = True, statuses.alien, longer
        self._highs.setBasis(statuses)


def nearest(target: Array, weights: Array, lower: Array, upper: Array, rows: Array, *sides: Array) -> Array | None:
    """The point within these bounds and rows whose weighted squares from the target are least, if HiGHS finds it."""
    highs, each = _new_highs(0), np.arange(len(target) + 1)
    highs.setOptionValue("qp_iteration_limit", 10 * (len(target) + len(rows)))
    highs.addVars(len(target), lower, upper)
    highs.changeColsCost(len(target), each[:-1], -weights * target)
    _add_rows(highs, sparse.csr_array(rows), *sides)
    highs.passHessian(len(target), len(target), highspy.HessianFormat.kTriangular, each, each[:-1], weights)
    highs.run()
    return np.array(highs.getSolution().col_value) if highs.getModelStatus() == _Status.kOptimal else None


def branch(mip: Mip, search: Search) -> Outcome:
    """`search.start` gives every column: from a partial one HiGHS solves a restricted MIP, and reports its bound."""

    calls = itertools.count()

    def interrupt(call: Any) -> None:
        now = call.data_out
        # HiGHS does not say how many iterations it has made, but it calls here after each round of cuts and each node.
        spent = search.iterations is not None and next(calls) * _ITERATIONS_A_CALL > search.iterations
        call.interrupt(search.report(now.mip_primal_bound, now.mip_dual_bound) or spent)

    for presolve in ("on", "off"):
        highs, count = _new_highs(search.seed), len(mip.cost)
        if solver_log.isEnabledFor(logging.DEBUG):
            highs.setOptionValue("output_flag", True)
            highs.cbLogging.subscribe(lambda call: solver_log.debug("%s", call.message.rstrip()))
        highs.addVars(count, mip.lower, mip.upper)
        highs.changeColsCost(count, np.arange(count), mip.cost)
        highs.changeObjectiveOffset(mip.offset)
        _add_rows(highs, mip.rows, mip.row_lower, mip.row_upper)
        highs.changeColsIntegrality(len(mip.integers), mip.integers, np.ones(len(mip.integers), dtype=np.uint8))
        for name, value in {
            "mip_rel_gap": search.gap,
            "presolve": presolve,
            "time_limit": search.deadline.remaining,
            "mip_max_nodes": search.nodes or highspy.kHighsIInf,
            # The dive has already rounded the LP, so most of HiGHS's own ways of doing that only cost time.
            "mip_heuristic_run_feasibility_jump": False,
            "mip_heuristic_run_root_reduced_cost": False,
            "mip_find_analytic_centre": False,
            "mip_heuristic_run_rens": search.heuristics,
            "mip_heuristic_run_rins": search.heuristics,
            "mip_allow_restart": search.heuristics,
        }.items():
            highs.setOptionValue(name, value)
        if search.start is not None:
            highs.setSolution(count, np.arange(count), search.start)
        highs.cbMipInterrupt.subscribe(interrupt)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_Status.kOptimal, _Status.kSolutionLimit, *_CUT_SHORT):
            found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
            bound = info.mip_dual_bound if len(mip.integers) else info.objective_function_value if found else -np.inf
            return Outcome(np.array(highs.getSolution().col_value) if found else None, bound)
    if status in _INFEASIBLE:
        return Outcome(None, np.inf)
    if status in _UNSURE:  # its own check of its answer failed, so neither that nor its bound is used
        solver_log.debug("HiGHS ended a branching with: %s", highs.modelStatusToString(status))
        return Outcome(None, -np.inf)
    raise SolveError(f"HiGHS could not solve the MILP: {highs.modelStatusToString(status)}")
