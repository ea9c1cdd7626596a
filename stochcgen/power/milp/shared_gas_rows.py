"""Non-anticipativity in the linear gas model, as lazy constraints.

A gas solve knows its own scenario's wind and demand, but not its failures. So scenarios that differ only in the gas
network's failures have the same gas columns until they part.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.linking.linear_gas import LinearGas
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.surprises import Failures

_TOLERANCE = 1e-5


class SharedGasRows:
    """A row has the key ("shared gas", a column, the leading scenario's copy of that column)."""

    def __init__(self, gas: LinearGas, failures: Failures, matrix: Matrix, lp: Lp) -> None:
        self._step = gas.step
        self._failures = failures
        self._lp = lp
        self._columns = matrix.columns_of("gas")  # [scenario, column of the gas model]
        self._pairs = np.zeros((0, 2), dtype=int)

    def load(self, instance: Instance) -> None:
        """The LP must have the scenarios' bounds. A mean of unlike scenarios shares nothing, which only relaxes it."""
        lp = self._lp
        is_mean = np.asarray(instance.spread.any(axis=(1, 2)))
        nodes = np.where(is_mean[:, None], -1 - np.arange(len(instance))[:, None], instance.nodes)
        leader = self._failures.gas_nodes(nodes, instance.packed_values)[:, self._step]
        columns = self._columns
        leading = np.take_along_axis(columns, leader, axis=0)
        # A column whose bounds differ, such as a store's lowered target, stands for a fact and not for a decision.
        same_bounds = (lp.lower[columns] == lp.lower[leading]) & (lp.upper[columns] == lp.upper[leading])
        is_shared = (columns != leading) & same_bounds
        self._pairs = np.column_stack([columns[is_shared], leading[is_shared]])

        wanted = set(map(tuple, self._pairs.tolist()))
        lp.drop_rows(lambda key: key[0] == "shared gas" and key[1:] not in wanted)

    def violated(self, values: Array) -> dict[Any, Row]:
        """Once any is violated all are added, as the LP would otherwise find one way round them after another."""
        differences = values[self._pairs[:, 0]] - values[self._pairs[:, 1]]
        if not (np.abs(differences) > _TOLERANCE).any():
            return {}
        factors = np.array([1.0, -1.0])
        return {("shared gas", *pair.tolist()): Row(pair, factors, 0.0, 0.0) for pair in self._pairs}
