"""Try results' commitments on scenarios that they have not seen."""

import contextlib
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import remove, require_free, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.case.write import case_files, settings_in_effect
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.report.evaluations import unsafe_in_words
from stochcgen.results import layout
from stochcgen.results.checkpoint import Changed, earlier_identity
from stochcgen.results.commitment import slow_states
from stochcgen.results.result import Result, as_result
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.options import DEFAULTS, Options
from stochcgen.scenarios.risk import Risk
from stochcgen.study.draws import Distribution, Draws, draws_for_plans, named_draws
from stochcgen.study.figures import EvaluationFigures, Judgement, difference, statistics
from stochcgen.study.folders import why_draws_differ
from stochcgen.study.plans import (
    evaluation_run,
    holding_first_stage,
    judge,
    on_other_case,
    with_case,
    with_scenarios_of,
)

log = logging.getLogger(__name__)

Plan = Result | str | os.PathLike[str]
DEFAULT_COUNT = 100
_EXTREMES = "extremes"
# The plans have been made, so of a run's options only these are left to choose.
_OPEN_OPTIONS = {"tail_share", "gas_grid", "time_limit", "solver", "seed", "ipopt_options", "workers", "address"}


@takes(Distribution, Options, without=Options.model_fields.keys() - _OPEN_OPTIONS)
def evaluate(
    result: Plan | Sequence[Plan],
    out: str | os.PathLike[str] | None = None,
    *,
    count: int = DEFAULT_COUNT,
    scenarios: Source | None = None,
    case: Source | None = None,
    exact: bool = False,
    extend: Extend | None = None,
    resume: bool = False,
    **keywords: Any,
) -> dict[str, Any]:
    """Hold the slow units to a result's states, and solve fresh scenarios under them, each as `solve` would alone.

    It draws `count` scenarios from the distribution that the plan's case was drawn from. A case with no record of that
    is judged on its own scenarios. `scenarios` names a case whose scenarios are taken as they are, and `exact` says
    that they are no sample. With `case`, the plans are held on that one in place of their own. CVaR is the mean of the
    dearest `tail_share`.

    Given several results, it tries them all on the same scenarios, and adds their `differences` from the first.
    With `out`, the first's dispatches are kept there as a result folder, beside evaluation.json. Each result's own
    extension holds, unless `extend` gives another.
    """
    options = Options.among(keywords)
    distribution = Distribution.among(keywords)
    if exact and scenarios is None:
        raise InputError("only scenarios that are given can be exact")
    if scenarios is not None and distribution.is_given:
        raise InputError("give scenarios, or a way to draw them, not both")
    plans = [as_result(plan) for plan in ([result] if isinstance(result, Result | str | os.PathLike) else result)]
    if not plans:
        raise InputError("give at least one result to evaluate")
    if extend:
        plans = [with_case(plan, as_case(plan.case, extend)) for plan in plans]
    planned_on = [plan.case for plan in plans]
    other = None if case is None else as_case(case, extend)
    if other is not None:
        plans = [on_other_case(plan, other) for plan in plans]

    if scenarios is None:
        draws = draws_for_plans(planned_on, other, distribution, count, options.seed)
    else:
        named = as_case(scenarios)
        draws = [replace(named_draws(named, options.seed, exact), warnings=_ignored(plans[0].case, named))] * len(plans)
    folder, _owner = output_folder(out)
    deadline = Deadline(options.time_limit)
    with locked(folder):
        if not (resume and "commitment" in earlier_identity(folder)):
            require_free(folder, "choose another folder, or give --resume if it holds an evaluation")
        for number, (plan, its_draws) in enumerate(zip(plans, draws, strict=True), 1):
            try:
                evaluation_run(plan, its_draws.case, _folder_of_plan(folder, number), options, deadline).check(resume)
            except Changed:
                reason = why_draws_differ(folder, f"plan {number}, its case or its scenarios have changed")
                raise InputError(Problem(f"cannot be resumed: {reason}. Use another folder", str(folder))) from None
        return evaluation(plans, draws, folder, options, deadline)


def _folder_of_plan(folder: Path, number: int) -> Path:
    return folder / f"plan-{number}" if number > 1 else folder


def _ignored(case: Case, named: Case) -> tuple[Problem, ...]:
    """Only a named case's scenarios are taken. Warn if it differs from the plan's in anything else."""

    def files_of(compared: Case) -> dict[str, str]:
        tables = compared.tables() | {
            "gas_nodes": compared.gas_nodes.assign(initial_bar=np.nan),
            "pipes": compared.pipes.assign(segment_count=np.nan),
            "profiles": compared.profiles.drop(columns=named.scenarios.columns[3:], errors="ignore"),
        }
        del tables["scenarios"], tables["outages"]
        settings = compared.settings.model_copy(update={"name": "", "exact_scenarios": False})
        return dict(case_files(settings_in_effect(settings), tables))

    ours, theirs = files_of(case), files_of(named)
    changed = sorted(name for name in ours | theirs if ours.get(name) != theirs.get(name))
    if not changed:
        return ()
    message = f"only that case's scenarios are used, but it also differs in {', '.join(changed)}"
    return (Problem(f"{message}; to use all of it, add --case"),)


def evaluation(
    plans: list[Result], draws: list[Draws], folder: Path, options: Options, deadline: Deadline, keep: bool = False
) -> EvaluationFigures:
    """Judge each plan on its draws, and write evaluation.json. To `keep` the extremes lets a later call reuse them."""
    from stochcgen.run.pools import pool_for

    announce(draws[0])
    judgements = []
    with deadline.on_signals(), contextlib.ExitStack() as stack:
        if any(plan.case.has_gas for plan in plans):
            stack.enter_context(pool_for(draws[0].case, options, draws[0].count, useful=draws[0].count))
        for number, (plan, its_draws) in enumerate(zip(plans, draws, strict=True), 1):
            log.info("judging %s (plan %d of %d)", plan.folder.name, number, len(plans))
            judgements.append(judged(plan, its_draws, _folder_of_plan(folder, number), options, deadline))

    each = [
        figures_of(plan, judgement, options) | _limits_missed(_folder_of_plan(folder, number))
        for number, (plan, judgement) in enumerate(zip(plans, judgements, strict=True), 1)
    ]
    figures = EvaluationFigures(format=layout.FORMAT, currency=draws[0].case.settings.currency, seed=options.seed)
    figures |= {"basis": draws[0].basis, "drawn": draws[0].description, **each[0]}
    figures["warnings"] = [str(warning) for warning in draws[0].warnings]
    if len(plans) > 1:
        figures["plans"] = each
        keys = [_key_on_draws(plan, its_draws) for plan, its_draws in zip(plans, draws, strict=True)]
        figures["differences"] = [
            {"result": str(plan.folder), **difference(judgement, judgements[0], same_first_stage=key == keys[0])}
            for plan, judgement, key in zip(plans[1:], judgements[1:], keys[1:], strict=True)
        ]
    write_json(folder / layout.EVALUATION, figures)
    if not keep:
        for scratch in [folder / _EXTREMES, *folder.glob(f"plan-*/{_EXTREMES}")]:
            remove(scratch)
    return figures


def _limits_missed(folder: Path) -> dict[str, Any]:
    """What the dispatches in this folder say of the end conditions, and of the limits on pressure."""
    summary = Result(folder).summary
    return {key: summary.get(key) for key in ("end_shortfall_mwh", "ends_with_lost_load", "unsafe_scenarios")}


def announce(draws: Draws) -> None:
    log.info("judging on %s", draws.description)
    for warning in draws.warnings:
        log.warning("%s", warning)


def judged(plan: Result, draws: Draws, folder: Path, options: Options, deadline: Deadline) -> Judgement:
    """Solve the draws under the plan, and their extremes. Any other work in `folder` is replaced."""
    totals = judge(plan, draws.case, folder, options, deadline)
    if unsafe := int(totals.reindex(columns=["unsafe"])["unsafe"].sum()):
        log.warning("judging %s: %s", plan.folder.name, unsafe_in_words(unsafe))
    if draws.extremes is None:
        return Judgement(totals)
    extreme_totals = judge(plan, draws.extremes.case, folder / _EXTREMES, options, deadline)
    on = pd.DataFrame(slow_states(plan), plan.case.units.index).reindex(draws.case.units.index).to_numpy()
    return Judgement(totals, draws.extremes.tails(draws.case, totals, extreme_totals, on))


def first_stage_key(plan: Result) -> str:
    """Equal for plans that fix the same states, nominations and first-stage variables, which need only one trial."""
    held = holding_first_stage(plan.case, plan)
    variables = held.added.text() if held.added else ""
    nominations = held.profiles.filter(held.terminals["nomination_profile"].dropna()).to_csv()
    return key_of("plan", slow_states(plan), text=variables + nominations)


def _key_on_draws(plan: Result, draws: Draws) -> tuple[str, str]:
    """Equal for plans that hold the same first stage on the same system."""
    return first_stage_key(plan), with_scenarios_of(plan.case, draws.case).fingerprint()


def figures_of(plan: Result, judgement: Judgement, options: Options) -> dict[str, Any]:
    figures = {"result": str(plan.folder), "planned_cost": plan.expected_cost}
    figures |= statistics(judgement, options.tail_share)
    planned_with = plan.summary["options"]
    risk = Risk(planned_with.get("risk_weight", 0.0), planned_with.get("tail_share", DEFAULTS.tail_share))
    if risk.weight:
        figures["risk_adjusted_cost"] = judgement.under(risk)
    return figures
