"""Line limits on demand: a row only for a line that has been found overloaded."""

from typing import Any

import numpy as np
from scipy import sparse

from stochcgen.arrays import Array
from stochcgen.power.milp import tuning
from stochcgen.power.milp.highs import Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.system import PowerSystem

_TOLERANCE_MW = 1e-5


class LineRows:
    def __init__(self, system: PowerSystem, matrix: Matrix) -> None:
        self._system, self._matrix = system, matrix
        layout = matrix.layout
        self._variables = np.vstack([layout.index[name] for name, _, _ in layout.injection])
        buses, factors = (np.concatenate([term[part] for term in layout.injection]) for part in (1, 2))
        shape = (len(system.load_mw), len(buses))
        self._into_buses = sparse.csr_array((factors, (buses, np.arange(len(buses)))), shape=shape)

    def flows_mw(self, scenario: Array) -> Array:
        """The passive lines' flows under one scenario's values."""
        terms = np.where(self._variables >= 0, scenario[self._variables], 0.0)
        return self._system.grid.flows_mw(self._into_buses @ terms - self._system.load_mw)

    def violated(self, scenarios: Array, nodes: Array) -> dict[Any, Row]:
        """Rows for each overloaded line, at every node where it is nearly full: those would be next."""
        grid = self._system.grid
        capacity, reverse = grid.capacity_mw[grid.passive], grid.reverse_capacity_mw[grid.passive]
        signed = np.array([self.flows_mw(values) for values in scenarios])
        flows, limit = np.abs(signed), np.where(signed >= 0, capacity[:, None], reverse[:, None])
        leading = nodes == np.arange(len(nodes))[:, None]
        rows = {}
        for line in np.flatnonzero((flows > limit + _TOLERANCE_MW).any(axis=(0, 2))).tolist():
            transfer = grid.transfer_factors(line)
            factors, from_load = self._into_buses.T @ transfer, transfer @ self._system.load_mw
            for s, t in np.argwhere(leading & (flows[:, line] >= tuning.NEARLY_FULL * limit[:, line])).tolist():
                columns = self._matrix.at(s, self._variables[:, t])
                rows["line", line, s, t] = Row(
                    columns, factors, from_load[t] - reverse[line], from_load[t] + capacity[line]
                )
        return rows

    def congestion(self, keys: dict[Any, int], row_duals: Array) -> Array:
        """What congested lines add to the marginal cost of load, as [leading scenario, bus, step]."""
        added = np.zeros((len(self._matrix.columns), *self._system.load_mw.shape))
        factors: dict[int, Array] = {}
        for key, row in keys.items():
            if key[0] == "line" and row < len(row_duals) and row_duals[row]:
                _, line, s, t = key
                if line not in factors:
                    factors[line] = self._system.grid.transfer_factors(line)
                added[s, :, t] += row_duals[row] * factors[line]
        return added
