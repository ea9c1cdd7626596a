"""Put requests to the gas network. On the driver they go to the actors, and on an actor it solves them itself."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import gas_mw, solve_gas, start_key
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.request import Penalties, Request
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers

_STARTS_KEPT = 40  # five rounds of a subtree's gas solves
_LEAST_DUAL = 1e-3  # of the cap rules' penalty for shedding, so that gas which is free still has some worth
_ABOVE_THE_MASTER = 1.02  # the NLP gives up a running unit's gas only once the MILP would rather leave it unfuelled


class EarlierSolve(NamedTuple):
    request_key: str
    answer_key: str
    point: Array  # its place among the requests, for measuring distances


class HeldGas(NamedTuple):
    """What a stage of operation can no longer change."""

    variables: Array  # as `Request.held`
    firm_steps: int  # in so many steps the units' outputs are held, so they cannot do without any of their gas

    def applied_to(self, request: Request) -> Request:
        is_firm = np.arange(request.mw.shape[1]) < self.firm_steps
        firm_mw = np.where(is_firm, request.mw, request.firm_mw)
        return request._replace(held=self.variables, firm_mw=firm_mw, held_power_steps=self.firm_steps)


class GasStage:
    """Each solve starts from the nearest of the `earlier` ones.

    That choice is made here, and not on the actor that solves it, so the answer does not depend on how the work is
    dealt. A stage that serves one task on an actor keeps its new starts `in_memory`.
    """

    def __init__(self, workers: Workers, earlier: Sequence[EarlierSolve] = (), in_memory: bool = False) -> None:
        self.network: GasNetwork = workers.worker.gas_model.network
        self.store = workers.store
        self.earlier = list(earlier)
        self.solves = 0
        self.held: HeldGas | None = None
        self._workers = workers
        self._private_starts: dict[str, Arrays] | None = {} if in_memory else None

    def aside(self) -> "GasStage":
        """A stage that starts from these solves, and whose own solves none of the later ones here will start from."""
        stage = copy.copy(self)
        stage.earlier = list(self.earlier)
        return stage

    def penalties(self, fuel_dual: float) -> Penalties:
        """Under joint coupling. Gas for power is shed at a few times what the MILP would pay for it.

        So mild a penalty keeps Ipopt quick.
        """
        network = self.network
        unfuelled_cost = _ABOVE_THE_MASTER * self._workers.worker.subproblems.system.prices.unfuelled
        least_dual = max(network.top_price, _LEAST_DUAL * network.shed_cost)
        fuel_dual = float(np.clip(fuel_dual, least_dual, unfuelled_cost))
        shed_cost = tuning.PENALTY_OVER_DUAL * fuel_dual
        return Penalties(min(shed_cost, unfuelled_cost), unfuelled_cost, network.settings.unserved_cost)

    def request(self, profile_values: Array, dispatch: Arrays, penalties: Penalties) -> Request:
        """For a dispatch that is to stand as it is, so that its electric compressors must take just what it gives."""
        network = self.network
        requested_mw = network.node_request_mw(gas_mw(dispatch))
        return Request(
            profile_values=profile_values,
            mw=requested_mw,
            firm_mw=np.zeros(requested_mw.shape),
            fed_mw=network.node_fed_mw(dispatch["power_to_gas.mw"]),
            penalties=penalties,
            linking_mw=network.linking_mw(dispatch),
            power_price=self._power_price(network.slack_penalty),
            takes_all_power=True,
        )

    def request_of_offtake(self, profile_values: Array, offtake_mw: Array | float, penalties: Penalties) -> Request:
        """For an LP's linking variables: the net draw at each plant node, and then the others."""
        network = self.network
        rows = len(self._workers.worker.gas_model.index["offtake_mw"])
        at_plants_mw, linking_mw = np.split(offtake_mw + np.zeros((rows, network.steps)), [len(network.plant_nodes)])
        drawn_mw = np.zeros((len(network.nodes), network.steps))
        drawn_mw[network.plant_nodes] = at_plants_mw
        return Request(
            profile_values=profile_values,
            mw=np.maximum(drawn_mw, 0),
            firm_mw=np.zeros(drawn_mw.shape),
            fed_mw=np.maximum(-drawn_mw, 0),
            penalties=penalties,
            linking_mw=linking_mw,
            power_price=self._power_price(tuning.POWER_OVER_GAS * network.top_price),
        )

    def _power_price(self, price: float) -> Array:
        return np.full((self.network.case.electric.sum(), 1), min(price, self.network.slack_penalty))

    def solve(self, requests: Sequence[Request], deadline: Deadline, labels: Sequence[str]) -> list[str]:
        """Gives the keys of the answers. `labels` name the solves in errors.

        On the driver they go side by side. On an actor they go in turn, so each can start from those before it.
        """
        if self.held:
            requests = [self.held.applied_to(request) for request in requests]
        if self._private_starts is None:
            return self._solve_side_by_side(requests, deadline, labels)
        in_turn = zip(requests, labels, strict=True)
        return [self._solve_side_by_side([request], deadline, [label])[0] for request, label in in_turn]

    def _solve_side_by_side(self, requests: Sequence[Request], deadline: Deadline, labels: Sequence[str]) -> list[str]:
        answer_keys = {solve.request_key: solve.answer_key for solve in self.earlier}
        request_keys = [request.key(self.network) for request in requests]
        tasks: dict[str, Task] = {}
        points: Arrays = {}
        for key, request, label in zip(request_keys, requests, labels, strict=True):
            if key in answer_keys or key in tasks:
                continue
            points[key] = request.point(self.network)
            start = self._nearest(points[key])
            reads = [start_key(start)] if start else []
            tasks[key] = Task(label, solve_gas, (request, start, self._private_starts), reads=reads)

        answer_keys |= zip(tasks, self._workers.map(list(tasks.values()), deadline, "gas solves"), strict=True)
        self.earlier += [EarlierSolve(key, answer_keys[key], points[key]) for key in tasks]
        del self.earlier[:-_STARTS_KEPT]
        self.solves += len(tasks)
        return [answer_keys[key] for key in request_keys]

    def _nearest(self, point: Array) -> str | None:
        distances = [np.linalg.norm(solve.point - point) for solve in self.earlier]
        return self.earlier[int(np.argmin(distances))].answer_key if distances else None
