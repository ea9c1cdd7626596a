"""mpi-sppy's progressive hedging, with our MILP solver in place of Pyomo's.

Only on/off states are hedged: for a binary x the proximal term ρ/2·(x − x̄)² is linear, so no solver needs a
mixed-integer QP. A solve that fails ends the run, so no bound is ever summed with a stale one.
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
from stochcgen.power.milp.dive import Solution, restoring_bounds
from stochcgen.power.milp.search import prove, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.sppy import MPI, PH, ScenarioNode
from stochcgen.power.model.system import PowerSystem


class Subproblem:
    """A bundle's extensive form. Vectors over the hedged states run stage by stage."""

    def __init__(self, subproblems: Subproblems, instance: Instance, bundle: Bundle, hedged: list[Array]) -> None:
        self.bundle, own = bundle, instance.take(bundle.members)
        self.probability = float(instance.probability[bundle.members].sum())
        self.milp = subproblems.fresh().milp(own)
        self.milp.load(own)
        self._variables = np.concatenate([self.milp.layout.index["on"][mask] for mask in hedged])
        self.columns = self.milp.matrix.columns[0, self._variables]
        self.last: Solution | None = None

    def _charge(self, extra: Array) -> None:
        costs = np.zeros(len(self.milp.layout.cost))
        costs[self._variables] = extra
        self.milp.set_costs(costs)

    def solve(self, extra: Array, fixed: Array, gap: float) -> Solution:
        """Dive with `extra` added to the hedged states' costs. `fixed` has a value or NaN for each of them."""
        self._charge(extra)
        start, held = self.last.values if self.last else None, ~np.isnan(fixed)
        with restoring_bounds(self.milp):
            self.milp.lp.set_bounds(self.columns[held], fixed[held], fixed[held])
            if start is not None:
                start, gap = start.copy(), max(gap, tuning.LATER_DIVE_GAP)
                start[self.columns[held]] = fixed[held]
            self.last = search(self.milp, gap, Deadline(), start, nodes=0, precision=tuning.PRECISION)
        return self.last

    def bound(self, weights: Array, gap: float, nodes: int | None, effort: Deadline) -> float:
        self._charge(weights)
        return prove(self.milp, np.inf, gap, nodes, effort, self.last.values if self.last else None)[0]


class ExactDivisor(int):
    def __rtruediv__(self, other: int) -> Any:
        return Fraction(other, int(self))


class MilpPH(PH):
    """mpi-sppy's scenarios are bundles. Each model has `on[unit, step]` at `on_cost`, and the rest of its `cost`."""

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
        self.subproblems: dict[str, Subproblem] = {}
        self.system, self.instance, self.bundles, self.gap = subproblems.system, instance, bundling, gap
        self.unit_costs = _unit_costs(self.system)

        def create(name: str) -> Any:
            bundle = bundling.bundles[int(name.removeprefix("bundle"))]
            self.subproblems[name] = Subproblem(subproblems, instance, bundle, bundling.hedged)
            return self._model(self.subproblems[name])

        super().__init__(options, scenario_creator=create, all_nodenames=bundling.node_names, **more)

    def _model(self, subproblem: Subproblem) -> Any:
        model, names = pyo.ConcreteModel(), self.system.case.units.index
        places = [(names[u], t + 1) for mask in self.bundles.hedged for u, t in np.argwhere(mask).tolist()]
        costs = np.concatenate([self.unit_costs[mask] for mask in self.bundles.hedged])
        model.on = pyo.Var(places, domain=pyo.Binary, initialize=0)
        model.on_cost = pyo.Param(places, initialize=dict(zip(places, costs.tolist(), strict=True)))
        model.cost = pyo.Param(initialize=0.0, mutable=True)
        model.objective = pyo.Objective(
            expr=model.cost + pyo.quicksum(model.on_cost[at] * model.on[at] for at in places)
        )
        model._mpisppy_probability, model._mpisppy_node_list = subproblem.probability, []
        states, parent, reach = iter(model.on.values()), None, 1.0
        for stage, ((name, probability), mask) in enumerate(
            zip(subproblem.bundle.path, self.bundles.hedged, strict=True), 1
        ):
            shared = [next(states) for _ in range(mask.sum())]
            model._mpisppy_node_list.append(
                ScenarioNode(name, probability / reach, stage, 0, shared, model, parent_name=parent)
            )
            parent, reach = name, probability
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
        began, terms, subproblem = time.monotonic(), s._mpisppy_model, self.subproblems[k]
        if self.extensions is not None:
            self.extobject.pre_solve(s)
        extra = pyo.value(terms.W_on) * self.read(k, "W")
        if pyo.value(terms.prox_on):
            extra += self.read(k, "rho") * (0.5 - self.read(k, "xbars"))
        fixed = np.array([state.value if state.fixed else np.nan for state in s.on.values()], dtype=float)
        found = subproblem.solve(extra, fixed, self.gap / 2)
        states = np.round(found.values[subproblem.columns])
        self.set_states(k, states)
        s.cost, data = found.objective - float((extra + list(s.on_cost.values())) @ states), s._mpisppy_data
        data.solution_available, data.inner_bound, data.outer_bound = True, found.objective, found.bound
        if self.extensions is not None:
            self.extobject.post_solve(s, None)
        return time.monotonic() - began

    def read(self, name: str, quantity: str) -> Array:
        """A bundle's W, rho or xbars."""
        model = self.local_scenarios[name]
        parameter = getattr(model._mpisppy_model, quantity)
        return np.array([pyo.value(parameter[index]) for index in model._mpisppy_data.nonant_indices], dtype=float)

    def set_states(self, name: str, states: Array) -> None:
        for variable, value in zip(self.local_scenarios[name].on.values(), states.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def gathered(self, local: dict[Any, Any]) -> dict[Any, Any]:
        """Every rank's entries, on every rank."""
        parts = self.mpicomm.bcast(self.mpicomm.gather(local, root=0), root=0)
        return {key: value for part in parts for key, value in part.items()}

    def lagrangian_bound(self, nodes: int | None, effort: Deadline) -> float:
        """With the present weights. They are centred at each node, as the bound needs, whatever an extension did."""
        weights = self.gathered(
            {name: (one.bundle, one.probability, self.read(name, "W")) for name, one in self.subproblems.items()}
        )
        ends, sums = np.cumsum([mask.sum() for mask in self.bundles.hedged])[:-1], dict[str, Any]()
        for bundle, probability, values in weights.values():
            for (node, reach), part in zip(bundle.path, np.split(values, ends), strict=True):
                sums[node] = sums.get(node, 0.0) + probability / reach * part
        total = 0.0
        for name, one in self.subproblems.items():
            centred = weights[name][2] - np.concatenate([sums[node] for node, _ in one.bundle.path])
            total += one.probability * one.bound(centred, self.gap / 4, nodes, effort)
        return float(self.mpicomm.allreduce(total, op=MPI.SUM))


def _unit_costs(system: PowerSystem) -> Array:
    """A step at minimum output, and a start and a stop spread over the shortest run, as [unit, step]."""
    switching = np.array([(unit.startup_costs[-1] + unit.shutdown_cost) / unit.up_steps for unit in system.units])
    cost = system.step_hours * np.abs(running_costs(system)[0]) + np.abs(switching)[:, None]
    return np.maximum(cost, 1e-3 * cost.max(initial=1.0))
