"""Dispatch every scenario under one first stage, in blocks on the workers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning
from stochcgen.power.methods.blocks import Partition
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.methods.shared_nodes import decide_shared_nodes, fixed_values
from stochcgen.power.methods.subproblems import FixedDecisions, PowerWorker
from stochcgen.power.milp.dive import evaluate
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible, prove
from stochcgen.power.milp.tuning import TIGHT_GAP
from stochcgen.power.model.instance import Instance
from stochcgen.store import key_of


@dataclass(frozen=True)
class Recourse:
    """A method for many scenarios that have no first stage to agree on, or whose slow units are held to `on`.

    Its bound lets each subtree decide the shared nodes for itself.
    """

    workers: Workers
    partition: Partition
    names: list[str]
    gap: float
    on: Array | None = None
    # Who wants to hear of a good fractional first stage, once a method has one.
    listeners: list[Callable[[Array | None], None]] = field(default_factory=list)

    def under(self, on: Array) -> "Recourse":
        return replace(self, on=on)

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        first_stage = None
        if self.on is not None and not np.isnan(self.on).all():
            task = Task("fixing the commitment", complete_first_stage, (self.workers.share(instance), self.on))
            first_stage = self.workers.call(task, deadline)
        schedule, bounds = self._dispatch(instance, first_stage, deadline)
        if first_stage is None and not np.isfinite(instance.ceiling_mw).any():
            return replace(schedule, bound=self._prove(instance, schedule.objective, bounds, deadline, effort))
        return schedule

    def dispatch_all(self, instance: Instance, first_stage: Array, deadline: Deadline) -> Schedule:
        """The schedule's bound holds for this first stage only."""
        return self._dispatch(instance, first_stage, deadline)[0]

    def _dispatch(self, instance: Instance, first_stage: Array | None, deadline: Deadline) -> tuple[Schedule, Arrays]:
        workers, parts, blocks = self.workers, self.partition.parts, self.partition.blocks
        fixed = decide_shared_nodes(workers, instance, parts, first_stage, self.gap, deadline)
        distinct = {id(one): one for one in fixed}
        sent = {name: workers.share(one) for name, one in distinct.items()}
        hashes = {name: key_of("", fixed_values(one)) for name, one in distinct.items()}
        shared, members = workers.share(instance), [self.partition.members(block) for block in blocks]
        tasks = [
            Task(
                f"the dispatch of scenario {self.names[chosen[0]]!r}" + " and its block" * (len(chosen) > 1),
                dispatch_block,
                (shared, [parts[part] for part in block], [sent[id(fixed[part])] for part in block], self.gap),
                memo=key_of(
                    "task", chosen, self.gap, text=[instance.key, *(hashes[id(fixed[part])] for part in block)]
                ),
                solves=len(chosen),
            )
            for block, chosen in zip(blocks, members, strict=True)
        ]
        found, order = workers.map(tasks, deadline, "blocks dispatched"), np.argsort(np.concatenate(members))
        each = {name: np.concatenate([block[name] for block in found])[order] for name in found[0]}
        objective, bound = (float(instance.probability @ each[name]) for name in ("objective", "bound"))
        gas_keys = each["gas_key"].tolist() if all(each["gas_key"]) else None
        return Schedule(each["key"].tolist(), objective, min(bound, objective), gas_keys=gas_keys), each

    def _prove(self, instance: Instance, objective: float, each: Arrays, deadline: Deadline, effort: Deadline) -> float:
        """Branch on the subtrees whose bounds are weakest, until the gap is closed: briefly on all, then for longer."""
        parts, shared = self.partition.parts, self.workers.share(instance)
        weights = np.array([instance.probability[part].sum() for part in parts])
        bounds = np.array([each["bound"][part[0]] for part in parts])
        costs = np.array([instance.probability[part] @ each["objective"][part] for part in parts]) / weights
        goals, weak = costs - self.gap / 2 * np.abs(costs), list[int]()

        def closed(number: int | None = None, found: float = -np.inf) -> bool:
            if number is not None:
                bounds[weak[number]] = max(bounds[weak[number]], found)
            return relative_gap(objective, weights @ bounds) <= self.gap or effort.expired

        for seconds in (np.inf,) if self.gap < TIGHT_GAP else tuning.SUBTREE_PROOF_S:
            if closed():
                break
            began, tasks = time.monotonic(), []
            weak[:] = [k for k in np.argsort(weights * (bounds - costs)) if bounds[k] < goals[k]]
            for k in weak:
                keys = each["key"][parts[k]].tolist()
                arguments = shared, parts[k], keys, goals[k], self.gap / 4, seconds, effort
                tasks.append(Task("a subtree's bound", bound_subtree, arguments, reads=keys))
            self.workers.map(tasks, deadline, "subtrees bounded", until=closed)
            effort = effort.within(time.monotonic() - began)
        return min(objective, float(weights @ bounds))

    def sketch(self, instance: Instance, deadline: Deadline) -> dict[int, Array]:
        """Each scenario of the sample on its own."""
        sample = self.partition.sample.tolist()
        tasks = [
            Task(f"a sketch of scenario {self.names[s]!r}", sketch_scenario, (instance.take(np.array([s])), self.on))
            for s in sample
        ]
        return dict(zip(sample, self.workers.map(tasks, deadline, "sketches"), strict=True))


def complete_first_stage(worker: PowerWorker, instance: Instance, on: Array) -> Array:
    """The starts, stops and discounts that go with the slow units' states."""
    mean, deadline = instance.merge([np.arange(len(instance))]).without_group_caps(), Deadline(worker.timeout_s)
    milp = worker.subproblems.milp(mean, deadline)
    milp.load(mean, milp.layout.with_states(on))
    if milp.relax(deadline) == np.inf:
        raise Infeasible
    return np.where(milp.layout.first_stage, milp.first_scenario(milp.lp.values), np.nan)


def dispatch_block(
    worker: PowerWorker, instance: Instance, parts: list[Array], fixed: list[FixedDecisions], gap: float
) -> Arrays:
    """Store each scenario's dispatch, and give only its keys and two sums."""
    rows = []
    for members, above in zip(parts, fixed, strict=True):
        for dispatch in worker.dispatch(instance.take(members), above, gap):
            gas_key, bound = str(dispatch.pop("gas_key", "")), dispatch.pop("bound")
            rows.append((worker.store.add("dispatch", dispatch), gas_key, dispatch["objective"], bound))
    return dict(zip(("key", "gas_key", "objective", "bound"), map(np.array, zip(*rows, strict=True)), strict=True))


def bound_subtree(
    worker: PowerWorker,
    whole: Instance,
    members: Array,
    keys: list[str],
    goal: float,
    gap: float,
    seconds: float,
    effort: Deadline,
) -> float:
    instance, deadline = whole.take(members), Deadline(worker.timeout_s)
    milp = worker.subproblems.milp(instance, deadline)
    milp.load(instance)
    values = np.zeros(len(milp.lp.lower))
    values[milp.matrix.columns[:, milp.layout.index["on"]]] = [
        worker.store.get(key, "units.on")["units.on"] for key in keys
    ]
    start = evaluate(milp, values, deadline)
    return prove(
        milp, goal, gap, deadline, effort.within(min(seconds, worker.timeout_s / 2)), start.values if start else None
    )


def sketch_scenario(worker: PowerWorker, instance: Instance, on: Array | None) -> Array:
    deadline = Deadline(worker.timeout_s)
    milp = worker.subproblems.milp(instance, deadline)
    for problem in (instance, instance.without_group_caps()):
        milp.load(problem, None if on is None else milp.layout.with_states(on))
        if milp.relax(deadline) < np.inf:
            return milp.fuel_mw(milp.lp.values)[0]
    raise Infeasible
