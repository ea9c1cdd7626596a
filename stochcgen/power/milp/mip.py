"""A MILP as plain arrays, and one run of branch and cut on it, whichever the solver."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import BRANCHING
from stochcgen.base.work import count_work
from stochcgen.parallel.deadline import Deadline

_POLL_S = 0.2  # between looks at the deadline
_GRACE_S = 8.0  # after the deadline, for the solver to hand back its incumbent

StopTest = Callable[[float, float], bool]  # of the incumbent's objective and the bound


class Mip(NamedTuple):
    """Minimise `cost` · x + `offset` within the bounds of the columns and the rows, with whole `integers`."""

    cost: Array
    offset: float
    lower: Array
    upper: Array
    rows: Any
    row_lower: Array
    row_upper: Array
    integers: Array

    @property
    def is_integer(self) -> Array:
        return np.isin(np.arange(len(self.cost)), self.integers)

    def one_sided(self) -> tuple[Any, Array, Array]:
        """The rows, their senses (">", "=" or "<") and their right sides, for a solver that takes no ranges."""
        is_equality = self.row_lower == self.row_upper
        at_least = np.flatnonzero(np.isfinite(self.row_lower) & ~is_equality)
        equal = np.flatnonzero(is_equality)
        at_most = np.flatnonzero(np.isfinite(self.row_upper) & ~is_equality)
        rows = self.rows[np.concatenate([at_least, equal, at_most])]
        senses = np.repeat([">", "=", "<"], [len(at_least), len(equal), len(at_most)])
        right_sides = np.concatenate([self.row_lower[at_least], self.row_upper[equal], self.row_upper[at_most]])
        return rows, senses, right_sides


class Outcome(NamedTuple):
    """The incumbent, if there is one, and the bound. That is inf if the MILP is infeasible, and −inf if unknown."""

    values: Array | None
    bound: float


@dataclass
class Search:
    """The settings of one run of branch and cut. It ends at the first limit that it meets."""

    gap: float
    deadline: Deadline
    seed: int = 0
    nodes: int | None = None
    iterations: int | None = None  # of the simplex method
    least_rise: float = 0.0  # with HiGHS, it ends once a stretch of those iterations has raised the bound by less
    start: Array | None = None  # an incumbent, with a value for every column
    heuristics: bool = True  # whether the solver may run its own sub-MIP heuristics
    should_stop: StopTest = lambda objective, bound: False

    def report(self, objective: float, bound: float) -> bool:
        """Take a solver's report of its progress, and say whether it should stop."""
        return self.deadline.expired or self.should_stop(objective, bound)

    def is_spent(self, iterations: int) -> bool:
        """Whether so many simplex iterations are more than it allows."""
        return self.iterations is not None and iterations > self.iterations


def run(branch: Callable[[Mip, Search], Outcome], mip: Mip, search: Search) -> Outcome:
    """Branch in a thread of its own. A solver can ignore the deadline for minutes in a sub-MIP, and is then left."""
    search.deadline.check()
    count_work(milps=1)
    outcome = Future[Outcome]()
    done = threading.Event()

    def work() -> None:
        try:
            outcome.set_result(branch(mip, search))
        except BaseException as error:
            outcome.set_exception(error)
        done.set()

    threading.Thread(target=copy_context().run, args=(work,), name=BRANCHING).start()
    while not done.wait(_POLL_S):
        if search.deadline.expired and not done.wait(_GRACE_S):
            raise Interrupted(search.deadline.reason)
    return outcome.result()
