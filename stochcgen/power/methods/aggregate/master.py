"""The master MILP of method aggregate: cluster means, and the cuts that lift them. It lives on an actor."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.shortfall_rows import ShortfallRows
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.milp.lp import Row
from stochcgen.power.milp.matrix import compile_matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import prove, relaxation, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

Action = Literal["relax", "dive", "branch", "prove"]
_MONEY = 1e3  # the unit of cost columns and rows, which keeps their coefficients near the others'


@dataclass(frozen=True)
class Cuts:
    """One round's Benders cuts. Group g's mean cost beyond the first stage is at least constant[g] + slope[g] · x.

    Under risk, one more entry says the same of the tail's.
    """

    key: str
    constant: Array
    slope: Array


@dataclass(frozen=True)
class Shape:
    """Cuts are summed over `groups` of alike scenarios, and each cluster lists some groups.

    A witness is a scenario that some commitment could not serve. The master holds it whole, at no cost. The slow units
    may be held to the states `on`, which leaves only the first stage's amounts to choose.
    """

    groups: list[Array]
    clusters: list[Array]
    witnesses: tuple[int, ...] = ()
    on: Array | None = None

    @property
    def key(self) -> str:
        return key_of(
            "shape", *self.groups, *self.clusters, np.array(self.witnesses), *(() if self.on is None else (self.on,))
        )

    @property
    def scenarios(self) -> list[Array]:
        return [np.concatenate([self.groups[g] for g in members]) for members in self.clusters]


class Master:
    """Each cluster pays its mean's dispatch, and an excess wherever its groups' cuts come to more than that.

    Where there is an excess, any dispatch that stays below the cuts would cost the same, and the simplex method wanders
    among those. So the excess is paid less a small share, the gap that is aimed at. That only lowers the bound.
    """

    def __init__(self, system: PowerSystem, instance: Instance, shape: Shape) -> None:
        self._shape, scenarios = shape, shape.scenarios
        self._risk_weight = instance.risk.weight
        self._exact = len(scenarios) == len(instance)
        self.milp = Milp(system, compile_matrix(system, self._means(instance)))
        self.load(instance)
        self._rounds, self._newest, self._excess = list[str](), "", np.zeros(0, dtype=int)
        self._first = self.milp.layout.first_stage
        self._estimates = self.milp.lp.add_columns(np.zeros(len(shape.groups)), -np.inf)
        self._weights = np.array([instance.probability[group].sum() for group in shape.groups])
        if not self._exact:
            self.milp.more_rows = ShortfallRows(system, self.milp.matrix, instance, scenarios).violated

    def _means(self, instance: Instance) -> Instance:
        count = len(self._shape.clusters)
        means = instance.merge([*self._shape.scenarios, *(np.array([s]) for s in self._shape.witnesses)])
        weights = np.where(np.arange(len(means)) < count, means.probability, 1e-12)
        return replace(means, probability=weights / weights.sum())

    def load(self, instance: Instance) -> None:
        self.key = instance.key
        fixed = None if self._shape.on is None else self.milp.layout.with_states(self._shape.on)
        self.milp.load(self._means(instance), fixed, relax_recourse=not self._exact)

    def add_cuts(self, rounds: list[Cuts]) -> None:
        milp, rows = self.milp, dict[object, Row]()
        if rounds and not self._rounds:
            probability = milp.instance.probability[: len(self._shape.clusters)]
            excess = self._excess = milp.lp.add_columns(_MONEY * probability, 0.0)
            for k, members in enumerate(self._shape.clusters):
                own = np.where(self._first, 0, milp.layout.cost) / _MONEY
                parts = [own, np.ones(1), -self._weights[members] / probability[k]]
                columns = [milp.matrix.columns[k], [excess[k]], self._estimates[members]]
                rows["excess", k] = Row(
                    np.concatenate(columns), np.concatenate(parts), -milp.lp.offset / _MONEY, np.inf
                )
            if self._risk_weight:
                self._estimates = np.append(self._estimates, self._add_tail())
        first = milp.matrix.columns[0, self._first]
        for cuts in (cuts for cuts in rounds if cuts.key not in self._rounds):
            self._rounds.append(cuts.key)
            self._newest = cuts.key
            for g, estimate in enumerate(self._estimates):
                factors = np.append(np.where(np.abs(cuts.slope[g]) > 1e-5, -cuts.slope[g] / _MONEY, 0), 1)
                rows["cut", cuts.key, g] = Row(np.append(first, estimate), factors, cuts.constant[g] / _MONEY, np.inf)
        milp.lp.add_rows(rows)

    def _add_tail(self) -> int:
        """A column for the tail's cost beyond the first stage. The risk's weight falls on its excess over the mean."""
        lp, first = self.milp.lp, self.milp.matrix.columns[0, self._first]
        later = np.setdiff1d(np.flatnonzero(lp.cost), first)
        tail, premium = lp.add_columns(np.array([0, _MONEY * self._risk_weight]), 0.0)
        lp.lower[tail], factors = -np.inf, np.append(lp.cost[later] / _MONEY, [1, -1])
        lp.add_rows({("tail",): Row(np.append(later, [premium, tail]), factors, -lp.offset / _MONEY, np.inf)})
        return int(tail)

    def holds_only(self, rounds: set[str]) -> bool:
        return set(self._rounds) <= rounds

    def solve(
        self, action: Action, gap: float, nodes: int | None, start: Array | None, effort: Deadline, goal: float
    ) -> Arrays:
        """To "prove" is to branch for the bound alone, up to `goal`."""
        milp, deadline = self.milp, Deadline()
        milp.lp.cost[self._excess] = (1 - gap) * _MONEY * milp.instance.probability[: len(self._excess)]
        objective = bound = relaxation(milp, gap, deadline)
        values, duals = milp.lp.values, np.append(milp.lp.duals(), 0)
        rows = [milp.lp.keys.get(("cut", key, g), -1) for key in self._rounds for g in range(len(self._shape.groups))]
        if action != "relax":
            # Dense rows slow a dive. The newest cuts stay, as they tell of the last commitment.
            milp.lp.drop_slack_rows(lambda key: key[0] == "cut" and key[1] != self._newest)
            begin = None if start is None else milp.spread(start)
        if action == "prove":
            bound = prove(milp, goal, gap, nodes, effort, begin)[0]
        elif action != "relax":
            nodes = nodes if action == "branch" else 0
            solution = search(milp, gap, deadline, begin, nodes, effort, branch_to=tuning.BRANCH_TO * gap)
            objective, bound, values = solution.objective, solution.bound, solution.values
        return {
            "bound": np.array(bound),
            "objective": np.array(objective),
            "binding": np.maximum(duals[rows], 0),
            "commitment": milp.first_stage(values),
            "first_stage_cost": milp.layout.cost[self._first],
            "offtake": milp.read("offtake", values),
            "profile_values": milp.instance.profile_values,
        }


def solve_master(
    worker: PowerWorker, affinity: str, instance: Instance, shape: Shape, rounds: list[Cuts], *request: Any
) -> Arrays:
    """The master is built again only if this actor has none of this shape, or its cuts no longer hold."""
    name, master = worker.cache.get(affinity, (None, None))
    if name != shape.key or not master.holds_only({cuts.key for cuts in rounds}):
        master = Master(worker.subproblems.system, instance, shape)
        worker.cache[affinity] = shape.key, master
    elif master.key != instance.key:
        master.load(instance)
    master.add_cuts(rounds)
    return dict(master.solve(*request))
