"""Cut a scenario tree into small bundles, and take the decisions at the nodes that bundles share: the trunk.

Given the first stage and the trunk, the bundles are independent, and their dispatches together are non-anticipative.
"""

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.methods.subproblems import FixedDecisions, SubproblemSolver
from stochcgen.power.milp import search
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.cluster import cluster
from stochcgen.scenarios.tree import groups_of

_STAND_INS = 4


def shared_steps(nodes: Array, members: Array) -> int:
    """For how many steps all these scenarios stay at one node."""
    return int((nodes[members] == nodes[members[0]]).all(axis=0).sum())


def branches(nodes: Array, members: Array) -> list[Array]:
    """The scenarios under each child of the last node that all of them share."""
    step = shared_steps(nodes, members)
    labels = members if step == nodes.shape[1] else nodes[members, step]
    return [members[group] for group in groups_of(labels)]


def subtrees(nodes: Array, size: int, members: Array | None = None) -> list[Array]:
    """The largest whole subtrees of at most `size` scenarios, in the tree's order."""
    members = np.arange(len(nodes)) if members is None else members
    if len(members) == 1 or (len(members) <= size and shared_steps(nodes, members)):
        return [members]
    return [part for branch in branches(nodes, members) for part in subtrees(nodes, size, branch)]


def decide_shared_nodes(
    subproblems: SubproblemSolver,
    instance: Instance,
    parts: list[Array],
    first_stage: Array,
    gap: float,
    deadline: Deadline,
    wanted_on: dict[int, Array] | None = None,
) -> list[FixedDecisions]:
    """What is settled for each of `parts`, which are subtrees.

    Each trunk node is decided from the root down, looking ahead to a few stand-ins for its branches. `wanted_on` gives
    on/off states to follow where they are feasible, as [unit, step] for each scenario that leads a part.
    """
    part_of = {(int(part[0]), len(part)): number for number, part in enumerate(parts)}
    settled: dict[int, FixedDecisions] = {}
    features = instance.features()

    def descend(members: Array, above: FixedDecisions) -> None:
        if (number := part_of.get((int(members[0]), len(members)))) is not None:
            settled[number] = above
            return
        children = branches(instance.nodes, members)
        if steps := shared_steps(instance.nodes, members):
            centres = np.array([features[child].mean(axis=0) for child in children])
            weights = np.array([instance.probability[child].sum() for child in children])
            groups = [np.concatenate([children[i] for i in group]) for group in cluster(centres, weights, _STAND_INS)]
            wanted = wanted_on.get(int(members[0])) if wanted_on else None
            above = _decide(subproblems, instance.merge(groups, strict=True), above, steps, wanted, gap, deadline)
        for child in children:
            descend(child, above)

    descend(np.arange(len(instance)), FixedDecisions(first_stage))
    return [settled[number] for number in range(len(parts))]


def _decide(
    subproblems: SubproblemSolver,
    stand_ins: Instance,
    above: FixedDecisions,
    steps: int,
    wanted: Array | None,
    gap: float,
    deadline: Deadline,
) -> FixedDecisions:
    layout = subproblems.milp(stand_ins, deadline, first_stage_rows=False).layout
    attempts = [above.values]
    if wanted is not None:
        states = layout.with_states(np.where(np.arange(wanted.shape[1]) < steps, wanted, np.nan))
        attempts.insert(0, np.where(np.isnan(above.values), states, above.values))
    for values in attempts:
        try:
            milp, solution = subproblems.complete(stand_ins, FixedDecisions(values), gap, deadline, branch=False)
        except search.Infeasible:
            continue
        prices = milp.prices(solution.row_duals)[0, :, :steps]
        if above.prices is not None:
            prices[:, : above.prices.shape[1]] = above.prices
        return FixedDecisions(np.where(layout.step < steps, milp.first_scenario(solution.values), above.values), prices)
    raise search.Infeasible
