"""Run the four modes on one case, and say what planning for uncertainty is worth."""

import contextlib
import logging
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Interrupted
from stochcgen.base.files import remove, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.coupling.rules.caps import without_margins
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import layout
from stochcgen.results.commitment import slow_states
from stochcgen.results.comparison import COMPARISON, DIFFERENCES, EVALUATED, PLAN, Comparison
from stochcgen.results.migrations import for_resuming
from stochcgen.results.result import Result
from stochcgen.results.write import publishing
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.kinds import Plan
from stochcgen.run.options import DEFAULTS, MODES, Options
from stochcgen.run.warm_start import WarmStart
from stochcgen.scenarios.provenance import scenario_names
from stochcgen.study.baseline import ReserveSearch
from stochcgen.study.coordination import COMPARED, solve_both, value_of_coordination
from stochcgen.study.draws import TUNING, Distribution, Draws, draws_for
from stochcgen.study.evaluate import evaluation
from stochcgen.study.folders import require_usable
from stochcgen.study.plans import group_caps, holding_first_stage

log = logging.getLogger(__name__)

_DEFAULT_GAP = 0.002
_TUNING = "reserves"  # the folder of the plans that a tuned baseline was chosen from
_RUNS = (PLAN, *reversed(MODES))  # from the most restricted to the least
# The run named deterministic tries the forecast's plan on the scenarios.
_MODE_OF_RUN = {PLAN: "deterministic", "deterministic": "two-stage"}
# A run that takes over another's schedule keeps these keys of its summary: what it was asked, what it proved, and what
# that took. Every other key describes the schedule, and comes with it.
_WAS_ASKED = ("mode", "method", "fixed_commitment", "options", "identity", "case_hash")
_WAS_PROVED = ("cost_bound", "cost_gap", "cost_gap_met", "cost_gap_money", "cost_gap_without_other_gas")
_WORK = ("stopped_because", "finished_by", "iterations", "best_iteration", "history", "workers")
_TIME = ("seconds", "phase_seconds", "parallel_seconds", "work_seconds", "critical_path_seconds")
_OF_THE_RUN = (*_WAS_ASKED, *_WAS_PROVED, *_WORK, *_TIME)
_DIFFERENCES = {
    "value_of_stochastic_solution": ("deterministic", "two-stage"),
    "value_of_multistage_solution": ("deterministic", "multistage"),
    "value_of_flexible_commitment": ("two-stage", "multistage"),
    "value_of_perfect_information": ("two-stage", "perfect"),
    "value_of_perfect_information_multistage": ("multistage", "perfect"),
}


@takes(Distribution, Options, without=("mode", "method"))
def compare(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    gap: float | None = None,
    couplings: bool = False,
    evaluate: int | None = None,
    tune_reserve: int | None = None,
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Comparison:
    """Solve in all four modes, each through the gas loop, and judge them on the same scenarios.

    Takes the options of `solve`, except `mode` and `method`. `time_limit` bounds the whole comparison. Without a `gap`,
    each run aims at 0.2%, and settles for the usual 0.5% where that is slow to prove. With `evaluate`, the two-stage
    and deterministic plans are also tried on that many fresh draws from the case's distribution. `tune_reserve` adds a
    fair baseline to those: the deterministic plan with the reserve that does best on that many separate draws.

    With `couplings` it compares no coordination with joint planning instead, in two-stage mode.
    """
    from stochcgen.run.pools import pool_for
    from stochcgen.run.pressures import with_initial_pressures
    from stochcgen.run.run import Run

    if keywords.get("coupling") == "none" or (couplings and keywords.get("coupling")):
        raise InputError("to compare coupling none with joint, give couplings and no coupling")
    if tune_reserve is not None and (couplings or evaluate is None):
        raise InputError("the tuned plan is judged against the two-stage one, so give evaluate, and not couplings")
    usual_gap = DEFAULTS.gap if couplings else _DEFAULT_GAP
    acceptable_gap = DEFAULTS.gap if gap is None else 0.0
    options = Options.among(keywords).changed(gap=usual_gap if gap is None else gap)
    distribution = Distribution.among(keywords)
    distribution.require_use(evaluate)
    checked = for_resuming(as_case(case, extend).on_grid(options.gas_grid), out, resume)
    fresh = for_tuning = None
    if evaluate is not None:
        sampler = distribution.sampler(checked)
        fresh = draws_for(sampler, evaluate, options.seed)
        if tune_reserve is not None:
            for_tuning = draws_for(sampler, tune_reserve, options.seed, TUNING)

    runs = COMPARED if couplings else _RUNS
    folder, owner = output_folder(out)
    deadline = Deadline(options.time_limit)
    with locked(folder), deadline.on_signals(), contextlib.ExitStack() as stack:
        require_usable(folder, "a comparison", (folder / runs[0]).is_dir(), resume, overwrite)
        if checked.has_gas:
            count = len(scenario_names(checked))
            stack.enter_context(pool_for(checked, options, count, useful=count + 1))
            checked = with_initial_pressures(checked, deadline, options)
            options = options.changed(address=None)
        for name in runs:
            if name != "deterministic":  # which holds the commitment of a plan that may be yet to be made
                changes = {"coupling": name} if couplings else {"mode": _MODE_OF_RUN.get(name, name)}
                Run(checked, options.changed(**changes), folder / name, Plan(), deadline).check(resume)

        _remove_outdated(folder, runs, resume, evaluates=fresh is not None)
        if couplings:
            solve_both(checked, options, folder, deadline, resume, overwrite)
        else:
            _solve_modes(checked, options, folder, deadline, acceptable_gap, resume, overwrite)
        if fresh:
            plans = [Result(folder / name) for name in (COMPARED[::-1] if couplings else ("two-stage", PLAN))]
            _evaluate(checked, plans, fresh, for_tuning, folder, options, deadline)
        _write(folder, couplings)
    return Comparison(folder, _owner=owner)


def _remove_outdated(folder: Path, runs: Sequence[str], resume: bool, evaluates: bool) -> None:
    """A resumed comparison keeps its evaluation, unless a plan may yet change and will not be judged again."""
    is_cut_short = any((folder / name / layout.CHECKPOINT).exists() for name in runs)
    is_finished = (folder / COMPARISON).exists() and not is_cut_short
    if not (resume and (evaluates or is_finished)):
        remove(folder / EVALUATED)
        remove(folder / _TUNING)
    for name in (COMPARISON, DIFFERENCES, layout.REPORT):
        remove(folder / name)


def _evaluate(
    case: Case,
    plans: list[Result],
    fresh: Draws,
    for_tuning: Draws | None,
    folder: Path,
    options: Options,
    deadline: Deadline,
) -> None:
    baseline = None
    if for_tuning:
        log.info("tuning the deterministic plan's reserve on %s", for_tuning.description)
        search = ReserveSearch(case, for_tuning, folder / _TUNING, options, deadline)
        chosen = search.best()
        plans, baseline = [*plans, chosen.plan], search.record(chosen)
    figures = evaluation(plans, [fresh] * len(plans), folder / EVALUATED, options, deadline, keep=True)
    if baseline:
        write_json(folder / EVALUATED / layout.EVALUATION, figures | {"baseline": baseline})


def _write(folder: Path, couplings: bool) -> None:
    if couplings:
        none, joint = (Result(folder / name) for name in COMPARED)
        summaries = {"none": none.summary, "joint": joint.summary}
        differences = {"value_of_coordination": value_of_coordination(none, joint)}
    else:
        summaries = {mode: Result(folder / mode).summary | {"mode": mode} for mode in MODES}
        differences = {name: _difference(summaries, *pair) for name, pair in _DIFFERENCES.items()}
    write_json(folder / DIFFERENCES, differences)
    write_json(folder / COMPARISON, summaries)


def _solve_modes(
    case: Case, options: Options, folder: Path, deadline: Deadline, acceptable_gap: float, resume: bool, overwrite: bool
) -> None:
    from stochcgen.run.run import Run

    previous: Result | None = None
    for number, name in enumerate(_RUNS):
        if deadline.expired:
            raise Interrupted(f"{deadline.reason} before {name} was solved; --resume goes on from there")
        log.info("%s (run %d of %d)", name, number + 1, len(_RUNS))
        solved_on, kind = case, Plan()
        if name == "deterministic":
            plan = Result(folder / PLAN)
            solved_on, kind = holding_first_stage(case, plan), Plan(slow_states(plan))
        # A margin suits only the schedule that it was set for.
        caps = without_margins(group_caps(previous)) if previous else []
        its_options = options.changed(mode=_MODE_OF_RUN.get(name, name))
        its_deadline = deadline.share(1 / (len(_RUNS) - number))
        run = Run(solved_on, its_options, folder / name, kind, its_deadline, acceptable_gap)
        run.solve(resume, overwrite, WarmStart(caps))
        if previous and name != "deterministic":
            _keep_the_cheaper(Result(folder / name), previous)
        previous = Result(folder / name)


def _minimised(summary: dict[str, Any]) -> Any:
    return summary.get("risk_adjusted_cost", summary["expected_cost"])


def _keep_the_cheaper(freer: Result, stricter: Result) -> None:
    """A stricter mode's schedule obeys the freer mode too, so under joint coupling it stands wherever it is cheaper."""
    ours, theirs = freer.summary, stricter.summary
    if ours["coupling"] != "joint" or ours["status"] != theirs["status"] or ours["status"] == "stopped":
        return
    if _minimised(theirs) >= _minimised(ours):
        return
    summary = {key: value for key, value in theirs.items() if key not in _OF_THE_RUN}
    summary |= {key: ours[key] for key in _OF_THE_RUN if key in ours}
    summary["schedule_of"] = theirs.get("schedule_of", stricter.folder.name)
    summary["uc_bound"] = min(ours["uc_bound"], theirs["uc_bound"])  # the two MILPs had different cuts
    summary |= _gaps(summary)
    with publishing(freer.folder) as scratch:
        for name in set(layout.ENTRIES) - {layout.SUMMARY, layout.WINDOWS}:
            source = (freer if name in (layout.TRACE, layout.CASE) else stricter).folder / name
            if source.is_dir():
                shutil.copytree(source, scratch / name)
            elif source.exists():  # which it may not, in a comparison that an earlier release began
                shutil.copy(source, scratch / name)
        write_json(scratch / layout.SUMMARY, summary)
    remove(freer.folder / layout.CHECKPOINT)


def _gaps(summary: dict[str, Any]) -> dict[str, Any]:
    """Between a summary's bounds and the schedule that it has taken over."""
    cost = _minimised(summary)
    gaps: dict[str, Any] = {}
    for gap, value, bound in (("gap", summary["uc_objective"], "uc_bound"), ("cost_gap", cost, "cost_bound")):
        if summary[bound] is not None:
            gaps[gap] = max(value - summary[bound], 0) / max(abs(value), 1e-9)
            gaps[f"{gap}_met"] = gaps[gap] <= summary["options"][gap] + 1e-7
    if summary.get("cost_gap_money") is not None:
        gaps["cost_gap_money"] = gaps["cost_gap"] * abs(cost)
        gaps["cost_gap_without_other_gas"] = gaps["cost_gap_money"] / max(abs(cost - summary["other_gas_cost"]), 1e-9)
    return gaps


def _difference(summaries: dict[str, Any], dearer: str, cheaper: str) -> dict[str, Any]:
    """`cost_interval` holds the difference of the two optima. `uc_interval` is on the MILPs, under their caps."""
    high, low = (summaries[mode] | {"minimised": _minimised(summaries[mode])} for mode in (dearer, cheaper))

    def interval(value: str, bound: str) -> list[float] | None:
        if None in (run.get(key) for run in (high, low) for key in (value, bound)):
            return None
        return [high[bound] - low[value], high[value] - low[bound]]

    both_finished = high["status"] != "stopped" and low["status"] != "stopped"
    proven = interval("minimised", "cost_bound") if both_finished else None
    on_the_milps = interval("uc_objective", "uc_bound")
    # Joint MILPs differ in their cuts, so their objectives decide nothing.
    deciding = proven or (on_the_milps if both_finished and high["coupling"] != "joint" else None)
    resolved = False
    if deciding:
        least, most = deciding
        noise = 1e-7 * abs(high["uc_objective"])
        resolved = least > noise or most < -noise or most - least <= noise

    difference: dict[str, Any] = {"between": [dearer, cheaper], "expected_cost": None}
    if None not in (high["expected_cost"], low["expected_cost"]):
        difference["expected_cost"] = high["expected_cost"] - low["expected_cost"]
        if high["options"].get("risk_weight"):
            difference["risk_adjusted_cost"] = high["minimised"] - low["minimised"]
    return difference | {
        "cost_interval": proven,
        "uc_objective": high["uc_objective"] - low["uc_objective"],
        "uc_interval": on_the_milps,
        "resolved": resolved,
        "capped": bool(high["caps"] or low["caps"]),
    }
