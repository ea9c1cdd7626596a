"""Replay a result's gas on a fine grid: all its scenarios, or during a solve the tightest."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from stochcgen.arrays import Arrays
from stochcgen.case.case import Case
from stochcgen.errors import InputError, Problem
from stochcgen.locks import locked
from stochcgen.progress import counted, heartbeat, status
from stochcgen.report.words import step_ranges
from stochcgen.results import layout
from stochcgen.results.replay import replay_table, write_replay
from stochcgen.results.result import Result, as_result
from stochcgen.run.options import Options
from stochcgen.verify.replayed import ALLOWED_BAR, replayed

if TYPE_CHECKING:
    from stochcgen.run.worker import Worker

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
    status.begin("replaying")
    with (
        locked(opened.folder),
        heartbeat(),
        started_pool(Options(workers=workers, address=address), len(names)) as pool,
    ):
        for first in range(0, len(names), _READ_TOGETHER):
            some = list(opened.arrays(names[first : first + _READ_TOGETHER], layout.GAS_TABLES).items())
            size = min(_A_TASK, -(-len(some) // pool.size))
            jobs = [Job("a replay", replay_some, (case, dict(some[k : k + size]))) for k in range(0, len(some), size)]
            tables += [one.result().result for one in counted(list(map(pool.submit, jobs)), "blocks", len(jobs))]
        return write_replay(opened.folder, case, pd.concat(tables, ignore_index=True))


def replay_some(case: Case, scenarios: dict[str, Arrays]) -> pd.DataFrame:
    return pd.concat([replay_table(case, name, own, replayed(case, own)) for name, own in scenarios.items()])


def replay_stored(worker: "Worker", scenario: str, gas_key: str) -> pd.DataFrame:
    return replay_some(worker.case, {scenario: worker.store.get(gas_key)})


def checked(folder: Path, case: Case, table: pd.DataFrame) -> tuple[dict[str, Any], list[Problem]]:
    """Write a solve's own replay. Gives its figures for the summary, and a warning for each kind of limit that it
    breaks. Only the fine grid claims to keep the maxima.
    """
    figures = write_replay(folder, case, table)
    broken = [one for one in figures.pop("breaches") if one["by_bar"] > ALLOWED_BAR]
    limits = ("p_min_bar", "p_max_bar") if case.on_fine_grid else ("p_min_bar",)
    worst = (next((one for one in broken if one["limit"] == limit), None) for limit in limits)
    cure = "tighten the limit by as much, and solve again" if case.on_fine_grid else "solve with --gas-grid fine"
    return figures, [_warning(one, cure) for one in worst if one]


def _warning(breach: dict[str, Any], cure: str) -> Problem:
    moves, side = ("falls", "below") if breach["limit"] == "p_min_bar" else ("rises", "above")
    return Problem(
        f"in a fine simulation of scenario {breach['scenario']!r} the pressure {moves} to {breach['bar']:.1f} bar, "
        f"{breach['by_bar']:.1f} {side} this limit, in step {step_ranges(breach['steps'])}; {cure}",
        "gas_nodes.csv",
        column=breach["limit"],
        component=f"gas node {breach['node']!r}",
    )
