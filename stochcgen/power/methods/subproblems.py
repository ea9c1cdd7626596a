"""MILPs by the shape of their tree, and what a task of these methods finds on its actor."""

from dataclasses import dataclass
from typing import Any, Protocol

from stochcgen.base.arrays import Array
from stochcgen.parallel.store import Store
from stochcgen.power.methods import tuning
from stochcgen.power.methods.schedule import Finish
from stochcgen.power.milp.matrix import Matrix, compile_matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


@dataclass(frozen=True)
class FixedDecisions:
    """Decisions already taken: a value or NaN for each variable, and the prices of the steps that they cover."""

    values: Array | None
    prices: Array | None = None


class Subproblems:
    """Each task takes a `fresh` one. Its solves then start from one another, and never from another task's, so that
    its answer does not depend on which actor it went to.
    """

    def __init__(self, system: PowerSystem, matrices: dict[tuple[bytes, bool], Matrix] | None = None) -> None:
        self.system, self._matrices = system, {} if matrices is None else matrices
        self._milps: dict[tuple[bytes, bool], Milp] = {}

    def fresh(self) -> "Subproblems":
        return Subproblems(self.system, self._matrices)

    def milp(self, instance: Instance, first_stage_rows: bool = True) -> Milp:
        """A MILP for the instance's tree, still to be loaded."""
        key = instance.nodes.tobytes(), first_stage_rows or not self.system.has_first_stage
        if key not in self._milps:
            known = key in self._matrices
            self._matrices[key] = self._matrices.pop(key) if known else compile_matrix(self.system, instance, key[1])
            self._milps[key] = Milp(self.system, self._matrices[key])
            for kept in (self._matrices, self._milps):
                if len(kept) > tuning.MILPS_KEPT:
                    del kept[next(iter(kept))]
        return self._milps[key]


class PowerWorker(Protocol):
    store: Store
    timeout_s: float
    cache: dict[str, Any]  # what tasks with an affinity keep from one to the next

    @property
    def subproblems(self) -> Subproblems: ...

    def finisher(self, gas_starts: Any) -> Finish:
        """For one task. `gas_starts` is what the run's `Dispatching` hands to the gas solves."""
        ...


class Dispatching(Protocol):
    """The coupling's side of a dispatch, on the driver."""

    def gas_starts(self) -> tuple[Any, list[str]]:
        """An argument for `PowerWorker.finisher`, and the store's files that it names."""
        ...

    def gas_seconds(self) -> float:
        """About how long one scenario's gas solves will take, by those so far."""
        ...
