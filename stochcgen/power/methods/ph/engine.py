"""mpi-sppy's progressive hedging, with each subproblem solved on the tuned path.

mpi-sppy owns the ranks, the node averages and the weights. Only on/off states are hedged: for a binary x the proximal
term ρ/2·(x − x̄)² is linear, so HiGHS, which solves no mixed-integer QP, needs no approximation of it.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.ph.bundles import Bundle, Bundling
from stochcgen.power.milp import search
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.matrix import Matrix, compile_matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.sppy import MPI, PH, ScenarioNode
from stochcgen.power.model.system import PowerSystem


class Subproblem:
    """A bundle's extensive form. Vectors over the hedged states run stage by stage."""

    def __init__(
        self,
        system: PowerSystem,
        instance: Instance,
        bundle: Bundle,
        hedged: list[Array],
        matrices: dict[bytes, Matrix],
    ) -> None:
        self.bundle = bundle
        self.instance = instance.take(bundle.members)
        self.probability = float(instance.probability[bundle.members].sum())
        shape = self.instance.nodes.tobytes()
        if shape not in matrices:
            matrices[shape] = compile_matrix(system, self.instance, Deadline())
        self.milp = Milp(system, matrices[shape])
        self.milp.load(self.instance)
        self.variables = np.concatenate([self.milp.layout.index["on"][mask] for mask in hedged])

    def solve(self, extra: Array, gap: float, start: Array | None, branching: Deadline | None = None) -> Solution:
        """Dive with `extra` added to the hedged states' costs, and then branch until `branching`, if it is given."""
        self._charge(extra)
        dive_gap = 0.0 if start is None else tuning.LATER_DIVE_GAP
        return search.search(self.milp, gap, Deadline(), start, branching is not None, branching, dive_gap=dive_gap)

    def bound(self, weights: Array) -> float:
        self._charge(weights)
        return self.milp.relax(Deadline())

    def _charge(self, extra: Array) -> None:
        costs = np.zeros(len(self.milp.layout.cost))
        costs[self.variables] = extra
        self.milp.set_costs(costs)

    def states(self, values: Array) -> Array:
        return values[self.milp.matrix.columns[0, self.variables]]


class SppyHedging(PH):
    def __init__(self, system: PowerSystem, instance: Instance, bundling: Bundling) -> None:
        self.subproblems: dict[str, Subproblem] = {}
        self._bundling, matrices = bundling, dict[bytes, Matrix]()

        def create(name: str) -> Any:
            bundle = bundling.bundles[int(name.removeprefix("bundle"))]
            self.subproblems[name] = Subproblem(system, instance, bundle, bundling.hedged, matrices)
            return self._handle(self.subproblems[name])

        options = {
            "solver_name": "highs",
            "PHIterLimit": 0,
            "defaultPHrho": 1.0,
            "convthresh": 0,
            "verbose": False,
            "display_progress": False,
            "toc": False,
            "turn_off_names_check": True,
        }
        names = [f"bundle{number}" for number in range(len(bundling.bundles))]
        super().__init__(options, names, create, all_nodenames=bundling.node_names)
        self.attach_Ws_and_prox()

    def _handle(self, subproblem: Subproblem) -> Any:
        """The model through which mpi-sppy sees a bundle: its hedged states, by tree node."""
        model = pyo.ConcreteModel()
        model.on = pyo.Var(range(len(subproblem.variables)), bounds=(0, 1), initialize=0.0)
        model.cost = pyo.Objective(expr=0)
        model._mpisppy_probability = subproblem.probability
        model._mpisppy_node_list = []
        states, parent, reach = iter(model.on.values()), None, 1.0
        for stage, ((name, probability), mask) in enumerate(
            zip(subproblem.bundle.path, self._bundling.hedged, strict=True), 1
        ):
            shared = [next(states) for _ in range(mask.sum())]
            model._mpisppy_node_list.append(
                ScenarioNode(name, probability / reach, stage, 0, shared, model, parent_name=parent)
            )
            parent, reach = name, probability
        return model

    def read(self, name: str, quantity: str) -> Array:
        """A bundle's W or xbars."""
        model = self.local_scenarios[name]
        parameter = getattr(model._mpisppy_model, quantity)
        return np.array([parameter[index].value for index in model._mpisppy_data.nonant_indices], dtype=float)

    def write(self, name: str, quantity: str, values: Array) -> None:
        """Set a bundle's W or rho."""
        model = self.local_scenarios[name]
        for index, value in zip(model._mpisppy_data.nonant_indices, values.tolist(), strict=True):
            getattr(model._mpisppy_model, quantity)[index] = value

    def average(self, vectors: dict[str, Array]) -> dict[str, Array]:
        """Make these the bundles' states, and give each bundle the averages at its nodes."""
        for name, vector in vectors.items():
            for variable, value in zip(self.local_scenarios[name].on.values(), vector.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
        self.Compute_Xbar()
        return {name: self.read(name, "xbars") for name in vectors}

    def expectation(self, values: dict[str, float]) -> float:
        local = sum(self.subproblems[name].probability * value for name, value in values.items())
        return float(self.mpicomm.allreduce(local, op=MPI.SUM))

    def gathered(self, local: dict[Any, Any]) -> dict[Any, Any]:
        """Every rank's entries, on every rank."""
        parts = self.mpicomm.bcast(self.mpicomm.gather(local, root=0), root=0)
        return {key: value for part in parts for key, value in part.items()}
