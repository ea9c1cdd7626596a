"""The MILPs that tasks solve, kept by the shape of their tree, and what else a task finds on its actor."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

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
    """The decisions that have been taken above a subtree: the first stage, and those of the nodes that it shares."""

    values: Array | None  # for each variable of a scenario, with NaN where it is still free
    prices: Array | None = None  # of power and reserve, in the steps that the shared nodes cover

    @property
    def values_for_key(self) -> Array:
        """The values in a form that can be hashed into a key of the store."""
        return np.zeros(0) if self.values is None else self.values


class _TreeShape(NamedTuple):
    nodes: bytes
    first_stage_rows: bool


class Subproblems:
    """A cache of MILPs, with one for each shape of scenario tree.

    Each task takes a `fresh` cache. Its solves then start from one another, and never from another task's, so that
    its answer does not depend on which actor it went to.
    """

    def __init__(self, system: PowerSystem, matrices: dict[_TreeShape, Matrix] | None = None) -> None:
        self.system = system
        self._matrices = {} if matrices is None else matrices
        self._milps: dict[_TreeShape, Milp] = {}

    def fresh(self) -> "Subproblems":
        """Give a cache that shares the compiled matrices, but no basis and no added row."""
        return Subproblems(self.system, self._matrices)

    def milp(self, instance: Instance, first_stage_rows: bool = True) -> Milp:
        """Give a MILP for the instance's tree, which is still to be loaded.

        The rows among first-stage variables alone can be left out where the first stage will be fixed.
        """
        shape = _TreeShape(instance.nodes.tobytes(), first_stage_rows or not self.system.has_first_stage)
        if shape not in self._milps:
            matrix = self._matrices.pop(shape, None)  # and put back last, as the most recently used
            if matrix is None:
                matrix = compile_matrix(self.system, instance, shape.first_stage_rows)
            self._matrices[shape] = matrix
            self._milps[shape] = Milp(self.system, matrix)
            _drop_oldest(self._matrices)
            _drop_oldest(self._milps)
        return self._milps[shape]


def _drop_oldest(cache: dict[_TreeShape, Any]) -> None:
    if len(cache) > tuning.MILPS_KEPT:
        del cache[next(iter(cache))]


class PowerWorker(Protocol):
    """What an actor holds for a run. It is the first argument of every task's function."""

    store: Store
    timeout_s: float
    cache: dict[str, Any]  # what tasks with an affinity keep from one to the next

    @property
    def subproblems(self) -> Subproblems: ...

    def finisher(self, gas_starts: Any) -> Finish:
        """Give one task its `Finish`. `gas_starts` is what the run's `Dispatching` hands to the gas solves."""
        ...


class Dispatching(Protocol):
    """The coupling's side of a dispatch, on the driver."""

    def gas_starts(self) -> tuple[Any, list[str]]:
        """Give an argument for `PowerWorker.finisher`, and the store's files that it names."""
        ...

    def gas_seconds(self) -> float:
        """Estimate how long one scenario's gas solves will take, from those so far."""
        ...
