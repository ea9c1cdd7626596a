"""HiGHS: an LP that stays alive between solves, a least-squares projection, and branch and cut."""

import logging
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.work import count_work
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.mip import Mip, Outcome, Search

solver_log = logging.getLogger("stochcgen.solvers")

_Status = highspy.HighsModelStatus
_SOLVED = (_Status.kOptimal, _Status.kModelEmpty)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_CUT_SHORT = (_Status.kTimeLimit, _Status.kInterrupt)
_UNSURE = (_Status.kSolveError, _Status.kUnknown)

_DEVEX = 1  # HiGHS's number for this pricing rule. Dense rows make steepest-edge weights cost more than they save
_STALLED = 2  # simplex iterations for each row. A cold solve seldom takes more than one
_SPARE_ROWS = 1000  # counted on top of an LP's rows, so that a small one never seems to stall
_QP_ITERATIONS = 10  # for each column and row. The active-set method can cycle
_ITERATIONS_A_CALLBACK = 150  # HiGHS does not report them as it branches, but calls back after each node or cut round
_STRETCH = 0.02  # of a search's iterations, over which its progress is judged
_SHORTEST_STRETCH = 4  # callbacks. A round of cuts that gains much often follows two or three that gain little

# The ways to solve an LP afresh, in the order that they are tried. The first two end in the simplex method on the same
# scaled matrix, so one bad pivot can stall both. The others change that matrix.
_COLD_OPTIONS = {"presolve": "off", "primal_feasibility_tolerance": 1e-6}
_COLD_METHODS: tuple[dict[str, Any], ...] = (
    {"solver": "simplex"},
    {"solver": "ipm"},
    {"solver": "simplex", "presolve": "on"},
    {"solver": "simplex", "simplex_scale_strategy": 0},
)


def _new_highs(seed: int) -> Any:
    """With one thread, so the answer does not depend on the machine."""
    highs = highspy.Highs()
    _set_options(highs, {"log_to_console": False, "output_flag": False, "random_seed": seed, "threads": 1})
    return highs


def _run_alone(highs: Any) -> None:
    """Run HiGHS apart from any that the caller runs.

    All instances in a thread share a scheduler, and HiGHS refuses to run one that asks for another count of threads.
    """
    highs.resetThreadScheduler(True)
    try:
        highs.run()
    finally:
        highs.resetThreadScheduler(True)
    iterations = highs.getInfo().simplex_iteration_count
    count_work(simplex_iterations=max(0, iterations))  # it is −1 after a failure


def _set_options(highs: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def _add_rows(highs: Any, rows: Any, lower: Array, upper: Array) -> None:
    status = highs.addRows(rows.shape[0], lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS refused the model: some of the case's numbers are too large for it")


class Basis(NamedTuple):
    statuses: Any  # HiGHS's own record
    row_count: int
    column_count: int


class Simplex:
    """An LP in HiGHS. It keeps a copy of the costs and bounds, so as to pass on only those that have changed."""

    def __init__(self, seed: int, interior: bool = False) -> None:
        self._seed = seed
        self._interior = interior
        self._highs = self._empty_model()
        self._cost = np.zeros(0)
        self._lower = np.zeros(0)
        self._upper = np.zeros(0)
        self._row_lower = np.zeros(0)
        self._row_upper = np.zeros(0)

    def _empty_model(self) -> Any:
        highs = _new_highs(self._seed)
        if self._interior:
            _set_options(highs, {"solver": "ipm", "run_crossover": "off"})
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        return highs

    def add_columns(self, entries: Any, at_upper: Array) -> None:
        """`entries` is a CSC matrix over the present rows. The new columns' costs and bounds are yet to be set.

        Those that start `at_upper` must be the ones with a negative reduced cost, or the basis is not dual feasible.
        HiGHS then forgets at which bound every other column lay, and takes thousands of iterations to find that again.
        """
        zeros = np.zeros(entries.shape[1])
        lower = np.where(at_upper, -np.inf, 0.0)  # a column starts at its one finite bound, and stays on that side
        upper = np.where(at_upper, 0.0, np.inf)
        self._highs.addCols(len(zeros), zeros, lower, upper, entries.nnz, entries.indptr, entries.indices, entries.data)
        self._cost = np.append(self._cost, zeros)
        self._lower = np.append(self._lower, lower)
        self._upper = np.append(self._upper, upper)

    def add_rows(self, rows: Any, lower: Array, upper: Array) -> None:
        _add_rows(self._highs, rows, lower, upper)
        self._row_lower = np.append(self._row_lower, lower)
        self._row_upper = np.append(self._row_upper, upper)

    def drop_rows(self, rows: Array) -> None:
        self._highs.deleteRows(len(rows), rows)
        self._row_lower = np.delete(self._row_lower, rows)
        self._row_upper = np.delete(self._row_upper, rows)

    def set_entries(self, rows: Array, columns: Array, factors: Array) -> None:
        for row, column, factor in zip(rows.tolist(), columns.tolist(), factors.tolist(), strict=True):
            self._highs.changeCoeff(row, column, factor)

    def set_columns(self, cost: Array, lower: Array, upper: Array) -> None:
        changed = np.flatnonzero(cost != self._cost)
        if len(changed):
            self._highs.changeColsCost(len(changed), changed, cost[changed])
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        if len(changed):
            self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self._cost = cost.copy()
        self._lower = lower.copy()
        self._upper = upper.copy()

    def set_row_bounds(self, lower: Array, upper: Array) -> None:
        changed = np.flatnonzero((lower != self._row_lower) | (upper != self._row_upper))
        if len(changed):
            self._highs.changeRowsBounds(len(changed), changed, lower[changed], upper[changed])
        self._row_lower = lower.copy()
        self._row_upper = upper.copy()

    def solve(self, deadline: Deadline, sure: bool = True) -> bool:
        """Whether the LP is feasible. With `sure`, a verdict that it is not is checked by a cold solve."""
        status = self._solve_warm(deadline)
        is_conclusive = status in (*_SOLVED, *_CUT_SHORT) or (status in _INFEASIBLE and not sure)
        if not is_conclusive:
            status = self._solve_cold(deadline)
        if status in _CUT_SHORT:
            raise Interrupted(deadline.reason)
        if status not in (*_SOLVED, *_INFEASIBLE):
            raise SolveError(
                f"HiGHS could not solve an LP by any of its methods ({self._highs.modelStatusToString(status)}); "
                "try another --seed, and look for costs or limits that are far larger than the case needs"
            )
        return status in _SOLVED

    def _solve_warm(self, deadline: Deadline) -> Any:
        """Solve from the last basis. If that stalls, the interior-point method takes over.

        A master problem can be so degenerate that a cold simplex solve would stall too.
        """
        iteration_limit = _STALLED * (len(self._row_lower) + _SPARE_ROWS)
        status = self._run(deadline, simplex_iteration_limit=iteration_limit)
        if status == _Status.kIterationLimit:
            self._highs.clearSolver()
            status = self._run(deadline, solver="ipm")
        return status

    def _solve_cold(self, deadline: Deadline) -> Any:
        """Try each of `_COLD_METHODS` until one is conclusive.

        A warm basis can go numerically bad, and an instance of HiGHS that has seen many changes can fail even from
        cold, so each gets a new instance. Presolve has called feasible models infeasible, and is not believed on that.
        """
        for method in _COLD_METHODS:
            model = self._highs.getLp()
            self._highs = self._empty_model()
            self._highs.passModel(model)
            options = _COLD_OPTIONS | method
            status = self._run(deadline, **options)
            if status in (*_SOLVED, *_CUT_SHORT) or (status in _INFEASIBLE and options["presolve"] == "off"):
                break
        return status

    def _run(self, deadline: Deadline, **options: Any) -> Any:
        """Run HiGHS once with these options, and give its status."""
        highs = self._highs
        usual_options = {name: highs.getOptionValue(name)[1] for name in options}

        def interrupt(callback: Any) -> None:
            callback.interrupt(deadline.expired)

        deadline.check()
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)  # its clock spans all its solves
        if deadline.hears_signals:
            highs.cbSimplexInterrupt.subscribe(interrupt)
        try:
            _set_options(highs, options)
            _run_alone(highs)
        finally:
            highs.cbSimplexInterrupt.unsubscribe(interrupt)
            _set_options(highs, usual_options)
        return highs.getModelStatus()

    def values(self) -> Array:
        return np.array(self._highs.getSolution().col_value)

    def duals(self) -> Array:
        return np.array(self._highs.getSolution().row_dual)

    def basis(self) -> Basis:
        return Basis(self._highs.getBasis(), len(self._row_lower), len(self._cost))

    def restore(self, basis: Basis) -> None:
        """Go back to an earlier basis. Rows added since then start slack, and columns at their lower bound."""
        new_rows = len(self._row_lower) - basis.row_count
        new_columns = len(self._cost) - basis.column_count
        statuses = basis.statuses
        if new_rows > 0 or new_columns > 0:
            statuses = highspy.HighsBasis()
            statuses.row_status = basis.statuses.row_status + [highspy.HighsBasisStatus.kBasic] * new_rows
            statuses.col_status = basis.statuses.col_status + [highspy.HighsBasisStatus.kLower] * new_columns
            statuses.valid = True
            statuses.alien = basis.statuses.alien
        self._highs.setBasis(statuses)


def nearest(
    target: Array, weights: Array, lower: Array, upper: Array, rows: Array, row_lower: Array, row_upper: Array
) -> Array | None:
    """The point within these bounds and rows whose weighted squares from the target are least, if HiGHS finds it."""
    count = len(target)
    columns = np.arange(count)
    highs = _new_highs(0)
    highs.setOptionValue("qp_iteration_limit", _QP_ITERATIONS * (count + len(rows)))
    highs.addVars(count, lower, upper)
    highs.changeColsCost(count, columns, -weights * target)
    _add_rows(highs, sparse.csr_array(rows), row_lower, row_upper)
    diagonal_starts = np.arange(count + 1)
    highs.passHessian(count, count, highspy.HessianFormat.kTriangular, diagonal_starts, columns, weights)
    _run_alone(highs)
    if highs.getModelStatus() != _Status.kOptimal:
        return None
    return np.array(highs.getSolution().col_value)


def branch(mip: Mip, search: Search) -> Outcome:
    """Run branch and cut. A failure or a verdict of infeasibility may be presolve's, so it is checked without that."""
    bounds: list[float] = []  # at each callback

    def interrupt(callback: Any) -> None:
        progress = callback.data_out
        is_spent = search.is_spent(len(bounds) * _ITERATIONS_A_CALLBACK) or _has_stalled(bounds, search)
        bounds.append(progress.mip_dual_bound)
        callback.interrupt(search.report(progress.mip_primal_bound, progress.mip_dual_bound) or is_spent)

    for presolve in ("on", "off"):
        highs = _mip_model(mip, search, presolve)
        highs.cbMipInterrupt.subscribe(interrupt)
        _run_alone(highs)
        status = highs.getModelStatus()
        if status in (_Status.kOptimal, _Status.kSolutionLimit, *_CUT_SHORT):
            return _outcome(highs, has_integers=len(mip.integers) > 0)
    if status in _INFEASIBLE:
        return Outcome(None, np.inf)
    if status in _UNSURE:  # its own check of its answer failed, so neither that nor its bound is used
        solver_log.debug("HiGHS ended a branching with: %s", highs.modelStatusToString(status))
        return Outcome(None, -np.inf)
    raise SolveError(f"HiGHS could not solve the MILP: {highs.modelStatusToString(status)}")


def _has_stalled(bounds: list[float], search: Search) -> bool:
    """Whether the last stretch of callbacks raised the bound by less than the search asks."""
    if not (search.least_rise and search.iterations):
        return False
    stretch = max(_SHORTEST_STRETCH, round(_STRETCH * search.iterations / _ITERATIONS_A_CALLBACK))
    return len(bounds) > stretch and bounds[-1] - bounds[-1 - stretch] < search.least_rise


def _mip_model(mip: Mip, search: Search, presolve: str) -> Any:
    count = len(mip.cost)
    highs = _new_highs(search.seed)
    if solver_log.isEnabledFor(logging.DEBUG):
        highs.setOptionValue("output_flag", True)
        highs.cbLogging.subscribe(lambda callback: solver_log.debug("%s", callback.message.rstrip()))
    highs.addVars(count, mip.lower, mip.upper)
    highs.changeColsCost(count, np.arange(count), mip.cost)
    highs.changeObjectiveOffset(mip.offset)
    _add_rows(highs, mip.rows, mip.row_lower, mip.row_upper)
    highs.changeColsIntegrality(len(mip.integers), mip.integers, np.ones(len(mip.integers), dtype=np.uint8))
    options = {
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
    }
    _set_options(highs, options)
    if search.start is not None:
        # It must give every column. From a partial start HiGHS solves a restricted MIP, and reports that one's bound.
        highs.setSolution(count, np.arange(count), search.start)
    return highs


def _outcome(highs: Any, has_integers: bool) -> Outcome:
    info = highs.getInfo()
    has_solution = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if has_integers:
        bound = info.mip_dual_bound
    elif has_solution:
        bound = info.objective_function_value
    else:
        bound = -np.inf
    values = np.array(highs.getSolution().col_value) if has_solution else None
    return Outcome(values, bound)
