"""Replay a result's gas: simulate its controls on a fine grid, and compare the pressures with their limits.

`replay` does so for every scenario of a finished result. A solve does so for its tightest scenario alone.
"""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import InputError, Problem
from stochcgen.base.locks import locked
from stochcgen.base.progress import counted, heartbeat, status
from stochcgen.case.case import Case
from stochcgen.report.words import step_ranges
from stochcgen.results import layout
from stochcgen.results.replay import LIMITS, replay_table, write_replay
from stochcgen.results.result import Result, as_result
from stochcgen.run.options import Options
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.verify.simulation import REPLAY, Simulation

if TYPE_CHECKING:
    from stochcgen.parallel.pool import Pool
    from stochcgen.run.worker import Worker

ALLOWED_BAR = 0.5  # by which a replay may break a limit
_SCENARIOS_PER_JOB = 4  # at most, so that the workers finish at nearly the same time
_SCENARIOS_PER_READ = 512  # which bounds the driver's memory
_HIDDEN_SHARE_OF_FALL = 0.25  # of a step's fall in pressure, by which one long step is taken to understate it


class GasPlan(NamedTuple):
    """What a replay needs of one scenario."""

    scenario: str
    columns: Arrays  # of the result's gas tables
    profile_values: Array


def replay(
    result: Result | str | os.PathLike[str], *, workers: int | None = None, address: str | None = None
) -> dict[str, Any]:
    """Simulate every scenario's gas on a fine grid, and say how far it strays from the plan and its limits.

    The figures are also written to replay.json in the result's folder, and the pressures to replay.parquet.
    """
    from stochcgen.run.pools import pool_for

    options = Options(workers=workers, address=address)
    opened = as_result(result)
    case = opened.case.without_scenarios()
    if case.pipes.empty or not opened.summary["gas_checked"]:
        raise InputError(Problem("has no flows in pipes to replay", str(opened.folder)))
    names = opened.scenario_totals.index.tolist()
    scenarios = scenarios_of(opened.case, layout.schedule_mode(opened.summary))
    profile_values = dict(zip(scenarios.names, scenarios.profile_values, strict=True))

    status.begin("replaying")
    tables = []
    with locked(opened.folder), heartbeat(), pool_for(case, options, len(names), useful=len(names)) as pool:
        for batch in _batches(names, _SCENARIOS_PER_READ):
            columns = opened.arrays(batch, layout.GAS_TABLES)
            plans = [GasPlan(name, columns[name], profile_values[name]) for name in batch]
            tables += _replay_on_pool(pool, case, plans) if pool else [replay_plans(case, plans)]
        return write_replay(opened.folder, case, pd.concat(tables, ignore_index=True))


def _batches(items: list[Any], size: int) -> list[list[Any]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _replay_on_pool(pool: "Pool", case: Case, plans: list[GasPlan]) -> list[pd.DataFrame]:
    from stochcgen.parallel.pool import Job

    size = min(_SCENARIOS_PER_JOB, math.ceil(len(plans) / pool.size))
    futures = [pool.submit(Job("a replay", replay_plans, (case, batch))) for batch in _batches(plans, size)]
    return [future.result().result for future in counted(futures, "blocks", len(futures))]


def replay_plans(case: Case, plans: list[GasPlan]) -> pd.DataFrame:
    """Simulate each plan. The table has each node's pressure at the end of each step, and its extremes within it."""
    simulation = Simulation(case, REPLAY)
    tables = []
    for plan in plans:
        trajectory = simulation.run(plan.columns, plan.profile_values)
        pressures = {
            "bar": trajectory.bar[:, :, -1],
            "lowest_bar": trajectory.bar.min(axis=2),
            "highest_bar": trajectory.bar.max(axis=2),
            "min_bar": trajectory.min_bar,
        }
        tables.append(replay_table(case, plan.scenario, plan.columns, pressures))
    return pd.concat(tables)


def replay_stored(worker: "Worker", scenario: str, gas_key: str, profile_values: Array) -> pd.DataFrame:
    """The task by which a solve replays one scenario, whose gas solution is in the worker's store."""
    return replay_plans(worker.case, [GasPlan(scenario, worker.store.get(gas_key), profile_values)])


def tightness_bar(case: Case, columns: Arrays) -> float:
    """Estimate how near a scenario comes to a minimum pressure. A solve replays the one that comes nearest.

    One long step understates how low a falling pressure goes, so a share of the fall is taken off the headroom.
    """
    bar = columns["gas_nodes.bar"]
    initial_bar = case.gas_nodes[["initial_bar"]].to_numpy()
    headroom_bar = bar - case.gas_nodes[["p_min_bar"]].to_numpy()
    fall_bar = np.maximum(-np.diff(bar, axis=1, prepend=initial_bar), 0)
    return float((headroom_bar - _HIDDEN_SHARE_OF_FALL * fall_bar).min())


def checked(folder: Path, case: Case, table: pd.DataFrame) -> tuple[dict[str, Any], list[Problem]]:
    """Write a solve's own replay. Gives its figures for the summary, and a warning for each kind of limit it breaks."""
    figures = write_replay(folder, case, table)
    breaches = [breach for breach in figures.pop("breaches") if breach["by_bar"] > ALLOWED_BAR]
    cure = "no margin cured it" if case.is_simulated else "solve with --gas-grid checked"
    warnings = []
    for limit in LIMITS:
        worst_first = [breach for breach in breaches if breach["limit"] == limit]
        if worst_first:
            warnings.append(_warning(worst_first[0], cure))
    return figures, warnings


def breaks_a_limit(figures: dict[str, Any] | None) -> bool:
    """Whether a replay was made, and left a pressure further outside its limits than is allowed."""
    return figures is not None and max(figures["max_below_bar"], figures["max_above_bar"]) > ALLOWED_BAR


def _warning(breach: dict[str, Any], cure: str) -> Problem:
    is_minimum = breach["limit"] != "p_max_bar"
    is_of_link = breach["limit"] == "inlet_min_bar"
    limit = "the inlet_min_bar of a link that it feeds" if is_of_link else "this limit"
    moves = "falls" if is_minimum else "rises"
    side = "below" if is_minimum else "above"
    return Problem(
        f"in a fine simulation of scenario {breach['scenario']!r} the pressure {moves} to {breach['bar']:.1f} bar, "
        f"{breach['by_bar']:.1f} {side} {limit}, in step {step_ranges(breach['steps'])}; {cure}",
        "gas_nodes.csv",
        column=None if is_of_link else breach["limit"],
        component=f"gas node {breach['node']!r}",
    )
