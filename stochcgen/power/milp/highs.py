"""One living HiGHS model: warm LP solves, rows that come and go, and a MIP on a copy."""

import logging
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.power.milp import tuning

solver_log = logging.getLogger("stochcgen.solvers")
_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_CUT_SHORT = (_Status.kTimeLimit, _Status.kInterrupt)

# The dive has already rounded the LP, so HiGHS's own ways of doing that only cost time. RINS, which improves a
# start, stays, and so does RENS where there are few integers.
_MIP_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
}
_PROVING = {"mip_heuristic_effort": 0.0, "mip_heuristic_run_rins": False, "mip_allow_restart": False}

Content = Callable[[float, float], bool]  # whether to stop branching at this objective and bound


class Row(NamedTuple):
    columns: Array
    factors: Array
    lower: float
    upper: float


class MipOutcome(NamedTuple):
    values: Array | None
    bound: float
    finished: bool
    content: bool = False  # whether it was the caller's test that ended it


_threads = 1
_started = threading.local()


def _new_highs(seed: int = 0) -> Any:
    if not hasattr(_started, "threads"):  # HiGHS fixes its thread count at a thread's first solve
        _started.threads = _threads
        first = _new_highs()
        first.setOptionValue("threads", _threads)
        first.run()
    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("random_seed", seed)
    return highs


def use_threads(count: int) -> None:
    """Left alone, HiGHS would count the node's cores and not the job's. A process that never calls this uses one."""
    global _threads
    _threads = count


def _run(highs: Any, deadline: Deadline, event: Any, content: Content | None = None) -> Any:
    def interrupt(call: Any) -> None:
        done = content is not None and content(call.data_out.mip_primal_bound, call.data_out.mip_dual_bound)
        call.interrupt(deadline.expired or done)

    deadline.check()
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)  # HiGHS's clock spans all its solves
    if content or deadline.hears_signals:  # a call into Python in every simplex iteration is not free
        event.subscribe(interrupt)
    try:
        highs.run()
    finally:
        event.unsubscribe(interrupt)
    return highs.getModelStatus()


class HighsModel:
    def __init__(self, rows: Any, row_lower: Array, row_upper: Array, seed: int) -> None:
        self._seed = seed
        self._highs = _new_highs(seed)
        self._fixed_rows, count = rows.shape
        self.lower, self.upper = np.zeros(count), np.zeros(count)
        self.values = np.zeros(count)
        self.keys: dict[Any, int] = {}
        self._highs.addVars(count, self.lower, self.upper)
        self._add(rows, row_lower, row_upper)

    def _add(self, rows: Any, lower: Array, upper: Array) -> None:
        status = self._highs.addRows(rows.shape[0], lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
        if status == highspy.HighsStatus.kError:
            raise SolveError("HiGHS refused the model: some of the case's numbers are too large for it")

    def add_columns(self, costs: Array, lower: float, upper: Any = np.inf) -> Array:
        added = len(self.lower) + np.arange(len(costs))
        self.lower = np.append(self.lower, np.full(len(costs), lower))
        self.upper = np.append(self.upper, np.broadcast_to(upper, len(costs)))
        self._highs.addVars(len(costs), self.lower[added], self.upper[added])
        self._highs.changeColsCost(len(costs), added, costs)
        return added

    def set_costs(self, costs: Array) -> None:
        self._highs.changeColsCost(len(costs), np.arange(len(costs)), costs)

    def set_bounds(self, columns: Array, lower: Any, upper: Any) -> None:
        lower, upper = np.broadcast_to(lower, columns.shape), np.broadcast_to(upper, columns.shape)
        changed = (self.lower[columns] != lower) | (self.upper[columns] != upper)
        if changed.any():
            columns = columns[changed]
            self.lower[columns], self.upper[columns] = lower[changed], upper[changed]
            self._highs.changeColsBounds(len(columns), columns, self.lower[columns], self.upper[columns])

    def add_rows(self, rows: dict[Any, Row]) -> int:
        """Add the rows whose keys are new, and say how many that was. A column of −1 is skipped."""
        new = [row for key, row in rows.items() if key not in self.keys]
        if new:
            which = np.repeat(np.arange(len(new)), [len(row.columns) for row in new])
            columns, factors = (np.concatenate(part) for part in list(zip(*new, strict=True))[:2])
            real = (columns >= 0) & (factors != 0)
            matrix = sparse.csr_array((factors[real], (which[real], columns[real])), shape=(len(new), len(self.lower)))
            self._add(matrix, np.array([row.lower for row in new]), np.array([row.upper for row in new]))
            for key in rows:
                self.keys.setdefault(key, self._fixed_rows + len(self.keys))
        return len(new)

    def drop_rows(self, unwanted: Callable[[Any], bool]) -> None:
        if dropped := [row for key, row in self.keys.items() if unwanted(key)]:
            self._highs.deleteRows(len(dropped), np.array(dropped))
            kept = (key for key in self.keys if not unwanted(key))
            self.keys = {key: row for row, key in enumerate(kept, self._fixed_rows)}

    @property
    def row_count(self) -> int:
        return self._fixed_rows + len(self.keys)

    def set_row_bounds(self, keys: list[Any], lower: Any, upper: Any) -> None:
        self.set_sides(np.array([self.keys[key] for key in keys], dtype=int), lower, upper)

    def set_sides(self, rows: Array, lower: Any, upper: Any) -> None:
        if len(rows):
            self._highs.changeRowsBounds(len(rows), rows, *(np.full(len(rows), side, float) for side in (lower, upper)))

    def solve(self, deadline: Deadline, sure: bool = True) -> float:
        """The LP's optimum, or inf if it is infeasible. With `sure`, that verdict is checked by a cold solve."""
        highs = self._highs
        status = _run(highs, deadline, highs.cbSimplexInterrupt)
        if status not in (_Status.kOptimal, *_CUT_SHORT) and (sure or status not in _INFEASIBLE):
            # HiGHS's presolve has called feasible models infeasible, and a warm basis can go numerically bad.
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("primal_feasibility_tolerance", 1e-6)
            status = _run(highs, deadline, highs.cbSimplexInterrupt)
        if status in _INFEASIBLE:
            return np.inf
        if status in _CUT_SHORT:
            raise Interrupted(deadline.reason)
        if status != _Status.kOptimal:
            raise SolveError(f"HiGHS could not solve an LP: {highs.modelStatusToString(status)}")
        self.values = np.array(highs.getSolution().col_value)
        return float(highs.getObjectiveValue())

    def forget_basis(self) -> None:
        """The next solve is presolved, which pays where most columns are fixed and many rows are new."""
        self._highs.clearSolver()

    def expect_dense_rows(self) -> None:
        """They make steepest-edge weights dearer than the iterations that those save, so use Devex."""
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    def duals(self) -> Array:
        return np.array(self._highs.getSolution().row_dual)

    def reduced_costs(self) -> Array:
        return np.array(self._highs.getSolution().col_dual)

    def basis(self) -> Any:
        return self._highs.getBasis(), self.row_count, len(self.lower)

    def restore(self, basis: Any) -> None:
        """Go back to an earlier basis. Rows added since then start slack, and columns at their lower bound."""
        statuses, rows, columns = basis
        if rows < self.row_count or columns < len(self.lower):
            longer, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
            longer.row_status = statuses.row_status + [kinds.kBasic] * (self.row_count - rows)
            longer.col_status = statuses.col_status + [kinds.kLower] * (len(self.lower) - columns)
            longer.valid, longer.alien, statuses = True, statuses.alien, longer
        self._highs.setBasis(statuses)

    def solve_mip(
        self,
        integers: Array,
        gap: float,
        deadline: Deadline,
        start: Array | None,
        content: Content,
        proving: bool = False,
    ) -> MipOutcome:
        """Branch and cut on a copy, which leaves this model's basis alone. `proving` seeks no better schedule."""
        for presolve in ("on", "off"):
            mip = _new_highs(self._seed)
            if solver_log.isEnabledFor(logging.DEBUG):
                mip.setOptionValue("output_flag", True)
                mip.cbLogging.subscribe(lambda call: solver_log.debug("%s", call.message.rstrip()))
            mip.passModel(self._highs.getLp())
            mip.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
            for name, value in {
                "mip_rel_gap": gap,
                "presolve": presolve,
                **_MIP_OPTIONS,
                "mip_heuristic_run_rens": len(integers) <= tuning.SMALL_MILP and not proving,
                **(_PROVING if proving else {}),
            }.items():
                mip.setOptionValue(name, value)
            if start is not None:
                mip.setSolution(len(start), np.arange(len(start)), start)
            status = _run(mip, deadline, mip.cbMipInterrupt, content)
            info = mip.getInfo()
            if status in (_Status.kOptimal, _Status.kSolutionLimit, *_CUT_SHORT):
                found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
                values = np.array(mip.getSolution().col_value) if found else None
                bound = info.mip_dual_bound
                return MipOutcome(
                    values, bound, status not in _CUT_SHORT, found and content(info.objective_function_value, bound)
                )
        if status in _INFEASIBLE:
            return MipOutcome(None, np.inf, True)
        raise SolveError(f"HiGHS could not solve the MILP: {mip.modelStatusToString(status)}")
