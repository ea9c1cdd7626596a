"""The actors' side of the recourse problem: dispatching a block, bounding a subtree, and solving a scenario's LP."""

import time
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store
from stochcgen.power.methods import tuning
from stochcgen.power.methods.schedule import has_local_restrictions
from stochcgen.power.methods.subproblems import FixedDecisions, PowerWorker, Subproblems
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.readout import POWER_PRICES
from stochcgen.power.milp.search import Infeasible, Step, prove, relaxation, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


class ScenarioRelaxation(NamedTuple):
    """The solution of one scenario's LP."""

    bound: float
    offtake_mw: Array
    fuel_dual: float
    first_stage: Array


def complete_first_stage(worker: PowerWorker, mean: Instance, on: Array) -> Array:
    """Give the whole first stage that goes with the states `on`, from the LP of the mean scenario.

    States that are not given are held on if that is feasible, which makes the LP small, and are otherwise left free.
    """
    milp = worker.subproblems.fresh().milp(mean)
    others_on = np.where(np.isnan(on), milp.system.on_high, on)
    milp.load(mean, milp.layout.with_states(others_on))
    if milp.relax(Deadline(worker.timeout_s)) == np.inf:
        milp.load(mean, milp.layout.with_states(on))
        relaxation(milp, 0.0, Deadline(worker.timeout_s))
    return milp.first_stage(milp.lp.values)


def dispatch_block(
    worker: PowerWorker,
    full: Instance,
    parts: list[Array],
    fixed: list[FixedDecisions],
    starts: list[Array | None],
    gap: float,
    bounded: bool,
    gas_starts: Any,
) -> Arrays:
    """Dispatch each subtree of `parts` under its `fixed` decisions, improving on any on/off states in `starts`.

    Each scenario's dispatch goes into the store. The answer has only its keys, its costs, the seconds that it took,
    and its subtree's bound. With `bounded`, that bound is valid for the joint problem under this first stage.
    """
    subproblems = worker.subproblems.fresh()
    finish = worker.finisher(gas_starts)
    figures: dict[str, list[Any]] = defaultdict(list)
    for members, above, start in zip(parts, fixed, starts, strict=True):
        began = time.monotonic()
        deadline = Deadline(worker.timeout_s * len(members))
        instance = full.take(members)
        milp = subproblems.milp(instance, first_stage_rows=False)

        bound = None
        is_under_shared_node = above.prices is not None
        if bounded and (is_under_shared_node or has_local_restrictions(instance)):
            bound = _wait_and_see_bound(subproblems, instance, above, gap, deadline)
        solution = solve_subtree(milp, instance, above.values, start, gap, deadline)
        if bound is None:
            bound = solution.bound

        for dispatch in finish(milp, solution, above.values, deadline):
            if above.prices is not None:
                _write_shared_prices(dispatch, above.prices, subproblems.system)
            figures["gas_key"].append(str(dispatch.pop("gas_key")))
            figures["key"].append(worker.store.add("dispatch", dispatch))
            figures["objective"].append(dispatch["objective"])
            figures["cost"].append(dispatch["final"])
            figures["lacks_gas"].append(dispatch["lacks_gas"])
            figures["bound"].append(bound)
            figures["seconds"].append(time.monotonic() - began)
            began = time.monotonic()
    return {name: np.array(values) for name, values in figures.items()}


def _wait_and_see_bound(
    subproblems: Subproblems, instance: Instance, above: FixedDecisions, gap: float, deadline: Deadline
) -> float:
    """Give the mean of each scenario's own LP, with only the first stage fixed, and no local gas cut or offtake cap.

    That relaxes non-anticipativity. These small LPs start from one another, and take a third as long as the subtree's.
    """
    relaxed = instance.relaxed()
    bounds = []
    for s in range(len(instance)):
        scenario = relaxed.take(np.array([s]))
        milp = subproblems.milp(scenario, first_stage_rows=False)
        first_stage = None if above.values is None else np.where(milp.layout.first_stage, above.values, np.nan)
        milp.load(scenario, first_stage)
        bounds.append(relaxation(milp, gap, deadline))
    return float(instance.probability @ bounds)


def solve_subtree(
    milp: Milp, instance: Instance, fixed: Array | None, start: Array | None, gap: float, deadline: Deadline
) -> Solution:
    """Find integer states for the subtree, and leave the MILP loaded with the problem that they solve.

    States to `start` from are improved on within their neighbourhood.
    """
    nodes = tuning.nodes_for(gap)
    subtree_gap = tuning.SUBTREE_GAP_SHARE * gap
    is_under_commitment = milp.system.has_first_stage and start is None
    if is_under_commitment and nodes is not None and nodes < tuning.LEAST_NODES_UNDER_COMMITMENT:
        nodes = 0
    try:
        milp.load(instance, fixed)
        if start is None:
            return search(milp, subtree_gap, deadline, nodes=nodes)
        return search(milp, subtree_gap, deadline, milp.with_states(start), nodes, last_step=Step.NEIGHBOURHOODS)
    except Infeasible:
        has_group_caps = len(instance.weights) > 0
        if not has_group_caps:
            raise
        # Decisions taken on means need not suit every scenario's caps. The gas network is the judge of those.
        milp.load(instance.without_group_caps(), fixed)
        return search(milp, subtree_gap, deadline, nodes=nodes)


def _write_shared_prices(dispatch: Arrays, prices: Array, system: PowerSystem) -> None:
    """Take the shared steps' prices from the problem that decided them, as the subtree's LP has those steps fixed."""
    ends = np.cumsum([len(system.case.buses), len(system.case.reserves)])
    for name, shared in zip(POWER_PRICES, np.split(prices, ends), strict=True):
        dispatch[name][:, : shared.shape[1]] = shared


def dispatched_states(store: Store, keys: list[str]) -> Array:
    """The on/off states of these dispatches, as [scenario, unit, step]."""
    return np.array([store.get(key, "units.on")["units.on"] for key in keys])


def bound_subtree(
    worker: PowerWorker,
    full: Instance,
    members: Array,
    first_stage: Array | None,
    keys: list[str],
    known: float,
    goal: float,
    rounds: range,
    gap: float,
    effort: Deadline,
) -> float:
    """Raise a subtree's bound from `known` towards `goal`. Any branching starts from the dispatches in `keys`."""
    instance = full.take(members)
    milp = worker.subproblems.fresh().milp(instance, first_stage_rows=first_stage is None)
    milp.load(instance, first_stage)
    start = milp.with_states(dispatched_states(worker.store, keys))
    deadline = effort.within(worker.timeout_s)
    proof_gap = tuning.BOUND_GAP_SHARE * gap
    nodes = tuning.nodes_for(gap)
    bound, _ = prove(milp, goal, proof_gap, nodes, deadline, start, rounds, known)
    return bound


def relax_scenario(
    worker: PowerWorker, affinity: str, instance: Instance, on: Array | None, first_stage: Array | None, gap: float
) -> ScenarioRelaxation:
    """Solve one scenario's LP, which stays on this actor for the next round of cuts.

    It is held to `first_stage` if that can serve it, and otherwise to the states `on`, if any are given.
    """
    subproblems = worker.cache.setdefault(affinity, worker.subproblems.fresh())
    milp = subproblems.milp(instance, first_stage_rows=first_stage is None)
    fixed = first_stage
    if first_stage is None and on is not None:
        fixed = milp.layout.with_states(on)
    milp.load(instance.without_group_caps(), fixed)
    try:
        bound = relaxation(milp, gap, Deadline(worker.timeout_s))
    except Infeasible:
        if first_stage is None:
            raise
        return relax_scenario(worker, affinity, instance, on, None, gap)
    values = milp.lp.values
    chosen = milp.first_stage(values)
    return ScenarioRelaxation(bound, milp.offtake_mw(values)[0], float(milp.fuel_dual()[0]), chosen)
