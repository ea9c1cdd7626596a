"""Cut a scenario tree into small subtrees, and take the decisions at the nodes that subtrees share.

Given the first stage and those decisions, the subtrees are independent. Every subtree under a node is held to that
node's decisions, so their dispatches together satisfy non-anticipativity.

In this module `nodes` gives each scenario's node in each step, and `members` lists the scenarios under one node.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning
from stochcgen.power.methods.subproblems import FixedDecisions, PowerWorker
from stochcgen.power.milp import readout
from stochcgen.power.milp.dive import Solution, dispatch_on_tangents, evaluate
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.milp.ties import with_ties_broken
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.cluster import cluster
from stochcgen.scenarios.tree import groups_of


class _Node(NamedTuple):
    members: Array
    above: FixedDecisions


def shared_steps(nodes: Array, members: Array) -> int:
    """Count the steps for which all these scenarios stay at one node."""
    return int((nodes[members] == nodes[members[0]]).all(axis=0).sum())


def branches(nodes: Array, members: Array) -> list[Array]:
    """Give the scenarios under each child of the last node that all of them share."""
    step = shared_steps(nodes, members)
    never_part = step == nodes.shape[1]
    labels = members if never_part else nodes[members, step]
    return [members[group] for group in groups_of(labels)]


def subtree_scenarios(system: PowerSystem) -> int:
    """Give the most scenarios that a subtree of this system may have."""
    unit_steps = max(1, system.on_low.size)
    return int(np.clip(tuning.SUBTREE_SIZE // unit_steps, 1, tuning.SUBTREE_SCENARIOS))


def representatives(system: PowerSystem) -> int:
    """Give the most scenarios that stand for a shared node's branches."""
    unit_steps = max(1, system.on_low.size)
    count = int(np.clip(tuning.LOOK_AHEAD_SIZE // unit_steps, *tuning.REPRESENTATIVES))
    return min(count, subtree_scenarios(system))


def subtrees(nodes: Array, size: int, members: Array | None = None) -> list[Array]:
    """Give the largest whole subtrees of at most `size` scenarios, in the tree's order."""
    if members is None:
        members = np.arange(len(nodes))
    if len(members) == 1 or (len(members) <= size and shared_steps(nodes, members)):
        return [members]
    return [part for branch in branches(nodes, members) for part in subtrees(nodes, size, branch)]


def decisions_above(milp: Milp, solution: Solution, parts: list[Array], given: Array) -> list[FixedDecisions]:
    """Give the decisions above each subtree, from a solution of the whole tree. The LP must have its duals.

    They are those that are `given`, and those of the nodes that the subtree shares with other scenarios.
    """
    nodes = milp.instance.nodes
    prices = _power_prices(milp)
    decisions = []
    for members in parts:
        s = int(members[0])
        is_shared = (nodes == nodes[s]).sum(axis=0) > len(members)
        steps = int(is_shared.sum())
        values = np.where(milp.layout.at_step(steps), milp.of_scenario(s, solution.values), given)
        decisions.append(FixedDecisions(values, prices[s, :, :steps]))
    return decisions


def _power_prices(milp: Milp) -> Array:
    """Give the last LP's prices one above another, as [scenario, place, step]."""
    prices = readout.prices(milp)
    return np.concatenate([prices[name] for name in readout.POWER_PRICES], axis=1)


def decide_shared_nodes(
    workers: Workers,
    instance: Instance,
    parts: list[Array],
    first_stage: Array | None,
    gap: float,
    deadline: Deadline,
    wanted_on: dict[int, Array] | None = None,
) -> list[FixedDecisions]:
    """Give the decisions that are fixed above each of `parts`, which are subtrees.

    The nodes are decided from the root down, each level's side by side. `wanted_on` gives each scenario on/off states
    to follow where they are feasible, as [unit, step].
    """
    part_numbers = {_identity(part): number for number, part in enumerate(parts)}
    fixed: dict[int, FixedDecisions] = {}
    shared_instance = None  # which is sent to the actors only if there is a node to decide
    level = [_Node(np.arange(len(instance)), FixedDecisions(first_stage))]
    while level:
        undecided = []
        next_level = []
        for node in level:
            if _identity(node.members) in part_numbers:
                fixed[part_numbers[_identity(node.members)]] = node.above
            elif shared_steps(instance.nodes, node.members):
                undecided.append(node)
            else:
                next_level += [_Node(child, node.above) for child in branches(instance.nodes, node.members)]

        if undecided and shared_instance is None:
            shared_instance = workers.share(instance)
        tasks = []
        for members, above in undecided:
            wanted = wanted_on.get(int(members[0])) if wanted_on else None
            memo = None if wanted_on else f"{key_of('task', members, gap, above.values_for_key)}-{instance.key}"
            arguments = (shared_instance, members, above, wanted, gap)
            tasks.append(Task("the decisions at a shared node", decide_node, arguments, memo=memo))

        for node, answer in zip(undecided, workers.map(tasks, deadline, "shared nodes"), strict=True):
            decisions = FixedDecisions(answer["values"], answer["prices"])
            next_level += [_Node(child, decisions) for child in branches(instance.nodes, node.members)]
        level = next_level
    return [fixed[number] for number in range(len(parts))]


def _identity(members: Array) -> tuple[int, int]:
    """Identify a subtree by its first scenario and its size."""
    return int(members[0]), len(members)


def decide_node(
    worker: PowerWorker, full: Instance, members: Array, above: FixedDecisions, wanted: Array | None, gap: float
) -> Arrays:
    """Take one node's decisions on a look-ahead problem, and give them with those above it, and their prices."""
    deadline = Deadline(worker.timeout_s)
    instance = full.take(members)
    steps = shared_steps(instance.nodes, np.arange(len(instance)))
    look_ahead = _look_ahead(worker.subproblems.system, instance)
    milp = worker.subproblems.fresh().milp(look_ahead, first_stage_rows=False)
    layout = milp.layout
    decided = np.full(len(layout.cost), np.nan) if above.values is None else above.values

    # Each attempt asks less than the one before. A representative need not be able to keep to its scenarios' caps.
    attempts = []
    if wanted is not None:
        wanted_here = layout.with_states(np.where(np.arange(wanted.shape[1]) < steps, wanted, np.nan))
        attempts.append((look_ahead, np.where(np.isnan(decided), wanted_here, decided)))
    attempts.append((look_ahead, decided))
    attempts.append((look_ahead.without_group_caps(), decided))

    for problem, fixed in attempts:
        with contextlib.suppress(Infeasible):
            milp.load(problem, fixed)
            solution = _solve_look_ahead(milp, steps, gap, deadline)
            prices = _power_prices(milp)[0, :, :steps]
            if above.prices is not None:
                prices[:, : above.prices.shape[1]] = above.prices
            solution = with_ties_broken(milp, solution, deadline)
            values = np.where(layout.at_step(steps), milp.of_scenario(0, solution.values), decided)
            return {"values": values, "prices": prices}
    raise Infeasible


def _look_ahead(system: PowerSystem, instance: Instance) -> Instance:
    """Cluster the branches of the instance's root, and give one representative scenario for each cluster."""
    features = instance.packed_values.map(system.uncertainty.features)
    children = branches(instance.nodes, np.arange(len(instance)))
    centres = np.array([features[child].mean(axis=0) for child in children])
    probability = np.array([instance.probability[child].sum() for child in children])
    count = representatives(system)
    groups = [np.concatenate([children[k] for k in alike]) for alike in cluster(centres, probability, count)]
    return instance.merge(groups, strict=True)


def _solve_look_ahead(milp: Milp, steps: int, gap: float, deadline: Deadline) -> Solution:
    """Solve the loaded MILP with integer states in the node's own `steps` only, and leave its LP at the solution."""
    milp.integers = np.intersect1d(milp.integers, milp.matrix.columns[:, milp.layout.step < steps])
    solution = search(milp, tuning.SUBTREE_GAP_SHARE * gap, deadline, nodes=tuning.nodes_for(gap))
    return on_exact_curves(milp, solution, gap, deadline)


def on_exact_curves(milp: Milp, solution: Solution, gap: float, deadline: Deadline) -> Solution:
    """Subtrees cannot change shared outputs, so set them on the curves where those matter. The LP keeps the duals."""
    has_group_caps = len(milp.instance.weights) > 0
    if milp.system.heeds_curves or has_group_caps:
        on_curves = dispatch_on_tangents(milp, solution, gap, deadline)
        if on_curves is not None:
            return on_curves
    milp.curves.follow(None)
    return evaluate(milp, solution.values, deadline, gap) or solution
