"""What every solution method takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance


@dataclass(frozen=True)
class Schedule:
    """A feasible, non-anticipative schedule, in which every scenario has been dispatched."""

    keys: list[str]  # name each scenario's dispatch in the store
    objective: float
    bound: float  # on the MILP that was solved, with its local gas cuts and offtake caps
    finished: bool = True  # False if a limit cut the search short
    relaxed_bound: float | None = None  # on that MILP with only its valid gas cuts, and so on the joint problem
    gas_keys: list[str] | None = None  # name the gas network's answers. A key is empty where it has not been asked


class Relaxed(NamedTuple):
    """The solution of an LP relaxation. The arrays cover a few scenarios, or means of scenarios."""

    objective: float
    bound: float
    profile_values: Array
    offtake_mw: Array
    fuel_dual: Sequence[float] = ()  # as `Milp.fuel_dual` gives it


# Takes a loaded MILP's solution, and the decisions that are fixed in it, to each scenario's final dispatch.
Finish = Callable[[Milp, Solution, Array | None, Deadline], list[Arrays]]
# Gives an instance, and may first have to wait for its cuts.
Later = Callable[[], Instance]


class Method(Protocol):
    """A way to solve the unit commitment, as the outer loop sees it."""

    # What the next `solve` will gain by taking a schedule that `prove` came upon.
    estimated_improvement: float

    def warm_up(self, instance: Instance, deadline: Deadline) -> None:
        """Solve the master's LP while the initial cuts are being found, so that `solve` has a basis to start from."""
        ...

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        """Choose a commitment, and dispatch every scenario under it.

        The search stops improving its incumbent when `effort` expires. Without an incumbent it goes on until
        `deadline`. `relaxed` gives the instance that the schedule's `relaxed_bound` is for.

        A commitment that is chosen is always dispatched. So the answer is None only if `least_improvement` is
        positive, and the method chooses again the commitment that it dispatched last.
        """
        ...

    def relax(self, instance: Instance, goal: float, deadline: Deadline) -> Relaxed:
        """Solve an LP relaxation, as nearly as is needed to see whether its bound reaches `goal`."""
        ...

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        """Give a lower bound that takes more work. The work ends once the bound has reached `goal`."""
        ...


def has_local_restrictions(instance: Instance) -> bool:
    """Say whether the instance has local gas cuts or offtake caps. A bound on it is then none on the joint problem."""
    return not instance.relaxed().is_within(instance)


def with_valid_cuts(instance: Instance, relaxed: Instance) -> Instance:
    """Give the instance with the relaxed instance's gas cuts ahead of its own."""
    return replace(instance, gas_cuts=relaxed.gas_cuts).with_gas_cuts(instance.gas_cuts)
