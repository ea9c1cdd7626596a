"""Sort the scenarios into groups of alike ones, and draw a stratified sample from a group."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.model.instance import Instance
from stochcgen.scenarios.cluster import cluster, tour


def cluster_scenarios(worker: PowerWorker, instance: Instance) -> Arrays:
    """Give the groups end to end as "order", their "sizes", and each one's "cluster" in the master.

    Within a group, neighbours are alike. So each subproblem starts near its answer, and a sample has every kind.
    """
    system = worker.subproblems.system
    features = instance.packed_values.map(system.uncertainty.features)
    groups = [
        members[tour(features[members], len(members) // tuning.TOUR_LEGS)]
        for members in cluster(features, instance.probability, tuning.GROUPS)
    ]

    scenario_size = (len(system.units) + len(system.case.buses)) * system.steps
    cluster_count = int(np.clip(tuning.MASTER_SIZE // scenario_size, 1, tuning.CLUSTERS))
    centres = np.array([features[group].mean(axis=0) for group in groups])
    labels = np.zeros(len(groups), dtype=int)
    for number, members in enumerate(cluster(centres, group_probabilities(instance, groups), cluster_count)):
        labels[members] = number
    return {"order": np.concatenate(groups), "sizes": np.array([len(group) for group in groups]), "cluster": labels}


def group_probabilities(instance: Instance, groups: list[Array]) -> Array:
    return np.array([instance.probability[group].sum() for group in groups])


def stratified(members: Array, probability: Array, count: int) -> tuple[Array, Array]:
    """Give at most `count` of the members, evenly spaced by probability, and the probability that each stands for."""
    if count >= len(members):
        return members, probability
    marks = (np.arange(count) + 0.5) / count * probability.sum()
    places, hits = np.unique(np.searchsorted(np.cumsum(probability), marks), return_counts=True)
    return members[places], hits * probability.sum() / count
