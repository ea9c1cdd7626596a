"""The task that solves the whole gas network's convex relaxation, for cuts that are valid."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Unreachable
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import GasWorker
from stochcgen.gas.cuts import cut_from
from stochcgen.gas.ipopt import NO_STATE
from stochcgen.gas.relaxation import relax
from stochcgen.linking.linear_gas import LinearGas, ValidCut
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.power.milp.lp import Lp, Row

_SPARE_MW = 0.01


class GasLp:
    """A linear gas model on its own. A whole network's is so degenerate that only an `interior` method is quick."""

    def __init__(self, gas: LinearGas, interior: bool = False) -> None:
        self.gas, self.lp = gas, Lp(gas.rows, gas.row_lower, gas.row_upper, 0, interior)
        self.lp.cost[:] = gas.cost

    def add_planes(self, values: Array, by: float = 1e-3, rank: int = 0) -> int:
        planes = self.gas.broken_planes(values, by, rank)
        return self.lp.add_rows({k: Row(at, row, -np.inf, most) for k, at, row, most in planes})

    def solve(
        self, profile_values: Array, offtake_mw: Array | None, deadline: Deadline, least_improvement: float = 0
    ) -> float:
        """Without an offtake, the plants take whatever suits the network. Any solution's duals give a valid cut.

        It is solved again while the planes that it breaks promise `least_improvement`, as the last ones did.
        """
        gas, lp, before, added = self.gas, self.lp, 0.0, 0
        lp.lower[:], lp.upper[:] = gas.column_bounds(gas.declared_bounds(profile_values, 0.0))
        if offtake_mw is None:
            lp.lower[gas.offtake[: gas.plants]] = 0
        else:
            lp.set_bounds(gas.offtake, offtake_mw, offtake_mw)
            # A compressor may leave some of its power unused. It has a little to spare, as with none any price would
            # fit an idle one's power, and the cut would promise gas for it.
            lp.lower[gas.offtake[gas.drives]] -= _SPARE_MW
            lp.upper[gas.offtake[gas.drives]] = 0
        for _ in range(tuning.ROUNDS):
            if (cost := lp.solve(deadline)) == np.inf:
                raise Unreachable(NO_STATE)
            gain_each = (cost - before) / added if added else np.inf
            before, added = cost, self.add_planes(lp.values)
            if not added or added * gain_each < least_improvement:
                break
        return cost


def relax_gas(
    worker: GasWorker, limits: Array, offtake_mw: Array, profile_values: Array, near: str, least_improvement: float
) -> str:
    """The key of a cut for this request, and of its state. It begins with the planes nearest the state `near`."""
    model, zoned = worker.gas_model, worker.subproblems.system.gas
    assert zoned
    if worker.cache.get("relaxation", [None])[0] != (name := key_of("", limits)):
        worker.cache["relaxation"] = name, relax(model, None, limits)
    relaxed = GasLp(worker.cache["relaxation"][1], interior=True)
    gas, lp = relaxed.gas, relaxed.lp
    lp.cost[gas.offtake[gas.drives]] = -tuning.POWER_OVER_GAS * model.network.top_price * model.network.step_hours
    for rank in range(2 if near else 0):
        relaxed.add_planes(gas.pooling @ worker.store.get(near, "values")["values"], -np.inf, rank)
    relaxed.solve(profile_values, offtake_mw, Deadline(worker.timeout_s), least_improvement)
    values, duals = gas.unpooled(lp.values), np.zeros(model.matrix.shape[0])
    duals[np.append(model.balance, gas.kept)] = lp.duals()[: len(gas.row_lower)]
    cut = cut_from(ValidCut, key_of("relaxation", values, duals), model, zoned, values, duals, lp.duality_gap())
    return worker.store.put(cut.key, cut.to_arrays() | {"values": values})
