"""Raise the proven lower bound on the joint optimum.

It is the commitment with fuel on the safe side of its curves, and with only those cuts that come from the gas network's
convex relaxation. Nothing that Ipopt finds enters it.
"""

import logging
from collections.abc import Callable

import numpy as np

from stochcgen.base.progress import status
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import start_key
from stochcgen.coupling.obbt import scenario_limits, tightened_limits
from stochcgen.coupling.relaxed_gas import relax_gas
from stochcgen.coupling.state import State
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.schedule import Method, Relaxed
from stochcgen.power.model.instance import Instance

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
    noise = tuning.WORTHWHILE * abs(goal + system.other_gas_cost)

    def missing() -> float:
        return np.inf if state.bound is None else goal + system.other_gas_cost - state.bound

    at_optimum = False
    while system.gas and workers.worker.gas_model.has_links and (before := missing()) > noise:
        cuts = valid_cuts(workers, state, found, relaxed(), max(noise, np.nan_to_num(before, posinf=0)), True, deadline)
        state.valid_cuts = list(dict.fromkeys(state.valid_cuts + cuts))
        found = method.relax(relaxed(), deadline)
        state.prove(found.bound + system.other_gas_cost)
        log.debug("the relaxation gives %.10g", found.objective)
        # Each round gains far less than the last. But a schedule may keep just clear of a shortage, and show none.
        if missing() >= before / 2 and at_optimum:
            break
        at_optimum = True
    if missing() > 0:
        state.prove(method.prove(relaxed(), goal, deadline) + system.other_gas_cost)


def valid_cuts(
    workers: Workers,
    state: State,
    found: Relaxed,
    instance: Instance,
    open_cost: float,
    tight: bool,
    deadline: Deadline,
) -> list[str]:
    """Their keys, for the least request, the middle one and the greatest, which are solved side by side.

    They hold within the limits that come cheaply, or within `tight` ones.
    """
    known = [*map(start_key, state.steering_cuts), *state.valid_cuts]
    near = next((key for key in reversed(known) if key in workers.store), "")
    limits = scenario_limits(workers.worker.gas_model, instance)
    shared = workers.share(tightened_limits(workers, limits, near, deadline) if tight else limits)
    order = np.argsort(found.offtake_mw.sum(axis=(1, 2)), kind="stable")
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
