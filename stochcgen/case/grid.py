"""DC power flow: islands, line flows and transfer factors."""

import copy

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case

FORWARD = 1  # from a line's sending bus to its receiving bus
BACKWARD = -1
Limits = dict[int, Array]  # MW, by direction


def derated_mw(limit_mw: Array, share: Array) -> Array:
    """What outages leave of some limits. Even one that is infinite is 0 while its component is out."""
    return np.where(share > 0, limit_mw, 0.0) * share


class Grid:
    """`passive` lines obey DC power flow and define the islands. `controlled` lines act as a load and an infeed."""

    def __init__(self, case: Case) -> None:
        lines = case.filled("lines")
        self.sending = case.buses.index.get_indexer(lines["from"])
        self.receiving = case.buses.index.get_indexer(lines["to"])
        self.capacity_mw = lines["capacity_mw"].to_numpy()
        self.reverse_capacity_mw = lines["reverse_capacity_mw"].to_numpy()
        reactance = lines["reactance_pu"].to_numpy()
        self.passive = np.flatnonzero(~np.isnan(reactance))
        self.controlled = np.flatnonzero(np.isnan(reactance))
        self._bus_count = len(case.buses)
        self._susceptance = 1 / reactance[self.passive]
        self._factorise()

    def _factorise(self) -> None:
        """Find the islands, and factorise the power flow with the first bus of each as its reference."""
        identity = sparse.eye_array(self._bus_count, format="csr")
        incidence = identity[self.sending[self.passive]] - identity[self.receiving[self.passive]]
        in_service = abs(incidence[self._susceptance != 0])
        self.island_count, self.island = connected_components(in_service.T @ in_service, directed=False)
        self.in_islands = np.eye(self.island_count)[:, self.island]  # adds up values at buses
        _, references = np.unique(self.island, return_index=True)
        self._free = np.setdiff1d(np.arange(self._bus_count), references)
        self._transfer: dict[int, Array] = {}
        if not len(self._free):
            return
        reduced = incidence[:, self._free]
        self._flow_per_angle = (sparse.diags_array(self._susceptance) @ reduced).tocsr()
        try:
            self._factors = splu((reduced.T @ self._flow_per_angle).tocsc())
        except RuntimeError:
            message = "the reactances cancel out, so the power flow has no unique solution"
            raise InputError(Problem(message, "lines.csv", column="reactance_pu")) from None

    def without(self, is_out: Array) -> "Grid":
        """The power flow and the islands that are left when these lines are out. They keep their numbers."""
        if not is_out[self.passive].any():
            return self
        grid = copy.copy(self)
        grid._susceptance = np.where(is_out[self.passive], 0.0, self._susceptance)
        grid._factorise()
        return grid

    def limits_mw(self, lines: Array, share: Array) -> Limits:
        """Those of some lines, as [..., line, step], from every line's share."""
        return {
            FORWARD: derated_mw(self.capacity_mw[lines, None], share[..., lines, :]),
            BACKWARD: derated_mw(self.reverse_capacity_mw[lines, None], share[..., lines, :]),
        }

    def flows_mw(self, injection_mw: Array) -> Array:
        """Flows on the passive lines, as [line, step], from net injections as [bus, step]."""
        if not len(self._free):
            return np.zeros((len(self.passive), injection_mw.shape[1]))
        return self._flow_per_angle @ self._factors.solve(injection_mw[self._free])

    def transfer_factors(self, line: int) -> Array:
        """The flow on one passive line per MW injected at each bus."""
        if line not in self._transfer:
            factors = np.zeros(self._bus_count)
            if self._susceptance[line]:
                factors[self._free] = self._factors.solve(self._flow_per_angle[[line]].toarray().ravel())
            self._transfer[line] = np.where(np.abs(factors) < 1e-9, 0.0, factors)
        return self._transfer[line]
