"""What every solution method takes and gives."""

from dataclasses import dataclass
from typing import Protocol

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.model.instance import Instance


@dataclass(frozen=True)
class Schedule:
    """A feasible, non-anticipative schedule. `keys` name each scenario's dispatch in the store.

    `gas_keys` name its gas results, where the actors have made them along with the dispatches.
    """

    keys: list[str]
    objective: float
    bound: float
    finished: bool = True
    gas_keys: list[str] | None = None


class Method(Protocol):
    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        """Stop improving a schedule when `effort` expires. Without one, go on until `deadline`."""
        ...

    def sketch(self, instance: Instance, deadline: Deadline) -> dict[int, Array]:
        """For a few scenarios, the fuel, as [unit, step], of a relaxed schedule that is quick to find."""
        ...

    def under(self, on: Array) -> "Method":
        """A method for these on/off states, as [unit, step] with NaN for the open ones."""
        ...
