"""Multi-cut Benders decomposition, with in-out stabilisation (Ben-Ameur and Neto, 2007).

This is the driver's side. It hands the master and the subproblems to the actors, and adds up their answers.
"""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.base.progress import standing
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.groups import cluster_scenarios, group_probabilities, stratified
from stochcgen.power.methods.aggregate.master import Action, Cuts, Request, Shape, solve_master
from stochcgen.power.methods.aggregate.subproblem import solve_subproblem_block
from stochcgen.power.methods.tuning import LEAST_PROGRESS, nodes_for
from stochcgen.power.milp.gap import gap_scale, relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.risk import tail_weights
from stochcgen.scenarios.tree import groups_of

log = logging.getLogger(__name__)

# The dispatch waits for the master and the sample. A pass over all scenarios can overlap with the dispatch.
_MASTER_PRIORITY = 3
_SAMPLE_PRIORITY = 2
_FULL_PASS_PRIORITY = 1

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # the fractional parts of its multiples fill the unit interval most evenly
_CENTRE_WEIGHT = 1e-9  # gives the stability centre those groups for which no cut binds
_LEAST_SAMPLED = 2  # scenarios of each group


class Evaluated(NamedTuple):
    """A first stage, and its expected cost with every later decision relaxed."""

    first_stage: Array | None = None
    cost: float = np.inf


class Points(NamedTuple):
    """First stages to cut at, and the share of each group's scenarios to solve at each, as [point, group]."""

    first_stages: list[Array]
    shares: Array


class _Batch(NamedTuple):
    """The subproblems of one task."""

    group: int
    point: int
    members: Array
    probability: Array  # that each member stands for


@dataclass(frozen=True)
class _Round:
    """One round of cuts."""

    shared_cuts: Any
    point: Array  # where they touch


class Benders:
    """The state of one decomposition. `name` is its master's affinity, and starts its keys in the store.

    With a `sample` size, only that many scenarios' subproblems are solved, and `bound` is then only an estimate.
    `on` holds the slow units to given states.
    """

    def __init__(self, workers: Workers, name: str, gap: float, sample: int = 0, on: Array | None = None) -> None:
        self._workers = workers
        self._name = name
        self._gap = gap
        self._sample = sample
        self._on = on

        self.bound = -np.inf
        self.incumbent = Evaluated()  # the cheapest whole commitment so far
        self.stability_centre = Evaluated()  # the cheapest first stage so far, which may be fractional

        self._instance: Instance | None = None
        self._rounds: dict[str, _Round] = {}
        self._masters_solved = 0
        self._first_stage_cost = np.zeros(0)
        self._last_master_points: list[Array] = []  # of the cuts that the last master had
        self._last_master_duals = np.zeros(0)  # of those cuts

    @property
    def instance(self) -> Instance:
        assert self._instance is not None, "an instance must be loaded first"
        return self._instance

    @property
    def has_cuts(self) -> bool:
        return bool(self._rounds)

    def load(self, instance: Instance, deadline: Deadline) -> None:
        """Turn to another instance. The cuts and the bound are kept if it has only gained caps and gas cuts."""
        earlier = self._instance
        if earlier is not None and earlier.key == instance.key:
            return
        self._instance = instance
        self._shared_instance = self._workers.share(instance)
        self.incumbent = Evaluated()
        self.stability_centre = Evaluated()
        if earlier is None:
            task = Task("clustering the scenarios", cluster_scenarios, (self._shared_instance,), memo="groups")
            clustered = self._workers.call(task, deadline)
            groups = np.split(clustered["order"], np.cumsum(clustered["sizes"])[:-1])
            self.shape = Shape(groups, groups_of(clustered["cluster"]), on=self._on)
        elif not instance.is_within(earlier):
            self._rounds = {}
            self.bound = -np.inf

    def run(
        self,
        action: Action,
        gap: float,
        deadline: Deadline,
        effort: Deadline,
        goal: float = np.inf,
        other_gas_cost: float = 0.0,
        rounds: int = tuning.ROUNDS,
    ) -> None:
        """Solve the master by `action`, solve the subproblems at its first stage, add their cuts, and go again.

        Rounds on the LP improve the stability centre, and the others the incumbent. They end once the bound has reached
        `goal`. With a first stage in hand, they also end when it is within `gap` of the bound, when more cuts would not
        help, when `effort` expires, or after so many `rounds`.
        """
        integer = action != "relax"
        stalled_rounds = 0

        def best() -> Evaluated:
            return self.incumbent if integer else self.stability_centre

        def has_point() -> bool:
            return best().cost < np.inf

        def gap_is_met() -> bool:
            cost = best().cost
            return has_point() and cost - self.bound <= gap * gap_scale(cost, other_gas_cost)

        def open_gap() -> float:
            return relative_gap(best().cost, self.bound) if has_point() else np.inf

        for number in range(tuning.ROUNDS):
            has_had_enough = effort.expired or number >= rounds or stalled_rounds >= tuning.PATIENCE
            if gap_is_met() or (has_point() and has_had_enough):
                return
            gap_before = open_gap()

            start = self.incumbent.first_stage if action == "branch" else None
            master = self.solve_master(action, deadline, start, effort)
            if self.bound >= goal or (not integer and gap_is_met()):
                return

            point = master["commitment"] if integer else self._stabilised(master["commitment"])
            master_before = (len(self._rounds), self.shape.key)
            self.solve_subproblems(point, deadline, integer)
            log.info("  %s, %s: relaxed %s", self._name.split("-")[-1], action, standing(best().cost, self.bound))
            if not has_point():  # a witness has joined the master
                continue

            if integer and self._master_sees_enough(action, float(master["objective"])):
                return
            if (len(self._rounds), self.shape.key) == master_before:  # so it would give the same answer again
                return
            has_stalled = open_gap() > (1 - LEAST_PROGRESS) * gap_before
            stalled_rounds = stalled_rounds + 1 if has_stalled else 0
        if not has_point():
            raise Infeasible

    def _stabilised(self, optimum: Array) -> Array:
        """Give the in-out point between the stability centre and the LP's optimum, which by itself jumps about."""
        centre = self.stability_centre.first_stage
        if centre is None:
            return optimum
        return centre + tuning.IN_OUT_STEP * (optimum - centre)

    def _master_sees_enough(self, action: Action, objective: float) -> bool:
        """Say whether the master's objective is so near the incumbent's cost that more cuts would not help.

        The gap has two parts. Cuts close what the master does not see, and branching closes what it has not proved.
        So dives also give way to branching once the second part is twice the first.
        """
        unseen = relative_gap(self.incumbent.cost, objective)
        if unseen <= max(tuning.UNSEEN_GAP_SHARE * self._gap, tuning.LEAST_UNSEEN):
            return True
        unproved = relative_gap(objective, self.bound)
        return action == "dive" and unproved >= 2 * unseen

    def solve_master(
        self,
        action: Action,
        deadline: Deadline,
        start: Array | None = None,
        effort: Deadline | None = None,
        goal: float = np.inf,
    ) -> Arrays:
        """Solve the master with all the cuts so far, raise the bound, and give the answer of `Master.solve`."""
        gap_share = tuning.BRANCHING_GAP_SHARE if action == "branch" else tuning.MASTER_GAP_SHARE
        request = Request(action, gap_share * self._gap, nodes_for(self._gap), start, effort or deadline, goal)
        cuts = [cut_round.shared_cuts for cut_round in self._rounds.values()]
        arguments = (self._name, self._shared_instance, self.shape, cuts, request)

        self._masters_solved += 1
        problem_keys = [self.instance.key, self.shape.key, action, *self._rounds]
        memo = key_of(self._name, self._gap, self._masters_solved, text=problem_keys)
        task = Task(
            "the master", solve_master, arguments, memo, affinity=self._name, solves=0, priority=_MASTER_PRIORITY
        )
        answer = self._workers.call(task, deadline)

        self.bound = max(self.bound, float(answer["bound"]))
        self._first_stage_cost = answer["first_stage_cost"]
        self._last_master_points = [cut_round.point for cut_round in self._rounds.values()]
        self._last_master_duals = answer["binding"]
        return dict(answer)

    def solve_subproblems(self, first_stage: Array, deadline: Deadline, integer: bool, exactly: bool = False) -> float:
        """Add a round of cuts at a first stage, and give its expected cost by those cuts.

        The cost is infinite if some scenario has no dispatch. A cheaper first stage becomes the stability centre, and
        if it is `integer` the incumbent.
        """
        if not self._masters_solved:  # the master knows what the first stage costs
            self.solve_master("relax", deadline)
        groups = self.shape.groups
        cuts = self.cut_at(Points([first_stage], np.ones((1, len(groups)))), deadline, exactly)
        if cuts is None:
            return np.inf

        weights = group_probabilities(self.instance, groups)
        risk_weight = self.instance.risk.weight
        if risk_weight:
            weights = np.append((1 - risk_weight) * weights, risk_weight)
        x = _values(first_stage)
        cost = float(self._first_stage_cost @ x + weights @ cuts @ np.append(1, x))

        if cost < self.stability_centre.cost:
            self.stability_centre = Evaluated(first_stage, cost)
        if integer and cost < self.incumbent.cost:
            self.incumbent = Evaluated(first_stage, cost)
        return cost

    def binding_points(self) -> Points | None:
        """Give the points of the cuts that bind in the last master, each with a share in proportion to its dual."""
        centre = self.stability_centre.first_stage
        if centre is None:
            return None
        group_count = len(self.shape.groups)
        duals = self._last_master_duals.reshape(len(self._last_master_points), group_count)
        weights = np.vstack([duals, np.full(group_count, _CENTRE_WEIGHT)])
        return Points([*self._last_master_points, centre], weights / weights.sum(axis=0))

    def cut_at(self, points: Points, deadline: Deadline, exactly: bool = False) -> Array | None:
        """Add an optimality cut for each group, from one subproblem for each scenario, and give the cuts as rows.

        A scenario's tangent is valid wherever it touches. So a group's scenarios can be shared out among several
        points, and its one cut then does what a mix of cuts from all of them would. Unless `exactly`, each point is
        moved a little towards the core point. A scenario that has no dispatch becomes a witness, and there is no cut.
        """
        store = self._workers.store
        key = key_of(self._name, *points.first_stages, points.shares, exactly, text=[self.instance.key])
        if key not in store:
            batches = self._batches(points)
            answers = self._workers.map(self._subproblem_tasks(batches, points, exactly), deadline, "subproblems")
            infeasible = [answer for answer in answers if isinstance(answer, int)]
            if infeasible:
                self.shape = replace(self.shape, witnesses=(*self.shape.witnesses, infeasible[0]))
                return None
            store.put(key, {"sums": self._summed(batches, answers, points.first_stages[-1])}, compress=False)

        cuts = store.get(key)["sums"]
        shared_cuts = self._workers.share(Cuts(key, constant=cuts[:, 0], slope=cuts[:, 1:]))
        self._rounds[key] = _Round(shared_cuts, points.first_stages[-1])
        return cuts

    def _batches(self, points: Points) -> list[_Batch]:
        """Share out each group's scenarios, or its part of the sample, among the points, and then among tasks."""
        instance = self.instance
        batches = []
        for g, group in enumerate(self.shape.groups):
            members = group
            probability = instance.probability[group]
            if self._sample:
                count = max(_LEAST_SAMPLED, round(self._sample * probability.sum()))
                members, probability = stratified(group, probability, count)

            # Neighbours in a group are alike, so this gives each point scenarios of every kind.
            positions = (0.5 + _GOLDEN_RATIO * np.arange(len(members))) % 1
            point_of_member = np.searchsorted(np.cumsum(points.shares[:-1, g]), positions)
            for at_point in groups_of(point_of_member):
                point = int(point_of_member[at_point[0]])
                for part in np.array_split(at_point, math.ceil(len(at_point) / tuning.SUBPROBLEMS_PER_TASK)):
                    batches.append(_Batch(g, point, members[part], probability[part]))
        return batches

    def _subproblem_tasks(self, batches: list[_Batch], points: Points, exactly: bool) -> list[Task]:
        least, most = tuning.CORE_SHARE_RANGE
        core_share = 0.0 if exactly else float(np.clip(tuning.CORE_SHARE_PER_GAP * self._gap, least, most))
        first_stages = [self._workers.share(first_stage) for first_stage in points.first_stages]
        return [
            Task(
                "the subproblems of a commitment",
                solve_subproblem_block,
                (self._shared_instance, batch.members, batch.probability, first_stages[batch.point], core_share),
                solves=len(batch.members),
                priority=_SAMPLE_PRIORITY if self._sample else _FULL_PASS_PRIORITY,
            )
            for batch in batches
        ]

    def _summed(self, batches: list[_Batch], answers: list[Array], point: Array) -> Array:
        """Give each group's mean cut. Under risk, one more is the mean over the tail of those dearest at `point`."""
        groups = self.shape.groups
        group_of_batch = np.array([batch.group for batch in batches])
        batch_sums = np.array([answer.sum(axis=0) for answer in answers])
        cuts = sum_at(group_of_batch, batch_sums, len(groups)) / group_probabilities(self.instance, groups)[:, None]
        risk = self.instance.risk
        if not risk.weight:
            return cuts
        probability = np.concatenate([batch.probability for batch in batches])
        scenario_cuts = np.vstack(answers) / probability[:, None]
        costs = scenario_cuts @ np.append(1, _values(point))
        return np.vstack([cuts, tail_weights(costs, probability, risk.tail) @ scenario_cuts])


def _values(first_stage: Array) -> Array:
    """Give the first-stage variables' values alone. A first stage has NaN for each of a scenario's other variables."""
    return first_stage[~np.isnan(first_stage)]
