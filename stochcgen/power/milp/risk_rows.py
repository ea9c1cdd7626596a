"""CVaR in the objective, as Rockafellar and Uryasev write it: a threshold, plus each scenario's excess over it."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance

_MONEY = 1e3  # the unit of these columns and rows, which keeps their coefficients near the others'


class RiskRows:
    """`weight` is the part of the objective that these rows carry."""

    def __init__(self, matrix: Matrix, lp: Lp) -> None:
        self._matrix, self._lp, self._columns, self.weight = matrix, lp, np.zeros(0, dtype=int), 0.0

    def load(self, instance: Instance) -> None:
        lp, (self.weight, tail), self._probability = self._lp, instance.risk.softened(), instance.probability
        if self.weight and not len(self._columns):
            self._columns = lp.add_columns(np.zeros(len(instance) + 1), 0.0)
            lp.lower[self._columns[-1]], factors = -np.inf, np.append(-self._matrix.layout.cost / _MONEY, [1, 1])
            own = (np.append(columns, self._columns[[s, -1]]) for s, columns in enumerate(self._matrix.columns))
            lp.add_rows({("risk", s): Row(columns, factors, 0, np.inf) for s, columns in enumerate(own)})
        if len(self._columns):
            lp.cost[self._columns] = _MONEY * self.weight * np.append(instance.probability / tail, 1)

    def scenario_weights(self) -> Array:
        """What the last LP made of each scenario's cost."""
        if not self.weight:
            return self._probability
        rows = [self._lp.keys["risk", s] for s in range(len(self._probability))]
        return (1 - self.weight) * self._probability + self._lp.duals()[rows] / _MONEY
