"""What the MILP has learnt of the cost of gas: cuts from the gas solves' nodal prices.

The gas network is not convex, so these cuts steer, and prove nothing.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling.state import State
from stochcgen.gas.tangents import GasCut
from stochcgen.power.model.instance import Instance
from stochcgen.store import Store


def constants(cuts: Sequence[GasCut], deviation: Array) -> Array:
    """Each cut's value without gas for power, as [scenario, cut], for profiles as [scenario, profile, step]."""
    per_share = np.array([cut.per_share for cut in cuts])
    return np.array([cut.constant for cut in cuts]) + np.tensordot(deviation, per_share, ((1, 2), (1, 2)))


class GasPrices:
    """The MILP pays only for what gas for power adds, so that its gap is not measured against other users' gas.

    The state names the gas results whose cuts it has. The first `base_cuts` of them say what the others' gas costs.
    """

    def __init__(self, state: State, store: Store, deviation: Array) -> None:
        self._state, self._store, self._deviation = state, store, deviation
        self._cuts: dict[str, GasCut] = {}

    def _cut(self, key: str) -> GasCut | None:
        if key not in self._cuts and "cut.constant" in (found := self._store.get(key)):
            self._cuts[key] = GasCut(float(found["cut.constant"]), found["cut.per_mw"], found["cut.per_share"])
        return self._cuts.get(key)

    def learn(self, gas_keys: Iterable[str]) -> None:
        self._state.cuts += [key for key in dict.fromkeys(gas_keys) if key not in self._state.cuts and self._cut(key)]

    @property
    def cuts(self) -> list[GasCut]:
        return [cut for key in self._state.cuts if (cut := self._cut(key))]

    def others_cost(self) -> Array:
        """In each scenario."""
        return constants(self.cuts[: self._state.base_cuts or None], self._deviation).max(axis=1)

    def priced(self, instance: Instance) -> Instance:
        own = constants(self.cuts, self._deviation) - self.others_cost()[:, None]
        return instance.with_gas_cuts(np.array([cut.per_mw for cut in self.cuts]), own)
