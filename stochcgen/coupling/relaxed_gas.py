"""The task that solves the whole gas network's convex relaxation, for cuts that are proved."""

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import GasWorker
from stochcgen.deadline import Deadline
from stochcgen.errors import Unreachable
from stochcgen.gas.cuts import cut_from, relaxed_state
from stochcgen.gas.relaxation import GasRelaxation
from stochcgen.linear_gas import PROVED, LinearGas
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.store import key_of

HOME = "relaxation"


class GasLp:
    """A linear gas model on its own. A whole network's is so degenerate that only an `interior` method is quick."""

    def __init__(self, model: LinearGas, interior: bool = False) -> None:
        self._model, self.lp = model, Lp(model.rows, model.row_lower, model.row_upper, 0, interior)
        self.lp.cost[:] = model.cost
        self._gain_each = np.inf

    def solve(self, offtake_mw: Array | float, deviation: Array, deadline: Deadline) -> float:
        """The last solution's duals give a valid cut, however many planes it still breaks.

        Those are kept for the next request. This one is solved again only if they promise enough, at what the last
        planes gained each.
        """
        model, lp, before, added = self._model, self.lp, 0.0, 0
        lp.lower[:], lp.upper[:] = model.bounds(deviation)
        lp.set_bounds(model.offtake, offtake_mw, offtake_mw)
        for _ in range(tuning.PLANE_ROUNDS):
            if (cost := lp.solve(deadline)) == np.inf:
                raise Unreachable(
                    "no state of the gas network keeps to its limits: check the pressure limits, compressor ratios, "
                    "stores' final_mwh and final_linepack_share"
                )
            self._gain_each = (cost - before) / added if added else self._gain_each
            planes = {k: Row(at, factors, -np.inf, limit) for k, at, factors, limit in model.broken_planes(lp.values)}
            before, added = cost, lp.add_rows(planes)
            if not added or added * self._gain_each < tuning.PLANE_GAIN * abs(cost):
                break
        return cost


def relax_gas(worker: GasWorker, offtakes_mw: Array, profile_values: Array) -> list[str]:
    """The keys of a cut for each request. They are solved in turn, as each keeps the planes of those before."""
    if HOME not in worker.cache:
        network = GasRelaxation(worker.network)
        worker.cache[HOME] = network, GasLp(network.model, interior=True)
    (network, relaxed), keys = worker.cache[HOME], []
    for offtake_mw, own in zip(offtakes_mw, profile_values, strict=True):
        relaxed.solve(offtake_mw, own - worker.network.forecast, Deadline(worker.timeout_s))
        state = relaxed_state(network, relaxed.lp.values, relaxed.lp.duals())
        key = key_of(PROVED, *state)
        keys.append(worker.store.put(key, cut_from(worker.zones, state, key).to_arrays()))
    return keys
