"""Cut a scenario tree into small subtrees, and take the decisions at the nodes that subtrees share.

Given the first stage and those decisions, the subtrees are independent, and together they are non-anticipative.
"""

import contextlib

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning
from stochcgen.power.methods.subproblems import FixedDecisions, PowerWorker
from stochcgen.power.milp import readout
from stochcgen.power.milp.dive import evaluate, on_the_curves
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.cluster import cluster
from stochcgen.scenarios.tree import groups_of


def shared_steps(nodes: Array, members: Array) -> int:
    """For how many steps all these scenarios stay at one node."""
    return int((nodes[members] == nodes[members[0]]).all(axis=0).sum())


def branches(nodes: Array, members: Array) -> list[Array]:
    """The scenarios under each child of the last node that all of them share."""
    step = shared_steps(nodes, members)
    labels = members if step == nodes.shape[1] else nodes[members, step]
    return [members[group] for group in groups_of(labels)]


def subtree_scenarios(system: PowerSystem) -> int:
    return int(np.clip(tuning.SUBTREE_SIZE // max(1, system.on_low.size), 1, tuning.SUBTREE_SCENARIOS))


def subtrees(nodes: Array, size: int, members: Array | None = None) -> list[Array]:
    """The largest whole subtrees of at most `size` scenarios, in the tree's order."""
    members = np.arange(len(nodes)) if members is None else members
    if len(members) == 1 or (len(members) <= size and shared_steps(nodes, members)):
        return [members]
    return [part for branch in branches(nodes, members) for part in subtrees(nodes, size, branch)]


def decide_shared_nodes(
    workers: Workers,
    instance: Instance,
    parts: list[Array],
    first_stage: Array | None,
    gap: float,
    deadline: Deadline,
    wanted_on: dict[int, Array] | None = None,
) -> list[FixedDecisions]:
    """What is fixed for each of `parts`, which are subtrees.

    The nodes are decided from the root down, each level's side by side. `wanted_on` gives on/off states to follow
    where they are feasible, as [unit, step] for each scenario that leads a part.
    """
    part_of = {(int(part[0]), len(part)): number for number, part in enumerate(parts)}
    fixed: dict[int, FixedDecisions] = {}
    level, shared = [(np.arange(len(instance)), FixedDecisions(first_stage))], None
    while level:
        undecided, below = [], []
        for members, above in level:
            if (number := part_of.get((int(members[0]), len(members)))) is not None:
                fixed[number] = above
            elif shared_steps(instance.nodes, members):
                undecided.append((members, above))
            else:
                below += [(child, above) for child in branches(instance.nodes, members)]
        shared = shared or (workers.share(instance) if undecided else None)
        tasks = [
            Task(
                "the decisions at a shared node",
                decide_node,
                (shared, members, above, wanted_on.get(int(members[0])) if wanted_on else None, gap),
                memo=None if wanted_on else f"{key_of('task', members, gap, fixed_values(above))}-{instance.key}",
            )
            for members, above in undecided
        ]
        for (members, _), found in zip(undecided, workers.map(tasks, deadline, "shared nodes"), strict=True):
            decisions = FixedDecisions(found["values"], found["prices"])
            below += [(child, decisions) for child in branches(instance.nodes, members)]
        level = below
    return [fixed[number] for number in range(len(parts))]


def fixed_values(fixed: FixedDecisions) -> Array:
    return np.zeros(0) if fixed.values is None else fixed.values


def decide_node(
    worker: PowerWorker, full: Instance, members: Array, above: FixedDecisions, wanted: Array | None, gap: float
) -> Arrays:
    """Look ahead to a few representatives of the node's branches, whose later on/off states may be fractional."""
    instance, deadline, system = full.take(members), Deadline(worker.timeout_s), worker.subproblems.system
    everyone, features = np.arange(len(members)), system.uncertainty.features(instance.profile_values)
    steps, children = shared_steps(instance.nodes, everyone), branches(instance.nodes, everyone)
    centres = np.array([features[child].mean(axis=0) for child in children])
    weights = np.array([instance.probability[child].sum() for child in children])
    count = min(tuning.REPRESENTATIVES, subtree_scenarios(system))
    groups = [np.concatenate([children[i] for i in group]) for group in cluster(centres, weights, count)]
    ahead = instance.merge(groups, strict=True)
    milp = worker.subproblems.fresh().milp(ahead, first_stage_rows=False)
    layout = milp.layout
    before = np.full(len(layout.cost), np.nan) if above.values is None else above.values
    attempts = [(ahead, before), (ahead.without_group_caps(), before)]
    if wanted is not None:
        states = layout.with_states(np.where(np.arange(wanted.shape[1]) < steps, wanted, np.nan))
        attempts.insert(0, (ahead, np.where(np.isnan(before), states, before)))
    for problem, values in attempts:
        with contextlib.suppress(Infeasible):
            milp.load(problem, values)
            milp.integers = np.intersect1d(milp.integers, milp.matrix.columns[:, layout.step < steps])
            solution = search(milp, gap / 2, deadline, nodes=tuning.nodes_for(gap))
            found = (
                on_the_curves(milp, solution, gap, deadline) if system.heeds_curves or len(problem.weights) else None
            )
            if found is None:
                milp.curves.follow(None)
                found = evaluate(milp, solution.values, deadline, gap) or solution
            prices = np.vstack([readout.prices(milp)[name][0, :, :steps] for name in readout.POWER_PRICES])
            if above.prices is not None:
                prices[:, : above.prices.shape[1]] = above.prices
            return {
                "values": np.where(layout.at_step(steps), milp.first_scenario(found.values), before),
                "prices": prices,
            }
    raise Infeasible
