"""Raise the proven lower bound on the joint optimum.

It is the commitment without caps, with fuel on or below its curves, and with only those cuts that come from the gas
network's convex relaxation. Nothing that Ipopt finds enters it.
"""

import logging
from collections.abc import Callable

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.relaxed_gas import HOME, relax_gas
from stochcgen.coupling.state import State
from stochcgen.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.schedule import Method
from stochcgen.power.model.instance import Instance
from stochcgen.progress import status

log = logging.getLogger(__name__)


def raise_bound(
    method: Method, workers: Workers, state: State, relaxed: Callable[[], Instance], goal: float, deadline: Deadline
) -> None:
    """First by cuts from the relaxation, then by the method's own means. `goal` is in the MILP's terms."""
    status.begin("proving the bound")
    system, last = workers.worker.subproblems.system, -np.inf
    for _ in range(tuning.BOUND_ROUNDS if system.gas else 0):
        found = method.relax(relaxed(), deadline)
        state.prove(found.bound + system.others_cost)
        log.debug("the relaxation gives %.10g", found.objective)
        if found.bound >= goal or found.objective - last < tuning.CLOSING * (goal - max(last, found.bound)):
            break
        cuts = proved_cuts(workers, found.offtake_mw, found.profile_values, deadline)
        state.cuts, last = list(dict.fromkeys(state.cuts + cuts)), found.objective
    if state.bound is None or state.bound - system.others_cost < goal:
        state.prove(method.prove(relaxed(), goal, deadline) + system.others_cost)


def proved_cuts(workers: Workers, offtake_mw: Array, profile_values: Array, deadline: Deadline) -> list[str]:
    """Their keys. There are none to find if the MILP's gas model has every node."""
    zones = workers.worker.zones
    if zones.zones == zones.network.node_count:
        return []
    order = np.argsort(-offtake_mw.sum(axis=(1, 2)), kind="stable")  # the greatest finds most of the planes
    chosen = order[np.unique(np.linspace(0, len(order) - 1, tuning.RELAXED_REQUESTS).round().astype(int))]
    offtake_mw, profile_values = offtake_mw[chosen], profile_values[chosen]
    task = Task(
        "the gas network's relaxation",
        relax_gas,
        (offtake_mw, profile_values),
        affinity=HOME,
        solves=len(profile_values),
        priority=1,
    )
    return workers.call(task, deadline)
