"""Ask the gas network for the scenarios' fuel, as the driver sees it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling.gas_tasks import check_block, deliver
from stochcgen.coupling.rules.caps import Delivery
from stochcgen.deadline import Deadline
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.tangents import Tangents
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.blocks import Partition
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.paths import Scenarios
from stochcgen.store import key_of


class Request(NamedTuple):
    """Fuel, as [unit, step], in scenario `s`, or None for the forecast. `spare_mw` is the part that may be shed."""

    s: int | None
    fuel_mw: Array
    spare_mw: Array | None = None


def check_schedule(
    workers: Workers, partition: Partition, names: list[str], instance: Instance, schedule: Schedule, deadline: Deadline
) -> Arrays:
    """The figures of `check_block`, for every scenario."""
    shared, blocks = workers.share(instance), [partition.members(block) for block in partition.blocks]
    if len(blocks) < len(instance) <= 4 * len(blocks) or len(blocks) < 16:  # gas solves need not keep to subtrees
        blocks = list(np.concatenate(blocks)[:, None])
    tasks = []
    for members in blocks:
        keys = [schedule.keys[s] for s in members]
        reads = [*keys, *(schedule.gas_keys[s] for s in members if schedule.gas_keys)]
        label = f"the gas solve of scenario {names[members[0]]!r}" + " and its block" * (len(members) > 1)
        memo = key_of("task-check", members, text=[instance.key, *keys])
        tasks.append(Task(label, check_block, (shared, members, keys), memo, reads, solves=len(members)))
    found, order = workers.map(tasks, deadline, "blocks gas-checked"), np.argsort(np.concatenate(blocks))
    return {name: np.concatenate([block[name] for block in found])[order] for name in found[0]}


class GasStage:
    """Requests beside the schedule's own."""

    def __init__(self, network: GasNetwork, scenarios: Scenarios, workers: Workers) -> None:
        self.network, self.tangents, self.scenarios = network, Tangents(network), scenarios
        self._workers = workers

    def shares(self, s: int | None) -> Array:
        return self.tangents.forecast if s is None else self.scenarios.shares[s]

    def solve(self, label: str, requests: Sequence[Request], deadline: Deadline, insist: bool = False) -> list[str]:
        tasks = [Task(label, deliver, (self.shares(s), fuel_mw, spare_mw, insist)) for s, fuel_mw, spare_mw in requests]
        return [key for key, _ in self._workers.map(tasks, deadline, "gas solves")]

    def begin(self, request: Request, deadline: Deadline) -> Callable[[], list[str]]:
        """Solve beside the caller's own work. Gives a function that waits for the key."""
        label = "a gas solve for its prices"
        return self._workers.beside(label, lambda: self.solve(label, [request], deadline, insist=True))

    def probe(self, s: int, fuels_mw: Sequence[Array], deadline: Deadline) -> list[Delivery]:
        keys = self.solve("a probe of the gas network", [Request(s, fuel_mw) for fuel_mw in fuels_mw], deadline)
        return [self.delivery(s, fuel_mw, key) for fuel_mw, key in zip(fuels_mw, keys, strict=True)]

    def delivery(self, s: int, fuel_mw: Array, gas_key: str) -> Delivery:
        return delivery_of(self.network, self.tangents, self.shares(s), fuel_mw, self._workers.store.get(gas_key))


def delivery_of(network: GasNetwork, tangents: Tangents, shares: Array, fuel_mw: Array, answer: Arrays) -> Delivery:
    return Delivery(
        fuel_mw=fuel_mw,
        shed_mw=network.unit_shed_mw(fuel_mw, answer["shed_mw"]),
        scarcity=answer["scarcity"],
        unserved_mw=answer["gas_nodes.unserved_mw"],
        deviation={network.profiles[p]: shares[p] - tangents.forecast[p] for p in tangents.gas_profiles},
    )
