"""mpi-sppy's extensive form, compiled to a matrix in which each decision appears once."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.model.builder import ScenarioBuilder, VariableLayout
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.scenario import build_scenario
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
    balance_rows: Array  # [scenario, island, step]

    def at(self, scenario: int, variables: Array) -> Array:
        """The columns of some of a scenario's variables. −1, for no variable, stays −1."""
        return np.where(variables >= 0, self.columns[scenario, variables], -1)


def build_extensive_form(
    system: PowerSystem, instance: Instance, deadline: Deadline, first_stage_rows: bool = True
) -> tuple[Any, list[ScenarioBuilder]]:
    """The Pyomo model. Leave out `first_stage_rows` when every first-stage variable will be fixed."""
    builders: list[ScenarioBuilder] = []
    stages = list(pairwise([0, *branching_steps(instance.nodes), system.steps]))

    def create(name: str) -> Any:
        deadline.check()
        s = int(name[1:])
        own_step = int((instance.nodes[s] != s).sum())
        builder = build_scenario(system, instance, s, own_step, owns_first_stage=first_stage_rows and s == 0)
        builders.append(builder)
        builder.model._mpisppy_probability = float(instance.probability[s])
        builder.model._mpisppy_node_list = _tree_path(builder, instance, s, stages)
        return builder.model

    return create_EF([f"s{s}" for s in range(len(instance))], create, suppress_warnings=True), builders


def _tree_path(builder: ScenarioBuilder, instance: Instance, s: int, stages: list[tuple[int, int]]) -> list[Any]:
    """The root holds the first stage. Each stretch of steps that the scenario shares with another is a node below."""
    layout = builder.layout()

    def variables(chosen: Array) -> list[Any]:
        return [builder.variables[j] for j in np.flatnonzero(chosen)]

    path = [ScenarioNode("ROOT", 1.0, 1, 0, variables(layout.first_stage), builder.model)]
    reach = 1.0
    for begin, end in stages:
        sharing = instance.nodes[:, begin] == instance.nodes[s, begin]
        if sharing.sum() == 1:
            break
        parent, probability = path[-1].name, instance.probability[sharing].sum()
        shared = variables(~layout.first_stage & (layout.step >= begin) & (layout.step < end))
        name = f"{parent}_{instance.nodes[s, begin]}"
        path.append(
            ScenarioNode(name, probability / reach, len(path) + 1, 0, shared, builder.model, parent_name=parent)
        )
        reach = probability
    return path


def compile_matrix(
    system: PowerSystem, instance: Instance, deadline: Deadline, first_stage_rows: bool = True
) -> Matrix:
    with PauseGC():
        model, builders = build_extensive_form(system, instance, deadline, first_stage_rows)
        variables = [variable for builder in builders for variable in builder.variables]
        position = {id(variable): j for j, variable in enumerate(variables)}
        # mpi-sppy ties each copy of a shared decision to one reference. Merge the columns in place of those rows.
        reference = np.arange(len(variables))
        if len(builders) > 1:
            for tie in model._C_EF_.values():
                copy, original = tie.body.linear_vars
                reference[position[id(copy)]] = position[id(original)]
            model._C_EF_.deactivate()
        kept, columns = np.unique(reference, return_inverse=True)
        model.EF_Obj.deactivate()  # costs and probabilities are set for each instance
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)

    entries = sparse.coo_array(form.A)
    merged = columns[np.array([position[id(variable)] for variable in form.columns])]
    rows = sparse.csr_array((entries.data, (entries.row, merged[entries.col])), shape=(len(form.rows), len(kept)))
    sense, side = np.array([int(row.bound_type) for row in form.rows]), np.asarray(form.rhs, dtype=float)
    row_of = {id(row.constraint): i for i, row in enumerate(form.rows)}
    balance = [
        [
            [row_of[id(builders[s].balance[island, t])] for t, s in enumerate(path)]
            for island in range(system.grid.island_count)
        ]
        for path in instance.nodes
    ]
    return Matrix(
        builders[0].layout(),
        columns.reshape(len(builders), -1),
        rows,
        np.where(sense <= 0, side, -np.inf),
        np.where(sense >= 0, side, np.inf),
        np.array(balance),
    )
