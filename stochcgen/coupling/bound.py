"""Raise the proven lower bound on the joint optimum.

It is the commitment with fuel on the safe side of its curves, and with only those cuts that come from the gas network's
convex relaxation. Nothing that Ipopt finds enters it.
"""

import logging
from collections.abc import Callable

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.relaxed_gas import relax_gas
from stochcgen.coupling.state import State
from stochcgen.coupling.tightening import scenario_limits, tightened_limits
from stochcgen.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.schedule import Method, Relaxed
from stochcgen.power.model.instance import Instance
from stochcgen.progress import status

log = logging.getLogger(__name__)


def raise_bound(
    method: Method,
    workers: Workers,
    state: State,
    relaxed: Callable[[], Instance],
    found: Relaxed,
    goal: float,
    deadline: Deadline,
) -> None:
    """First by cuts from the relaxation, then by the method's own means. `goal` is in the MILP's terms.

    The first cuts touch at what the best schedule has `found`, and later ones at the LP's optimum.
    """
    status.begin("proving the bound")
    system = workers.worker.subproblems.system
    if system.gas and workers.worker.gas_model.has_links:
        limits = tightened_limits(workers, relaxed(), deadline)
        for _ in range(tuning.ROUNDS):
            state.valid_cuts = list(dict.fromkeys(state.valid_cuts + valid_cuts(workers, found, limits, deadline)))
            last = -np.inf if state.bound is None else state.bound - system.others_cost
            found = method.relax(relaxed(), deadline)
            state.prove(found.bound + system.others_cost)
            log.debug("the relaxation gives %.10g", found.objective)
            if found.bound >= goal or found.objective - last < tuning.CLOSING * (goal - found.objective):
                break
    if state.bound is None or state.bound - system.others_cost < goal:
        state.prove(method.prove(relaxed(), goal, deadline) + system.others_cost)


def first_valid_cuts(workers: Workers, found: Relaxed, instance: Instance, deadline: Deadline) -> list[str]:
    """Within the limits that come cheaply. There are none to find if the MILP's gas system has every node."""
    model, zone = workers.worker.gas_model, workers.worker.subproblems.system.gas.zone
    return valid_cuts(workers, found, scenario_limits(model, instance), deadline) if zone.max() < len(zone) - 1 else []


def valid_cuts(workers: Workers, found: Relaxed, limits: Array, deadline: Deadline) -> list[str]:
    """Their keys: for the greatest request, which finds most of the planes, the middle one and the least."""
    order = np.argsort(-found.offtake_mw.sum(axis=(1, 2)), kind="stable")
    chosen = order[np.unique([0, (len(order) - 1) // 2, len(order) - 1])]
    arguments = limits, found.offtake_mw[chosen], found.profile_values[chosen]
    task = Task("the gas network's relaxation", relax_gas, arguments, affinity="relaxation", solves=3, priority=1)
    return workers.call(task, deadline)
