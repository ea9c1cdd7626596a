"""Benders decomposition as the driver sees it: it only hands out masters and pricing, and adds up their answers."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.base.progress import standing
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning as shared_tuning
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.master import Action, Cuts, Shape, solve_master
from stochcgen.power.methods.aggregate.pricing import cluster_scenarios, solve_subproblem_block, stratified
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.risk import tail_weights
from stochcgen.scenarios.tree import groups_of

log = logging.getLogger(__name__)

# Priorities. The dispatch waits for the sample. A proof has serial steps, which should overlap with the dispatch.
_MASTERS, _SAMPLES, _PROOFS = 3, 2, 1
_GOLDEN = (5**0.5 - 1) / 2


class Evaluated(NamedTuple):
    first_stage: Array | None
    cost: float


class Points(NamedTuple):
    """First stages, and the share of each group's scenarios to price at each, as [point, group]."""

    stages: list[Array]
    weights: Array


class Benders:
    """`name` is its master's affinity, and starts its keys in the store.

    With a `sample` size, only that many scenarios are priced. If it only `steers`, because of that or of Ipopt's cuts,
    its `bound` proves nothing, and a round on whole commitments helps only by finding a cheaper one.
    `best` is the cheapest whole commitment so far, and `centre` the cheapest first stage, which may be fractional.
    Their costs have every other decision relaxed. `on` holds the slow units to given states.
    """

    def __init__(
        self, workers: Workers, name: str, gap: float, sample: int = 0, steers: bool = False, on: Array | None = None
    ) -> None:
        self._on = on
        self._workers, self._name, self._gap, self._sample = workers, name, gap, sample
        self._priority, self._steers = _SAMPLES if sample else _PROOFS, steers
        self._instance: Instance | None = None
        self._rounds: dict[str, Any] = {}
        self._anchor: Array | None = None
        self._touching: dict[str, Array] = {}
        self._binding: tuple[list[str], Array] = [], np.zeros(0)
        self._first_stage_cost = np.zeros(0)
        self._calls, self.bound = 0, -np.inf
        self.best = self.centre = Evaluated(None, np.inf)

    def run(
        self,
        action: Action,
        gap: float,
        deadline: Deadline,
        effort: Deadline,
        goal: float = np.inf,
        other_gas_cost: float = 0.0,
    ) -> None:
        """Solve the master, price its first stage, and cut, until the cuts see enough or have stopped helping.

        It also ends within `gap` of the bound, or once that has reached `goal`. Beside `other_gas_cost` the commitment
        may be a small part of the whole, and the gap is then a share of half that whole.
        """
        integer, stale = action != "relax", 0
        rounds = tuning.local_branching_rounds(self._gap) if action == "branch" and self._steers else tuning.ROUNDS

        def is_near(cost: float) -> bool:
            return cost < np.inf and cost - self.bound <= gap * max(abs(cost), abs(cost + other_gas_cost) / 2)

        for number in range(tuning.ROUNDS):
            best, bound = self.best if integer else self.centre, self.bound
            open_gap = relative_gap(best.cost, bound) if best.cost < np.inf else np.inf
            enough = effort.expired or stale >= tuning.PATIENCE or number >= rounds
            if is_near(best.cost) or (best.cost < np.inf and enough):
                return
            if integer and best.cost < np.inf:  # the last cuts may have raised the LP's bound enough
                self.master("relax", deadline)
                if is_near(best.cost):
                    return
            start = self.best.first_stage if action == "branch" else None
            answer = self.master(action, deadline, start, effort)
            point, objective = answer["commitment"], float(answer["objective"])
            if self.bound >= goal or (is_near(best.cost) and not integer):
                return
            anchor = self._anchor if best.first_stage is None else best.first_stage
            if not integer and anchor is not None:  # on its own the master's optimum jumps about
                point = anchor + tuning.STEP * (point - anchor)
            known = len(self._rounds), self.shape.key
            cost = self.solve_subproblems(point, deadline, integer)
            now = min(cost, best.cost)
            log.info("  %s, %s: relaxed %s", self._name.split("-")[-1], action, standing(now, self.bound))
            # Cuts close what the master does not see, and branching what it has not proved.
            unproven = relative_gap(objective, self.bound) if action == "dive" else 0.0
            if integer and now < np.inf and relative_gap(now, objective) <= max(self._gap / 8, unproven / 2, 1e-7):
                return
            if now < np.inf and known == (len(self._rounds), self.shape.key):  # so the next master would be the same
                return
            left = relative_gap(now, self.bound)
            stale = stale + 1 if now < np.inf and left > 0.9 * open_gap else 0
        if (self.best if integer else self.centre).cost == np.inf:
            raise Infeasible

    def load(self, instance: Instance, deadline: Deadline) -> None:
        """The cuts and the bound are kept if the instance has only gained caps and cuts."""
        if self._instance is not None and self._instance.key == instance.key:
            return
        self.best = self.centre = Evaluated(None, np.inf)
        earlier, self._instance, self._shared = self._instance, instance, self._workers.share(instance)
        if earlier is None:
            task = Task("clustering the scenarios", cluster_scenarios, (self._shared,), memo="groups")
            found = self._workers.call(task, deadline)
            groups = np.split(found["order"], np.cumsum(found["sizes"])[:-1])
            self.shape = Shape(groups, groups_of(found["cluster"]), on=self._on)
        elif not instance.is_within(earlier):
            self._rounds, self.bound = {}, -np.inf

    def master(
        self,
        action: Action,
        deadline: Deadline,
        start: Array | None = None,
        effort: Deadline | None = None,
        goal: float = np.inf,
    ) -> Arrays:
        assert self._instance is not None
        problem = self._name, self._shared, self.shape, list(self._rounds.values())
        self._calls += 1
        memo = key_of(
            self._name, self._gap, self._calls, text=[self._instance.key, self.shape.key, action, *self._rounds]
        )
        aim = self._gap / (2 if action == "branch" else 4)
        arguments = (*problem, action, aim, shared_tuning.nodes_for(self._gap), start, effort or deadline, goal)
        answer = self._workers.call(
            Task("the master", solve_master, arguments, memo, affinity=self._name, solves=0, priority=_MASTERS),
            deadline,
        )
        self.bound, self._first_stage_cost = max(self.bound, float(answer["bound"])), answer["first_stage_cost"]
        self._binding = list(self._rounds), answer["binding"]
        return dict(answer)

    @property
    def has_cuts(self) -> bool:
        return bool(self._rounds)

    def points(self) -> Points | None:
        """Where the cuts touch that bind in the last master, or else the centre."""
        if self.centre.first_stage is None:
            return None
        keys, weights = self._binding
        stages = [*(self._touching[key] for key in keys), self.centre.first_stage]
        weights = np.vstack([weights.reshape(len(keys), len(self.shape.groups)), np.full(len(self.shape.groups), 1e-9)])
        return Points(stages, weights / weights.sum(axis=0))

    def cut_at(self, points: Points, deadline: Deadline, exactly: bool = False) -> Array | None:
        """Add a cut for each group, from one LP for each scenario. Gives their constants and slopes.

        A scenario's tangent is valid wherever it touches. So a group's scenarios can be shared out among several
        points, and its one cut then does what a mix of cuts from all of them would. If some scenario has no dispatch,
        that becomes a witness, and there is no cut. Unless `exactly`, the tangents touch a little way off.
        """
        instance, groups, store = self._instance, self.shape.groups, self._workers.store
        assert instance is not None
        key = key_of(self._name, *points.stages, points.weights, exactly, text=[instance.key])
        if key not in store:
            weights = np.array([instance.probability[group].sum() for group in groups])
            inward = 0.0 if exactly else float(np.clip(2 * self._gap, *tuning.INWARD))
            pieces, stages = self._pieces(instance, weights, points), list(map(self._workers.share, points.stages))
            tasks = [
                Task(
                    "pricing a commitment",
                    solve_subproblem_block,
                    (self._shared, members, probability, stages[point], inward),
                    solves=len(members),
                    priority=self._priority,
                )
                for _, point, members, probability in pieces
            ]
            found = self._workers.map(tasks, deadline, "subproblems")
            if (witness := next((one for one in found if isinstance(one, int)), None)) is not None:
                self.shape = replace(self.shape, witnesses=(*self.shape.witnesses, witness))
                return None
            sums = sum_at(
                np.array([piece[0] for piece in pieces]), np.array([one.sum(axis=0) for one in found]), len(groups)
            )
            sums /= weights[:, None]
            if instance.risk.weight:  # one more cut, on the mean of the tail
                probability, at = np.concatenate([piece[3] for piece in pieces]), points.stages[-1]
                each = np.vstack(found) / probability[:, None]
                tail = tail_weights(each @ np.append(1, at[~np.isnan(at)]), probability, instance.risk.tail)
                sums = np.vstack([sums, tail @ each])
            store.put(key, {"sums": sums}, compress=False)
        sums, self._anchor = store.get(key)["sums"], points.stages[-1]
        self._rounds[key], self._touching[key] = (
            self._workers.share(Cuts(key, sums[:, 0], sums[:, 1:])),
            points.stages[-1],
        )
        return sums

    def solve_subproblems(self, commitment: Array, deadline: Deadline, integer: bool, exactly: bool = False) -> float:
        """The commitment's expected cost with all else relaxed, by its cuts. It is infinite if there are none."""
        instance, groups = self._instance, self.shape.groups
        assert instance is not None
        if not self._calls:  # the master knows what the first stage costs
            self.master("relax", deadline)
        if (sums := self.cut_at(Points([commitment], np.ones((1, len(groups)))), deadline, exactly)) is None:
            return np.inf
        weights, risk = np.array([instance.probability[group].sum() for group in groups]), instance.risk
        weights = np.append((1 - risk.weight) * weights, risk.weight) if risk.weight else weights
        chosen = commitment[~np.isnan(commitment)]
        priced = Evaluated(commitment, float(self._first_stage_cost @ chosen + weights @ sums @ np.append(1, chosen)))
        self.centre = min(self.centre, priced, key=lambda one: one.cost)
        self.best = min(self.best, priced, key=lambda one: one.cost) if integer else self.best
        return priced.cost

    def _pieces(self, instance: Instance, weights: Array, points: Points) -> list[tuple[int, int, Array, Array]]:
        """For each task: its group, its point, and its scenarios with the probabilities that they stand for."""
        pieces = []
        for g, group in enumerate(self.shape.groups):
            wanted = max(2, round(self._sample * weights[g])) if self._sample else len(group)
            members, probability = stratified(group, instance.probability[group], wanted)
            evenly = (0.5 + _GOLDEN * np.arange(len(members))) % 1  # so that each point has scenarios of every kind
            point = np.searchsorted(np.cumsum(points.weights[:-1, g]), evenly)
            for own in groups_of(point):
                parts = np.array_split(own, -(-len(own) // tuning.PRICED_TOGETHER))
                pieces += [(g, int(point[own[0]]), members[part], probability[part]) for part in parts]
        return pieces
