"""A MILP as plain arrays, and one run of branch and cut on it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import BRANCHING
from stochcgen.parallel.deadline import Deadline

_GRACE_S = 8.0

StopTest = Callable[[float, float], bool]


class Mip(NamedTuple):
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
        """The rows, their senses, and their sides. A sense is −1 for at least, 0 for equal, and 1 for at most."""
        equal = self.row_lower == self.row_upper
        parts = [
            np.flatnonzero(some)
            for some in (np.isfinite(self.row_lower) & ~equal, equal, np.isfinite(self.row_upper) & ~equal)
        ]
        sides = np.concatenate([self.row_lower[parts[0]], self.row_upper[parts[1]], self.row_upper[parts[2]]])
        return self.rows[np.concatenate(parts)], np.repeat([-1, 0, 1], list(map(len, parts))), sides


class Outcome(NamedTuple):
    """The bound is inf if the MILP is infeasible."""

    values: Array | None
    bound: float


@dataclass
class Search:
    """It ends at the `gap`, after any given `nodes` or simplex `iterations`, or once `should_stop` holds for the
    objective and the bound.
    """

    gap: float
    deadline: Deadline
    seed: int = 0
    nodes: int | None = None
    iterations: int | None = None
    start: Array | None = None
    heuristics: bool = True
    should_stop: StopTest = lambda objective, bound: False

    def report(self, objective: float, bound: float) -> bool:
        """Says whether the solver should stop."""
        return self.deadline.expired or self.should_stop(objective, bound)


def run(branch: Callable[[Mip, Search], Outcome], mip: Mip, search: Search) -> Outcome:
    """Branch in a thread of its own. A solver can be deaf for minutes, in a sub-MIP, and is then left behind."""
    search.deadline.check()
    outcome, done = Future[Outcome](), threading.Event()

    def work() -> None:
        try:
            outcome.set_result(branch(mip, search))
        except BaseException as error:
            outcome.set_exception(error)
        done.set()

    threading.Thread(target=work, name=BRANCHING).start()
    while not done.wait(0.2):
        if search.deadline.expired and not done.wait(_GRACE_S):
            raise Interrupted(search.deadline.reason)
    return outcome.result()
