"""The extensive form as a matrix in which each decision and each row appears once.

mpi-sppy builds the extensive form of the tree, with one variable standing for all of a stage's decisions. Its ties say
which scenarios' copies of the template's columns are one column.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.milp.template import PYOMO, template_of
from stochcgen.power.model.builder import VariableLayout
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.sppy import ScenarioNode, create_EF
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.tree import branching_steps


@dataclass(frozen=True)
class Matrix:
    """What is uncertain enters only the variables' bounds, so one matrix serves every instance with the same tree."""

    layout: VariableLayout
    columns: Array  # [scenario, variable of the layout]
    rows: Any
    row_lower: Array
    row_upper: Array
    links: Arrays  # the rows that tie units together, by kind, as [scenario, component, step]

    def at(self, scenario: int, variables: Array) -> Array:
        """The columns of some of a scenario's variables. −1, for no variable, stays −1."""
        return np.where(variables >= 0, self.columns[scenario, variables], -1)


def stage_starts(nodes: Array) -> list[int]:
    """Stage 0 is the first stage. Stage k + 1 begins at entry k, and the last of them holds what is never shared."""
    return [0, *branching_steps(nodes), nodes.shape[1]]


def extensive_form(instance: Instance, scenario: Callable[[int], tuple[Any, list[list[Any]]]]) -> Any:
    """mpi-sppy's model. `scenario` gives a scenario's Pyomo model, and its variables stage by stage."""
    stages = list(pairwise(stage_starts(instance.nodes)))

    def create(name: str) -> Any:
        model, variables = scenario(s := int(name[1:]))
        path, reach = [ScenarioNode("ROOT", 1.0, 1, 0, variables[0], model)], 1.0
        for (begin, _), shared in zip(stages, variables[1:], strict=False):
            sharing = instance.nodes[:, begin] == instance.nodes[s, begin]
            if sharing.sum() == 1:
                break
            parent, probability = path[-1].name, instance.probability[sharing].sum()
            name = f"{parent}_{instance.nodes[s, begin]}"
            path.append(ScenarioNode(name, probability / reach, len(path) + 1, 0, shared, model, parent_name=parent))
            reach = probability
        model._mpisppy_probability, model._mpisppy_node_list = float(instance.probability[s]), path
        return model

    return create_EF([f"s{s}" for s in range(len(instance))], create, suppress_warnings=True)


def _owners(instance: Instance) -> Array:
    """For each [scenario, stage], the scenario whose copy of that stage's decisions it uses."""
    count = len(stage_starts(instance.nodes)) + 1
    owners, places = np.repeat(np.arange(len(instance))[:, None], count, axis=1), {}

    def outline(s: int) -> tuple[Any, list[list[Any]]]:
        model = pyo.ConcreteModel()
        model.stage, model.cost = pyo.Var(range(count)), pyo.Objective(expr=0)
        places.update({id(variable): (s, k) for k, variable in model.stage.items()})
        return model, [[variable] for variable in model.stage.values()]

    if len(instance) > 1:
        with PYOMO:
            model = extensive_form(instance, outline)
        for tie in model._C_EF_.values():
            copy, original = (places[id(variable)] for variable in tie.body.linear_vars)
            owners[copy] = original[0]
    return owners


def compile_matrix(system: PowerSystem, instance: Instance, first_stage_rows: bool = True) -> Matrix:
    """Leave out `first_stage_rows` when every first-stage variable will be fixed."""
    template, owners, starts = template_of(system), _owners(instance), stage_starts(instance.nodes)
    layout = template.layout

    def numbered(steps: Array, wanted: Array | bool = True) -> tuple[Array, Array]:
        """Which of these each scenario owns, and the number of the copy that it uses."""
        owner = owners[:, np.searchsorted(starts, steps, side="right")]
        own = (owner == np.arange(len(owners))[:, None]) & wanted
        return own, np.take_along_axis(np.cumsum(own).reshape(own.shape) - 1, owner, axis=0)

    own, columns = numbered(np.where(layout.first_stage, -1, layout.step))
    row_step = template.row_step
    kept, row_numbers = numbered(row_step, first_stage_rows | (row_step >= 0))
    parts = []
    for chosen, at in zip(kept, columns, strict=True):
        rows = template.rows[chosen]
        parts.append(sparse.csr_array((rows.data, at[rows.indices], rows.indptr), shape=(rows.shape[0], own.sum())))
    lower, upper = (np.broadcast_to(side, kept.shape)[kept] for side in (template.row_lower, template.row_upper))
    links = {kind: row_numbers[:, rows] for kind, rows in template.links.items()}
    return Matrix(layout, columns, sparse.vstack(parts, format="csr"), lower, upper, links)
