"""Ask the gas network for every scenario's fuel."""

from collections.abc import Callable, Sequence

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.coupling.rules.caps import Delivery
from stochcgen.deadline import Deadline
from stochcgen.gas.network import GasNetwork
from stochcgen.power.methods.schedule import Workers
from stochcgen.progress import counted
from stochcgen.store import Store, key_of


class GasStage:
    def __init__(self, case: Case, names: list[str], store: Store, workers: Workers) -> None:
        self._network, self._names, self._store, self._workers = GasNetwork(case), names, store, workers
        self.solves = 0

    def check(self, dispatch_keys: list[str], deadline: Deadline) -> list[str]:
        """Each scenario's key to its gas result."""
        labels = [f"the gas solve of scenario {name!r}" for name in self._names]
        return self.solve(
            labels, lambda s: [self._store.get(dispatch_keys[s], "units.fuel_mw")["units.fuel_mw"]], deadline
        )

    def probe(self, fuels_mw: Sequence[Array], deadline: Deadline) -> list[Delivery]:
        keys = self.solve(["a probe of the gas network"] * len(fuels_mw), lambda number: [fuels_mw[number]], deadline)
        return [self.delivery(fuel_mw, key) for fuel_mw, key in zip(fuels_mw, keys, strict=True)]

    def solve(self, labels: list[str], fuels_mw: Callable[[int], list[Array]], deadline: Deadline) -> list[str]:
        """`fuels_mw` gives a request, and perhaps the part of it that may be shed, as [unit, step].

        A result's key is made from them, so nothing is solved twice.
        """

        def arguments(number: int) -> tuple[Array, ...]:
            return tuple(self._network.node_request_mw(fuel_mw) for fuel_mw in fuels_mw(number))

        keys = [key_of("gas", np.round(arguments(number), 4) + 0.0) for number in range(len(labels))]
        missing = {key: number for number, key in enumerate(keys) if key not in self._store}
        tasks = ((labels[number], key, arguments(number)) for key, number in missing.items())
        for key, result in counted(self._workers.map("gas", tasks, deadline), "gas solves", len(missing)):
            self._store.put(key, result)
            self.solves += 1
        return keys

    def delivery(self, fuel_mw: Array, gas_key: str) -> Delivery:
        answer = self._store.get(gas_key, "shed_mw", "scarcity")
        shed_mw = self._network.unit_shed_mw(fuel_mw, answer["shed_mw"])
        return Delivery(fuel_mw=fuel_mw, shed_mw=shed_mw, scarcity=answer["scarcity"])

    def read(self, dispatch_key: str, gas_key: str) -> Arrays:
        """All of one scenario's result columns."""
        arrays = self._store.get(dispatch_key) | self._store.get(gas_key)
        return arrays | {"units.gas_shed_mw": self._network.unit_shed_mw(arrays["units.fuel_mw"], arrays["shed_mw"])}
