"""What every solution method takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance


@dataclass(frozen=True)
class Schedule:
    """A feasible, non-anticipative schedule. `keys` name each scenario's dispatch in the store.

    `bound` is on the MILP that was solved. `relaxed_bound`, where one came with it, is on that MILP without
    what only steers. `gas_keys` name the gas network's answers, or are empty where it has not been asked.
    """

    keys: list[str]
    objective: float
    bound: float
    finished: bool = True
    relaxed_bound: float | None = None
    gas_keys: list[str] | None = None


class Relaxed(NamedTuple):
    """An LP's optimum and bound, and for a few scenarios or means of them, their profiles and the gas they draw."""

    objective: float
    bound: float
    profile_values: Array
    offtake_mw: Array
    fuel_dual: Sequence[float] = ()  # as `Milp.fuel_dual` gives it


# Takes a loaded MILP's solution, and the decisions that are fixed in it, to each scenario's final dispatch.
Finish = Callable[[Milp, Solution, Array | None, Deadline], list[Arrays]]
Later = Callable[[], Instance]


class Method(Protocol):
    estimated_improvement: float  # by a schedule that `prove` came upon, and that the next `solve` will take

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        """Stop improving a schedule when `effort` expires. Without one, go on until `deadline`.

        With a `least_improvement` to seek, it gives None if it chooses the commitment that it has dispatched already.
        `relaxed` gives the instance that `relaxed_bound` is for, which may take a while.
        """
        ...

    def relax(self, instance: Instance, deadline: Deadline) -> Relaxed:
        """A bound that is quick to find."""
        ...

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        """A bound that takes more work, which ends at `goal`."""
        ...
