"""The task that solves the whole gas network's convex relaxation, for cuts that are valid."""

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import GasWorker
from stochcgen.deadline import Deadline
from stochcgen.errors import Unreachable
from stochcgen.gas.cuts import cut_from
from stochcgen.gas.ipopt import NO_STATE
from stochcgen.gas.relaxation import relax
from stochcgen.linear_gas import LinearGas, ValidCut
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.store import key_of


class GasLp:
    """A linear gas model on its own. A whole network's is so degenerate that only an `interior` method is quick."""

    def __init__(self, gas: LinearGas, interior: bool = False) -> None:
        self.gas, self.lp = gas, Lp(gas.rows, gas.row_lower, gas.row_upper, 0, interior)
        self.lp.cost[:], self._gain_each = gas.cost, np.inf

    def add_planes(self, values: Array, by: float = 1e-3) -> int:
        return self.lp.add_rows(
            {k: Row(at, row, -np.inf, most) for k, at, row, most in self.gas.broken_planes(values, by)}
        )

    def solve(self, profile_values: Array, offtake_mw: Array | None, deadline: Deadline) -> float:
        """Without an offtake, the plants take whatever suits the network. Any solution's duals give a valid cut.

        The planes that it breaks are kept for the next request. This one is solved again only if they promise enough,
        at what the last planes gained each.
        """
        gas, lp, before, added = self.gas, self.lp, 0.0, 0
        lp.lower[:], lp.upper[:] = gas.column_bounds(gas.declared_bounds(profile_values, 0.0))
        lp.set_bounds(gas.offtake, *((0, lp.upper[gas.offtake]) if offtake_mw is None else (offtake_mw, offtake_mw)))
        for _ in range(tuning.ROUNDS):
            if (cost := lp.solve(deadline)) == np.inf:
                raise Unreachable(NO_STATE)
            self._gain_each = (cost - before) / added if added else self._gain_each
            before, added = cost, self.add_planes(lp.values)
            if not added or added * self._gain_each < tuning.PLANE_GAIN * abs(cost):
                break
        return cost


def relax_gas(worker: GasWorker, limits: Array, offtakes_mw: Array, profile_values: Array) -> list[str]:
    """The keys of a cut for each request. They are solved in turn, as each keeps the planes of those before."""
    model, zoned, keys = worker.gas_model, worker.subproblems.system.gas, []
    assert zoned
    if (name := key_of("relaxation", limits)) not in worker.cache:
        worker.cache[name] = GasLp(relax(model, None, limits), interior=True)
    relaxed: GasLp = worker.cache[name]
    for offtake_mw, own in zip(offtakes_mw, profile_values, strict=True):
        relaxed.solve(own, offtake_mw, Deadline(worker.timeout_s))
        values, price = (
            relaxed.gas.unpooled(relaxed.lp.values),
            relaxed.lp.duals()[model.balance] / model.network.step_hours,
        )
        cut = cut_from(
            ValidCut, key_of("relaxation", values, price), model, zoned, values, price, relaxed.lp.duality_gap()
        )
        keys.append(worker.store.put(cut.key, cut.to_arrays()))
    return keys
