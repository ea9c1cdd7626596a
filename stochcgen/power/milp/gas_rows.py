"""The linear gas model's lazy constraints.

These are the planes of the outer approximation of its nonlinear equations, and the Benders cuts from the whole network.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.linking.linear_gas import GasCut, LinearGas
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance

_CUT_TOLERANCE = 1e-4


class GasRows:
    """A cut's row has the key ("gas", the cut's key, scenario), and a plane's has ("plane", its key, scenario)."""

    def __init__(self, gas: LinearGas, matrix: Matrix, lp: Lp) -> None:
        self._gas = gas
        self._lp = lp
        self._balances = matrix.links["gas"]
        self._columns = matrix.columns_of("gas")  # [scenario, column of the gas model]

    def load(self, instance: Instance) -> None:
        """Set each scenario's bounds. Keep the rows of the cuts that this instance has too, and drop the rest."""
        lp = self._lp
        cuts = self._cuts = instance.gas_cuts
        right_sides = []
        for columns, profile_values, spread in zip(
            self._columns, instance.profile_values, instance.spread, strict=True
        ):
            declared = self._gas.declared_bounds(profile_values, spread)
            lower, upper = self._gas.column_bounds(declared)
            lp.set_bounds(columns, lower, upper)
            right_sides.append([cut.limit_at(declared) for cut in cuts])
        self._right_sides = np.array(right_sides)  # [scenario, cut]
        self._factors = np.array([cut.factors for cut in cuts]).reshape(len(cuts), self._columns.shape[1])
        self._number = {cut.key: c for c, cut in enumerate(cuts)}

        lp.drop_rows(lambda key: key[0] == "gas" and key[1] not in self._number)
        keys = lp.keys_of_kind("gas")
        lp.set_row_bounds(keys, [self._right_sides[s, self._number[cut_key]] for _, cut_key, s in keys], np.inf)

    def _cut_row(self, c: int, s: int) -> Row:
        return Row(self._columns[s], self._factors[c], self._right_sides[s, c], np.inf)

    def violated_planes(self, values: Array) -> dict[Any, Row]:
        rows: dict[Any, Row] = {}
        for s, columns in enumerate(self._columns):
            for plane, plane_columns, factors, limit in self._gas.broken_planes(values[columns]):
                rows["plane", plane, s] = Row(columns[plane_columns], factors, -np.inf, limit)
        return rows

    def violated_cuts(self, values: Array) -> dict[Any, Row]:
        rows: dict[Any, Row] = {}
        for s, columns in enumerate(self._columns):
            violation = self._right_sides[s] - self._factors @ values[columns]
            for c in np.flatnonzero(violation > _CUT_TOLERANCE).tolist():
                rows["gas", self._cuts[c].key, s] = self._cut_row(c, s)
        return rows

    def margin_costs(self, duals: Array) -> Array:
        """What the margins behind the cuts add to the objective for each scenario, to first order."""
        costs = np.zeros(len(self._columns))
        for s, cut, row in self._cuts_in_lp():
            costs[s] += duals[row] * cut.margins_cost
        return costs

    def marginal_costs(self, duals: Array) -> Array:
        """What one more MW drawn adds to the objective, as [scenario, node, step]."""
        marginal = duals[self._balances][:, self._gas.zone]
        for s, cut, row in self._cuts_in_lp():
            marginal[s] += duals[row] * cut.premium
        return marginal

    def _cuts_in_lp(self) -> list[tuple[int, GasCut, int]]:
        """The scenario, the cut and the number of each cut's row."""
        found = []
        for key in self._lp.keys_of_kind("gas"):
            _, cut_key, s = key
            found.append((s, self._cuts[self._number[cut_key]], self._lp.keys[key]))
        return found
