"""The scenario tree as mpi-sppy wants it: every scenario has a node in every stage, and neighbours come together."""

from itertools import pairwise
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.methods.pyomo_model import ScenarioModel
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.sppy import ScenarioNode
from stochcgen.scenarios.tree import branching_steps


class Tree:
    """The root holds the first stage, and the steps that all scenarios share. `paths` end in a leaf each."""

    def __init__(self, instance: Instance) -> None:
        nodes, count = instance.nodes, len(instance)
        edges = [0, *branching_steps(nodes), nodes.shape[1]]
        sizes = [(begin, end, len(np.unique(nodes[:, begin]))) for begin, end in pairwise(edges)]
        self._stages = [(0, max((end for _, end, size in sizes if size == 1), default=0))]
        self._stages += [(begin, end) for begin, end, size in sizes if 1 < size < count]
        labels = np.column_stack([*(nodes[:, begin] for begin, _ in self._stages[1:]), np.arange(count)])
        self.order: Array = np.lexsort(labels.T[::-1])
        self.paths, self._reach, children = dict[int, list[str]](), {"ROOT": 1.0}, dict[str, dict[int, int]]()
        for s in self.order.tolist():
            path = self.paths[s] = ["ROOT"]
            for label in labels[s].tolist():
                own = children.setdefault(path[-1], {})
                path.append(f"{path[-1]}_{own.setdefault(label, len(own))}")
                self._reach[path[-1]] = self._reach.get(path[-1], 0.0) + float(instance.probability[s])

    @property
    def node_names(self) -> list[str]:
        return list(self._reach) if self._stages[1:] else ["ROOT"]

    def attach(self, scenario: ScenarioModel, s: int) -> Any:
        """Gives its Pyomo model. A variable that its bounds settle, or that only keeps account, is left out."""
        layout, model, path, nodes = scenario.layout, scenario.model, self.paths[s], []
        free = layout.lower < layout.upper
        for name in ("wind", "spill", "unserved", "bus_unserved"):  # whose bounds each scenario sets
            free[layout.index[name][layout.index[name] >= 0]] = True
        for stage, (begin, end) in enumerate(self._stages):
            shared = np.where(layout.first_stage, stage == 0, layout.at_step(end) & ~layout.at_step(begin))
            variables = [scenario.variables[k] for k in np.flatnonzero(shared & free)]
            parent = path[stage - 1] if stage else None
            chance = self._reach[path[stage]] / self._reach[parent or "ROOT"]
            nodes.append(ScenarioNode(path[stage], chance, stage + 1, 0, variables, model, parent_name=parent))
        model._mpisppy_probability, model._mpisppy_node_list = self._reach[path[-1]], nodes
        return model
