"""Solve a grid of changes to a case, side by side, and give one tidy table."""

import logging
import math
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.errors import InputError, Interrupted, SolveError
from stochcgen.base.files import atomic, read_json, remove, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.parallel.allocation import allocated_cores
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import layout
from stochcgen.results.adequacy import FIGURES, adequacy, shows_failures
from stochcgen.results.migrations import for_resuming
from stochcgen.results.result import Result
from stochcgen.results.sweep import POINTS, TABLE, Sweep, point_folder
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.kinds import Plan
from stochcgen.run.options import Options
from stochcgen.scenarios.failures import rates_of
from stochcgen.scenarios.provenance import scenario_names
from stochcgen.scenarios.sampler import Sampler
from stochcgen.study.draws import Distribution, Draws, draws_for
from stochcgen.study.evaluate import DEFAULT_COUNT, announce, judged
from stochcgen.study.folders import cannot_resume, require_usable
from stochcgen.study.plans import with_pressures_of
from stochcgen.study.side_by_side import side_by_side
from stochcgen.study.variations import Changes, grid

log = logging.getLogger(__name__)

_MODES_WITH_A_COMMITMENT = ("two-stage", "deterministic")


@dataclass(frozen=True)
class Point:
    entries: dict[str, Any]  # what was varied, and its values here
    case: Case
    base: Case  # the case before the changes


@takes(Distribution, Options)
def sweep(
    case: Source | Mapping[Any, Source],
    out: str | os.PathLike[str] | None = None,
    *,
    scale: Changes | None = None,
    set: Changes | None = None,
    evaluate: int | None = None,
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Sweep:
    """Solve every combination of the changes, for one case or for each of a mapping of labels to cases.

    `scale` and `set` map TABLE.COLUMN, TABLE.NAME.COLUMN or a key such as gas.spot_price to factors and to values. With
    `evaluate`, each plan is also tried on that many fresh draws, the same for all. That is done unasked, on 100 draws,
    where the scenarios do not hold the failures that a point's outage rates call for. Takes the options of `solve`.
    """
    from stochcgen.run.method_choice import has_work_for_actors
    from stochcgen.run.pools import pool_for, scenario_size
    from stochcgen.run.pressures import with_initial_pressures
    from stochcgen.run.run import Run

    options = Options.among(keywords)
    if options.address and not options.method and options.ranks == 1:  # which leaves all the work to the cluster
        options = options.changed(method="aggregate")
    sources = case if isinstance(case, Mapping) else {None: case}
    if not (sources and (isinstance(case, Mapping) or scale or set)):
        raise InputError("give something to vary: scale, set, or a mapping of labels to cases")
    points = []
    for label, source in sources.items():
        base = for_resuming(as_case(source).on_grid(options.gas_grid), out, resume)
        named = {"label": label if isinstance(label, str | int | float) else str(label)}
        for entries, varied in grid(base, scale or {}, set or {}):
            entries = named | entries if isinstance(case, Mapping) else entries
            points.append(Point(entries, as_case(varied, extend) if extend else varied, base))

    count = _count_of_draws(points, options.mode, evaluate)
    distribution = Distribution.among(keywords)
    distribution.require_use(count)
    drawers = _drawers(points, distribution, count, options.seed) if count is not None else [None] * len(points)
    last_draws = drawers[-1]() if drawers[-1] else None  # which refuses a bad count before the work begins
    settings = points[0].base.settings
    design = {"format": layout.FORMAT, "name": settings.name, "currency": settings.currency}
    design |= {"points": [point.entries for point in points], "evaluate": count}
    design["drawn"] = last_draws.description if last_draws else None

    folder, owner = output_folder(out)
    deadline = Deadline(options.time_limit)
    with locked(folder), deadline.on_signals():
        require_usable(folder, "a sweep", (folder / POINTS).is_file(), resume, overwrite)
        if resume and (folder / POINTS).is_file() and read_json(folder / POINTS).get("points") != design["points"]:
            raise cannot_resume(folder, "its points differ")
        useful = sum(len(scenario_names(point.case)) + (count or 0) for point in points)
        needs_workers = count or any(has_work_for_actors(point.case, options) for point in points)
        largest = max((point.case for point in points), key=scenario_size)
        with pool_for(largest, options, useful, useful) if needs_workers else nullcontext() as pool:
            first = with_initial_pressures(points[0].base, deadline, options)
            cases = [with_initial_pressures(with_pressures_of(p.case, first), deadline, options) for p in points]
            for row, varied in enumerate(cases):
                Run(varied, options, point_folder(folder, row), Plan(), deadline).check(resume)

            _begin(folder, design, overwrite)
            if last_draws:
                announce(last_draws)
            jobs = {
                row: partial(_solve_point, varied, point_folder(folder, row), options, deadline, drawers[row])
                for row, varied in enumerate(cases)
            }
            threads = 1 if needs_workers else options.workers or allocated_cores()  # if there is no pool
            rows = side_by_side(pool or threads, "points", jobs)
        _write_table(folder, points, rows)
    return Sweep(folder, _owner=owner)


def _count_of_draws(points: list[Point], mode: str, asked: int | None) -> int | None:
    """A point's own scenarios say nothing of its risk if they lack its failures, or hold those of other rates."""
    if mode not in _MODES_WITH_A_COMMITMENT:
        if asked is not None:
            raise InputError(f"a {mode} plan has no single commitment to evaluate")
        return None
    if asked is None and not all(_shows_its_failures(point, mode) for point in points):
        return DEFAULT_COUNT
    return asked


def _shows_its_failures(point: Point, mode: str) -> bool:
    return shows_failures(point.case, mode) and rates_of(point.case) == rates_of(point.base)


def _drawers(points: list[Point], distribution: Distribution, count: int, seed: int) -> list[Callable[[], Draws]]:
    """For each point, what makes its draws. They are made when they are needed, so that they are not all held at once.

    The points of one case share its sources of risk and their random numbers, so they differ only by what was changed.
    """
    of_base = {base: distribution.sampler(base) for base in {point.base for point in points}}

    def sampler_of(point: Point) -> Sampler:
        return Sampler(point.case, sources=of_base[point.base].sources)

    resample = any(sampler_of(point).has_a_model for point in points)

    def draws_of(point: Point) -> Draws:
        draws = draws_for(sampler_of(point), count, seed, resample=resample)
        return replace(draws, warnings=of_base[point.base].warnings)

    return [partial(draws_of, point) for point in points]


def _begin(folder: Path, design: dict[str, Any], overwrite: bool) -> None:
    remove(folder / TABLE)
    remove(folder / layout.REPORT)
    if overwrite:
        remove(folder / "points")
        remove(folder / "evaluations")
    write_json(folder / POINTS, design)


def _solve_point(
    case: Case, folder: Path, options: Options, deadline: Deadline, draw: Callable[[], Draws] | None
) -> dict[str, Any]:
    """Its row of the table. A point that cannot be solved does not end the others."""
    from stochcgen.run.run import Run

    row: dict[str, Any] = dict.fromkeys(("expected_cost", "cost_gap", *FIGURES), math.nan)
    try:
        deadline.check()
        Run(case, options, folder, Plan(), deadline).solve(resume=True)
        deadline.check()
        plan = Result(folder)
        figures = plan.summary
        row |= {key: figures[key] for key in ("expected_cost", "cost_gap")}
        if draw:
            draws = draw()
            judgement = judged(plan, draws, folder.parent.with_name("evaluations") / folder.name, options, deadline)
            figures = adequacy(judgement.totals, judgement.tails)
            row |= {"evaluated_cost": judgement.mean("cost"), "basis": draws.basis}
    except SolveError as error:
        if isinstance(error, Interrupted) or deadline.expired:
            raise Interrupted(f"{deadline.reason} before every point was solved; --resume goes on from there") from None
        log.warning("point %s failed: %s", folder.name, error)
        return {"status": "failed", **row, "bottleneck": None, "message": str(error)}
    for key in FIGURES:
        row[key] = math.nan if figures[key] is None else figures[key]
        row[f"{key}_low"], row[f"{key}_high"] = figures[f"{key}_interval"] or (math.nan, math.nan)
    bottlenecks = ["{table}.{name}.{column}".format(**limit) for limit in plan.summary["bottlenecks"]]
    message = plan.summary["message"] or figures.get("adequacy_unknown_because", "")
    return {"status": plan.status, **row, "bottleneck": bottlenecks[0] if bottlenecks else None, "message": message}


def _write_table(folder: Path, points: list[Point], rows: dict[int, dict[str, Any]]) -> None:
    table = pd.DataFrame([point.entries | rows[row] for row, point in enumerate(points)])
    # A column of Parquet has one type, so values of several kinds are written as text.
    mixed = [name for name in points[0].entries if pd.api.types.infer_dtype(table[name]) in ("mixed", "mixed-integer")]
    with atomic(folder / TABLE) as scratch:
        table.astype(dict.fromkeys(mixed, str)).to_parquet(scratch, index=False)
