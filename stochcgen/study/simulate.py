"""Operate a long period, window by window, against what came about."""

import itertools
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stochcgen.base.errors import InputError, Interrupted, Problem
from stochcgen.base.files import remove, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import layout
from stochcgen.results.checkpoint import Checkpoint, earlier_identity
from stochcgen.results.comparison import COMPARISON, DIFFERENCES, PLAN, Comparison
from stochcgen.results.intervals import CONFIDENCE, student_reach
from stochcgen.results.migrations import identified
from stochcgen.results.outlook import OUTLOOK, Outlook
from stochcgen.results.result import Result
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.options import DEFAULTS, MODES, Options
from stochcgen.scenarios.generate import branch_counts
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.study.draws import Distribution, fresh_draws

if TYPE_CHECKING:  # the functions import these themselves, so that reading and verifying load no solver
    from stochcgen.study.rolling.design import Design
    from stochcgen.study.rolling.planner import Planner

log = logging.getLogger(__name__)

_COUNT = 8  # scenarios a window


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
    samples: int | None = None,
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Result | Comparison | Outlook:
    """Plan `window` steps, operate the first `advance` against the case's actuals, and go on to the period's end.

    Each window's scenarios are drawn as `generate_scenarios` draws them. If the case has its own, and no way to draw is
    given, they are cut from those. Takes the options of `solve`. One mode gives a Result, and several a Comparison.

    With `samples`, so many drawn histories take the place of the actuals, and it gives an Outlook.
    """
    from stochcgen.study.rolling.design import Design

    if not (isinstance(window, int) and isinstance(advance, int) and 1 <= advance <= window):
        raise InputError(f"advance must be a whole number of steps from 1 to window ({window!r}), not {advance!r}")
    if not (samples is None or (isinstance(samples, int) and samples >= 2)):
        raise InputError(f"samples must be a whole number of histories, and at least 2, not {samples!r}")
    modes = [mode] if isinstance(mode, str) else list(dict.fromkeys(mode)) or [DEFAULTS.mode]
    runs = {name: Options.among(keywords | {"mode": name}) for name in modes}
    options, distribution = runs[modes[0]], Distribution.among(keywords)
    checked = as_case(case, extend).on_grid(options.gas_grid)
    folder, owner = output_folder(out)
    checked, identity = identified(checked, _folder_of(folder, modes[0], modes), resume and samples is None)
    checked.require_solvable()
    for warning in checked.warnings:
        log.warning("%s", warning)

    planner = _planner(checked, distribution, min(window, checked.steps), count, branching, options.seed)
    design = Design(checked, identity, planner, window, advance, runs)
    deadline = Deadline(options.time_limit)
    if samples is not None:
        _simulate_samples(design, distribution, samples, folder, deadline, resume, overwrite)
        return Outlook(folder, _owner=owner)
    with locked(folder), deadline.on_signals():
        _refuse_other_files(folder, len(modes) > 1, resume or overwrite)
        _simulate_actuals(design, folder, deadline, resume, overwrite)
        if len(modes) == 1:
            return Result(folder, _owner=owner)
        _write_comparison(folder, modes)
        return Comparison(folder, _owner=owner)


def _folder_of(folder: Path, mode: str, modes: Sequence[str]) -> Path:
    return folder / mode if len(modes) > 1 else folder


def _planner(
    case: Case,
    distribution: Distribution,
    steps: int,
    count: int | None,
    branching: Mapping[int, int] | None,
    seed: int,
) -> "Planner":
    from stochcgen.study.rolling.period import as_the_planner_knows_it
    from stochcgen.study.rolling.planner import Planner

    known = as_the_planner_knows_it(case)
    branches = branch_counts(steps, _COUNT if count is None and not branching else count, branching)
    ways_to_draw = count, branching, distribution.history, distribution.error_model
    if len(known.scenarios) and all(way is None for way in ways_to_draw):
        return Planner(scenarios_of(known), branches, seed)
    sampler = distribution.sampler(known)
    for warning in sampler.warnings:
        log.warning("%s", warning)
    return Planner(sampler, branches, seed)


def _simulate_actuals(design: "Design", folder: Path, deadline: Deadline, resume: bool, overwrite: bool) -> None:
    """The modes take their turns, on one pool. If any mode's folder is refused, none is begun."""
    from stochcgen.study.rolling.design import with_coupling
    from stochcgen.study.rolling.period import Period

    case, modes = design.case, list(design.runs)
    period = Period.from_actuals(case, design.planner.source.profiles, design.options.seed)
    for warning in period.warnings:
        log.warning("%s", warning)
    places = {mode: _folder_of(folder, mode, modes) for mode in modes}
    runs = {}
    for mode, place in places.items():
        runs[mode] = with_coupling(design.runs[mode], earlier_identity(place) if resume else {})
        Checkpoint(place, design.identity_of(period, runs[mode])).check(resume, overwrite)

    with design.pool():
        initial_bar = design.initial_pressures_bar(deadline)
        for mode, options in runs.items():
            if deadline.expired and mode != modes[0]:
                raise Interrupted(f"{deadline.reason} before {mode} was simulated; --resume goes on from there")
            design.simulation(period, initial_bar, options).run(places[mode], deadline, resume, overwrite)


def _simulate_samples(
    design: "Design",
    distribution: Distribution,
    samples: int,
    folder: Path,
    deadline: Deadline,
    resume: bool,
    overwrite: bool,
) -> None:
    from stochcgen.study.rolling.period import without_actual_scenario
    from stochcgen.study.rolling.sampling import simulate_histories

    sampler = distribution.sampler(without_actual_scenario(design.case))
    if not (sampler.has_a_model or sampler.pool):
        raise InputError(
            "nothing in the case is uncertain, so all its histories would be the same; give it scenarios, outage "
            "rates, a history or an error model"
        )
    draws = fresh_draws(sampler, samples, design.options.seed)
    with locked(folder), deadline.on_signals():
        simulate_histories(design, draws, folder, deadline, resume, overwrite)


def _write_comparison(folder: Path, modes: Sequence[str]) -> None:
    summaries = {mode: Result(folder / mode).summary for mode in modes}
    strictest_first = sorted(modes, key=MODES.index, reverse=True)
    differences = {
        f"{cheaper} over {dearer}": realised_difference(summaries, dearer, cheaper)
        for dearer, cheaper in itertools.combinations(strictest_first, 2)
    }
    remove(folder / layout.REPORT)
    write_json(folder / DIFFERENCES, differences)
    write_json(folder / COMPARISON, summaries)


def _refuse_other_files(folder: Path, has_several_modes: bool, may_replace: bool) -> None:
    """Each mode's own folder guards itself."""

    def holds(*names: str) -> bool:
        return any((folder / name).exists() for name in names)

    if has_several_modes:
        was_begun = may_replace and any("window" in earlier_identity(folder / mode) for mode in MODES)
        is_taken = holds(PLAN, layout.SUMMARY) or (holds(COMPARISON, DIFFERENCES, layout.REPORT) and not was_begun)
    else:
        is_taken = holds(COMPARISON, DIFFERENCES)
    if is_taken or holds(OUTLOOK):
        advice = "choose another folder, or give --resume or --overwrite for the same modes"
        raise InputError(Problem(f"already holds other results; {advice}", str(folder)))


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
