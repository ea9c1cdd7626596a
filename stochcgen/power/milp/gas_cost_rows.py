"""The cuts under each scenario's cost of gas, as rows on demand."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.power.milp import tuning
from stochcgen.power.milp.highs import HighsModel, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.fuel import MONEY
from stochcgen.power.model.instance import Instance


class GasCostRows:
    """The first cut's prices are in the objective, and `gas_cost` is what the others add. That keeps the rows small."""

    def __init__(self, matrix: Matrix, lp: HighsModel) -> None:
        self._matrix, self._lp = matrix, lp
        self._offtake, self._cost = matrix.layout.index["offtake"].ravel(), matrix.layout.index["gas_cost"][0, -1]

    def load(self, instance: Instance, cost: Array, lower: Array) -> None:
        """Also sets the offtake's price in `cost`, a vector of the layout, and `gas_cost`'s bounds in `lower`."""
        self._constant, ids = instance.gas_constant / MONEY, instance.gas_ids.tolist()
        self._names = {(ids[0], id_, ids[:c].count(id_)): c for c, id_ in enumerate(ids)}
        per_mw = instance.gas_per_mw.reshape(len(ids), len(self._offtake))
        self._slopes = (per_mw - per_mw[:1]) / MONEY
        self._slopes[np.abs(self._slopes) < 1e-9] = 0  # HiGHS would drop them, and say so
        if ids:
            cost[self._offtake] = per_mw[0]
            lower[self._matrix.columns[:, self._cost]] = self._constant[:, 0]
        self._lp.drop_rows(lambda key: key[0] == "gas" and key[1] not in self._names)
        keys = [key for key in self._lp.keys if key[0] == "gas"]
        self._lp.set_row_bounds(keys, [self._constant[s, self._names[name]] for _, name, s in keys], np.inf)

    def _cuts(self, values: Array) -> Array:
        return self._constant + values[self._matrix.columns[:, self._offtake]] @ self._slopes.T

    def violated(self, values: Array) -> dict[Any, Row]:
        rows, names = {}, list(self._names)
        for s, over in enumerate(self._cuts(values) - values[self._matrix.columns[:, [self._cost]]]):
            broken = [c for c in np.argsort(-over) if over[c] > 1e-6 and ("gas", names[c], s) not in self._lp.keys]
            columns = self._matrix.at(s, np.append(self._offtake, self._cost))
            for c in broken[: tuning.CUTS_AT_ONCE]:
                rows["gas", names[c], s] = Row(columns, np.append(-self._slopes[c], 1), self._constant[s, c], np.inf)
        return rows

    def settle(self, values: Array) -> None:
        """Set `gas_cost` to what the cuts make of the offtake in `values`."""
        if self._names:
            values[self._matrix.columns[:, self._cost]] = self._cuts(values).max(axis=1)
