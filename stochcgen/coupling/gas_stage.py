"""Ask the gas network for every scenario's fuel."""

from stochcgen.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.deadline import Deadline
from stochcgen.gas.network import GasNetwork
from stochcgen.power.plan import Workers
from stochcgen.progress import counted
from stochcgen.store import Store, key_of


class GasStage:
    def __init__(self, case: Case, names: list[str], store: Store, workers: Workers) -> None:
        self._network, self._names, self._store, self._workers = GasNetwork(case), names, store, workers
        self.solves = 0

    def check(self, dispatch_keys: list[str], deadline: Deadline) -> list[str]:
        """Each scenario's key to its gas result. A key is made from the request, so no request is solved twice."""

        def request(s: int) -> tuple[Array]:
            fuel_mw = self._store.get(dispatch_keys[s], "units.fuel_mw")["units.fuel_mw"]
            return (self._network.node_request_mw(fuel_mw),)

        keys = [key_of("gas", request(s)[0].round(4) + 0.0) for s in range(len(dispatch_keys))]
        missing = {key: s for s, key in reversed(list(enumerate(keys))) if key not in self._store}
        tasks = ((f"the gas solve of scenario {self._names[s]!r}", key, request(s)) for key, s in reversed(missing.items()))
        for key, result in counted(self._workers.map("gas", tasks, deadline), "gas solves", len(missing)):
            self._store.put(key, result)
            self.solves += 1
        return keys

    def read(self, dispatch_key: str, gas_key: str) -> Arrays:
        """All of one scenario's result columns."""
        arrays = self._store.get(dispatch_key) | self._store.get(gas_key)
        return arrays | {"units.gas_shed_mw": self._network.unit_shed_mw(arrays["units.fuel_mw"], arrays["shed_mw"])}
