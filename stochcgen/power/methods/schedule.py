"""What every solution method takes and gives."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from stochcgen.deadline import Deadline
from stochcgen.power.model.instance import Instance


@dataclass(frozen=True)
class Schedule:
    """A feasible, non-anticipative schedule. `keys` name each scenario's dispatch in the store."""

    keys: list[str]
    objective: float
    bound: float
    finished: bool = True


class Method(Protocol):
    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        """Stop improving a schedule when `effort` expires. Without one, go on until `deadline`."""
        ...


class Workers(Protocol):
    def map(
        self, method: str, tasks: Iterable[tuple[str, Any, tuple[Any, ...]]], deadline: Deadline
    ) -> Iterator[tuple[Any, Any]]: ...
