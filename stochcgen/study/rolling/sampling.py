"""Operate a period through many drawn histories, side by side. Every mode meets the same histories."""

import contextlib
import logging
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.errors import Interrupted
from stochcgen.base.files import read_json, remove, write_json
from stochcgen.base.progress import heartbeat, status
from stochcgen.parallel import trace
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store, key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import RayWorkers, Workers
from stochcgen.results import layout
from stochcgen.results.outlook import HISTORIES, OUTLOOK, TABLE, history_folder
from stochcgen.run.pools import started_pool
from stochcgen.scenarios.paths import Scenarios, scenarios_of
from stochcgen.study.draws import Draws
from stochcgen.study.folders import cannot_resume, require_usable
from stochcgen.study.rolling.design import Design, with_coupling
from stochcgen.study.rolling.histories import HistoryWorker, operate_history, store_key, unpack_history
from stochcgen.study.rolling.outlook import Failures, write_outlook

log = logging.getLogger(__name__)

# How a refusal to resume names what has changed, where that is not the key itself.
_CHANGES = {"case_hash": "the case", "scenarios": "the way to draw scenarios", "histories": "the way to draw histories"}


def simulate_histories(
    design: Design, draws: Draws, folder: Path, deadline: Deadline, resume: bool, overwrite: bool
) -> None:
    """The extremes of the draws are operated too. They enter no mean, but tell the intervals how bad it can get."""
    assert draws.extremes
    timeline, began = trace.Trace(), time.monotonic()
    sample, extremes = scenarios_of(draws.case), scenarios_of(draws.extremes.case)
    earlier = read_json(folder / OUTLOOK).get("identity", {}) if resume and (folder / OUTLOOK).is_file() else {}
    design = replace(design, runs={mode: with_coupling(options, earlier) for mode, options in design.runs.items()})
    identity = design.identity() | {
        "modes": list(design.runs),
        "coupling": design.options.coupling_name,
        "samples": draws.count,
        "histories": key_of("", sample.profile_values.round(4)),
    }
    _claim(folder, identity, earlier, resume, overwrite)
    if (folder / TABLE).exists() and not read_json(folder / OUTLOOK)["failed"]:
        log.info("this outlook has already finished")
        return

    log.info("operating %s", draws.description)
    unfinished = [
        (mode, history)
        for history in (*_one_by_one(sample), *_one_by_one(extremes))
        for mode in design.runs
        if not history_folder(folder, mode, history.names[0]).exists()
    ]
    try:
        failures = _operate(design, unfinished, folder, timeline, deadline) if unfinished else {}
    except Interrupted:
        raise Interrupted(f"{deadline.reason} before every history was operated; --resume goes on") from None

    events = timeline.events()
    write_json(folder / layout.TRACE, {"traceEvents": events, "displayTimeUnit": "ms"}, indent=None)
    about_the_run = {
        "identity": identity,
        "seconds": round(time.monotonic() - began, 3),
        "work_seconds": round(trace.work_seconds(events), 3),
        "critical_path_seconds": round(trace.critical_path_seconds(events), 3),
    }
    write_outlook(folder, design, draws, failures, about_the_run)
    if not failures:
        remove(folder / layout.CHECKPOINT)


def _one_by_one(scenarios: Scenarios) -> list[Scenarios]:
    return [scenarios.take(np.array([number])) for number in range(len(scenarios.names))]


def _claim(folder: Path, identity: dict[str, Any], earlier: dict[str, Any], resume: bool, overwrite: bool) -> None:
    """Every refusal comes before any change."""
    holds_one = (folder / OUTLOOK).is_file()
    require_usable(folder, "an outlook", holds_one, resume, overwrite)
    if resume and holds_one:
        for key in identity | earlier:
            if earlier.get(key) != identity.get(key):
                raise cannot_resume(folder, f"{_CHANGES.get(key, key)} has changed")
        return
    for name in (TABLE, HISTORIES, layout.STOCKS, layout.CHECKPOINT, layout.TRACE, layout.REPORT):
        remove(folder / name)
    write_json(folder / OUTLOOK, {"format": layout.FORMAT, "identity": identity})


def _operate(
    design: Design, jobs: list[tuple[str, Scenarios]], folder: Path, timeline: trace.Trace, deadline: Deadline
) -> Failures:
    """Each job is a mode and a history. Its result gets its own folder as soon as it is finished."""
    options, windows = design.options, math.ceil(design.case.steps / design.advance)
    store = Store(folder / layout.CHECKPOINT / "arrays")
    tasks = [
        Task(f"history {history.names[0]}, {mode}", operate_history, (mode, history, deadline), solves=windows)
        for mode, history in jobs
    ]
    failures: Failures = {}

    def receive(number: int, failure: str) -> bool:
        mode, history = jobs[number]
        if failure:
            log.warning("%s failed: %s", tasks[number].label, failure)
            failures[mode, history.names[0]] = failure
        else:
            unpack_history(store, store_key(mode, history), history_folder(folder, mode, history.names[0]))
        return False

    with heartbeat(), contextlib.ExitStack() as stack:
        worker = HistoryWorker(design, design.initial_pressures_bar(deadline), store)
        workers = Workers(worker, timeline)
        if options.workers != 1 or options.address:
            pool = stack.enter_context(started_pool(options, useful=len(tasks)))
            workers = stack.enter_context(contextlib.closing(RayWorkers(worker, timeline, pool, options.task_timeout)))
        status.begin("operating the histories")
        workers.map(tasks, deadline, "histories", until=receive)
    return failures
