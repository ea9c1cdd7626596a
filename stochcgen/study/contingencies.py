"""Let each component fail in turn, without warning, and find how long the system survives it."""

import logging
import math
import numbers
import os
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stochcgen.base.errors import InputError, Interrupted, Problem, suggestion
from stochcgen.base.files import atomic, read_json, remove, write_json
from stochcgen.base.locks import locked
from stochcgen.base.progress import heartbeat, status
from stochcgen.case.case import Case
from stochcgen.case.durations import clock_hours, whole_steps
from stochcgen.case.schema import MAX_STEPS
from stochcgen.parallel import trace
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import layout
from stochcgen.results.contingencies import (
    AFTERMATHS,
    FAILED,
    REFERENCE,
    STUDY,
    TABLE,
    Contingencies,
    aftermath_folder,
)
from stochcgen.results.result import Result, as_result
from stochcgen.run.api import output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.options import Options
from stochcgen.study.contingency.failures import Failure, chosen_failures
from stochcgen.study.contingency.ranking import ranked
from stochcgen.study.folders import cannot_resume, require_usable
from stochcgen.study.plans import holding_first_stage
from stochcgen.study.side_by_side import side_by_side

if TYPE_CHECKING:
    from stochcgen.study.contingency.screening import Screened, Screening

log = logging.getLogger(__name__)

# The plan has been made, so of a run's options only these are left to choose.
_OPEN_OPTIONS = {"gap", "time_limit", "solver", "seed", "ipopt_options", "workers", "address", "task_timeout"}
# What must be the same for a study to be resumed, and its name in a refusal.
_IDENTITY = {
    "at": "--at",
    "hours": "--hours",
    "failures": "--only",
    "scenarios": "--scenario",
    "gap": "--gap",
    "case_hashes": "the plan",
}
_REFERENCE_FIGURES = ("status", "cost", "cost_precision", "unserved_power_mwh", "unserved_gas_mwh", "seconds")


@takes(Options, without=Options.model_fields.keys() - _OPEN_OPTIONS)
def contingencies(
    result: Result | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    at: int,
    hours: float = 24.0,
    only: str | Sequence[str] = (),
    scenarios: str | Sequence[str] = (),
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Contingencies:
    """Follow a result to the start of step `at`, let one component fail there for good, and go on for some `hours`.

    That is done for each terminal, gas store, compressor and pipe, or for `only` those given as "TABLE" or
    "TABLE.NAME". It is done in the result's dearest scenario, or in each of these `scenarios`. A failure that cannot
    be solved does not end the study, but has the status "failed" in its table.
    """
    from stochcgen.run.pools import pool_for  # here, so that reading and verifying load no solver

    timeline, began = trace.Trace(), time.monotonic()
    options = Options.parse(keywords | {"mode": "perfect", "coupling": "joint"})
    deadline = Deadline(options.time_limit)
    plan = as_result(result)
    _require_a_state_at(plan, at)
    steps = _steps_in(plan.case, hours)
    failures = chosen_failures(plan.case, _listed(only))
    folder, owner = output_folder(out)
    screenings = _screenings(plan, _chosen_scenarios(plan, _listed(scenarios)), at, steps, failures, options, folder)
    design = {
        "format": layout.FORMAT,
        "name": plan.case.settings.name,
        "currency": plan.case.settings.currency,
        "at": int(at),
        "hours": steps * plan.case.settings.step_hours,
        "failures": [str(failure) for failure in failures],
        "scenarios": [screening.scenario for screening in screenings],
        "gap": options.gap,
        "case_hashes": [screening.case_hash for screening in screenings],
    }

    with locked(folder):
        _claim(folder, design, resume, overwrite)
        if (folder / TABLE).exists():
            log.info("this study has already finished")
            return Contingencies(folder, _owner=owner)
        count = len(failures) * len(screenings)
        status.begin("solving the failures")
        with heartbeat(), deadline.on_signals(), pool_for(plan.case, options, count + 1, useful=count) as pool:
            set_up = timeline.events()
            jobs = {screening.scenario: partial(screening.run, pool, deadline) for screening in screenings}
            try:
                found = side_by_side(pool or 1, "scenarios", jobs)
            except Interrupted:
                raise Interrupted(f"{deadline.reason} before every failure was solved; --resume goes on") from None
        screened = {scenario: found[scenario] for scenario in jobs}
        events = _forked(set_up, list(screened.values()), began)
        _write(folder, plan.case, failures, design | {"options": options.record()}, screened, events, began)
        for screening in screenings:
            screening.clear()
    return Contingencies(folder, _owner=owner)


def _listed(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _require_a_state_at(plan: Result, at: int) -> None:
    if not (isinstance(at, numbers.Integral) and 1 <= at <= plan.case.steps):
        raise InputError(f"--at must be one of the result's steps, 1 to {plan.case.steps}, not {at!r}")
    if plan.expected_cost is None:
        message = "was stopped before its gas was solved, so it has no state to go on from; finish it with --resume"
        raise InputError(Problem(message, str(plan.folder)))


def _steps_in(case: Case, hours: float) -> int:
    """Hours that are no whole number of steps are rounded up."""
    step_hours = clock_hours(case.settings.step_hours)
    most_hours = MAX_STEPS * step_hours
    if not (isinstance(hours, numbers.Real) and math.isfinite(hours) and 0 < hours <= most_hours):
        raise InputError(f"--hours must be above 0 and at most {most_hours:g}, not {hours!r}")
    return max(1, whole_steps(clock_hours(float(hours)), step_hours))


def _chosen_scenarios(plan: Result, names: list[str]) -> list[str]:
    cost = plan.scenario_totals["cost"]
    for name in names:
        if name not in cost.index:
            raise InputError(f"the result has no scenario {name!r}{suggestion(str(name), cost.index)}")
    return [name for name in cost.index if name in names] or [cost.idxmax()]


def _screenings(
    plan: Result, scenarios: list[str], at: int, steps: int, failures: list[Failure], options: Options, folder: Path
) -> list["Screening"]:
    """They check their input, and touch no file until they run."""
    from stochcgen.study.contingency.aftermath import aftermath_of, repeated, with_failures
    from stochcgen.study.contingency.screening import Screening

    case = holding_first_stage(plan.case, plan)
    if layout.schedule_mode(plan.summary) == "deterministic":  # which planned for the forecast, whatever else was given
        case = case.replace(scenarios=None)
    begin = at - 1
    if case.added and begin + steps > case.steps:
        log.warning("the result's extension holds up to step %d, and has no effect after that", case.steps)

    screenings = []
    for place, (scenario, past) in enumerate(plan.arrays(scenarios).items()):
        aftermath = with_failures(aftermath_of(case, scenario, past, begin, steps), failures)
        planned_on = repeated(past["units.on"], begin, begin + steps)
        screenings.append(Screening(scenario, aftermath, planned_on, options, aftermath_folder(folder, place)))
    return screenings


def _claim(folder: Path, design: dict[str, Any], resume: bool, overwrite: bool) -> None:
    """Every refusal comes before any change."""
    holds_one = (folder / STUDY).is_file()
    require_usable(folder, "such a study", holds_one, resume, overwrite)
    if resume and holds_one:
        earlier = read_json(folder / STUDY)
        for key, words in _IDENTITY.items():
            if earlier.get(key) != design[key]:
                raise cannot_resume(folder, f"{words} has changed")
        return
    for name in (TABLE, AFTERMATHS, layout.TRACE, layout.REPORT):
        remove(folder / name)
    write_json(folder / STUDY, design)


def _forked(set_up: list[trace.Event], screenings: list["Screened"], began: float) -> list[trace.Event]:
    """One trace, in which each scenario's events follow the set-up on a lane of their own."""
    events = list(set_up)
    for lane, screened in enumerate(screenings):
        first_id = len(events)
        delay_us = round(1e6 * (screened.began - began))
        for event in screened.events:
            after = [first_id + earlier for earlier in event["args"]["after"]] or [len(set_up) - 1]
            place = {"ts": event["ts"] + delay_us, "tid": lane if event["cat"] == trace.DRIVER else 0}
            events.append(event | place | {"args": event["args"] | {"id": len(events), "after": after}})
    return events


def _write(
    folder: Path,
    case: Case,
    failures: list[Failure],
    design: dict[str, Any],
    screened: dict[str, "Screened"],
    events: list[trace.Event],
    began: float,
) -> None:
    """The table is what makes a finished study, so it comes last."""
    table = ranked(case, failures, {scenario: found.figures for scenario, found in screened.items()})
    references = {scenario: found.figures[REFERENCE] for scenario, found in screened.items()}
    statuses = set(table["status"])
    summary = design | {
        "status": next((word for word in (FAILED, "unsafe") if word in statuses), "converged"),
        "references": {
            scenario: {key: figures[key] for key in _REFERENCE_FIGURES}
            for scenario, figures in references.items()
            if figures["status"] != FAILED
        },
        "seconds": round(time.monotonic() - began, 3),
        "work_seconds": round(trace.work_seconds(events), 3),
        "critical_path_seconds": round(trace.critical_path_seconds(events), 3),
    }
    write_json(folder / layout.TRACE, {"traceEvents": events, "displayTimeUnit": "ms"}, indent=None)
    write_json(folder / STUDY, summary)
    with atomic(folder / TABLE) as scratch:
        table.to_parquet(scratch, index=False)
