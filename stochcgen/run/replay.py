"""Replay a result's gas on a fine grid: all its scenarios, or during a solve the tightest."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import InputError, Problem
from stochcgen.base.locks import locked
from stochcgen.base.progress import counted, heartbeat, status
from stochcgen.case.case import Case
from stochcgen.report.words import step_ranges
from stochcgen.results import layout
from stochcgen.results.replay import replay_table, write_replay
from stochcgen.results.result import Result, as_result
from stochcgen.run.options import Options
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.verify.simulation import REPLAY, Simulation

if TYPE_CHECKING:
    from stochcgen.run.worker import Worker

ALLOWED_BAR = 0.5  # by which a replay may break a limit
_A_TASK = 4  # scenarios, at most
_READ_TOGETHER = 512


def replay(
    result: Result | str | os.PathLike[str], *, workers: int | None = None, address: str | None = None
) -> dict[str, Any]:
    """Simulate every scenario's gas on a fine grid, and say how far it strays from the plan and its limits.

    The figures are also written to replay.json in the result's folder, and the pressures to replay.parquet.
    """
    from stochcgen.parallel.pool import Job
    from stochcgen.run.setup import started_pool

    opened = as_result(result)
    case, names, tables = opened.case.without_scenarios(), opened.scenario_totals.index.tolist(), []
    if case.pipes.empty or not opened.summary["gas_checked"]:
        raise InputError(Problem("has no flows in pipes to replay", str(opened.folder)))
    scenarios = scenarios_of(opened.case, layout.schedule_mode(opened.summary))
    profile_values = dict(zip(scenarios.names, scenarios.profile_values, strict=True))
    status.begin("replaying")
    with (
        locked(opened.folder),
        heartbeat(),
        started_pool(Options(workers=workers, address=address), len(names)) as pool,
    ):
        for first in range(0, len(names), _READ_TOGETHER):
            columns = opened.arrays(names[first : first + _READ_TOGETHER], layout.GAS_TABLES)
            some = [(name, columns[name], profile_values[name]) for name in columns]
            size = min(_A_TASK, -(-len(some) // pool.size))
            jobs = [Job("a replay", replay_some, (case, some[k : k + size])) for k in range(0, len(some), size)]
            tables += [one.result().result for one in counted(list(map(pool.submit, jobs)), "blocks", len(jobs))]
        return write_replay(opened.folder, case, pd.concat(tables, ignore_index=True))


def replay_some(case: Case, scenarios: list[tuple[str, Arrays, Array]]) -> pd.DataFrame:
    """Each scenario is its name, its result columns and its profiles' values."""
    simulation, tables = Simulation(case, REPLAY), []
    for name, columns, profile_values in scenarios:
        bar = simulation.run(columns, profile_values).bar
        found = {"bar": bar[:, :, -1], "lowest_bar": bar.min(axis=2), "highest_bar": bar.max(axis=2)}
        tables.append(replay_table(case, name, columns, found))
    return pd.concat(tables)


def replay_stored(worker: "Worker", scenario: str, gas_key: str, profile_values: Array) -> pd.DataFrame:
    return replay_some(worker.case, [(scenario, worker.store.get(gas_key), profile_values)])


def tightness_bar(case: Case, columns: Arrays) -> float:
    """The least room above a minimum pressure, less a share of the fall towards it, as one long step flatters that."""
    bar, nodes = columns["gas_nodes.bar"], case.gas_nodes
    fall_bar = -np.diff(bar, axis=1, prepend=nodes[["initial_bar"]].to_numpy())
    return float((bar - nodes[["p_min_bar"]].to_numpy() - np.maximum(fall_bar, 0) / 4).min())


def checked(folder: Path, case: Case, table: pd.DataFrame) -> tuple[dict[str, Any], list[Problem]]:
    """Write a solve's own replay. Gives its figures for the summary, and a warning for each kind of limit it breaks."""
    figures = write_replay(folder, case, table)
    broken = [one for one in figures.pop("breaches") if one["by_bar"] > ALLOWED_BAR]
    worst = (next((one for one in broken if one["limit"] == limit), None) for limit in ("p_min_bar", "p_max_bar"))
    cure = "no margin cured it" if case.is_simulated else "solve with --gas-grid checked"
    return figures, [_warning(one, cure) for one in worst if one]


def breaks_a_limit(figures: dict[str, Any] | None) -> bool:
    return figures is not None and max(figures["max_below_bar"], figures["max_above_bar"]) > ALLOWED_BAR


def _warning(breach: dict[str, Any], cure: str) -> Problem:
    moves, side = ("falls", "below") if breach["limit"] == "p_min_bar" else ("rises", "above")
    return Problem(
        f"in a fine simulation of scenario {breach['scenario']!r} the pressure {moves} to {breach['bar']:.1f} bar, "
        f"{breach['by_bar']:.1f} {side} this limit, in step {step_ranges(breach['steps'])}; {cure}",
        "gas_nodes.csv",
        column=breach["limit"],
        component=f"gas node {breach['node']!r}",
    )
