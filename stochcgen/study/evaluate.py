"""Try results' commitments on scenarios that they have not seen."""

import contextlib
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import remove, require_free, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.case.write import case_files, settings_in_effect
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import intervals, layout
from stochcgen.results.adequacy import adequacy, is_sample
from stochcgen.results.checkpoint import earlier_identity
from stochcgen.results.commitment import slow_states
from stochcgen.results.result import Result, as_result
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.options import DEFAULTS, Options
from stochcgen.scenarios.risk import Risk
from stochcgen.study.draws import Distribution
from stochcgen.study.plans import judge, on_other_case, with_case, with_scenarios_of

log = logging.getLogger(__name__)

Plan = Result | str | os.PathLike[str]
_EXTREMES = "extremes"
_NOTICEABLE_MWH = 0.01
_NONE = np.zeros(0)
# The plans have been made, so of a run's options only these are left to choose.
_OPEN_OPTIONS = {"tail_share", "gas_grid", "time_limit", "solver", "seed", "ipopt_options", "workers", "address"}


@takes(Distribution, Options, without=Options.model_fields.keys() - _OPEN_OPTIONS)
def evaluate(
    result: Plan | Sequence[Plan],
    out: str | os.PathLike[str] | None = None,
    *,
    count: int = 100,
    scenarios: Source | None = None,
    case: Source | None = None,
    exact: bool = False,
    extend: Extend | None = None,
    resume: bool = False,
    **keywords: Any,
) -> dict[str, Any]:
    """Hold the slow units to a result's states, and solve fresh scenarios under them, each as `solve` would alone.

    The scenarios are drawn as `generate_scenarios` draws them, or taken from the case `scenarios`. With `case`, the
    plans are held on that one in place of their own. `exact` says that given scenarios are no sample. CVaR is the mean
    of the dearest `tail_share`.

    Given several results, it tries them all on the same scenarios, and adds their `differences` from the first.
    With `out`, the first's dispatches are kept there as a result folder, beside evaluation.json. Each result's own
    extension holds, unless `extend` gives another.
    """
    options = Options.among(keywords)
    distribution = Distribution.among(keywords)
    several = isinstance(result, Sequence) and not isinstance(result, str)
    plans = [as_result(one) for one in (result if several else [result])]  # type: ignore[arg-type,union-attr]
    if not plans:
        raise InputError("give at least one result to evaluate")
    plans = [with_case(plan, as_case(plan.case, extend)) if extend else plan for plan in plans]
    if case is not None:
        plans = list(map(partial(on_other_case, other=as_case(case, extend)), plans))
    if exact and scenarios is None:
        raise InputError("only scenarios that are given can be exact")
    extremes: Case | None = None
    if scenarios is None:
        draws, extremes = distribution.fresh(plans[0].case, count, options.seed)
    elif distribution.history is not None or distribution.error_model is not None or distribution.outages:
        raise InputError("give scenarios, or a way to draw them, not both")
    elif len((draws := as_case(scenarios)).scenarios) < 2 * draws.steps:
        raise InputError("an evaluation needs at least 2 scenarios")
    warnings = _not_drawn(draws) if scenarios is None else _ignored(plans[0].case, draws)
    draws = replace(draws.with_settings(exact_scenarios=True) if exact else draws, warnings=warnings)
    folder, _owner = output_folder(out)
    with locked(folder):
        if not (resume and "commitment" in earlier_identity(folder)):
            require_free(folder, "choose another folder, or give --resume if it holds an evaluation")
        return evaluation(plans, draws, extremes, folder, options, Deadline(options.time_limit))


def _not_drawn(draws: Case) -> tuple[Problem, ...]:
    return tuple(one for one in draws.warnings if "not drawn" in one.message)


def _ignored(case: Case, given: Case) -> tuple[Problem, ...]:
    """Only a case's scenarios are taken. Say if it differs in anything else."""

    def files(one: Case) -> dict[str, str]:
        tables = {
            "gas_nodes": one.gas_nodes.assign(initial_bar=np.nan),
            "pipes": one.pipes.assign(segment_count=np.nan),
        }
        tables["profiles"] = one.profiles.drop(columns=given.scenarios.columns[3:], errors="ignore")
        own = {name: table for name, table in (one.tables() | tables).items() if name not in ("scenarios", "outages")}
        settings = one.settings.model_copy(update={"name": "", "exact_scenarios": False})
        return dict(case_files(settings_in_effect(settings), own))

    ours, theirs = files(case), files(given)
    if not (changed := sorted(name for name in ours | theirs if ours.get(name) != theirs.get(name))):
        return ()
    message = f"only that case's scenarios are used, but it also differs in {', '.join(changed)}"
    return (Problem(f"{message}; to use all of it, add --case"),)


def evaluation(
    plans: list[Result],
    draws: Case,
    extremes: Case | None,
    folder: Path,
    options: Options,
    deadline: Deadline,
    keep: bool = False,
) -> dict[str, Any]:
    """Judge the plans, and write evaluation.json. To `keep` the extremes' results lets a later call reuse them."""
    from stochcgen.run.pools import pool_for

    for plan in plans:  # refuse any of them before the work begins
        slow_states(plan), with_scenarios_of(plan.case, extremes or draws)
    for warning in (warnings := _not_drawn(draws) if keep else draws.warnings):
        log.warning("%s", warning)
    found = []
    with deadline.on_signals(), contextlib.ExitStack() as stack:
        if any(plan.case.has_gas for plan in plans):
            count = len(draws.scenarios) // draws.steps
            stack.enter_context(pool_for(draws, options, count, useful=count))
        for number, plan in enumerate(plans, 1):
            log.info("judging %s (plan %d of %d)", plan.folder.name, number, len(plans))
            where = folder / f"plan-{number}" if number > 1 else folder
            found.append(judged(plan, draws, extremes, where, options, deadline, keep))
    each, totals, edges = zip(*found, strict=True)
    figures = {"format": layout.FORMAT, "currency": draws.settings.currency, "seed": options.seed} | each[0]
    figures["warnings"] = list(map(str, warnings))
    if plans[1:]:
        figures["plans"] = list(each)
        figures["differences"] = [
            {"result": own["result"]} | difference(later, totals[0], edge - edges[0], draws.settings.exact_scenarios)
            for own, later, edge in zip(each[1:], totals[1:], edges[1:], strict=True)
        ]
    write_json(folder / layout.EVALUATION, figures)
    for scratch in () if keep else list(folder.glob(f"**/{_EXTREMES}")):
        remove(scratch)
    return figures


def judged(
    plan: Result,
    draws: Case,
    extremes: Case | None,
    folder: Path,
    options: Options,
    deadline: Deadline,
    renew: bool = True,
) -> tuple[dict[str, Any], pd.DataFrame, Array]:
    """One plan's figures, its totals in each draw, and its costs in the extremes."""
    totals, exact = judge(plan, draws, folder, options, deadline, renew), draws.settings.exact_scenarios
    far = judge(plan, extremes, folder / _EXTREMES, options, deadline) if extremes else None
    edges, (cost, probability) = (
        _NONE if far is None else far["cost"].to_numpy(),
        totals[["cost", "probability"]].to_numpy().T,
    )
    figures = {"result": str(plan.folder), "planned_cost": plan.expected_cost}
    figures |= statistics(totals, options.tail_share, edges, exact)
    figures |= adequacy(totals, is_sample(probability) and not exact, far)
    planned_with = plan.summary["options"]
    risk = Risk(planned_with.get("risk_weight", 0.0), planned_with.get("tail_share", DEFAULTS.tail_share))
    if risk.weight:
        figures["risk_adjusted_cost"] = risk.of(cost, probability)
    return figures, totals, edges


def difference(
    totals: pd.DataFrame, first: pd.DataFrame, extremes: Array = _NONE, exact: bool = False
) -> dict[str, Any]:
    """Draw by draw, so that what the wind does to both plans cancels."""
    probability, more = totals["probability"].to_numpy(), (totals["cost"] - first["cost"]).to_numpy()
    interval = intervals.mean_interval(more, extremes) if is_sample(probability) and not exact else None
    return {
        "cost": float(probability @ more),
        "interval": interval,
        "resolved": interval is None or interval[0] * interval[1] > 0,
        "warning": interval and intervals.caution(more, extremes),
    }


def statistics(totals: pd.DataFrame, tail_share: float, extremes: Array = _NONE, exact: bool = False) -> dict[str, Any]:
    probability, cost = totals["probability"].to_numpy(), totals["cost"].to_numpy()
    drawn = is_sample(probability) and not exact

    def chance(name: str, least_mwh: float) -> dict[str, Any]:
        happens = totals[name].to_numpy() > least_mwh
        return {
            "chance": min(1.0, float(probability @ happens)),
            "interval": intervals.chance_interval(happens) if drawn else None,
        }

    return {
        "scenarios": len(totals),
        "confidence": intervals.CONFIDENCE,
        "expected_cost": float(probability @ cost),
        "expected_cost_interval": intervals.mean_interval(cost, extremes) if drawn else None,
        "tail": round(1 - tail_share, 12),  # the level of the CVaR
        "tail_share": tail_share,
        "cvar": Risk(1.0, tail_share).of(cost, probability),
        "cvar_interval": intervals.cvar_interval(cost, tail_share, extremes) if drawn else None,
        "warning": intervals.caution(cost, extremes) if drawn else None,
        "unserved_power": chance("unserved_power_mwh", _NOTICEABLE_MWH),
        "shed_gas": chance("shed_mwh", SHED_TOLERANCE_MWH),
        "unserved_gas": chance("unserved_gas_mwh", SHED_TOLERANCE_MWH),
    }
