"""mpi-sppy's progressive hedging (Rockafellar and Wets, 1991), with our MILP solver in place of Pyomo's.

Only on/off states are hedged. For a binary x the proximal term ρ/2·(x − x̄)² is ρ·(1/2 − x̄)·x and a constant, so no
solver needs a mixed-integer QP. A solve that fails ends the run, so no bound is ever summed with a stale one.
"""

import time
from fractions import Fraction
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.ph.bundles import Bundle, Bundling
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.methods.tuning import BOUND_GAP_SHARE, SUBTREE_GAP_SHARE
from stochcgen.power.milp.dive import Solution, restoring_bounds
from stochcgen.power.milp.search import relaxation, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.sppy import MPI, PH, ScenarioNode
from stochcgen.power.model.system import PowerSystem

BUNDLE_PREFIX = "bundle"  # with its number, a bundle's name as one of mpi-sppy's scenarios


class Subproblem:
    """A bundle's extensive form. Vectors over the hedged states run stage by stage."""

    def __init__(self, subproblems: Subproblems, instance: Instance, bundle: Bundle, hedged: list[Array]) -> None:
        scenarios = instance.take(bundle.members)
        self.bundle = bundle
        self.probability = float(instance.probability[bundle.members].sum())
        self.milp = subproblems.fresh().milp(scenarios)
        self.milp.load(scenarios)
        self._variables = np.concatenate([self.milp.layout.index["on"][mask] for mask in hedged])
        self.columns = self.milp.matrix.columns[0, self._variables]

    def _add_to_costs(self, extra_costs: Array) -> None:
        costs = np.zeros(len(self.milp.layout.cost))
        costs[self._variables] = extra_costs
        self.milp.set_costs(costs)

    def solve(self, extra_costs: Array, fixed: Array, gap: float) -> Solution:
        """Dive with `extra_costs` on the hedged states. `fixed` has a value for each of them, or NaN if it is free."""
        self._add_to_costs(extra_costs)
        is_fixed = ~np.isnan(fixed)
        columns = self.columns[is_fixed]
        values = fixed[is_fixed]
        with restoring_bounds(self.milp):
            self.milp.lp.set_bounds(columns, values, values)
            solution = search(self.milp, gap, Deadline(), nodes=0)
        return solution

    def bound(self, weights: Array, gap: float) -> float:
        """Give the LP's bound on the bundle's cost with `weights` on the hedged states, and no proximal term."""
        self._add_to_costs(weights)
        return relaxation(self.milp, gap, Deadline())


class ExactDivisor(int):
    """An integer that gives a fraction, and not a float, when another is divided by it."""

    def __rtruediv__(self, other: int) -> Any:
        return Fraction(other, int(self))


class MilpPH(PH):
    """mpi-sppy's scenarios are our bundles.

    Each has a small Pyomo model that only stands in for its MILP. That has the hedged states `on[unit, step]` at their
    `on_cost`, and the rest of the last solution's `cost` as a parameter.
    """

    n_proc: int

    def __init__(
        self,
        options: dict[str, Any],
        subproblems: Subproblems,
        instance: Instance,
        bundling: Bundling,
        gap: float,
        **more: Any,
    ) -> None:
        self.system = subproblems.system
        self.instance = instance
        self.bundles = bundling
        self.gap = gap
        self.unit_costs = _unit_costs(self.system)
        self.subproblems: dict[str, Subproblem] = {}  # of this rank

        def create(name: str) -> Any:
            bundle = bundling.bundles[int(name.removeprefix(BUNDLE_PREFIX))]
            self.subproblems[name] = Subproblem(subproblems, instance, bundle, bundling.hedged)
            return self._model(self.subproblems[name])

        super().__init__(options, scenario_creator=create, all_nodenames=bundling.node_names, **more)

    def _model(self, subproblem: Subproblem) -> Any:
        hedged = self.bundles.hedged
        names = self.system.case.units.index
        places = [(names[u], t + 1) for mask in hedged for u, t in np.argwhere(mask).tolist()]
        costs = np.concatenate([self.unit_costs[mask] for mask in hedged])

        model = pyo.ConcreteModel()
        model.on = pyo.Var(places, domain=pyo.Binary, initialize=0)
        model.on_cost = pyo.Param(places, initialize=dict(zip(places, costs.tolist(), strict=True)))
        model.cost = pyo.Param(initialize=0.0, mutable=True)
        cost_of_states = pyo.quicksum(model.on_cost[place] * model.on[place] for place in places)
        model.objective = pyo.Objective(expr=model.cost + cost_of_states)

        model._mpisppy_probability = subproblem.probability
        model._mpisppy_node_list = []
        states = iter(model.on.values())
        parent = None
        for stage, (node, mask) in enumerate(zip(subproblem.bundle.path, hedged, strict=True), start=1):
            non_anticipative = [next(states) for _ in range(mask.sum())]
            conditional = node.probability / parent.probability if parent else node.probability
            parent_name = parent.name if parent else None
            model._mpisppy_node_list.append(
                ScenarioNode(node.name, conditional, stage, 0, non_anticipative, model, parent_name=parent_name)
            )
            parent = node
        return model

    def _calculate_scenario_ranks(self) -> None:
        """mpi-sppy deals the bundles by a float's multiples, whose last can fall short, as of 60 on 33 ranks."""
        count: int = self.n_proc
        self.n_proc = ExactDivisor(count)
        super()._calculate_scenario_ranks()
        self.n_proc = count

    def _create_solvers(self, presolve: bool = True) -> None:
        for model in self.local_scenarios.values():
            model._solver_plugin = None

    def solve_one(self, solver_options: Any, k: str, s: Any, **_: Any) -> float:
        """Solve bundle `k`, whose Pyomo model is `s`, and give the seconds that it took. The names are mpi-sppy's."""
        began = time.monotonic()
        if self.extensions is not None:
            self.extobject.pre_solve(s)

        extra_costs = pyo.value(s._mpisppy_model.W_on) * self.read(k, "W")
        if pyo.value(s._mpisppy_model.prox_on):
            extra_costs += self.read(k, "rho") * (0.5 - self.read(k, "xbars"))
        fixed = np.array([state.value if state.fixed else np.nan for state in s.on.values()], dtype=float)
        subproblem = self.subproblems[k]
        solution = subproblem.solve(extra_costs, fixed, SUBTREE_GAP_SHARE * self.gap)

        states = np.round(solution.values[subproblem.columns])
        self.set_states(k, states)
        s.cost = solution.objective - float((extra_costs + list(s.on_cost.values())) @ states)
        s._mpisppy_data.solution_available = True
        s._mpisppy_data.inner_bound = solution.objective
        s._mpisppy_data.outer_bound = solution.bound

        if self.extensions is not None:
            self.extobject.post_solve(s, None)
        return time.monotonic() - began

    def read(self, name: str, quantity: str) -> Array:
        """Give a bundle's "W", "rho" or "xbars"."""
        model = self.local_scenarios[name]
        parameter = getattr(model._mpisppy_model, quantity)
        return np.array([pyo.value(parameter[index]) for index in model._mpisppy_data.nonant_indices], dtype=float)

    def set_states(self, name: str, states: Array) -> None:
        for variable, value in zip(self.local_scenarios[name].on.values(), states.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def gathered(self, local: dict[Any, Any]) -> dict[Any, Any]:
        """Give every rank's entries, on every rank."""
        parts = self.mpicomm.bcast(self.mpicomm.gather(local, root=0), root=0)
        return {key: value for part in parts for key, value in part.items()}

    def lagrangian_bound(self) -> float:
        """Give the bound that the present weights prove (Gade and others, 2016).

        It needs weights whose mean is 0 at each node. An extension may have changed that, so they are centred here.
        """
        weights = {name: self.read(name, "W") for name in self.subproblems}
        means = self._mean_at_nodes(weights)
        total = 0.0
        for name, subproblem in self.subproblems.items():
            centred = weights[name] - np.concatenate([means[node.name] for node in subproblem.bundle.path])
            total += subproblem.probability * subproblem.bound(centred, BOUND_GAP_SHARE * self.gap)
        return float(self.mpicomm.allreduce(total, op=MPI.SUM))

    def _mean_at_nodes(self, weights: dict[str, Array]) -> dict[str, Any]:
        """Give each node's conditional mean of the weights, over the bundles of all ranks."""
        local = {
            name: (subproblem.bundle.path, subproblem.probability, weights[name])
            for name, subproblem in self.subproblems.items()
        }
        stage_ends = np.cumsum([mask.sum() for mask in self.bundles.hedged])[:-1]
        means: dict[str, Any] = {}
        for path, probability, values in self.gathered(local).values():
            for node, of_stage in zip(path, np.split(values, stage_ends), strict=True):
                means[node.name] = means.get(node.name, 0.0) + probability / node.probability * of_stage
        return means


def _unit_costs(system: PowerSystem) -> Array:
    """Give a step's cost at minimum output, with a start and a stop spread over the shortest run, as [unit, step]."""
    switching = np.array([(unit.startup_costs[-1] + unit.shutdown_cost) / unit.up_steps for unit in system.units])
    cost_at_min, _ = running_costs(system)
    cost = system.step_hours * np.abs(cost_at_min) + np.abs(switching)[:, None]
    return np.maximum(cost, tuning.LEAST_STATE_COST * cost.max(initial=1.0))
