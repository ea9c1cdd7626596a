"""The master MILP of method aggregate: cluster means, and the cuts that lift them. It lives on an actor."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.deadline import Deadline
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.tail_rows import TailRows
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.milp import exact_fuel
from stochcgen.power.milp.highs import Row
from stochcgen.power.milp.matrix import compile_matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.milp.tuning import SMALL_MILP
from stochcgen.power.model.fuel import MONEY
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import key_of

Action = Literal["relax", "dive", "branch"]


@dataclass(frozen=True)
class Cuts:
    """One round's Benders cuts. Group g's mean cost beyond the first stage is at least constant[g] + slope[g] · x."""

    key: str
    constant: Array
    slope: Array


@dataclass(frozen=True)
class Shape:
    """Cuts are summed over `groups` of alike scenarios, and each cluster lists some groups.

    A witness is a scenario that some commitment could not serve. The master holds it whole, at no cost. `on` holds
    on/off states to keep, or NaN.
    """

    groups: list[Array]
    clusters: list[Array]
    witnesses: tuple[int, ...] = ()
    on: Array | None = None

    @property
    def key(self) -> str:
        return key_of(
            "shape", *self.groups, *self.clusters, np.array(self.witnesses), 0 if self.on is None else self.on
        )

    @property
    def scenarios(self) -> list[Array]:
        return [np.concatenate([self.groups[g] for g in members]) for members in self.clusters]


class Master:
    """Each cluster pays its mean's dispatch, and an excess wherever its groups' cuts come to more than that."""

    def __init__(self, system: PowerSystem, instance: Instance, shape: Shape, deadline: Deadline) -> None:
        self._shape, scenarios = shape, shape.scenarios
        self._exact = len(scenarios) == len(instance)
        self.milp = Milp(system, compile_matrix(system, self._means(instance), deadline))
        self.load(instance)
        self._rounds: set[str] = set()
        self._first = self.milp.layout.first_stage
        self._estimates = self.milp.lp.add_columns(np.zeros(len(shape.groups)), -np.inf)
        self._weights = np.array([instance.probability[group].sum() for group in shape.groups])
        if not self._exact:
            self.milp.more_rows = TailRows(system, self.milp.matrix, instance, scenarios).violated

    def _means(self, instance: Instance) -> Instance:
        count = len(self._shape.clusters)
        means = instance.merge([*self._shape.scenarios, *(np.array([s]) for s in self._shape.witnesses)])
        weights = np.where(np.arange(len(means)) < count, means.probability, 1e-12)
        return replace(means, probability=weights / weights.sum())

    def load(self, instance: Instance) -> None:
        self.key, on = instance.key, self._shape.on
        fixed = None if on is None else self.milp.layout.with_states(on)
        self.milp.load(self._means(instance), fixed, relax_recourse=not self._exact)

    def add_cuts(self, rounds: list[Cuts]) -> None:
        milp, rows = self.milp, dict[object, Row]()
        if rounds and not self._rounds:
            probability = milp.instance.probability[: len(self._shape.clusters)]
            excess = milp.lp.add_columns(MONEY * probability, 0.0)
            for k, members in enumerate(self._shape.clusters):
                own = np.where(self._first, 0, milp.cost) / MONEY
                parts = [own, np.ones(1), -self._weights[members] / probability[k]]
                columns = [milp.matrix.columns[k], [excess[k]], self._estimates[members]]
                rows["excess", k] = Row(np.concatenate(columns), np.concatenate(parts), 0, np.inf)
        first = milp.matrix.columns[0, self._first]
        for cuts in (cuts for cuts in rounds if cuts.key not in self._rounds):
            self._rounds.add(cuts.key)
            for g, estimate in enumerate(self._estimates):
                factors = np.append(np.where(np.abs(cuts.slope[g]) > 1e-5, -cuts.slope[g] / MONEY, 0), 1)
                rows["cut", cuts.key, g] = Row(np.append(first, estimate), factors, cuts.constant[g] / MONEY, np.inf)
        if milp.lp.add_rows(rows):
            milp.lp.expect_dense_rows()

    def holds_only(self, rounds: set[str]) -> bool:
        return self._rounds <= rounds

    def drop_slack_cuts(self, newest: str, deadline: Deadline) -> None:
        """Keep the cuts that hold up the LP's bound, and the newest. Dense rows slow a dive."""
        lp = self.milp.lp
        self.milp.relax(deadline)
        duals, rows = lp.duals(), dict(lp.keys)
        lp.drop_rows(lambda key: key[0] == "cut" and key[1] != newest and not duals[rows[key]])

    def solve(self, action: Action, gap: float, start: Array | None, effort: Deadline) -> Arrays:
        milp, deadline = self.milp, Deadline()
        if action == "relax":
            objective = bound = milp.relax(deadline)
            values = milp.lp.values
            if bound == np.inf:
                raise Infeasible
        else:
            begin = None if start is None else milp.spread(start)
            haste = tuning.HASTY_DIVE_GAPS[start is not None] * (len(milp.integers) <= SMALL_MILP)
            solution = search(milp, gap, deadline, begin, action == "branch", effort, dive_gap=haste)
            objective, bound, values = solution.objective, solution.bound, solution.values
        answer = {
            "bound": np.array(bound),
            "objective": np.array(objective),
            "commitment": np.where(self._first, milp.first_scenario(values), np.nan),
            "first_stage_cost": milp.layout.cost[self._first],
        }
        if milp.system.joint:
            answer |= {
                "offtake": milp.layout.read("offtake", values[milp.matrix.columns]),
                "shares": milp.instance.shares,
            }
            if action == "branch" and self._exact and exact_fuel.breakpoints_can_pay(milp, 1.0):
                answer["refined"] = np.array(exact_fuel.add_breakpoints(milp, values))
        return answer


def solve_master(
    worker: PowerWorker,
    home: str,
    instance: Instance,
    shape: Shape,
    rounds: list[Cuts],
    action: Action,
    gap: float,
    start: Array | None,
    effort: Deadline,
) -> Arrays:
    """The master is built again only if this actor has none of this shape, or its cuts no longer hold."""
    name, master = worker.held.get(home, (None, None))
    wanted = shape.key, instance.gas_ids[:1].tolist()
    if name != wanted or not master.holds_only({cuts.key for cuts in rounds}):
        master = Master(worker.subproblems.system, instance, shape, Deadline())
        worker.held[home] = wanted, master
    elif master.key != instance.key:
        master.load(instance)
    master.add_cuts(rounds)
    if action != "relax" and len(rounds) > 2:
        master.drop_slack_cuts(rounds[-1].key, Deadline())
    return dict(master.solve(action, gap, start, effort))
