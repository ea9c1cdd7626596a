"""Write a schedule's tables, a block of scenarios to a task, and gather its totals on the way."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stochcgen.coupling.gas_tasks import read_scenario
from stochcgen.coupling.savings import all_savings
from stochcgen.coupling.state import Candidate
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.results.bottlenecks import Rows, end_conditions, rows_of, write_bottlenecks
from stochcgen.results.write import encode_tables
from stochcgen.run.replay import tightness_bar
from stochcgen.run.shortfalls import Shortfalls
from stochcgen.run.worker import Worker
from stochcgen.scenarios.paths import Scenarios

_BLOCK_SCENARIOS = 32  # at least, so that a table of a few scenarios is one file
_MOST_BLOCKS = 500


class Written(NamedTuple):
    totals: pd.DataFrame  # a row for each scenario
    accounts: list[str]  # its columns that are parts of the cost
    shortfalls: list[dict[str, Any]]
    bottlenecks: list[dict[str, Any]]  # the greatest few
    ends_with_lost_load: list[dict[str, Any]]  # the end conditions that bind in scenarios that lose load
    tightest: int  # the scenario that is nearest to its pressure limits


class Destination(NamedTuple):
    """An actor that sees the driver's `store` writes its files into `folder` itself. Any other sends them back."""

    store: Path
    folder: Path
    file_pattern: str  # for a table's name


@dataclass
class Block:
    """What a task gives back. The lists have an entry for each of its scenarios."""

    totals: list[dict[str, float]] = field(default_factory=list)
    tightness_bar: list[float] = field(default_factory=list)
    accounts: list[str] = field(default_factory=list)
    shortfalls: Shortfalls = field(default_factory=Shortfalls)
    bottlenecks: Rows = field(default_factory=list)
    with_lost_load: Rows = field(default_factory=list)  # the bottlenecks of the scenarios that lose load
    unsaved_files: dict[str, bytes] = field(default_factory=dict)

    def save_files(self, folder: Path) -> None:
        for name, content in self.unsaved_files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            with (folder / name).open("wb") as file:
                file.write(content)
                os.fsync(file.fileno())
        self.unsaved_files.clear()


def write_tables(
    workers: Workers, folder: Path, scenarios: Scenarios, candidate: Candidate, operated_steps: int | None
) -> Written:
    """Only the first `operated_steps` count towards the bottlenecks."""
    count = len(scenarios.names)
    gas_keys = candidate.gas_keys or [""] * count
    block_count = min(_MOST_BLOCKS, math.ceil(count / _BLOCK_SCENARIOS))
    tasks = []
    for number, members in enumerate(np.array_split(np.arange(count), block_count)):
        file_pattern = "{}.parquet" if block_count == 1 else f"{{}}.parquet/part-{number:03}.parquet"
        destination = Destination(workers.store.folder.absolute(), folder.absolute(), file_pattern)
        keys = [(candidate.plan.keys[s], gas_keys[s]) for s in members]
        arguments = destination, scenarios.take(members), keys, operated_steps
        reads = [key for pair in keys for key in pair if key]
        tasks.append(Task("writing the result", write_block, arguments, reads=reads, solves=0))

    def save_on_arrival(_number: int, block: Block) -> bool:
        block.save_files(folder)
        return False

    blocks: list[Block] = workers.map(tasks, Deadline(), "blocks written", until=save_on_arrival)
    totals = pd.DataFrame([row for block in blocks for row in block.totals], pd.Index(scenarios.names, name="scenario"))
    totals.insert(0, "probability", scenarios.probability)
    shortfalls = Shortfalls()
    for block in blocks:
        for entry in block.shortfalls.greatest_first():
            shortfalls.add(entry)
    return Written(
        totals=totals,
        accounts=blocks[0].accounts,
        shortfalls=shortfalls.greatest_first(),
        bottlenecks=write_bottlenecks(folder, (row for block in blocks for row in block.bottlenecks)),
        ends_with_lost_load=end_conditions(row for block in blocks for row in block.with_lost_load),
        tightest=int(np.argmin(np.concatenate([block.tightness_bar for block in blocks]))),
    )


def write_block(
    worker: Worker,
    destination: Destination,
    scenarios: Scenarios,
    keys: list[tuple[str, str]],
    operated_steps: int | None,
) -> Block:
    """`keys` name each scenario's dispatch and gas solve."""
    case, accountant = worker.case, worker.accountant
    network = worker.gas_model.network if case.has_gas else None
    block, columns = Block(), []
    for s, (key, gas_key) in enumerate(keys):
        profile_values = scenarios.packed_values.of_scenario(s)
        probability = float(scenarios.probability[s])
        arrays = accountant.completed(read_scenario(worker.store, network, key, gas_key), profile_values)
        totals = accountant.totals(arrays, profile_values)
        savings = all_savings(worker.subproblems.system, arrays, profile_values)
        columns.append(arrays)
        block.totals.append(totals.row())
        block.accounts = list(totals.costs)
        block.tightness_bar.append(tightness_bar(case, arrays) if gas_key else 0.0)
        block.shortfalls.add_scenario(case, scenarios.names[s], probability, arrays, totals.sheds)
        bottlenecks = rows_of(case, savings, probability, totals.cost, operated_steps)
        block.bottlenecks += bottlenecks
        if totals.loses_load:
            block.with_lost_load += bottlenecks

    for table, content in encode_tables(case, scenarios.names, columns):
        block.unsaved_files[destination.file_pattern.format(table)] = content
    if worker.store.folder.absolute() == destination.store:
        block.save_files(destination.folder)
    return block
