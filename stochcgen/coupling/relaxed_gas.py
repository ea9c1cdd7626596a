"""Solve the convex relaxation of the whole gas network at one request, for a valid Benders cut."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Unreachable
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import GasWorker
from stochcgen.gas.cuts import bound_prices, cut_from
from stochcgen.gas.ipopt import NO_STATE
from stochcgen.gas.relaxation import relax
from stochcgen.linking.linear_gas import LinearGas, ValidCut
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.power.milp.lp import Lp, Row

_BROKEN_BAR = 1e-3  # a plane's unit is about a bar
_FIRST_PLANES = 2  # at each link and step, nearest to a known state. They spare the first rounds of planes
_SPARE_DRIVE_MW = 0.01  # with none, any price would fit an idle compressor, and the cut would promise gas for power


class GasLp:
    """A linear gas model on its own. A whole network's is so degenerate that only an `interior` method is quick."""

    def __init__(self, gas: LinearGas, interior: bool = False) -> None:
        self.gas = gas
        self.lp = Lp(gas.rows, gas.row_lower, gas.row_upper, 0, interior)
        self.lp.cost[:] = gas.cost

    def add_planes(self, values: Array, by: float = _BROKEN_BAR, rank: int = 0) -> int:
        """Add the facets of the convex hulls that these values break, and say how many were new."""
        planes = self.gas.broken_planes(values, by, rank)
        return self.lp.add_rows({key: Row(columns, factors, -np.inf, limit) for key, columns, factors, limit in planes})

    def solve(
        self, profile_values: Array, offtake_mw: Array | None, deadline: Deadline, least_improvement: float = 0
    ) -> float:
        """The least cost. Without an offtake, the plants take whatever suits the network.

        Any solution's duals give a valid cut. So planes are added only while they promise `least_improvement`, at what
        the last ones gained each.
        """
        self._set_bounds(profile_values, offtake_mw)
        cost_before, planes_added = 0.0, 0
        for _ in range(tuning.BOUND_ROUNDS):
            cost = self.lp.solve(deadline)
            if cost == np.inf:
                raise Unreachable(NO_STATE)
            gain_per_plane = (cost - cost_before) / planes_added if planes_added else np.inf
            cost_before = cost
            planes_added = self.add_planes(self.lp.values)
            if not planes_added or planes_added * gain_per_plane < least_improvement:
                break
        return cost

    def _set_bounds(self, profile_values: Array, offtake_mw: Array | None) -> None:
        gas, lp = self.gas, self.lp
        lp.lower[:], lp.upper[:] = gas.column_bounds(gas.declared_bounds(profile_values, 0.0))
        if offtake_mw is None:
            lp.lower[gas.offtake[: gas.plants]] = 0
            return
        lp.set_bounds(gas.offtake, offtake_mw, offtake_mw)
        drives = gas.offtake[gas.drives]  # which may take anything up to what they are given
        lp.lower[drives] -= _SPARE_DRIVE_MW
        lp.upper[drives] = 0


def find_valid_cut(
    worker: GasWorker, bounds: Array, offtake_mw: Array, profile_values: Array, near: str, least_improvement: float
) -> str:
    """The key of a cut for this request, and of its state. `near` is the key of a state that is likely to be close."""
    model, masters_gas = worker.gas_model, worker.subproblems.system.gas
    assert masters_gas
    relaxation = GasLp(_relaxation(worker, bounds), interior=True)
    gas, lp = relaxation.gas, relaxation.lp
    power_cost = tuning.POWER_OVER_GAS * model.network.top_price * model.network.step_hours
    lp.cost[gas.offtake[gas.drives]] = -power_cost  # a compressor's power is a negative offtake
    if near:
        known_values = gas.pooling @ worker.store.get(near, "values")["values"]
        for rank in range(_FIRST_PLANES):
            relaxation.add_planes(known_values, -np.inf, rank)
    relaxation.solve(profile_values, offtake_mw, Deadline(worker.timeout_s), least_improvement)

    values = gas.unpooled(lp.values)
    duals = np.zeros(model.matrix.shape[0])
    duals[np.append(model.balance, gas.kept)] = lp.duals()[: len(gas.row_lower)]
    switched = bound_prices(model, lp.reduced_costs(lp.duals()) @ gas.pooling, profile_values)
    key = key_of("relaxation", values, duals)
    cut = cut_from(ValidCut, key, model, masters_gas, values, duals, lp.duality_gap(), switched=switched)
    return worker.store.put(cut.key, cut.to_arrays() | {"values": values})


def _relaxation(worker: GasWorker, bounds: Array) -> LinearGas:
    """Its convex hulls take a while to draw, so an actor keeps the last."""
    key = key_of("", bounds)
    kept_key, relaxation = worker.cache.get("relaxation", (None, None))
    if kept_key != key:
        relaxation = relax(worker.gas_model, None, bounds)
        worker.cache["relaxation"] = key, relaxation
    return relaxation
