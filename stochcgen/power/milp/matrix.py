"""The extensive form as a matrix in which each decision and each row appears once.

Non-anticipativity is implicit: scenarios that share a decision share its column. To learn which those are, mpi-sppy
builds the extensive form of the tree with one variable standing for all of a stage's decisions. Its
non-anticipativity constraints then say which scenarios' copies of the template's columns are one column.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.milp.template import PYOMO, deciding_steps, template_of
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

    def columns_of(self, name: str) -> Array:
        """The columns of the variable with this name, as [scenario, component, step]. They mean nothing where the
        layout has no variable.
        """
        return self.columns[:, self.layout.index[name]]


def leads_its_node(instance: Instance) -> Array:
    """Whether each [scenario, step] is the first at its node of the tree. Only that one needs the node's rows."""
    return instance.nodes == np.arange(len(instance))[:, None]


def stage_starts(nodes: Array) -> list[int]:
    """Stage 0 is the first stage. Stage k + 1 begins at entry k, and the last of them holds what is never shared."""
    return [0, *branching_steps(nodes), nodes.shape[1]]


def extensive_form(instance: Instance, scenario: Callable[[int], tuple[Any, list[list[Any]]]]) -> Any:
    """mpi-sppy's model. `scenario` gives a scenario's Pyomo model, and its variables stage by stage."""
    first_steps = stage_starts(instance.nodes)[:-1]

    def create(scenario_name: str) -> Any:
        s = int(scenario_name.removeprefix("s"))
        model, variables_by_stage = scenario(s)
        path = [ScenarioNode("ROOT", 1.0, 1, 0, variables_by_stage[0], model)]
        parent_probability = 1.0
        for step, variables in zip(first_steps, variables_by_stage[1:], strict=False):
            node = instance.nodes[s, step]
            at_node = instance.nodes[:, step] == node
            if at_node.sum() == 1:  # mpi-sppy wants no leaves
                break
            parent = path[-1].name
            probability = instance.probability[at_node].sum()
            conditional = probability / parent_probability
            stage = len(path) + 1
            path.append(ScenarioNode(f"{parent}_{node}", conditional, stage, 0, variables, model, parent_name=parent))
            parent_probability = probability
        model._mpisppy_probability = float(instance.probability[s])
        model._mpisppy_node_list = path
        return model

    return create_EF([f"s{s}" for s in range(len(instance))], create, suppress_warnings=True)


def _owners(instance: Instance) -> Array:
    """For each [scenario, stage], the scenario whose copy of that stage's decisions it uses."""
    stage_count = len(stage_starts(instance.nodes)) + 1
    owners = np.repeat(np.arange(len(instance))[:, None], stage_count, axis=1)
    if len(instance) == 1:
        return owners
    scenario_and_stage = {}

    def outline(s: int) -> tuple[Any, list[list[Any]]]:
        model = pyo.ConcreteModel()
        model.stage = pyo.Var(range(stage_count))
        model.cost = pyo.Objective(expr=0)
        for stage, variable in model.stage.items():
            scenario_and_stage[id(variable)] = (s, stage)
        return model, [[variable] for variable in model.stage.values()]

    with PYOMO:
        model = extensive_form(instance, outline)
    for non_anticipativity in model._C_EF_.values():
        copy, original = non_anticipativity.body.linear_vars
        owner, _ = scenario_and_stage[id(original)]
        owners[scenario_and_stage[id(copy)]] = owner
    return owners


class _Copies(NamedTuple):
    """Each scenario's copies of the template's columns, or of its rows, as [scenario, column or row]."""

    is_owned: Array  # whether this copy is in the matrix
    number: Array  # the number in the matrix of the copy that the scenario uses


def _copies(owners: Array, stages: Array, wanted: Array | bool = True) -> _Copies:
    owner = owners[:, stages]
    is_owned = (owner == np.arange(len(owners))[:, None]) & wanted
    number_if_owned = np.cumsum(is_owned).reshape(is_owned.shape) - 1
    return _Copies(is_owned, np.take_along_axis(number_if_owned, owner, axis=0))


def compile_matrix(system: PowerSystem, instance: Instance, first_stage_rows: bool = True) -> Matrix:
    """Tile the template over the tree. Leave out `first_stage_rows` when every first-stage variable will be fixed."""
    template = template_of(system)
    owners = _owners(instance)
    starts = stage_starts(instance.nodes)
    column_stages = np.searchsorted(starts, deciding_steps(template.layout), side="right")
    row_stages = np.searchsorted(starts, template.row_step, side="right")
    columns = _copies(owners, column_stages)
    rows = _copies(owners, row_stages, wanted=first_stage_rows | (row_stages > 0))

    column_count = columns.is_owned.sum()
    blocks = []
    for owned_rows, column_numbers in zip(rows.is_owned, columns.number, strict=True):
        block = template.rows[owned_rows]
        entries = (block.data, column_numbers[block.indices], block.indptr)
        blocks.append(sparse.csr_array(entries, shape=(block.shape[0], column_count)))
    return Matrix(
        layout=template.layout,
        columns=columns.number,
        rows=sparse.vstack(blocks, format="csr"),
        row_lower=np.broadcast_to(template.row_lower, rows.is_owned.shape)[rows.is_owned],
        row_upper=np.broadcast_to(template.row_upper, rows.is_owned.shape)[rows.is_owned],
        links={kind: rows.number[:, template_rows] for kind, template_rows in template.links.items()},
    )
