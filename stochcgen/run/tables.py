"""Write a schedule's tables, a block of scenarios to a task, and gather its totals on the way."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Arrays, sum_at
from stochcgen.case.case import Case
from stochcgen.case.profiles import firm_unserved_mw, interrupted_mw
from stochcgen.coupling.accounts import sheds, unfuelled_mw
from stochcgen.coupling.gas_tasks import read_scenario
from stochcgen.coupling.savings import all_savings
from stochcgen.coupling.state import Candidate
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.results.bottlenecks import Rows, rows_of, write_bottlenecks
from stochcgen.results.write import encode_tables
from stochcgen.run.replay import tightness_bar
from stochcgen.run.worker import Worker
from stochcgen.scenarios.paths import Scenarios

_PART_SCENARIOS = 32  # at least, so that a table of a few scenarios is one file
_PARTS = 500  # at most
_SHORTFALLS = {
    "unserved_power": ("buses", "unserved_mw"),
    "surplus_power": ("buses", "surplus_mw"),
    "unserved_gas": ("gas_nodes", "unserved_mw"),
    "interrupted_gas": ("gas_loads", "interrupted_mw"),
    "gas_surplus": ("terminals", "below_min_mw"),
    "shed_gas": ("units", "gas_shed_mw"),
}
_NOTICEABLE_MW = 0.01

Shortfalls = dict[tuple[str, str], dict[str, Any]]  # by kind and place


class Written(NamedTuple):
    """A row of totals for each scenario, each place where anything goes unserved, the scenario that is nearest to
    its pressure limits, and the greatest bottlenecks.
    """

    totals: pd.DataFrame
    shortfalls: list[dict[str, Any]]
    tightest: int
    bottlenecks: list[dict[str, Any]]


def write_tables(
    workers: Workers, folder: Path, scenarios: Scenarios, candidate: Candidate, steps: int | None
) -> Written:
    """Only the first `steps` count towards the bottlenecks."""
    count, gas_keys = len(scenarios.names), candidate.gas_keys or [""] * len(scenarios.names)
    blocks = np.array_split(np.arange(count), min(_PARTS, -(-count // _PART_SCENARIOS)))
    tasks = []
    for number, members in enumerate(blocks):
        pairs = [(candidate.plan.keys[s], gas_keys[s]) for s in members]
        pattern = "{}.parquet" + (f"/part-{number:03}.parquet" if len(blocks) > 1 else "")
        arguments = workers.store.folder.absolute(), folder.absolute(), pattern, scenarios.take(members), pairs, steps
        tasks.append(
            Task(
                "writing the result",
                write_block,
                arguments,
                reads=[key for pair in pairs for key in pair if key],
                solves=0,
            )
        )

    def keep(_: int, found: tuple[Any, Shortfalls, dict[str, bytes], Rows]) -> bool:
        _save(folder, found[2])
        found[2].clear()
        return False

    found = workers.map(tasks, Deadline(), "blocks written", until=keep)
    totals = pd.DataFrame([row for rows, *_ in found for row in rows], index=pd.Index(scenarios.names, name="scenario"))
    totals.insert(0, "probability", scenarios.probability)
    tightest, shortfalls = int(totals.pop("tightness_bar").argmin()), Shortfalls()
    for entry in (entry for _, some, *_ in found for entry in some.values()):
        _merge(shortfalls, entry)
    bottlenecks = write_bottlenecks(folder, (row for *_, rows in found for row in rows))
    return Written(totals, sorted(shortfalls.values(), key=lambda entry: -entry["expected_mwh"]), tightest, bottlenecks)


def write_block(
    worker: Worker,
    store: Path,
    folder: Path,
    pattern: str,
    scenarios: Scenarios,
    keys: list[tuple[str, str]],
    steps: int | None,
) -> tuple[list[dict[str, float]], Shortfalls, dict[str, bytes], Rows]:
    """An actor that sees the driver's `store` writes its files itself. Any other sends them back."""
    network = worker.gas_model.network if worker.case.has_gas else None
    batch = [
        worker.accountant.completed(read_scenario(worker.store, network, *pair), profile_values)
        for pair, profile_values in zip(keys, scenarios.profile_values, strict=True)
    ]
    files = {pattern.format(table): content for table, content in encode_tables(worker.case, scenarios.names, batch)}
    if worker.store.folder.absolute() == store:
        _save(folder, files)
        files = {}
    totals = [
        worker.accountant.totals(arrays, profile_values)
        | {"tightness_bar": tightness_bar(worker.case, arrays) if "gas_nodes.bar" in arrays else 0.0}
        for arrays, profile_values in zip(batch, scenarios.profile_values, strict=True)
    ]
    rows = Rows()
    for s, arrays in enumerate(batch):
        savings = all_savings(worker.subproblems.system, arrays, scenarios.profile_values[s])
        rows += rows_of(worker.case, savings, scenarios.probability[s], totals[s]["cost"], steps)
    return totals, shortfalls_of(worker.case, scenarios, batch, list(map(sheds, totals))), files, rows


def _save(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        with (folder / name).open("wb") as file:
            file.write(content)
            os.fsync(file.fileno())


def shortfalls_of(case: Case, scenarios: Scenarios, batch: list[Arrays], lost: list[bool]) -> Shortfalls:
    """Where a scenario's unfuelled output is `lost`, it counts as unserved at the unit's bus."""
    buses = case.buses.index.get_indexer(case.units["bus"])
    found: Shortfalls = {}
    for scenario, probability, arrays, counts in zip(
        scenarios.names, scenarios.probability.tolist(), batch, lost, strict=True
    ):
        if "gas_nodes.unserved_mw" in arrays:
            arrays = arrays | {"gas_nodes.unserved_mw": firm_unserved_mw(case, arrays)}
            arrays["gas_loads.interrupted_mw"] = interrupted_mw(case, arrays)
        if counts:
            unserved_mw = arrays["buses.unserved_mw"] + sum_at(buses, unfuelled_mw(arrays), len(case.buses))
            arrays = arrays | {"buses.unserved_mw": unserved_mw}
        for kind, (table, name) in _SHORTFALLS.items():
            values = arrays.get(f"{table}.{name}", np.zeros((0, 0)))
            for row in np.flatnonzero((values > _NOTICEABLE_MW).any(axis=1)):
                mwh = float(values[row].sum()) * case.settings.step_hours
                steps = (np.flatnonzero(values[row] > _NOTICEABLE_MW) + 1).tolist()
                place = {"kind": kind, "name": getattr(case, table).index[row], "steps": steps, "scenarios": 1}
                _merge(found, place | {"expected_mwh": probability * mwh, "worst_mwh": mwh, "worst_scenario": scenario})
    return found


def _merge(found: Shortfalls, entry: dict[str, Any]) -> None:
    if (known := found.setdefault((entry["kind"], entry["name"]), entry)) is not entry:
        known["steps"] = sorted({*known["steps"], *entry["steps"]})
        known |= {name: known[name] + entry[name] for name in ("scenarios", "expected_mwh")}
        if entry["worst_mwh"] > known["worst_mwh"]:
            known |= {name: entry[name] for name in ("worst_mwh", "worst_scenario")}
