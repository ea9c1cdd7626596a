"""Operate a long period, window by window, against what came about."""

import contextlib
import itertools
import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stochcgen.base.errors import InputError, Interrupted, Problem
from stochcgen.base.files import remove, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.case.outages import component_of
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.results import layout
from stochcgen.results.checkpoint import earlier_identity
from stochcgen.results.comparison import COMPARISON, DIFFERENCES, PLAN, Comparison
from stochcgen.results.intervals import CONFIDENCE, student_reach
from stochcgen.results.migrations import identified
from stochcgen.results.result import Result
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.options import DEFAULTS, MODES, Options
from stochcgen.scenarios.generate import Sampler, branch_counts
from stochcgen.scenarios.paths import forecast_of, scenario_tables, scenarios_of
from stochcgen.study.draws import Distribution

if TYPE_CHECKING:
    from stochcgen.study.rolling.period import Period

log = logging.getLogger(__name__)

_COUNT = 8


@takes(Distribution, Options, without=("outages",))
def simulate(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    window: int,
    advance: int,
    mode: str | Sequence[str] = DEFAULTS.mode,
    count: int | None = None,
    branching: Mapping[int, int] | None = None,
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Result | Comparison:
    """Plan `window` steps, operate the first `advance` against the case's actuals, and go on to the period's end.

    Each window's scenarios are drawn as `generate_scenarios` draws them. If the case has its own, and no way to draw is
    given, they are cut from those. Takes the options of `solve`. One mode gives a Result, and several a Comparison.
    """
    from stochcgen.run.pools import pool_for
    from stochcgen.run.pressures import initial_pressures_bar, with_pressures
    from stochcgen.run.stages import Stages
    from stochcgen.study.rolling.period import Period
    from stochcgen.study.rolling.simulation import Simulation

    if not (isinstance(window, int) and isinstance(advance, int) and 1 <= advance <= window):
        raise InputError(f"advance must be a whole number of steps from 1 to window ({window!r}), not {advance!r}")
    modes = [mode] if isinstance(mode, str) else list(dict.fromkeys(mode)) or [DEFAULTS.mode]
    runs = [Options.among(keywords | {"mode": name}) for name in modes]
    distribution = Distribution.among(keywords)
    checked = as_case(case, extend)
    folder, owner = output_folder(out)
    folders = [folder / one for one in modes] if modes[1:] else [folder]
    checked, identity = identified(checked.on_grid(runs[0].gas_grid), folders[0], resume)
    checked.require_solvable()
    ways_to_draw = (count, branching, distribution.history, distribution.error_model)
    keeps_scenarios = len(checked.scenarios) > 0 and all(way is None for way in ways_to_draw)
    sampler = None
    if not keeps_scenarios:
        sampler = Sampler(checked, distribution.history, distribution.error_model, distribution.day_first)
    branches = branch_counts(
        min(window, checked.steps), _COUNT if count is None and not branching else count, branching
    )
    period = Period(checked, (sampler or scenarios_of(checked)).profiles, runs[0].seed)
    period.warnings += sampler.warnings if sampler else ()
    for warning in (*checked.warnings, *period.warnings):
        log.warning("%s", warning)
    scenarios = _planner(checked, period, sampler, branches, runs[0].seed)
    first = period.stages.stretch(0, min(window, checked.steps), {})
    identity |= {
        **{"window": window, "advance": advance, "gap": runs[0].gap},
        **({"risk": list(runs[0].risk)} if runs[0].risk_weight else {}),
        "actuals": key_of("", np.vstack([period.actual, period.shares])),
        "scenarios": key_of("", scenarios(first, 0)["scenarios"].iloc[:, 1:].to_numpy(float).round(4)),
    }
    deadline = Deadline(runs[0].time_limit)
    with locked(folder), deadline.on_signals(), contextlib.ExitStack() as stack:
        _refuse_other_files(folder, len(modes) > 1, resume or overwrite)
        if checked.has_gas:
            useful = len(checked.scenarios) // checked.steps if keeps_scenarios else math.prod(branches.tolist())
            stack.enter_context(pool_for(checked, runs[0], useful, useful + 1))
            period.stages = Stages(with_pressures(period.case, initial_pressures_bar(first, deadline, runs[0])))
        for run, place in zip(runs, folders, strict=True):
            if deadline.expired and place != folders[0]:
                raise Interrupted(f"{deadline.reason} before {run.mode} was simulated; --resume goes on from there")
            earlier = earlier_identity(place).get("coupling") if resume else None
            run = run.changed(coupling=run.coupling or earlier or "joint")
            Simulation(
                period, scenarios, window, advance, run, identity | {"coupling": run.coupling_name}, deadline
            ).run(place, resume, overwrite)
        if len(modes) == 1:
            return Result(folder, _owner=owner)
        summaries = {one: Result(folder / one).summary for one in modes}
        pairs = itertools.combinations(sorted(modes, key=MODES.index, reverse=True), 2)
        remove(folder / layout.REPORT)
        write_json(
            folder / DIFFERENCES, {" over ".join(pair[::-1]): realised_difference(summaries, *pair) for pair in pairs}
        )
        write_json(folder / COMPARISON, summaries)
        return Comparison(folder, _owner=owner)


def _refuse_other_files(folder: Path, several: bool, ours: bool) -> None:
    """Each mode's own folder guards itself."""
    compared = any((folder / name).exists() for name in (COMPARISON, DIFFERENCES, layout.REPORT)[: 2 + several])
    begun = ours and several and any("window" in earlier_identity(folder / mode) for mode in MODES)
    if (compared and not begun) or (several and ((folder / PLAN).exists() or (folder / layout.SUMMARY).exists())):
        message = (
            "already holds other results; choose another folder, or give --resume or --overwrite for the same modes"
        )
        raise InputError(Problem(message, str(folder)))


def _planner(
    case: Case, period: "Period", sampler: Sampler | None, branches: Any, seed: int
) -> Callable[[Case, int], dict[str, Any]]:
    """Gives a window's scenarios, in all of the period's profiles, so that caps carry over to its operation."""
    given = scenarios_of(case)

    def scenarios(window: Case, begin: int) -> dict[str, Any]:
        steps = slice(begin, begin + window.steps)
        if sampler is None:
            some = replace(given, profile_values=given.profile_values[:, :, steps])
        else:
            ways = np.append(branches, np.ones(window.steps, dtype=int))[: window.steps]
            before = period.shares[:, begin - 1] if begin else None
            some = sampler.draw(
                window, ways if sampler.profiles or len(period.shares) else ways * 0 + 1, [seed, begin], before
            )
        shares = [name for name in some.profiles if component_of(name)]
        return scenario_tables(some.over(forecast_of(window, period.profiles + shares)))

    return scenarios


def realised_difference(summaries: dict[str, Any], dearer: str, cheaper: str) -> dict[str, Any]:
    """Over the days that both have. Student's interval on the total treats the days' differences as independent."""
    days = zip(summaries[dearer]["days"], summaries[cheaper]["days"], strict=False)
    daily = np.array([high["realised_cost"] - low["realised_cost"] for high, low in days])
    total, interval = float(daily.sum()), None
    if len(daily) > 1:
        reach = len(daily) * student_reach(daily, (1 + CONFIDENCE) / 2)
        interval = [total - reach, total + reach]
    return {
        "between": [dearer, cheaper],
        "realised_cost": total,
        "days": len(daily),
        "confidence": CONFIDENCE,
        "interval": interval,
        "resolved": interval is not None and interval[0] * interval[1] > 0,
    }
