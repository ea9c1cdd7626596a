"""Put requests to the gas network. On the driver they go to the actors, and on an actor it solves them itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import Request, check_block, deliver, gas_mw, start_key
from stochcgen.coupling.rules.caps import Delivery
from stochcgen.deadline import Deadline
from stochcgen.gas.network import GasNetwork
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.blocks import Partition
from stochcgen.power.model.instance import Instance
from stochcgen.store import key_of


class Solved(NamedTuple):
    """An earlier solve: its request's key, its answer's key, and its place among the requests."""

    request: str
    key: str
    point: Array


class GasStage:
    """Each solve starts from the nearest of the `earlier` ones. That is chosen here and not on the actor that solves
    it, so the answer does not depend on how the work is dealt. With `private`, new starts stay in memory.
    """

    def __init__(self, workers: Workers, earlier: Sequence[Solved] = (), private: bool = False) -> None:
        self.network: GasNetwork = workers.worker.network
        self.earlier, self.store, self.solves = list(earlier), workers.store, 0
        self._workers, self._starts = workers, dict[str, Arrays]() if private else None

    def request(
        self, profile_values: Array, dispatch: Arrays, firm_mw: Array | None = None, worth: float | None = None
    ) -> Request:
        """`firm_mw` is [unit, step]. `worth` is the most that a MWh of gas is now worth to the power system."""
        net = self.network
        mw, fed_mw = net.node_request_mw(gas_mw(dispatch)), net.node_fed_mw(dispatch["power_to_gas.mw"])
        return Request(
            profile_values,
            mw,
            0 * mw if firm_mw is None else net.node_request_mw(firm_mw),
            fed_mw,
            self._shed_cost(worth),
        )

    def request_of_offtake(self, profile_values: Array, offtake_mw: Array | float, worth: float) -> Request:
        """For the net draw at each plant node."""
        mw = np.zeros((len(self.network.nodes), self.network.steps))
        mw[self.network.plant_nodes] = offtake_mw
        return Request(profile_values, np.maximum(mw, 0), 0 * mw, np.maximum(-mw, 0), self._shed_cost(worth))

    def _shed_cost(self, worth: float | None) -> float | None:
        """A few times what the gas is worth. So mild a penalty keeps Ipopt quick, and its prices realistic."""
        least = max(self.network.top_price, 1e-3 * self.network.shed_cost)
        return None if worth is None else tuning.WORTH_MARGIN * 2.0 ** round(np.log2(max(worth, least)))

    def solve(self, requests: Sequence[Request], deadline: Deadline, labels: Sequence[str]) -> list[str]:
        """The answers' keys."""
        if len(requests) > 1 and (not self.earlier or self._starts is not None):  # each can start from those before
            first = self.solve(requests[:1], deadline, labels[:1])
            return first + self.solve(requests[1:], deadline, labels[1:])
        known, asked = {one.request: one.key for one in self.earlier}, [one.key(self.network) for one in requests]
        tasks, points = dict[str, Task](), {}
        for name, request, label in zip(asked, requests, labels, strict=True):
            if name not in known and name not in tasks:
                point = points[name] = self.network.point(request.mw - request.fed_mw, request.profile_values)
                nearest = min(self.earlier, key=lambda one: float(np.linalg.norm(one.point - point)), default=None)
                start = nearest.key if nearest else None
                tasks[name] = Task(
                    label, deliver, (request, start, self._starts), reads=[start_key(start)] if start else ()
                )
        known |= zip(tasks, self._workers.map(list(tasks.values()), deadline, "gas solves"), strict=True)
        self.earlier += [Solved(name, known[name], point) for name, point in points.items()]
        self.solves += len(tasks)
        del self.earlier[: -tuning.STARTS_KEPT]
        return [known[name] for name in asked]

    def delivery(self, profile_values: Array, fuel_mw: Array, gas_key: str) -> Delivery:
        net, answer = self.network, self.store.get(gas_key, "shed_mw", "scarcity", "gas_nodes.unserved_mw")
        return Delivery(
            fuel_mw=fuel_mw,
            shed_mw=net.unit_shed_mw(fuel_mw, answer["shed_mw"]),
            scarcity=answer["scarcity"],
            unserved_mw=answer["gas_nodes.unserved_mw"],
            deviation={net.profiles[p]: profile_values[p] - net.forecast[p] for p in net.gas_profiles},
        )

    def probe(self, like: Request, fuels_mw: Sequence[Array], deadline: Deadline) -> list[Delivery]:
        """Requests that differ from this one in the units' gas."""
        net, profile_values = self.network, like.profile_values
        requests = [like._replace(mw=net.node_request_mw(mw), shed_cost=net.shed_cost) for mw in fuels_mw]
        keys = self.solve(requests, deadline, ["a probe of the gas network"] * len(requests))
        return [self.delivery(profile_values, fuel_mw, key) for fuel_mw, key in zip(fuels_mw, keys, strict=True)]


def cost_schedule(
    workers: Workers, partition: Partition, instance: Instance, keys: list[str], gas_keys: list[str], deadline: Deadline
) -> Arrays:
    """The figures of `check_block`, for every scenario."""
    shared, blocks, tasks = workers.share(instance), [partition.members(block) for block in partition.blocks], []
    for members in blocks:
        own, gas = [keys[s] for s in members], [gas_keys[s] for s in members]
        memo = key_of("task-check", members, text=[*own, *gas])
        tasks.append(
            Task("costing a block", check_block, (shared, members, own, gas), memo, [*own, *filter(None, gas)])
        )
    found, order = workers.map(tasks, deadline, "blocks costed"), np.argsort(np.concatenate(blocks))
    return {name: np.concatenate([block[name] for block in found])[order] for name in found[0]}
