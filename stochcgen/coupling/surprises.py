"""Failures are surprises: decide which scenarios must be operated again, and in which stages, and have it done.

docs/failures.md has the rules. `share_gas_decisions` is part of costing a schedule, and `operate_in_stages` follows
the outer loop. Steps count from 0.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.coupling.stage_dispatch import Operation, Stage, StageDispatcher, StageWorker, planned_stocks_mwh
from stochcgen.gas.components.guard import STOCK
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.surprises import Failures, shared_steps

_OF_THE_PLAN = ("unforeseen_cost", "margin_cost")  # figures that the stages leave as the plan had them
_GUARD = "guard_mwh"


class Order(NamedTuple):
    """How to operate one scenario again."""

    scenario: int
    source: int  # the scenario whose operation it follows before its first stage, which may be itself
    stage_steps: list[int]
    shared_until: int  # the count of steps whose power decisions it shares with some other scenario
    guarded_steps: list[int]  # after each of these, some scenario that has shared its gas decisions parts from it
    foresees: bool = False  # whether its stages know of all its failures


class Keys(NamedTuple):
    """Of an operation, in the store."""

    dispatch: str
    gas: str


@dataclass
class Surprises:
    """`instance` has the scenarios as they come about, with the cuts and caps that the schedule was made under."""

    recourse: Recourse
    instance: Instance

    def __post_init__(self) -> None:
        system = self.recourse.workers.worker.subproblems.system
        self._has_gas = system.case.has_gas
        self._steps = system.steps
        self._failures: Failures = system.failures
        self._shared_until = shared_steps(self.instance.nodes)

        # A follower shares its leader's gas decisions, up to the step in which they part.
        scenarios = np.arange(len(self.instance))
        gas_nodes = self._failures.gas_nodes(self.instance.nodes, self.instance.packed_values)
        self._parting = (gas_nodes != scenarios[:, None]).sum(axis=1)
        self._leader = gas_nodes[scenarios, np.maximum(self._parting - 1, 0)]

    def share_gas_decisions(self, plan: Schedule, deadline: Deadline) -> Schedule:
        """Each scenario's NLP was solved alone. Solve those that share gas decisions again, so that they do.

        A leader keeps the stocks that the MILP chose for them all, and its followers go on from its state.
        """
        orders = []
        for s in range(len(self.instance)):
            if self._parting[s] or self._guarded_steps(s):
                orders.append(self._order(s, [int(self._parting[s])])._replace(foresees=True))
        return self._carry_out(orders, plan, deadline)

    def operate_in_stages(self, plan: Schedule, has_foreseen: bool, deadline: Deadline) -> Schedule:
        """If the plan `has_foreseen` the failures, the steps before the first of them are operated again too."""
        begins = self.instance.packed_values.map(self._failures.begin)
        orders: dict[int, Order] = {}
        for s in np.argsort(self._parting, kind="stable").tolist():  # a leader comes before its followers
            parting = int(self._parting[s])
            surprises = [step for step in np.flatnonzero(begins[s]).tolist() if step > parting]
            if not self._has_gas:  # nothing is left to decide before a failure that the tree hides
                hidden = [step for step in surprises if step <= self._shared_until[s]]
                parting = max(hidden, default=parting)
                surprises = surprises[len(hidden) :]
            if surprises or int(self._leader[s]) in orders:
                orders[s] = self._order(s, [parting, *surprises] if has_foreseen else surprises)
        return self._carry_out(list(orders.values()), plan, deadline)

    def _order(self, s: int, stage_steps: list[int]) -> Order:
        stage_steps = [step for step in stage_steps if step < self._steps]
        return Order(s, int(self._leader[s]), stage_steps, int(self._shared_until[s]), self._guarded_steps(s))

    def _guarded_steps(self, s: int) -> list[int]:
        partings = np.unique(self._parting[(self._leader == s) & (self._parting > 0)])
        return [int(step) - 1 for step in partings if step < self._steps]

    def _carry_out(self, orders: list[Order], plan: Schedule, deadline: Deadline) -> Schedule:
        """In waves, as a follower has to wait for its leader. Gives the plan with the new operations."""
        keys = list(map(Keys, plan.keys, plan.gas_keys or [""] * len(plan.keys)))
        waiting = {order.scenario: order for order in orders}
        while waiting:
            ready = {s: order for s, order in waiting.items() if order.source == s or order.source not in waiting}
            for s, new_keys in self._wave(ready, keys, deadline).items():
                keys[s] = new_keys
                del waiting[s]
        return replace(plan, keys=[key.dispatch for key in keys], gas_keys=[key.gas for key in keys])

    def _wave(self, orders: dict[int, Order], keys: list[Keys], deadline: Deadline) -> dict[int, Keys]:
        workers, partition = self.recourse.workers, self.recourse.partition
        shared_instance = workers.share(self.instance)
        gas_starts, gas_files = self.recourse.dispatching.gas_starts()
        shared_gas_starts = workers.share(gas_starts)

        scenarios, tasks = [], []
        for block in partition.blocks:
            jobs = [(orders[s], keys[s], keys[orders[s].source]) for s in partition.members(block) if s in orders]
            if not jobs:
                continue
            scenarios += [order.scenario for order, _, _ in jobs]
            read = [key for _, plan, source in jobs for key in (*plan, *source) if key]
            tasks.append(
                Task(
                    f"the stages of scenario {self.recourse.names[jobs[0][0].scenario]!r}",
                    operate_block,
                    (shared_instance, jobs, shared_gas_starts),
                    memo=key_of("task-stages", text=[self.instance.key, repr(jobs)]),
                    reads=[*read, *gas_files],
                    solves=sum(len(order.stage_steps) for order, _, _ in jobs),
                )
            )
        answers = workers.map(tasks, deadline, "blocks operated in stages")
        found = [Keys(*pair) for answer in answers for pair in answer["keys"].tolist()]
        return dict(zip(scenarios, found, strict=True))


def operate_block(worker: StageWorker, full: Instance, jobs: list[tuple[Order, Keys, Keys]], gas_starts: Any) -> Arrays:
    """A job is an order, with the keys of its scenario's operation and of its source's. Gives the new keys."""
    store = worker.store
    subproblems = worker.subproblems.fresh()
    dispatcher = worker.stage_dispatcher(gas_starts)
    keys = []
    for order, plan_keys, source_keys in jobs:
        if not order.stage_steps:  # it never parts from its leader
            keys.append(source_keys)
            continue
        plan = Operation.read(store, *plan_keys)
        instance = full.take(np.array([order.scenario]))
        milp = subproblems.milp(instance, first_stage_rows=False)
        guard_mwh = _guard_mwh(worker, milp, order, plan)
        operator = StageDispatcher(
            milp, dispatcher, instance, _commitment(milp, plan), worker.timeout_s, plan, guard_mwh
        )
        past = Operation.read(store, *source_keys) if order.stage_steps[0] else None
        stages = stages_of(order, milp.system.failures, instance.profile_values[0])
        dispatch, answer = operator.operate(stages, past)

        dispatch |= {name: plan.dispatch[name] for name in _OF_THE_PLAN if name in plan.dispatch}
        if guard_mwh is not None:
            dispatch[_GUARD] = guard_mwh
        # A stage's own cut holds only for its past, so the master is given that of the plan's solve.
        answer |= {name: values for name, values in plan.gas.items() if name.startswith("cut.")}
        keys.append(Keys(store.add("dispatch", dispatch), store.add("gas", answer) if answer else ""))
    return {"keys": np.array(keys)}


def stages_of(order: Order, failures: Failures, profile_values: Array) -> list[Stage]:
    """A stage holds no decision from after its own end, as those were taken for a failure that it does not know of."""
    ends = [*order.stage_steps[1:], profile_values.shape[1]]
    stages = []
    for step, end in zip(order.stage_steps, ends, strict=True):
        known = profile_values if order.foresees else failures.as_known_at(step, profile_values)
        stages.append(Stage(step, known, min(order.shared_until, end)))
    return stages


def _commitment(milp: Milp, plan: Operation) -> Array:
    """The plan's first stage, and the slow units' states even where those are no part of it."""
    is_held = milp.layout.first_stage.copy()
    is_held[milp.layout.index["on"][milp.system.slow]] = True
    return np.where(is_held, plan.dispatch["milp_variables"], np.nan)


def _guard_mwh(worker: StageWorker, milp: Milp, order: Order, plan: Operation) -> Array | None:
    """Floors under a leader's gas stocks, in the steps after which its followers part from it."""
    if _GUARD in plan.dispatch:
        return plan.dispatch[_GUARD]
    if not (order.guarded_steps and milp.system.gas and STOCK in worker.gas_model.index):
        return None
    stocks_mwh = planned_stocks_mwh(milp, worker.gas_model, plan)
    is_guarded = np.isin(np.arange(milp.system.steps), order.guarded_steps)
    return np.where(is_guarded, np.maximum(stocks_mwh, 0), 0.0)
