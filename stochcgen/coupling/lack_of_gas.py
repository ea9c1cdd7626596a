"""How much of a scenario's lost load is for lack of gas.

It is the load that is lost with the real gas network, less that with unlimited gas, when in both the gas-fired units
are free to start as their own limits allow. So it takes up to two further dispatches, where load was lost.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.coupling.accounts import Accountant, unfuelled_mw
from stochcgen.coupling.adequacy import LACK_OF_GAS
from stochcgen.coupling.dispatcher import Dispatcher
from stochcgen.coupling.gas_tasks import read_scenario, with_gas
from stochcgen.coupling.stage_dispatch import Stage, StageDispatcher, StageWorker
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_NOTICEABLE_MWH = 1e-3


def attribute_lost_load(
    recourse: Recourse, instance: Instance, plan: Schedule, loses_load: Array, has_surprises: bool, deadline: Deadline
) -> Schedule:
    """The plan, whose scenarios that lose load have gained the column `LACK_OF_GAS`."""
    assert plan.gas_keys
    workers, partition = recourse.workers, recourse.partition
    shared_instance = workers.share(instance)
    gas_starts, gas_files = recourse.dispatching.gas_starts()
    shared_gas_starts = workers.share(gas_starts)

    blocks = [partition.members(block) for block in partition.blocks]
    blocks = [members[loses_load[members]] for members in blocks if loses_load[members].any()]
    tasks = []
    for members in blocks:
        keys = [(plan.keys[s], plan.gas_keys[s]) for s in members]
        tasks.append(
            Task(
                f"the cause of the lost load in scenario {recourse.names[members[0]]!r}",
                attribute_block,
                (shared_instance, members, keys, has_surprises, shared_gas_starts),
                memo=key_of("task-lack", members, text=[instance.key, repr(keys)]),
                reads=[*(key for pair in keys for key in pair), *gas_files],
                solves=2 * len(members),
            )
        )
    new_keys = list(plan.keys)
    for members, answer in zip(blocks, workers.map(tasks, deadline, "blocks with lost load"), strict=True):
        for s, key in zip(members, answer["keys"].tolist(), strict=True):
            new_keys[s] = key
    return replace(plan, keys=new_keys)


def attribute_block(
    worker: StageWorker,
    full: Instance,
    members: Array,
    keys: list[tuple[str, str]],
    has_surprises: bool,
    gas_starts: Any,
) -> Arrays:
    """Gives the keys of these scenarios' dispatches, with the new column."""
    system, store = worker.subproblems.system, worker.store
    real = worker.subproblems.fresh(), worker.stage_dispatcher(gas_starts)
    unlimited_subproblems, unlimited_dispatcher = worker.with_unlimited_gas
    unlimited = unlimited_subproblems.fresh(), unlimited_dispatcher
    new_keys = []
    for s, (key, gas_key) in zip(members, keys, strict=True):
        instance = full.take(np.array([s]))
        operated = read_scenario(store, worker.gas_model.network, key, gas_key)
        lost_mw = _lost_mw(worker.accountant, system, operated, instance.profile_values[0])
        lost_mwh = system.step_hours * lost_mw.sum()

        without_cuts = replace(instance, gas_cuts=())
        lost_anyway_mwh = _lost_when_free(*unlimited, without_cuts, operated, has_surprises, worker.timeout_s)
        lost_when_free_mwh = lost_mwh
        if lost_mwh - lost_anyway_mwh > _NOTICEABLE_MWH and _held_gas_units(system, full, s, operated):
            lost_when_free_mwh = _lost_when_free(*real, instance, operated, has_surprises, worker.timeout_s)
        share = np.clip((lost_when_free_mwh - lost_anyway_mwh) / max(lost_mwh, _NOTICEABLE_MWH), 0, 1)
        new_keys.append(store.add("dispatch", store.get(key) | {LACK_OF_GAS: share * lost_mw}))
    return {"keys": np.array(new_keys)}


def _held_gas_units(system: PowerSystem, full: Instance, s: int, operated: Arrays) -> bool:
    """Whether the scenario could have done better alone, with its gas-fired units free. If not, its loss stands."""
    shares_decisions = (full.nodes[:, 0] == full.nodes[s, 0]).sum() > 1
    is_held = (system.slow & system.burns_gas)[:, None] & (system.on_low < system.on_high)
    could_start = (is_held & (operated["units.on"] == 0)).any()
    return bool(shares_decisions or could_start or operated["units.gas_shed_mw"].any())


def _lost_when_free(
    subproblems: Subproblems,
    dispatcher: Dispatcher,
    instance: Instance,
    operated: Arrays,
    has_surprises: bool,
    timeout_s: float,
) -> float:
    """The MWh that are lost if only the nominations, and the slow units that burn no gas, are held as `operated`."""
    system = subproblems.system
    milp = subproblems.milp(instance)
    is_held = (system.slow & ~system.burns_gas)[:, None]
    commitment = milp.layout.with_states(np.where(is_held, operated["units.on"], np.nan))
    if system.case.nominated.any():
        commitment[milp.layout.index["nominated"]] = operated["terminals.nominated_mw"][system.case.nominated]

    profile_values, failures = instance.profile_values[0], system.failures
    stages = [Stage(0, profile_values)]
    if has_surprises:
        steps = np.union1d(0, np.flatnonzero(failures.begin(profile_values))).tolist()
        stages = [Stage(step, failures.as_known_at(step, profile_values)) for step in steps]
    dispatch, answer = StageDispatcher(milp, dispatcher, instance, commitment, timeout_s).operate(stages, None)
    if dispatcher.gas:
        dispatch = with_gas(dispatcher.gas.network, dispatch, answer)
    return float(system.step_hours * _lost_mw(dispatcher.accountant, system, dispatch, profile_values).sum())


def _lost_mw(accountant: Accountant, system: PowerSystem, columns: Arrays, profile_values: Array) -> Array:
    """At each bus: the load that is unserved, and the output whose gas was shed, if more was than the tolerance."""
    if not (accountant.gas and accountant.totals(accountant.completed(columns, profile_values), profile_values).sheds):
        return columns["buses.unserved_mw"]
    buses = system.case.buses.index
    unit_buses = buses.get_indexer(system.case.units["bus"])
    return np.asarray(columns["buses.unserved_mw"] + sum_at(unit_buses, unfuelled_mw(columns), len(buses)))
