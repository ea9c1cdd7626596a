"""The recourse problem: dispatch every scenario under one first stage, in blocks on the workers."""

import contextlib
import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import status
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning
from stochcgen.power.methods.blocks import Partition, root_count
from stochcgen.power.methods.recourse_tasks import bound_subtree, complete_first_stage, dispatch_block, relax_scenario
from stochcgen.power.methods.schedule import Later, Relaxed, Schedule, with_valid_cuts
from stochcgen.power.methods.shared_nodes import decide_shared_nodes
from stochcgen.power.methods.subproblems import Dispatching, FixedDecisions
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.tuning import BREAKPOINT_ROUNDS
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.risk import Risk

_TIMING_PRIORITY = 2  # ahead of the bound's tasks, as the search's deadline depends on the answer
_LEAST_GAP = 1e-9  # a divisor for a gap that is closed


@dataclass
class Recourse:
    """Dispatches the scenarios for every method.

    It is also a method by itself, for scenarios that have no first stage to agree on, or whose slow units are held to
    the states `on`. Its bound then relaxes non-anticipativity: each subtree decides the shared nodes for itself.
    """

    workers: Workers
    dispatching: Dispatching
    partition: Partition
    names: list[str]  # of the scenarios
    gap: float
    on: Array | None = None
    seeks_bound: bool = True
    estimated_improvement: float = field(default=0.0, init=False)
    # How long a dispatch of all the scenarios should take, once a time limit has made a method find out.
    dispatch_s: float = field(default=0.0, init=False)
    _first_stage: Array | None = field(default=None, init=False)  # that goes with `on`
    _dispatched: Arrays = field(default_factory=dict, init=False)  # each scenario's figures from `dispatch_block`

    def warm_up(self, instance: Instance, deadline: Deadline) -> None:
        """It has no master."""

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        if self._dispatched and least_improvement > 0 and not self.partition.has_shared_nodes(instance):
            return None  # every decision was taken in sight of its own scenario's gas, so new cuts would change none
        instance = with_valid_cuts(instance, relaxed())
        if self._first_stage is None and self.on is not None:
            self._first_stage = self.first_stage_of(instance, self.on, deadline)
        schedule = self.dispatch_all(instance, self._first_stage, deadline, bounded=self.seeks_bound)
        scenarios_share_decisions = root_count(instance) < len(instance)
        if instance.risk.weight and scenarios_share_decisions:
            return self._reweighted_by_risk(instance, schedule, deadline)
        return schedule

    def _reweighted_by_risk(self, instance: Instance, incumbent: Schedule, deadline: Deadline) -> Schedule:
        """Make the shared decisions heed the dearest scenarios more.

        The risk measure is the greatest expected cost over a set of weights. So each round solves the risk-neutral
        problem under the mean of the weights that have been worst so far, and its bound is a bound under risk too.
        """
        risk_neutral = self._dispatched
        risk = instance.risk.softened()
        bound = incumbent.bound
        worst_weights = []
        for _ in range(tuning.REWEIGHTINGS):
            if relative_gap(incumbent.objective, bound) <= self.gap:
                break
            worst_weights.append(risk.weights(self._dispatched["cost"], instance.probability))
            weighted = replace(instance, probability=np.mean(worst_weights, axis=0), risk=Risk())
            schedule = self.dispatch_all(weighted, self._first_stage, deadline, bounded=True)
            bound = max(bound, schedule.bound)
            objective = instance.objective(self._dispatched["objective"])
            if objective < incumbent.objective:
                incumbent = replace(schedule, objective=objective)
        self._dispatched = risk_neutral  # whose bounds are the ones that `prove` may go on from
        return replace(incumbent, bound=min(bound, incumbent.objective), relaxed_bound=bound)

    def first_stage_of(self, instance: Instance, on: Array, deadline: Deadline) -> Array | None:
        """Give the first stage, with its starts, stops and discounts, that goes with the slow units' states."""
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
    ) -> Schedule:
        """Decide the shared nodes, and then dispatch every subtree.

        With `bounded`, the schedule has a valid bound, which holds for this first stage only. `wanted_on` has states
        for the shared nodes to follow.
        """
        status.begin("dispatching")
        parts = self.partition.parts
        fixed = decide_shared_nodes(self.workers, instance, parts, first_stage, self.gap, deadline, wanted_on)
        return self.dispatch_subtrees(instance, fixed, deadline, bounded)

    def dispatch_subtrees(
        self,
        instance: Instance,
        fixed: list[FixedDecisions],
        deadline: Deadline,
        bounded: bool = False,
        start: Array | None = None,
    ) -> Schedule:
        """Dispatch each under the decisions above it. `start` has good states, as [scenario, unit, step]."""
        partition = self.partition
        answers = self.workers.map(self._block_tasks(instance, fixed, bounded, start), deadline, "blocks")

        order = np.argsort(np.concatenate([partition.members(block) for block in partition.blocks]))
        dispatched = {name: np.concatenate([answer[name] for answer in answers])[order] for name in answers[0]}
        self._dispatched = dispatched
        objective = instance.objective(dispatched["objective"])
        bound = instance.objective(dispatched["bound"])
        return Schedule(
            keys=dispatched["key"].tolist(),
            objective=objective,
            bound=min(bound, objective),
            relaxed_bound=bound if bounded else None,
            gas_keys=dispatched["gas_key"].tolist(),
        )

    def delivered_cost(self, instance: Instance) -> float:
        """Give the exact cost of the last dispatch, or inf if it left some scenario short of gas."""
        if self._dispatched["lacks_gas"].any():
            return np.inf
        return instance.objective(self._dispatched["cost"])

    def time_dispatch(self, instance: Instance, first_stage: Array | None, deadline: Deadline) -> None:
        """Set `dispatch_s` from a few blocks. Their answers are kept, should this first stage be dispatched."""
        began = time.monotonic()
        fixed = decide_shared_nodes(self.workers, instance, self.partition.parts, first_stage, self.gap, deadline)
        shared_nodes_s = time.monotonic() - began

        tasks = self._block_tasks(instance, fixed, bounded=False, start=None)
        count = min(tuning.TIMED_BLOCKS, math.ceil(len(tasks) / tuning.BLOCKS_PER_TIMED))
        evenly_spaced = [(2 * k + 1) * len(tasks) // (2 * count) for k in range(count)]
        timed = [replace(tasks[number], priority=_TIMING_PRIORITY) for number in evenly_spaced]
        answers = self.workers.map(timed, deadline, "blocks timed")

        block_s = float(np.mean([answer["seconds"].sum() for answer in answers]))
        blocks_per_worker = math.ceil(len(tasks) / self.workers.size)
        self.dispatch_s = tuning.DISPATCH_MARGIN * (shared_nodes_s + block_s * blocks_per_worker)

    def gas_seconds(self, instance: Instance) -> float:
        """Estimate how long the gas solves of one dispatch of all the scenarios will take."""
        side_by_side = min(len(instance), self.workers.size)
        return self.dispatching.gas_seconds() * len(instance) / side_by_side

    def _block_tasks(
        self, instance: Instance, fixed: list[FixedDecisions], bounded: bool, start: Array | None
    ) -> list[Task]:
        # Many subtrees have the same decisions above them, which are then sent and hashed only once.
        distinct = {id(decisions): decisions for decisions in fixed}
        shared_fixed = {identity: self.workers.share(decisions) for identity, decisions in distinct.items()}
        hashes = {identity: key_of("", decisions.values_for_key) for identity, decisions in distinct.items()}
        shared_instance = self.workers.share(instance)
        gas_starts, gas_files = self.dispatching.gas_starts()
        shared_gas_starts = self.workers.share(gas_starts)

        tasks = []
        for block in self.partition.blocks:
            members = self.partition.members(block)
            parts = [self.partition.parts[number] for number in block]
            identities = [id(fixed[number]) for number in block]
            above = [shared_fixed[identity] for identity in identities]
            starts = [None if start is None else start[part] for part in parts]

            label = f"the dispatch of scenario {self.names[members[0]]!r}"
            if len(members) > 1:
                label += " and its block"
            block_start = 0 if start is None else start[members]
            problem_keys = [instance.key, *(hashes[identity] for identity in identities)]
            memo = key_of("task-block", members, self.gap, block_start, text=problem_keys)
            arguments = (shared_instance, parts, above, starts, self.gap, bounded, shared_gas_starts)
            tasks.append(Task(label, dispatch_block, arguments, memo=memo, reads=gas_files, solves=len(members)))
        return tasks

    def relax(self, instance: Instance, goal: float, deadline: Deadline) -> Relaxed:
        return self.relax_sample(instance, deadline)

    def relax_sample(self, instance: Instance, deadline: Deadline) -> Relaxed:
        """Solve the LPs of the sample's scenarios, to learn what gas they draw. That proves no bound.

        The others take the first stage of the hardest scenario, as a commitment for them all must suit that one.
        """
        sample = instance.take(self.partition.sample)

        def task(s: int, first_stage: Array | None) -> Task:
            affinity = f"sample-{s}"
            arguments = (affinity, sample.take(np.array([s])), self.on, first_stage, self.gap)
            return Task("a scenario's LP", relax_scenario, arguments, affinity=affinity)

        solved = []
        first_stage = None
        if self.workers.worker.subproblems.system.has_first_stage:
            hardest = self.workers.call(task(0, None), deadline)
            solved.append(hardest)
            first_stage = hardest.first_stage
        others = [task(s, first_stage) for s in range(len(solved), len(sample))]
        solved += self.workers.map(others, deadline, "LP relaxations")
        return Relaxed(
            objective=float(np.mean([scenario.bound for scenario in solved])),
            bound=-np.inf,
            profile_values=sample.profile_values,
            offtake_mw=np.array([scenario.offtake_mw for scenario in solved]),
            fuel_dual=[scenario.fuel_dual for scenario in solved],
        )

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        """Bound the subtrees, weakest first and in waves, until the goal is met or a wave gains little.

        What gains most also costs least. So all have their capacity cuts, then one round of branching, and then more.
        """
        if not self._dispatched:
            return -np.inf
        subtrees = _SubtreeBounds.of(instance, self.partition.parts, self._dispatched)
        shared_instance = self.workers.share(instance)
        shared_first_stage = self.workers.share(self._first_stage)

        def task(number: int, subtree_goal: float, last_round: int) -> Task:
            members = self.partition.parts[number]
            keys = self._dispatched["key"][members].tolist()
            known = subtrees.bounds[number]
            rounds = range(subtrees.rounds_done[number], last_round)
            arguments = (
                shared_instance,
                members,
                shared_first_stage,
                keys,
                known,
                subtree_goal,
                rounds,
                self.gap,
                deadline,
            )
            return Task("a subtree's bound", bound_subtree, arguments, reads=keys, solves=0)

        for last_round in (0, 1, BREAKPOINT_ROUNDS):
            goals = subtrees.goals(goal)
            for wave in subtrees.waves(goals):
                before = subtrees.expected_bound
                if before >= goal or deadline.expired:
                    break
                tasks = [task(number, goals[number], last_round) for number in wave]
                with contextlib.suppress(Interrupted):  # a signal loses this wave alone
                    subtrees.bounds[wave] = self.workers.map(tasks, deadline.unlimited(), "subtrees")
                # A round that its goal cut short has more to give, and so does not count as done.
                subtrees.rounds_done[wave] = np.where(subtrees.bounds[wave] < goals[wave], last_round, 0)
                if subtrees.expected_bound - before < tuning.LEAST_PROGRESS * (goal - before):
                    break
        return instance.risk.of(subtrees.bounds, subtrees.probability)


@dataclass
class _SubtreeBounds:
    """The state of `Recourse.prove`, with an entry for each subtree."""

    probability: Array
    costs: Array
    bounds: Array
    rounds_done: Array

    @classmethod
    def of(cls, instance: Instance, parts: list[Array], dispatched: Arrays) -> "_SubtreeBounds":
        probability = np.array([instance.probability[part].sum() for part in parts])
        weighted_costs = np.array([instance.probability[part] @ dispatched["cost"][part] for part in parts])
        bounds = np.array([dispatched["bound"][part[0]] for part in parts])
        return cls(probability, weighted_costs / probability, bounds, np.zeros(len(parts), dtype=int))

    @property
    def expected_bound(self) -> float:
        return float(self.probability @ self.bounds)

    def goals(self, goal: float) -> Array:
        """Share the goal out, so that each subtree closes the same part of its gap."""
        gaps = self.costs - self.bounds
        allowed_gap = self.probability @ self.costs - goal
        share_left_open = np.clip(allowed_gap / max(self.probability @ gaps, _LEAST_GAP), 0, 1)
        return self.costs - share_left_open**2 * gaps  # squared, as some subtrees will fall short of their goals

    def waves(self, goals: Array) -> list[Array]:
        """Give the subtrees that are below their goals, with those that add most to the gap in the first wave."""
        weakest_first = np.argsort(self.probability * (self.bounds - self.costs), kind="stable")
        below_goal = weakest_first[self.bounds[weakest_first] < goals[weakest_first]]
        return np.array_split(below_goal, range(tuning.WAVE, len(below_goal), tuning.WAVE))
