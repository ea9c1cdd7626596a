"""The gas model's rows on demand: planes round its laws, and cuts from the whole network."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.linking.linear_gas import LinearGas
from stochcgen.power.milp import tuning
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance


class GasRows:
    def __init__(self, gas: LinearGas, matrix: Matrix, lp: Lp) -> None:
        self._gas, self._lp, self._balances = gas, lp, matrix.links["gas"]
        self._columns = matrix.columns[:, matrix.layout.index["gas"]]

    def load(self, instance: Instance) -> None:
        lp, cuts, limits = self._lp, instance.gas_cuts, []
        for columns, values, spread in zip(self._columns, instance.profile_values, instance.spread, strict=True):
            declared = self._gas.declared_bounds(values, spread)
            lp.set_bounds(columns, *self._gas.column_bounds(declared))
            limits.append([cut.limit_at(declared) for cut in cuts])
        self._cuts, self._number = cuts, {cut.key: c for c, cut in enumerate(cuts)}
        self._factors = np.array([cut.factors for cut in cuts]).reshape(len(cuts), self._columns.shape[1])
        self._limits = np.array(limits)
        lp.drop_rows(lambda key: key[0] == "gas" and key[1] not in self._number)
        keys = [key for key in lp.keys if key[0] == "gas"]
        lp.set_row_bounds(keys, [self._limits[s, self._number[name]] for _, name, s in keys], np.inf)
        if cuts and lp.is_cold:  # some cut is sure to bind, and a first solve without any would mostly be undone
            lp.add_rows({("gas", cuts[-1].key, s): self._row(-1, s) for s in range(len(instance))})

    def _row(self, c: int, s: int) -> Row:
        return Row(self._columns[s], self._factors[c], self._limits[s, c], np.inf)

    def violated(self, values: Array) -> dict[Any, Row]:
        rows: dict[Any, Row] = {}
        for s, columns in enumerate(self._columns):
            for k, at, factors, limit in self._gas.broken_planes(values[columns]):
                rows["plane", k, s] = Row(columns[at], factors, -np.inf, limit)
            short = self._limits[s] - self._factors @ values[columns]
            broken = [c for c in np.argsort(-short, kind="stable") if short[c] > 1e-4]
            for c in [c for c in broken if ("gas", self._cuts[c].key, s) not in self._lp.keys][: tuning.DENSE_AT_ONCE]:
                rows["gas", self._cuts[c].key, s] = self._row(c, s)
        return rows

    def margin_costs(self, duals: Array) -> Array:
        """What the margins behind the cuts add to the objective for each scenario, to first order."""
        costs = np.zeros(len(self._columns))
        for key, row in self._lp.keys.items():
            if key[0] == "gas":
                costs[key[2]] += duals[row] * self._cuts[self._number[key[1]]].margins_cost
        return costs

    def marginal_costs(self, duals: Array) -> Array:
        """What one more MW drawn adds to the objective, as [scenario, node, step]."""
        marginal = duals[self._balances][:, self._gas.zone]
        for key, row in self._lp.keys.items():
            if key[0] == "gas":
                marginal[key[2]] += duals[row] * self._cuts[self._number[key[1]]].premium
        return marginal
