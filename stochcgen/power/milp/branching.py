"""One run of branch and cut on the loaded MILP, with the lazy constraints that it has so far."""

import logging
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import mip, tuning
from stochcgen.power.milp.dive import Solution, evaluate
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.solvers import brancher

log = logging.getLogger(__name__)


class Branched(NamedTuple):
    """The bound is inf if the MILP is infeasible, and −inf if nothing was proved."""

    solution: Solution | None
    bound: float


def branch(
    milp: Milp, limits: mip.Search, incumbent: Solution | None, fixed: Array | None = None, thorough: bool = False
) -> Branched:
    """`fixed` holds a value, or NaN, for each column, and restricts the MILP to a neighbourhood.

    The solver knows nothing of the lazy constraints that are still missing. So its schedule is dispatched again with
    them, and its bound is that of a relaxation. With `thorough`, its sub-MIP heuristics run however large the MILP is.
    """
    milp.stores.add_binaries()
    if fixed is not None:
        fixed = np.pad(fixed, (0, len(milp.lp.cost) - len(fixed)), constant_values=np.nan)
    problem, free_columns, values = milp.lp.mip(np.append(milp.integers, milp.binaries), fixed)

    if limits.nodes:
        limits.iterations = _iteration_budget(problem, limits.nodes)
        root_solves = limits.iterations / (tuning.ITERATIONS_PER_ROW * max(1, problem.rows.shape[0]))
        if fixed is None and root_solves < 1:  # it would stop before it had any bound
            return Branched(None, -np.inf)
        if not thorough and root_solves <= tuning.ROOTS_FOR_HEURISTICS:
            limits.heuristics = False
    if incumbent and len(incumbent.values) == len(values):  # otherwise it lacks the newest binaries
        limits.start = incumbent.values[free_columns]
    limits.seed = milp.system.seed

    outcome = mip.run(brancher(milp.system.solver), problem, limits)
    log.debug("branching on %d integers gave a bound of %.10g", len(problem.integers), outcome.bound)
    if outcome.values is None:
        return Branched(None, outcome.bound)
    values[free_columns] = outcome.values
    milp.add_violated(values)
    return Branched(evaluate(milp, values, Deadline(), limits.gap, milp.binaries), outcome.bound)


def _iteration_budget(problem: mip.Mip, nodes: int) -> int:
    """The simplex iterations that so many nodes may take. Unlike a time limit, this gives the same answer anywhere."""
    size = max(1, len(problem.cost), problem.rows.nnz / tuning.ENTRIES_PER_COLUMN)
    return round(nodes * tuning.NODE_WORK / size)
