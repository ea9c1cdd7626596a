"""DC power flow: islands, line flows and transfer factors."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case


class Grid:
    """`passive` lines obey DC power flow and define the islands. `controlled` lines act as a load and an infeed."""

    def __init__(self, case: Case) -> None:
        lines, buses = case.lines, len(case.buses)
        self.sending, self.receiving = (case.buses.index.get_indexer(lines[end]) for end in ("from", "to"))
        self.capacity_mw = lines["capacity_mw"].to_numpy()
        self.reverse_capacity_mw = case.filled("lines")["reverse_capacity_mw"].to_numpy()
        reactance = lines["reactance_pu"].to_numpy()
        self.passive, self.controlled = np.flatnonzero(~np.isnan(reactance)), np.flatnonzero(np.isnan(reactance))
        identity = sparse.eye_array(buses, format="csr")
        incidence = identity[self.sending[self.passive]] - identity[self.receiving[self.passive]]
        self.island_count, self.island = connected_components(abs(incidence.T) @ abs(incidence), directed=False)
        self.in_islands = np.eye(self.island_count)[:, self.island]  # adds up values at buses
        self._free = np.setdiff1d(np.arange(buses), np.unique(self.island, return_index=True)[1])
        self._buses, self._transfer = buses, dict[int, Array]()
        if len(self.passive):
            reduced = incidence[:, self._free]
            self._flow_per_angle = (sparse.diags_array(1 / reactance[self.passive]) @ reduced).tocsr()
            try:
                self._factors = splu((reduced.T @ self._flow_per_angle).tocsc())
            except RuntimeError:
                message = "the reactances cancel out, so the power flow has no unique solution"
                raise InputError(Problem(message, "lines.csv", column="reactance_pu")) from None

    def flows_mw(self, injection_mw: Array) -> Array:
        """Flows on the passive lines, as [line, step], from net injections as [bus, step]."""
        if not len(self.passive):
            return np.zeros((0, injection_mw.shape[1]))
        return self._flow_per_angle @ self._factors.solve(injection_mw[self._free])

    def transfer_factors(self, line: int) -> Array:
        """The flow on one passive line per MW injected at each bus."""
        if line not in self._transfer:
            factors = np.zeros(self._buses)
            factors[self._free] = self._factors.solve(self._flow_per_angle[[line]].toarray().ravel())
            self._transfer[line] = np.where(np.abs(factors) < 1e-9, 0.0, factors)
        return self._transfer[line]
