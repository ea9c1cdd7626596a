"""The scenario tree as mpi-sppy wants it: every scenario has a node in every stage, and neighbours come together."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.methods.pyomo_model import ScenarioModel
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.sppy import ScenarioNode
from stochcgen.scenarios.tree import branching_steps

_BOUNDED_BY_SCENARIO = ("wind", "spill", "unserved", "bus_unserved")  # so the template's bounds do not settle them


class _Stage(NamedTuple):
    begin: int  # its first step
    end: int  # the step after its last


class Tree:
    """The root holds the first stage, and the steps that all scenarios share.

    `order` lists the scenarios so that those under one node come together. `paths` has the names of each scenario's
    nodes, from the root to its leaf.
    """

    def __init__(self, instance: Instance) -> None:
        self._stages = _stages(instance.nodes)
        later_nodes = [instance.nodes[:, stage.begin] for stage in self._stages[1:]]
        labels = np.column_stack([*later_nodes, np.arange(len(instance))])  # [scenario, stage after the root]
        self.order: Array = np.lexsort(labels.T[::-1])
        self.paths: dict[int, list[str]] = {}
        self._probability = {"ROOT": 1.0}

        child_numbers: dict[str, dict[int, int]] = {}
        for scenario in self.order.tolist():
            path = ["ROOT"]
            for label in labels[scenario].tolist():
                siblings = child_numbers.setdefault(path[-1], {})
                number = siblings.setdefault(label, len(siblings))
                name = f"{path[-1]}_{number}"
                self._probability[name] = self._probability.get(name, 0.0) + float(instance.probability[scenario])
                path.append(name)
            self.paths[scenario] = path

    @property
    def node_names(self) -> list[str]:
        """mpi-sppy's `all_nodenames`, which has no leaves in a two-stage problem."""
        return list(self._probability) if len(self._stages) > 1 else ["ROOT"]

    def attach(self, scenario: ScenarioModel, s: int) -> Any:
        """Mark the non-anticipative variables of scenario `s`, and give its Pyomo model.

        A variable that its bounds settle, or that only keeps account, is left out.
        """
        layout = scenario.layout
        model = scenario.model
        path = self.paths[s]
        free = layout.lower < layout.upper
        for name in _BOUNDED_BY_SCENARIO:
            index = layout.index[name]
            free[index[index >= 0]] = True

        nodes = []
        for number, stage in enumerate(self._stages):
            in_steps = layout.at_step(stage.end) & ~layout.at_step(stage.begin)
            in_stage = np.where(layout.first_stage, number == 0, in_steps)
            variables = [scenario.variables[k] for k in np.flatnonzero(in_stage & free)]
            parent = path[number - 1] if number else None
            conditional = self._probability[path[number]] / self._probability[parent or "ROOT"]
            nodes.append(ScenarioNode(path[number], conditional, number + 1, 0, variables, model, parent_name=parent))
        model._mpisppy_probability = self._probability[path[-1]]
        model._mpisppy_node_list = nodes
        return model


def _stages(nodes: Array) -> list[_Stage]:
    """Give the root's steps, and then each span between branchings in which some scenarios still share a node."""
    scenario_count, step_count = nodes.shape
    root_end = 0
    later = []
    for begin, end in pairwise([0, *branching_steps(nodes), step_count]):
        node_count = len(np.unique(nodes[:, begin]))
        if node_count == 1:
            root_end = end
        elif node_count < scenario_count:
            later.append(_Stage(begin, end))
    return [_Stage(0, root_end), *later]
