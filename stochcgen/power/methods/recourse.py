"""Dispatch every scenario under one first stage, in blocks on the workers."""

import contextlib
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import status
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning
from stochcgen.power.methods.blocks import Partition
from stochcgen.power.methods.schedule import Later, Relaxed, Schedule
from stochcgen.power.methods.shared_nodes import decide_shared_nodes, fixed_values
from stochcgen.power.methods.subproblems import Dispatching, FixedDecisions, PowerWorker
from stochcgen.power.milp.dive import evaluate
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.readout import POWER_PRICES
from stochcgen.power.milp.search import Infeasible, prove, relaxation, search
from stochcgen.power.milp.tuning import BREAKPOINT_ROUNDS
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.risk import Risk


@dataclass
class Recourse:
    """A method for scenarios that have no first stage to agree on, or whose slow units are held to `on`.

    Its bound lets each subtree decide the shared nodes for itself. `dispatch_s` is how long a dispatch of all the
    scenarios should take, where a time limit has made a method find out.
    """

    workers: Workers
    dispatching: Dispatching
    partition: Partition
    names: list[str]
    gap: float
    on: Array | None = None
    seeks_bound: bool = True
    estimated_improvement: float = field(default=0.0, init=False)
    dispatch_s: float = field(default=0.0, init=False)
    _first_stage: Array | None = field(default=None, init=False)
    _last: Arrays = field(default_factory=dict, init=False)

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        if self._last and least_improvement > 0 and len(self.partition.parts) == len(np.unique(instance.nodes[:, 0])):
            return None  # every decision was taken in sight of its own scenario's gas
        instance = replace(instance, gas_cuts=relaxed().gas_cuts).with_gas_cuts(instance.gas_cuts)
        schedule = self.dispatch_all(instance, self._complete(instance, deadline), deadline, bounded=self.seeks_bound)
        if instance.risk.weight and len(np.unique(instance.nodes[:, 0])) < len(instance):
            schedule = self._reweighted(instance, schedule, deadline)
        return schedule

    def _reweighted(self, instance: Instance, best: Schedule, deadline: Deadline) -> Schedule:
        """Shared decisions should heed the dearest scenarios more. So solve again, under the mean of the weights that
        the risk has given them so far. The optimum under any such weights is a bound.
        """
        neutral, tried, bound, risk = self._last, [], best.bound, instance.risk.softened()
        for _ in range(tuning.REWEIGHTINGS):
            if relative_gap(best.objective, bound) <= self.gap:
                break
            tried.append(risk.weights(self._last["cost"], instance.probability))
            weighted = replace(instance, probability=np.mean(tried, axis=0), risk=Risk())
            found = self.dispatch_all(weighted, self._first_stage, deadline, bounded=True)
            found, bound = (
                replace(found, objective=instance.objective(self._last["objective"])),
                max(bound, found.bound),
            )
            best = min(best, found, key=lambda one: one.objective)
        self._last = neutral
        return replace(best, bound=min(bound, best.objective), relaxed_bound=bound)

    def _complete(self, instance: Instance, deadline: Deadline) -> Array | None:
        if self._first_stage is None and self.on is not None:
            self._first_stage = self.first_stage_of(instance, self.on, deadline)
        return self._first_stage

    def first_stage_of(self, instance: Instance, on: Array, deadline: Deadline) -> Array | None:
        """The starts, stops and discounts that go with the slow units' states."""
        if np.isnan(on).all():
            return None
        mean = instance.merge([np.arange(len(instance))]).without_group_caps()
        return self.workers.call(Task("fixing the commitment", complete_first_stage, (mean, on)), deadline)

    def dispatch_all(
        self,
        instance: Instance,
        first_stage: Array | None,
        deadline: Deadline,
        bounded: bool = False,
        wanted_on: dict[int, Array] | None = None,
        start: Array | None = None,
    ) -> Schedule:
        """With `bounded`, the schedule has a bound, which holds for this first stage only.

        `start` has on/off states, as [scenario, unit, step], that are known to be good.
        """
        status.begin("dispatching")
        fixed = decide_shared_nodes(
            self.workers, instance, self.partition.parts, first_stage, self.gap, deadline, wanted_on
        )
        found = self.workers.map(self._tasks(instance, fixed, bounded, start), deadline, "blocks")
        order = np.argsort(np.concatenate([self.partition.members(block) for block in self.partition.blocks]))
        self._last = each = {name: np.concatenate([block[name] for block in found])[order] for name in found[0]}
        objective, bound = (instance.objective(each[name]) for name in ("objective", "bound"))
        keys, gas_keys = (each[name].tolist() for name in ("key", "gas_key"))
        return Schedule(keys, objective, min(bound, objective), True, bound if bounded else None, gas_keys)

    def time_dispatch(self, instance: Instance, first_stage: Array | None, deadline: Deadline) -> None:
        """Set `dispatch_s` from a few blocks. They are kept, should this first stage be the one that is dispatched."""
        began, workers = time.monotonic(), self.workers
        fixed = decide_shared_nodes(workers, instance, self.partition.parts, first_stage, self.gap, deadline)
        shared_s, tasks = time.monotonic() - began, self._tasks(instance, fixed, False, None)
        count = min(tuning.TIMED_BLOCKS, -(-len(tasks) // 20))
        some = [replace(tasks[(2 * k + 1) * len(tasks) // (2 * count)], priority=2) for k in range(count)]
        each_s = np.mean([block["seconds"].sum() for block in workers.map(some, deadline, "blocks timed")])
        self.dispatch_s = tuning.DISPATCH_MARGIN * (shared_s + float(each_s) * np.ceil(len(tasks) / workers.size))

    def _tasks(self, instance: Instance, fixed: list[FixedDecisions], bounded: bool, start: Array | None) -> list[Task]:
        workers, parts, tasks = self.workers, self.partition.parts, []
        distinct = {id(one): one for one in fixed}
        sent = {name: workers.share(one) for name, one in distinct.items()}
        hashes = {name: key_of("", fixed_values(one)) for name, one in distinct.items()}
        shared, (starts, reads) = workers.share(instance), self.dispatching.gas_starts()
        common = self.gap, bounded, workers.share(starts)
        for block in self.partition.blocks:
            members, above = self.partition.members(block), [id(fixed[part]) for part in block]
            on = [None if start is None else start[parts[part]] for part in block]
            tasks.append(
                Task(
                    f"the dispatch of scenario {self.names[members[0]]!r}" + " and its block" * (len(members) > 1),
                    dispatch_block,
                    (shared, [parts[part] for part in block], [sent[name] for name in above], on, *common),
                    key_of(
                        "task",
                        members,
                        self.gap,
                        0 if start is None else start[members],
                        text=[instance.key, *map(hashes.__getitem__, above)],
                    ),
                    reads,
                    solves=len(members),
                )
            )
        return tasks

    def relax(self, instance: Instance, deadline: Deadline) -> Relaxed:
        """Only the sample is solved, so this seeks_bound nothing.

        The others take the first stage of its hardest scenario, as a commitment for them all must suit that one.
        """
        sample, workers = instance.take(self.partition.sample), self.workers

        def task(s: int, first_stage: Array | None) -> Task:
            arguments = f"sample-{s}", sample.take(np.array([s])), self.on, first_stage, self.gap
            return Task("a scenario's LP", relax_scenario, arguments, affinity=arguments[0])

        found = [workers.call(task(0, None), deadline)] if workers.worker.subproblems.system.has_first_stage else []
        others = [task(s, found[0][-1] if found else None) for s in range(len(found), len(sample))]
        objectives, offtakes_mw, worth, _ = zip(*found, *workers.map(others, deadline, "LP relaxations"), strict=True)
        return Relaxed(float(np.mean(objectives)), -np.inf, sample.profile_values, np.array(offtakes_mw), worth)

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        """Branch on the subtrees, weakest first and in waves, until the goal is met or a wave gains little.

        A subtree's first round gains most and costs least, so all have had theirs before any has another.
        """
        parts, shared, last = self.partition.parts, self.workers.share(instance), self._last
        if not last:
            return -np.inf
        weights = np.array([instance.probability[part].sum() for part in parts])
        bounds = np.array([last["bound"][part[0]] for part in parts])
        costs = np.array([instance.probability[part] @ last["cost"][part] for part in parts]) / weights
        first_stage, spent = self.workers.share(self._first_stage), np.zeros(len(parts), dtype=int)
        for limit in (1, BREAKPOINT_ROUNDS):
            # What may stay open of each subtree's gap. It is squared, as some will fall short.
            allowed = np.clip((weights @ costs - goal) / max(weights @ (costs - bounds), 1e-9), 0, 1)
            goals = costs - allowed**2 * (costs - bounds)
            weak = [k for k in np.argsort(weights * (bounds - costs), kind="stable") if bounds[k] < goals[k]]
            for wave in np.array_split(np.array(weak, dtype=int), range(tuning.WAVE, len(weak), tuning.WAVE)):
                if (before := weights @ bounds) >= goal or deadline.expired:
                    break
                tasks = []
                for k in wave:
                    keys, rounds = last["key"][parts[k]].tolist(), range(spent[k], limit)
                    arguments = shared, parts[k], first_stage, keys, bounds[k], goals[k], rounds, self.gap, deadline
                    tasks.append(Task("a subtree's bound", bound_subtree, arguments, reads=keys, solves=0))
                with contextlib.suppress(Interrupted):  # a signal loses this wave alone
                    bounds[wave] = self.workers.map(tasks, deadline.unlimited(), "subtrees")
                spent[wave] = bounds[wave] < goals[wave]  # a round that its goal cut short has more to give
                if weights @ bounds - before < (goal - before) / 10:
                    break
        return instance.risk.of(bounds, weights)


def complete_first_stage(worker: PowerWorker, mean: Instance, on: Array) -> Array:
    milp = worker.subproblems.fresh().milp(mean)
    milp.load(mean, milp.layout.with_states(np.where(np.isnan(on), milp.system.on_high, on)))
    if milp.relax(Deadline(worker.timeout_s)) == np.inf:
        milp.load(mean, milp.layout.with_states(on))
        relaxation(milp, 0.0, Deadline(worker.timeout_s))
    return milp.first_stage(milp.lp.values)


def dispatch_block(
    worker: PowerWorker,
    full: Instance,
    parts: list[Array],
    fixed: list[FixedDecisions],
    starts: list[Array | None],
    gap: float,
    bounded: bool,
    gas_starts: Any,
) -> Arrays:
    """Store each scenario's dispatch, and give only its keys and a few sums. A bound is its subtree's."""
    subproblems, finish, rows = worker.subproblems.fresh(), worker.finisher(gas_starts), []
    system = subproblems.system
    for members, above, on in zip(parts, fixed, starts, strict=True):
        instance, deadline, began = full.take(members), Deadline(worker.timeout_s * len(members)), time.monotonic()
        milp, relaxed, bound = subproblems.milp(instance, False), instance.relaxed(), -np.inf
        # The shared nodes' decisions were a choice, so a valid bound must free them.
        if restricted := bounded and not (above.prices is None and relaxed.is_within(instance)):
            milp.load(
                relaxed, None if above.values is None else np.where(milp.layout.first_stage, above.values, np.nan)
            )
            bound = relaxation(milp, gap, deadline)
        # Where a commitment has been made, little is left to branch on but at a tight gap.
        nodes = tuning.nodes_for(gap)
        nodes = 0 if system.has_first_stage and nodes and nodes < 100 else nodes
        try:
            milp.load(instance, above.values)
            given = None if on is None else evaluate(milp, milp.with_states(on), deadline, gap)
            solution = given or search(milp, gap / 2, deadline, nodes=nodes)
        except Infeasible:
            if not len(instance.weights):
                raise
            # Decisions taken on means need not suit every scenario's caps. The gas network is the judge of those.
            milp.load(instance.without_group_caps(), above.values)
            solution = search(milp, gap / 2, deadline, nodes=nodes)
        bound = bound if restricted else solution.bound
        for dispatch in finish(milp, solution, above.values, deadline):
            if above.prices is not None:
                ends = np.cumsum([len(system.case.buses), len(system.case.reserves)])
                for name, shared in zip(POWER_PRICES, np.split(above.prices, ends), strict=True):
                    dispatch[name][:, : shared.shape[1]] = shared
            gas_key = str(dispatch.pop("gas_key"))
            key, seconds, began = worker.store.add("dispatch", dispatch), time.monotonic() - began, time.monotonic()
            rows.append((key, gas_key, dispatch["objective"], dispatch["final"], bound, seconds))
    names = ("key", "gas_key", "objective", "cost", "bound", "seconds")
    return {name: np.array(values) for name, values in zip(names, zip(*rows, strict=True), strict=True)}


def bound_subtree(
    worker: PowerWorker,
    full: Instance,
    members: Array,
    first_stage: Array | None,
    keys: list[str],
    known: float,
    goal: float,
    rounds: range,
    gap: float,
    effort: Deadline,
) -> float:
    instance = full.take(members)
    milp = worker.subproblems.fresh().milp(instance, first_stage is None)
    milp.load(instance, first_stage)
    start = milp.with_states(np.array([worker.store.get(key, "units.on")["units.on"] for key in keys]))
    return prove(milp, goal, gap / 4, tuning.nodes_for(gap), effort.within(worker.timeout_s), start, rounds, known)[0]


def relax_scenario(
    worker: PowerWorker, affinity: str, instance: Instance, on: Array | None, first_stage: Array | None, gap: float
) -> tuple[float, Array, float, Array]:
    """Its bound, its offtake, what gas is worth, and its first stage. A given one is dropped if it cannot serve."""
    milp = worker.cache.setdefault(affinity, worker.subproblems.fresh()).milp(instance, first_stage is None)
    given = first_stage if first_stage is not None or on is None else milp.layout.with_states(on)
    milp.load(instance.without_group_caps(), given)
    try:
        bound, values = relaxation(milp, gap, Deadline(worker.timeout_s)), milp.lp.values
    except Infeasible:
        if first_stage is None:
            raise
        return relax_scenario(worker, affinity, instance, on, None, gap)
    own = milp.first_stage(values)
    return bound, milp.offtake_mw(values)[0], float(milp.fuel_dual()[0]), own
