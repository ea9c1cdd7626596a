"""Solve a grid of changes to a case, side by side, and give one tidy table."""

import logging
import os
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.errors import InputError, Interrupted, Problem, SolveError
from stochcgen.base.files import atomic, read_json, remove, require_free, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.parallel.allocation import allocated_cores
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import layout
from stochcgen.results.adequacy import FIGURES
from stochcgen.results.migrations import for_resuming
from stochcgen.results.result import Result
from stochcgen.results.sweep import POINTS, TABLE, Sweep, point_folder
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.kinds import Plan
from stochcgen.run.options import Options
from stochcgen.study.draws import Distribution
from stochcgen.study.evaluate import judged
from stochcgen.study.plans import with_pressures_of
from stochcgen.study.side_by_side import side_by_side
from stochcgen.study.variations import Changes, grid

log = logging.getLogger(__name__)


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
    `evaluate`, each plan is also tried on that many fresh draws, the same for all. Takes the options of `solve`.
    """
    from stochcgen.run.method_choice import has_work_for_actors
    from stochcgen.run.pools import pool_for, scenario_size
    from stochcgen.run.pressures import with_initial_pressures

    options = Options.among(keywords)
    distribution = Distribution.among(keywords)
    distribution.require_use(evaluate)
    if options.address and not options.method and options.ranks == 1:  # which leaves all the work to the cluster
        options = options.changed(method="aggregate")
    if evaluate is not None and options.mode not in ("two-stage", "deterministic"):
        raise InputError(f"a {options.mode} plan has no single commitment to evaluate")
    sources = case if isinstance(case, Mapping) else {None: case}
    if not (sources and (isinstance(case, Mapping) or scale or set)):
        raise InputError("give something to vary: scale, set, or a mapping of labels to cases")
    bases = {label: for_resuming(as_case(one).on_grid(options.gas_grid), out, resume) for label, one in sources.items()}
    labelled = {label: {"label": label if isinstance(label, str | int | float) else str(label)} for label in bases}
    points = [
        ((labelled[label] if isinstance(case, Mapping) else {}) | point, as_case(own, extend) if extend else own)
        for label, base in bases.items()
        for point, own in grid(base, scale or {}, set or {})
    ]
    first, (folder, owner), deadline = next(iter(bases.values())), output_folder(out), Deadline(options.time_limit)
    if evaluate is not None:
        distribution.fresh(first, evaluate, options.seed)  # refuse a bad way to draw before the work begins
    design = {"format": layout.FORMAT, "name": first.settings.name, "currency": first.settings.currency}
    design |= {"points": [point for point, _ in points], "evaluate": evaluate}
    with locked(folder):
        _claim(folder, design, resume, overwrite)
        useful = sum(len(own.scenarios) // own.steps + 1 + (evaluate or 0) for _, own in points)
        needs_workers = evaluate or any(has_work_for_actors(own, options) for _, own in points)
        largest = max((own for _, own in points), key=scenario_size)
        workers = pool_for(largest, options, useful, useful) if needs_workers else nullcontext()
        threads = 1 if needs_workers else options.workers or allocated_cores()  # if there is no pool
        with deadline.on_signals(), workers as pool:
            first = with_initial_pressures(first, deadline, options)
            jobs = {}
            for row, (_, own) in enumerate(points):
                own = with_pressures_of(own, first)
                own = with_initial_pressures(own, deadline, options)
                jobs[row] = partial(_point, own, point_folder(folder, row), options, deadline, evaluate, distribution)
            rows = side_by_side(pool or threads, "points", jobs)
        table = pd.DataFrame([point | rows[row] for row, (point, _) in enumerate(points)])
        mixed = [name for name in points[0][0] if pd.api.types.infer_dtype(table[name]) in ("mixed", "mixed-integer")]
        with atomic(folder / TABLE) as scratch:
            table.astype(dict.fromkeys(mixed, str)).to_parquet(scratch, index=False)
    return Sweep(folder, _owner=owner)


def _claim(folder: Path, design: dict[str, Any], resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("give resume or overwrite, not both")
    if not ((resume or overwrite) and (folder / POINTS).is_file()):
        require_free(folder, "choose another folder, or give --resume or --overwrite if it holds a sweep")
    elif resume and read_json(folder / POINTS).get("points") != design["points"]:
        raise InputError(
            Problem("cannot be resumed: its points differ. Use another folder, or --overwrite", str(folder))
        )
    for name in (TABLE, layout.REPORT, *("points", "evaluations") * overwrite):
        remove(folder / name)
    write_json(folder / POINTS, design)


def _point(
    case: Case, folder: Path, options: Options, deadline: Deadline, count: int | None, distribution: Distribution
) -> dict[str, Any]:
    """Its row of the table. A point that cannot be solved does not end the others."""
    from stochcgen.run.run import Run

    row: dict[str, Any] = dict.fromkeys(("expected_cost", "cost_gap", *FIGURES), float("nan"))
    try:
        deadline.check()
        Run(case, options, folder, Plan(), deadline).solve(resume=True)
        deadline.check()
        plan = Result(folder)
        row |= {key: plan.summary[key] for key in ("expected_cost", "cost_gap")}
        figures, message = plan.summary, plan.summary["message"]
        if count is not None:
            where = folder.parent.with_name("evaluations") / folder.name
            figures = judged(plan, *distribution.fresh(case, count, options.seed), where, options, deadline)[0]
            row["evaluated_cost"] = figures["expected_cost"]
    except SolveError as error:
        if isinstance(error, Interrupted) or deadline.expired:
            raise Interrupted(f"{deadline.reason} before every point was solved; --resume goes on from there") from None
        log.warning("point %s failed: %s", folder.name, error)
        return {"status": "failed", **row, "bottleneck": None, "message": str(error)}
    for key in FIGURES:
        row[key] = figures[key]
        row[f"{key}_low"], row[f"{key}_high"] = figures[f"{key}_interval"] or (float("nan"),) * 2
    worst = next(("{table}.{name}.{column}".format(**one) for one in plan.summary["bottlenecks"]), None)
    return {"status": plan.status, **row, "bottleneck": worst, "message": message}
