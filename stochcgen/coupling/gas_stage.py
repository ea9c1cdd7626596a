"""Put requests to the gas network. On the driver they go to the actors, and on an actor it solves them itself."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case import profiles
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import check_block, deliver, gas_mw, start_key
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.solver import Penalties, Request
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.blocks import Partition
from stochcgen.power.model.instance import Instance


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
        self.network: GasNetwork = workers.worker.gas_model.network
        self.earlier, self.store, self.solves = list(earlier), workers.store, 0
        self._workers, self._starts = workers, dict[str, Arrays]() if private else None

    def aside(self) -> "GasStage":
        """A stage that starts from these solves, and whose own solves none of the later ones here will start from."""
        stage = copy.copy(self)
        stage.earlier = list(self.earlier)
        return stage

    def penalties(self, worth: float) -> Penalties:
        """The MILP's own. Gas for power is shed at a few times its `worth`, a mild penalty that keeps Ipopt quick."""
        net, most = self.network, 1.02 * self._workers.worker.subproblems.system.prices.unfuelled
        worth = float(np.clip(worth, max(net.top_price, 1e-3 * net.shed_cost), most))
        return Penalties(
            min(tuning.WORTH_MARGIN * 2.0 ** round(np.log2(worth)), most), most, net.settings.unserved_cost
        )

    def request(self, profile_values: Array, dispatch: Arrays, penalties: Penalties) -> Request:
        mw = self.network.node_request_mw(gas_mw(dispatch))
        fed_mw, linking_mw = self.network.node_fed_mw(dispatch["power_to_gas.mw"]), self.network.linking_mw(dispatch)
        return Request(profile_values, mw, 0 * mw, fed_mw, penalties, linking_mw, self._power_price(np.inf), True)

    def _power_price(self, price: float) -> Array:
        return np.full((self.network.case.electric.sum(), 1), min(price, self.network.slack_penalty))

    def request_of_offtake(self, profile_values: Array, offtake_mw: Array | float, penalties: Penalties) -> Request:
        """For the net draw at each plant node."""
        net, rows = self.network, len(self._workers.worker.gas_model.index["offtake_mw"])
        mw, price = np.zeros((len(net.nodes), net.steps)), self._power_price(tuning.POWER_OVER_GAS * net.top_price)
        mw[net.plant_nodes], linking_mw = np.split(offtake_mw + np.zeros((rows, net.steps)), [len(net.plant_nodes)])
        return Request(profile_values, np.maximum(mw, 0), 0 * mw, np.maximum(-mw, 0), penalties, linking_mw, price)

    def limits_mw(self, request: Request, answer: Arrays, back_off: float) -> Array:
        """On the net draw and the net feed at the plant nodes that are short: what passed, less a share of the rest."""
        shed_mw, refused_mw = answer["shed_mw"], answer["refused_mw"]
        delivered_mw, net_mw = np.maximum(request.mw - shed_mw, 0), request.fed_mw - request.mw
        mw = np.maximum(delivered_mw - back_off * shed_mw, np.minimum(request.firm_mw, delivered_mw))
        ceiling_mw = np.where((answer["scarcity"] > tuning.SCARCE) | (shed_mw > 0), mw - request.fed_mw, np.inf)
        intake_mw = np.where(refused_mw > 0, np.maximum(net_mw - (1 + back_off) * refused_mw, -request.mw), np.inf)
        plants = np.array([ceiling_mw, intake_mw])[:, self.network.plant_nodes]
        return np.concatenate([plants, self.drive_limits_mw(request, answer)[:, plants.shape[1] :]], axis=1)

    def drive_limits_mw(self, request: Request, answer: Arrays) -> Array:
        """The same limits, but only those that give the electric compressors the power that they took."""
        first = len(self.network.plant_nodes)
        limits = np.full((2, first + len(request.linking_mw), self.network.steps), np.inf)
        if (took_mw := answer.get("driven_mw")) is not None:
            limits[0, first : first + len(took_mw)] = -np.clip(took_mw, 0, profiles.most_draw_mw(self.network.case))
        return limits

    def solve(self, requests: Sequence[Request], deadline: Deadline, labels: Sequence[str]) -> list[str]:
        """The answers' keys."""
        if len(requests) > 1 and (not self.earlier or self._starts is not None):  # each can start from those before
            first = self.solve(requests[:1], deadline, labels[:1])
            return first + self.solve(requests[1:], deadline, labels[1:])
        known, asked = {one.request: one.key for one in self.earlier}, [one.key(self.network) for one in requests]
        tasks, points = dict[str, Task](), {}
        for name, request, label in zip(asked, requests, labels, strict=True):
            if name not in known and name not in tasks:
                point = points[name] = request.point(self.network)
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
