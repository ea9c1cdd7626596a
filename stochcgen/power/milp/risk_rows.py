"""CVaR in the objective, as Rockafellar and Uryasev (2000) write it.

CVaR is the least, over a threshold, of that threshold plus the expected excess over it divided by the tail's
probability. Each scenario has the row: excess + threshold − cost ≥ 0.
"""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance

_MONEY = 1e3  # the unit of these columns and rows, which keeps their coefficients near the others'


class RiskRows:
    """The columns and rows are added when the first risk-averse instance is loaded."""

    def __init__(self, matrix: Matrix, lp: Lp) -> None:
        self.weight = 0.0  # CVaR's share of the objective
        self._matrix = matrix
        self._lp = lp
        self._columns = np.zeros(0, dtype=int)  # each scenario's excess, and then the threshold

    def load(self, instance: Instance) -> None:
        self.weight, tail_probability = instance.risk.softened()
        self._probability = instance.probability
        if self.weight and not len(self._columns):
            self._add_rows(len(instance))
        if len(self._columns):
            excess_costs = instance.probability / tail_probability
            self._lp.cost[self._columns] = _MONEY * self.weight * np.append(excess_costs, 1)

    def _add_rows(self, scenario_count: int) -> None:
        self._columns = self._lp.add_columns(np.zeros(scenario_count + 1), 0.0)
        threshold = self._columns[-1]
        self._lp.lower[threshold] = -np.inf
        factors = np.append(-self._matrix.layout.cost / _MONEY, [1, 1])
        rows = {}
        for s, scenario_columns in enumerate(self._matrix.columns):
            excess = self._columns[s]
            rows["risk", s] = Row(np.append(scenario_columns, [excess, threshold]), factors, 0, np.inf)
        self._lp.add_rows(rows)

    def scenario_weights(self) -> Array:
        """The risk-adjusted probabilities: the weight that the last LP gave each scenario's cost."""
        if not self.weight:
            return self._probability
        rows = self._lp.rows_of([("risk", s) for s in range(len(self._probability))])
        return (1 - self.weight) * self._probability + self._lp.duals()[rows] / _MONEY
