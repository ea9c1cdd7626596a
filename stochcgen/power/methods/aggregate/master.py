"""The master MILP of method aggregate: cluster means, and the cuts that lift them. It lives on an actor.

    minimise    c·x + Σ_k p_k · (d·y_k + (1 − ε) · e_k)
    subject to  y_k is a dispatch of cluster k's mean under x, with the fast-start units relaxed
                d·y_k + e_k >= Σ_{g in k} (p_g / p_k) · θ_g,  e_k >= 0       for each cluster k
                θ_g >= constant + slope·x                                    for each group g and round of cuts

Here θ_g is the estimate of group g's cost beyond the first stage, e_k is a cluster's excess, and ε is the discount.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.power.methods.aggregate.groups import group_probabilities
from stochcgen.power.methods.aggregate.shortfall_rows import ShortfallRows
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.milp.lp import Row
from stochcgen.power.milp.matrix import compile_matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import prove, relaxation, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

# How far the master is solved: its LP, a dive, a dive and brief branching, or branching for the bound alone.
Action = Literal["relax", "dive", "branch", "prove"]

_MONEY = 1e3  # the unit of cost columns and rows, which keeps their coefficients near the others'
_LEAST_SLOPE = 1e-5  # a smaller one is the LP's rounding error
_WITNESS_PROBABILITY = 1e-12  # so that a witness constrains the first stage, and costs nothing


@dataclass(frozen=True)
class Cuts:
    """One round's optimality cuts. Group g's mean cost beyond the first stage is at least constant[g] + slope[g] · x.

    Under risk, one more entry says the same of the tail's.
    """

    key: str
    constant: Array
    slope: Array


@dataclass(frozen=True)
class Shape:
    """What decides the master's matrix.

    A witness is a scenario that some commitment could not serve. The master holds it whole, in place of the
    feasibility cuts that it would give one at a time.
    """

    groups: list[Array]  # of alike scenarios, over which the cuts are summed
    clusters: list[Array]  # each lists some groups
    witnesses: tuple[int, ...] = ()
    on: Array | None = None  # states that the slow units are held to, which leaves only amounts to choose

    @property
    def key(self) -> str:
        arrays = [*self.groups, *self.clusters, np.array(self.witnesses)]
        if self.on is not None:
            arrays.append(self.on)
        return key_of("shape", *arrays)

    @property
    def scenarios(self) -> list[Array]:
        """The scenarios of each cluster."""
        return [np.concatenate([self.groups[g] for g in cluster]) for cluster in self.clusters]


@dataclass(frozen=True)
class Request:
    """One solve of the master."""

    action: Action
    gap: float
    nodes: int | None  # the limit on branching
    start: Array | None  # a first stage to branch from
    effort: Deadline  # for improving a solution or a bound
    goal: float  # the bound at which "prove" ends


class Master:
    """Each cluster pays for its mean's dispatch, and an excess wherever its groups' cuts come to more than that."""

    def __init__(self, system: PowerSystem, instance: Instance, shape: Shape) -> None:
        self._shape = shape
        self._risk_weight = instance.risk.weight
        self._group_probability = group_probabilities(instance, shape.groups)
        # With one scenario in each cluster, the master is the extensive form.
        self._is_exact = len(shape.clusters) == len(instance)
        self.milp = Milp(system, compile_matrix(system, self._means(instance)))
        self.load(instance)

        self._rounds: list[str] = []  # the keys of the cuts that it has, oldest first
        self._first_stage_columns = self.milp.matrix.columns[0, self.milp.layout.first_stage]
        self._estimate_columns = self.milp.lp.add_columns(np.zeros(len(shape.groups)), -np.inf)
        self._excess_columns = np.zeros(0, dtype=int)  # which come with the first cuts
        if not self._is_exact:
            shortfall_rows = ShortfallRows(system, self.milp.matrix, instance, shape.scenarios)
            self.milp.find_lazy_constraints = shortfall_rows.violated

    def _means(self, instance: Instance) -> Instance:
        """Give the master's own scenarios: the clusters' means, and then the witnesses."""
        witnesses = [np.array([s]) for s in self._shape.witnesses]
        means = instance.merge([*self._shape.scenarios, *witnesses])
        is_cluster = np.arange(len(means)) < len(self._shape.clusters)
        probability = np.where(is_cluster, means.probability, _WITNESS_PROBABILITY)
        return replace(means, probability=probability / probability.sum())

    @property
    def _cluster_probability(self) -> Array:
        return self.milp.instance.probability[: len(self._shape.clusters)]

    def load(self, instance: Instance) -> None:
        self.instance_key = instance.key
        fixed = None if self._shape.on is None else self.milp.layout.with_states(self._shape.on)
        self.milp.load(self._means(instance), fixed, relax_recourse=not self._is_exact)

    def holds_only(self, rounds: list[Cuts]) -> bool:
        """Say whether all its cuts are among these."""
        return set(self._rounds) <= {cuts.key for cuts in rounds}

    def add_cuts(self, rounds: list[Cuts]) -> None:
        """Add the rounds that it does not have yet."""
        rows: dict[object, Row] = {}
        if rounds and not self._rounds:
            rows |= self._add_excess()
            if self._risk_weight:
                self._estimate_columns = np.append(self._estimate_columns, self._add_tail())
        for cuts in rounds:
            if cuts.key in self._rounds:
                continue
            self._rounds.append(cuts.key)
            for g, estimate in enumerate(self._estimate_columns):
                slope = cuts.slope[g]
                factors = np.append(np.where(np.abs(slope) > _LEAST_SLOPE, -slope / _MONEY, 0), 1)
                columns = np.append(self._first_stage_columns, estimate)
                rows["cut", cuts.key, g] = Row(columns, factors, cuts.constant[g] / _MONEY, np.inf)
        self.milp.lp.add_rows(rows)

    def _add_excess(self) -> dict[object, Row]:
        """Add a column for each cluster's excess, and give the rows that tie it to the groups' estimates."""
        milp = self.milp
        probability = self._cluster_probability
        self._excess_columns = milp.lp.add_columns(_MONEY * probability, 0.0)
        dispatch_cost = np.where(milp.layout.first_stage, 0, milp.layout.cost) / _MONEY
        rows: dict[object, Row] = {}
        for k, groups in enumerate(self._shape.clusters):
            shares = self._group_probability[groups] / probability[k]
            columns = np.concatenate(
                [milp.matrix.columns[k], self._excess_columns[[k]], self._estimate_columns[groups]]
            )
            factors = np.concatenate([dispatch_cost, np.ones(1), -shares])
            rows["excess", k] = Row(columns, factors, -milp.lp.offset / _MONEY, np.inf)
        return rows

    def _add_tail(self) -> int:
        """Add a column that estimates the tail's cost beyond the first stage, and give its number.

        The risk's weight falls on a premium, which is at least what the tail costs more than the mean.
        """
        lp = self.milp.lp
        later_columns = np.setdiff1d(np.flatnonzero(lp.cost), self._first_stage_columns)
        tail, premium = lp.add_columns(np.array([0, _MONEY * self._risk_weight]), 0.0)
        lp.lower[tail] = -np.inf
        columns = np.append(later_columns, [premium, tail])
        factors = np.append(lp.cost[later_columns] / _MONEY, [1, -1])
        lp.add_rows({("tail",): Row(columns, factors, -lp.offset / _MONEY, np.inf)})
        return int(tail)

    def solve(self, request: Request) -> Arrays:
        """Give the bound, and the solution's objective, first stage and gas offtake. "binding" has the cuts' duals."""
        milp = self.milp
        gap = request.gap
        self._discount_excess(gap)
        bound = relaxation(milp, gap, Deadline())
        objective = bound
        values = milp.lp.values
        cut_duals = self._cut_duals()

        if request.action != "relax":
            self._drop_slack_cuts()
            start = None if request.start is None else milp.spread(request.start)
            if request.action == "prove":
                bound, _ = prove(milp, request.goal, gap, request.nodes, request.effort, start)
            else:
                nodes = request.nodes if request.action == "branch" else 0
                solution = search(milp, gap, Deadline(), start, nodes, request.effort)
                bound = solution.bound
                objective = solution.objective
                values = solution.values
        return {
            "bound": np.array(bound),
            "objective": np.array(objective),
            "binding": cut_duals,
            "commitment": milp.first_stage(values),
            "first_stage_cost": milp.layout.cost[milp.layout.first_stage],
            "offtake": milp.read("offtake", values),
            "profile_values": milp.instance.profile_values,
        }

    def _discount_excess(self, discount: float) -> None:
        """Where there is an excess, every dispatch that stays below the cuts costs the same, and the simplex method
        wanders among those. A small discount on the excess breaks the tie, and can only lower the bound.
        """
        if self._rounds:
            self.milp.lp.cost[self._excess_columns] = (1 - discount) * _MONEY * self._cluster_probability

    def _cut_duals(self) -> Array:
        """Give the dual of each round's cut for each group, with 0 for a cut that has been dropped."""
        lp = self.milp.lp
        duals = lp.duals()
        rows = [lp.keys.get(("cut", key, g)) for key in self._rounds for g in range(len(self._shape.groups))]
        return np.array([0.0 if row is None else max(duals[row], 0.0) for row in rows])

    def _drop_slack_cuts(self) -> None:
        """Dense rows slow a dive. The newest cuts stay even if they are slack, as they tell of the last commitment."""
        older = self._rounds[:-1]
        self.milp.lp.drop_slack_rows(lambda key: key[0] == "cut" and key[1] in older)


def solve_master(
    worker: PowerWorker, affinity: str, instance: Instance, shape: Shape, rounds: list[Cuts], request: Request
) -> Arrays:
    """Solve the master that this actor keeps. It is built again only for a new shape, or if its cuts no longer hold."""
    shape_key, master = worker.cache.get(affinity, (None, None))
    if shape_key != shape.key or not master.holds_only(rounds):
        master = Master(worker.subproblems.system, instance, shape)
        worker.cache[affinity] = (shape.key, master)
    elif master.instance_key != instance.key:
        master.load(instance)
    master.add_cuts(rounds)
    return master.solve(request)
