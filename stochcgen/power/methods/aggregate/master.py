"""The master MILP of method aggregate: cluster means, and the cuts that lift them."""

from typing import NamedTuple

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.methods.aggregate.tail_rows import TailRows
from stochcgen.power.methods.subproblems import SubproblemSolver
from stochcgen.power.milp.highs import Row
from stochcgen.power.milp.matrix import compile_matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance

_MONEY = 1e3  # the unit of the cost columns and rows, which keeps their coefficients near the others'


class Cut(NamedTuple):
    """A group's mean cost beyond the first stage is at least constant + slope · first stage."""

    group: int
    constant: float
    slope: Array


class Master:
    """Each cluster pays its mean's dispatch, and an excess wherever its groups' cuts come to more than that."""

    def __init__(
        self,
        subproblems: SubproblemSolver,
        instance: Instance,
        groups: list[Array],
        clusters: list[Array],
        cuts: list[Cut],
        deadline: Deadline,
    ) -> None:
        scenarios = [np.concatenate([groups[g] for g in members]) for members in clusters]
        means = instance.merge(scenarios)
        self.milp = Milp(subproblems.system, compile_matrix(subproblems.system, means, deadline))
        self.milp.load(means, relax_recourse=True)
        self.milp.more_rows = TailRows(subproblems.system, self.milp.matrix, instance, scenarios).violated
        layout, lp, columns = self.milp.layout, self.milp.lp, self.milp.matrix.columns
        self._clusters, self._first = list(clusters), layout.first_stage
        self._weights = np.array([instance.probability[group].sum() for group in groups])
        self._recourse_cost = np.where(self._first, 0.0, layout.cost)
        self._estimates = lp.add_columns(np.zeros(len(groups)), -np.inf)
        excess = lp.add_columns(_MONEY * means.probability, 0.0)
        rows = {}
        for k, members in enumerate(clusters):
            shares = self._weights[members] / means.probability[k]
            factors = np.concatenate([self._recourse_cost / _MONEY, [1], -shares])
            rows["excess", k] = Row(
                np.concatenate([columns[k], [excess[k]], self._estimates[members]]), factors, 0, np.inf
            )
        lp.add_rows(rows)
        self.cuts: list[Cut] = []
        self.add_cuts(cuts)

    def add_cuts(self, cuts: list[Cut]) -> None:
        first = self.milp.matrix.columns[0, self._first]
        rows = {}
        for number, cut in enumerate(cuts, len(self.cuts)):
            columns = np.append(first, self._estimates[cut.group])
            rows["cut", number] = Row(columns, np.append(-cut.slope / _MONEY, 1), cut.constant / _MONEY, np.inf)
        self.milp.lp.add_rows(rows)
        self.cuts += cuts

    def drop_slack_cuts(self, deadline: Deadline) -> None:
        """Keep the cuts that hold up the LP's bound, and the newest. Dense rows slow a dive."""
        lp = self.milp.lp
        self.milp.relax(deadline)
        duals, newest = lp.duals()[0], len(self.cuts) - len(self._estimates)
        kept = [cut for number, cut in enumerate(self.cuts) if number >= newest or duals[lp.keys["cut", number]]]
        lp.drop_rows(lambda key: key[0] == "cut")
        self.cuts = []
        self.add_cuts(kept)

    def commitment(self, values: Array) -> Array:
        """The first stage of a solution, as a vector of fixed values."""
        return np.where(self._first, self.milp.first_scenario(values), np.nan)

    def start(self, commitment: Array | None) -> Array | None:
        return None if commitment is None else self.milp.spread(commitment)

    def first_stage_cost(self, commitment: Array) -> float:
        return float(self.milp.layout.cost[self._first] @ commitment[self._first])

    def hidden_cost(self, values: Array, group_costs: Array) -> Array:
        """By how much each cluster's mean understates its scenarios' share of the expected cost."""
        seen = self.milp.instance.probability * (values[self.milp.matrix.columns] @ self._recourse_cost)
        return np.array([self._weights[members] @ group_costs[members] for members in self._clusters]) - seen
