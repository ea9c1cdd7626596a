"""Raise the proven lower bound on the joint optimum.

It is the commitment with fuel on the safe side of its curves, and with only those cuts that come from the gas network's
convex relaxation. Nothing that Ipopt finds enters it.
"""

import logging
from collections.abc import Callable

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import start_key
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

    noise = tuning.WORTHWHILE * abs(goal + system.others_cost)

    def proved() -> float:
        return -np.inf if state.bound is None else state.bound - system.others_cost

    if system.gas and workers.worker.gas_model.has_links and goal - proved() > noise:
        strain = workers.store.get(state.valid_cuts[-1], "strain")["strain"] if state.valid_cuts else None
        limits = tightened_limits(workers, relaxed(), strain, deadline)
        for _ in range(tuning.ROUNDS):
            before = proved()
            open_cost = goal - before if before > -np.inf else 0.0
            cuts = valid_cuts(workers, found, limits, _near(workers, state), open_cost, deadline)
            state.valid_cuts = list(dict.fromkeys(state.valid_cuts + cuts))
            found = method.relax(relaxed(), deadline)
            state.prove(found.bound + system.others_cost)
            log.debug("the relaxation gives %.10g", found.objective)
            # Each round gains far less than the last, so one that leaves over half of the way will not be made good.
            if found.bound >= goal or found.objective - before < (goal - before) / 2 < np.inf:
                break
    if proved() < goal:
        state.prove(method.prove(relaxed(), goal, deadline) + system.others_cost)


def first_valid_cuts(
    workers: Workers, found: Relaxed, instance: Instance, near: str, gap: float, deadline: Deadline
) -> list[str]:
    """Within the limits that come cheaply. There are none to find if the MILP's gas system has every node."""
    model, system = workers.worker.gas_model, workers.worker.subproblems.system
    if system.gas.zone.max() == len(system.gas.zone) - 1:
        return []
    open_cost = gap * abs(found.objective + system.others_cost)
    return valid_cuts(workers, found, scenario_limits(model, instance), near, open_cost, deadline)


def _near(workers: Workers, state: State) -> str:
    keys = [*map(start_key, state.steering_cuts), *state.valid_cuts]
    return next((key for key in reversed(keys) if key in workers.store), "")


def valid_cuts(
    workers: Workers, found: Relaxed, limits: Array, near: str, open_cost: float, deadline: Deadline
) -> list[str]:
    """Their keys, for the least request, the middle one and the greatest. Each is found side by side."""
    order, shared = np.argsort(found.offtake_mw.sum(axis=(1, 2)), kind="stable"), workers.share(limits)
    tasks = [
        Task(
            "the gas network's relaxation",
            relax_gas,
            (shared, found.offtake_mw[s], found.profile_values[s], near, tuning.CLOSING * open_cost),
            reads=[near] * bool(near),
            solves=3,
        )
        for s in order[np.unique([0, len(order) // 2, len(order) - 1])]
    ]
    return workers.map(tasks, deadline, "relaxations")
