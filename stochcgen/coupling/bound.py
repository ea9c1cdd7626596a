"""The proven lower bound on the joint optimum.

It is the master's optimum with fuel on the safe side of its curves, and with only the valid cuts, which come from the
gas network's convex relaxation. Nothing that Ipopt finds enters it.
"""

import logging
from collections.abc import Callable

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.progress import status
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import start_key
from stochcgen.coupling.master_cuts import MasterCuts, no_cuts
from stochcgen.coupling.obbt import propagated_bounds, tightened_bounds
from stochcgen.coupling.relaxed_gas import find_valid_cut
from stochcgen.coupling.state import State
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.schedule import Method, Relaxed
from stochcgen.power.model.instance import Instance

log = logging.getLogger(__name__)

_SOLVES_A_CUT = 3  # for a task's time limit: the relaxation is solved a few times, as planes are added


def raise_bound(
    method: Method, workers: Workers, state: State, cuts: MasterCuts, goal: float, deadline: Deadline
) -> None:
    """Raise `state.bound` towards the `goal`: first by valid cuts on the master's LP, and then by branching.

    A later iteration seeks no cuts, unless the last ones' gain would be a fair part of what is missing then.
    """
    status.begin("proving the bound")
    other_gas_cost = workers.worker.subproblems.system.other_gas_cost
    noise = tuning.NOISE * abs(goal)

    def missing() -> float:
        return np.inf if state.bound is None else goal - state.bound

    def relax_master() -> Relaxed:
        relaxed = method.relax(cuts.for_bound(), goal - other_gas_cost, deadline)
        state.prove(relaxed.bound + other_gas_cost)
        log.debug("the relaxation gives %.10g", relaxed.objective)
        return relaxed

    has_network = workers.worker.case.has_gas and workers.worker.gas_model.has_links
    cuts_may_pay = state.valid_cuts_gain is None or state.valid_cuts_gain >= tuning.FAIR_PART * missing()
    if has_network and cuts_may_pay and missing() > noise:
        relaxed = relax_master()
        if missing() > noise:
            near = _nearest_state(workers, state)
            bounds = variable_bounds(workers, cuts.for_bound(), near, deadline, by_obbt=True)
            state.add_valid_cuts(find_valid_cuts(workers, bounds, relaxed, near, missing(), deadline))
            state.valid_cuts_gain = relax_master().objective - relaxed.objective
    if missing() > 0:
        state.prove(method.prove(cuts.for_bound(), goal - other_gas_cost, deadline) + other_gas_cost)


def begin_valid_cuts(
    workers: Workers, state: State, base: Instance, initial_rounds: list[Relaxed], cost_gap: float, deadline: Deadline
) -> Callable[[], list[str]]:
    """Find the first valid cuts in the background, while the master is solved. Gives a function that waits for them.

    They must win back what the initial cuts added to the cost. So they are sought only if that is a fair part of the
    gap, and with OBBT only if it is more than the whole.
    """
    first, last = initial_rounds[0], initial_rounds[-1]
    rise = last.objective - first.objective
    whole_cost = abs(last.objective + workers.worker.subproblems.system.other_gas_cost)
    allowed = max(cost_gap, tuning.NOISE) * whole_cost
    if rise <= tuning.FAIR_PART * allowed:
        return no_cuts
    near = _nearest_state(workers, state)

    def find() -> list[str]:
        bounds = variable_bounds(workers, base, near, deadline, by_obbt=rise > allowed)
        return find_valid_cuts(workers, bounds, last, near, allowed, deadline)

    return workers.in_background("the bound", find)


def variable_bounds(workers: Workers, instance: Instance, near: str, deadline: Deadline, by_obbt: bool) -> Array:
    """Bounds that every real state of the gas network keeps, in all these scenarios."""
    bounds = propagated_bounds(workers.worker.gas_model, instance)
    return tightened_bounds(workers, bounds, near, deadline) if by_obbt else bounds


def find_valid_cuts(
    workers: Workers, bounds: Array, relaxed: Relaxed, near: str, open_cost: float, deadline: Deadline
) -> list[str]:
    """The keys of the cuts at the least and the greatest of the LP's requests, which are solved side by side."""
    shared_bounds = workers.share(bounds)
    by_size = np.argsort(relaxed.offtake_mw.sum(axis=(1, 2)), kind="stable")
    least_improvement = tuning.FAIR_PART * open_cost
    reads = [near] if near else []
    tasks = []
    for s in np.unique(by_size[[0, -1]]):
        arguments = (shared_bounds, relaxed.offtake_mw[s], relaxed.profile_values[s], near, least_improvement)
        tasks.append(Task("the gas network's relaxation", find_valid_cut, arguments, reads=reads, solves=_SOLVES_A_CUT))
    return workers.map(tasks, deadline, "relaxations")


def _nearest_state(workers: Workers, state: State) -> str:
    """The key of the latest state of the gas network that the store holds, or nothing."""
    keys = [*map(start_key, state.local_cuts), *state.valid_cuts]
    return next((key for key in reversed(keys) if key in workers.store), "")
