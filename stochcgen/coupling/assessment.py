"""Assess a schedule: what each scenario costs on the exact curves and the real gas network, and what it sheds."""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.coupling.gas_tasks import GasWorker, read_scenario
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.blocks import Partition
from stochcgen.power.model.instance import Instance


class Outcomes(NamedTuple):
    """Each has a value for every scenario."""

    cost: Array
    margin_cost: Array  # NaN where it is not known
    unforeseen_cost: Array  # what the exact dispatch cost beyond what the master's cuts had promised
    shed_mwh: Array
    sheds: Array  # whether that is more than the tolerance
    slack_mwh: Array
    loses_load: Array
    foresees_a_failure: Array  # because a user's hard constraint left its surprise no way out
    unsafe: Array
    gas_solves: Array
    gas_seconds: Array


def assess_scenarios(
    workers: Workers, partition: Partition, instance: Instance, keys: list[str], gas_keys: list[str], signalled: bool
) -> Outcomes:
    """`keys` and `gas_keys` name each scenario's dispatch and gas solve. After a signal, the actors may be gone."""
    if signalled:
        workers = Workers(workers.worker)
    shared_instance = workers.share(instance)
    blocks = [partition.members(block) for block in partition.blocks]
    tasks = []
    for members in blocks:
        block_keys = [keys[s] for s in members]
        block_gas_keys = [gas_keys[s] for s in members]
        tasks.append(
            Task(
                "costing a block",
                assess_block,
                (shared_instance, members, block_keys, block_gas_keys),
                memo=key_of("task-assess", members, text=[*block_keys, *block_gas_keys]),
                reads=[*block_keys, *filter(None, block_gas_keys)],
            )
        )
    found = workers.map(tasks, Deadline(), "blocks costed")
    order = np.argsort(np.concatenate(blocks))
    return Outcomes(**{name: np.concatenate([block[name] for block in found])[order] for name in Outcomes._fields})


def assess_block(worker: GasWorker, instance: Instance, members: Array, keys: list[str], gas_keys: list[str]) -> Arrays:
    """The fields of `Outcomes`, for these scenarios."""
    case, accountant = worker.subproblems.system.case, worker.accountant
    network = worker.gas_model.network if case.has_gas else None
    rows = []
    for profile_values, key, gas_key in zip(instance.take(members).profile_values, keys, gas_keys, strict=True):
        arrays = accountant.completed(read_scenario(worker.store, network, key, gas_key), profile_values)
        totals = accountant.totals(arrays, profile_values)
        rows.append(
            {
                "cost": totals.cost,
                "margin_cost": arrays.get("margin_cost", np.nan if case.is_simulated else 0.0),
                "unforeseen_cost": arrays.get("unforeseen_cost", 0.0),
                "shed_mwh": totals.figures["shed_mwh"],
                "sheds": totals.sheds,
                "slack_mwh": case.settings.step_hours * np.abs(arrays.get("slack_mw", 0)).sum(),
                "loses_load": totals.figures["loss_of_load_h"] > 0,
                "foresees_a_failure": arrays.get("foresees_a_failure", False),
                "unsafe": totals.figures["unsafe"],
                "gas_solves": arrays.get("gas_solves", 0.0),
                "gas_seconds": arrays.get("seconds", 0.0),
            }
        )
    return {name: np.array([row[name] for row in rows]) for name in Outcomes._fields}
