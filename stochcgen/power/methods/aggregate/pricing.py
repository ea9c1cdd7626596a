"""The actors' side of Benders decomposition: grouping the scenarios, and pricing a commitment in each."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.cluster import cluster, tour


def cluster_scenarios(worker: PowerWorker, instance: Instance) -> Arrays:
    """The groups, end to end and each with its neighbours alike, their sizes, and each one's cluster."""
    system = worker.subproblems.system
    features = system.uncertainty.features(instance.profile_values)
    groups = [g[tour(features[g], len(g) // 64)] for g in cluster(features, instance.probability, tuning.GROUPS)]
    weights = np.array([instance.probability[group].sum() for group in groups])
    centres, labels = np.array([features[group].mean(axis=0) for group in groups]), np.zeros(len(groups), dtype=int)
    size = (len(system.units) + len(system.case.buses)) * system.steps
    clusters = int(np.clip(tuning.MASTER_SIZE // size, 1, tuning.CLUSTERS))
    for number, members in enumerate(cluster(centres, weights, clusters)):
        labels[members] = number
    return {"order": np.concatenate(groups), "sizes": np.array([len(group) for group in groups]), "cluster": labels}


def stratified(members: Array, probability: Array, count: int) -> tuple[Array, Array]:
    """At most `count` of the members, evenly spaced by probability, and the probability that each stands for."""
    if count >= len(members):
        return members, probability
    marks = (np.arange(count) + 0.5) / count * probability.sum()
    places, hits = np.unique(np.searchsorted(np.cumsum(probability), marks), return_counts=True)
    return members[places], hits * probability.sum() / count


def solve_subproblem_block(
    worker: PowerWorker, instance: Instance, members: Array, weights: Array, first_stage: Array, inward: float
) -> Array | int:
    """A tangent to each scenario's relaxed cost beyond the first stage, as a constant and slopes, weighted and summed.

    The cost is convex in the first stage, so a tangent lies below it wherever it touches. At whole on/off states most
    tangents are useless, so it touches a share `inward` towards half on (Magnanti and Wong). Gives instead a scenario
    that has no dispatch. Under risk they stay apart, as the dearest are not yet known.
    """
    rows, deadline, subproblems = [], Deadline(worker.timeout_s * len(members)), worker.subproblems.fresh()
    for s, weight in zip(members.tolist(), weights, strict=True):
        scenario = instance.take(np.array([s]))
        milp = subproblems.milp(scenario, first_stage_rows=False)
        pull = np.nan_to_num(milp.layout.with_states(np.full(milp.system.on_low.shape, 0.5))) - first_stage
        for share in dict.fromkeys((inward, 0.0)):
            milp.load(scenario, first_stage + share * pull)
            if (cost := milp.relax(deadline)) < np.inf:
                break
        else:
            return int(s)
        columns = milp.matrix.columns[0, milp.layout.first_stage]
        slope = milp.lp.reduced_costs(milp.lp.duals())[columns]
        constant = cost - slope @ milp.lp.lower[columns]
        rows.append(weight * np.append(constant, slope - milp.layout.cost[milp.layout.first_stage]))
    return np.array(rows) if instance.risk.weight else np.sum(rows, axis=0, keepdims=True)
