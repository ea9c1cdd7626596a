"""Run the four modes on one case, and say what planning for uncertainty is worth."""

import contextlib
import logging
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.errors import InputError, Interrupted
from stochcgen.base.files import remove, require_free, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.coupling.rules.caps import without_margins
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import layout
from stochcgen.results.adequacy import FIGURES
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
from stochcgen.study.coordination import COMPARED, solve_both, value_of_coordination
from stochcgen.study.draws import Distribution
from stochcgen.study.evaluate import evaluation
from stochcgen.study.plans import group_caps, holding_first_stage

log = logging.getLogger(__name__)

_DEFAULT_GAP = 0.002
_OF_THE_SCHEDULE = (
    "expected_cost",
    "risk_adjusted_cost",
    "costs",
    "uc_objective",
    "max_shed_mwh",
    "margin_cost",
    "interrupted_mwh",
    "surprise_cost",
    "interrupted_gas_mwh",
    "linepack_drawn_mwh",
    "end_shortfall_mwh",
    "ends_with_lost_load",
    "held_back_gas_mwh",
    "unsafe_scenarios",
    "message",
    "caps",
    "expected",
    "shortfalls",
    "replay",
    "bottlenecks",
    *(key + ending for key in FIGURES for ending in ("", "_interval")),
    "warnings",
)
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
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Comparison:
    """Solve in all four modes, each through the gas loop, and judge them on the same scenarios.

    Takes the options of `solve`, except `mode` and `method`. `time_limit` bounds the whole comparison. Without a `gap`,
    each run aims at 0.2%, and settles for the usual 0.5% where that is slow to prove. With `evaluate`, the two-stage
    and deterministic plans are also tried on that many fresh scenarios, drawn as `generate_scenarios` draws them.

    With `couplings` it compares no coordination with joint planning instead, in two-stage mode.
    """
    from stochcgen.run.pools import pool_for
    from stochcgen.run.pressures import with_initial_pressures

    if keywords.get("coupling") == "none" or (couplings and keywords.get("coupling")):
        raise InputError("to compare coupling none with joint, give couplings and no coupling")
    usual_gap = DEFAULTS.gap if couplings else _DEFAULT_GAP
    acceptable_gap = DEFAULTS.gap if gap is None else 0.0
    options = Options.among(keywords).changed(gap=usual_gap if gap is None else gap)
    distribution = Distribution.among(keywords)
    distribution.require_use(evaluate)
    checked = for_resuming(as_case(case, extend).on_grid(options.gas_grid), out, resume)
    fresh = None if evaluate is None else distribution.fresh(checked, evaluate, options.seed)
    folder, owner = output_folder(out)
    with locked(folder):
        runs = COMPARED if couplings else (PLAN, *reversed(MODES))
        if not ((resume or overwrite) and (folder / runs[0]).is_dir()):
            require_free(folder, "choose another folder, or give --resume or --overwrite if it holds a comparison")
        deadline = Deadline(options.time_limit)
        finished = (folder / COMPARISON).exists() and not any(
            (folder / name / layout.CHECKPOINT).exists() for name in runs
        )
        with deadline.on_signals(), contextlib.ExitStack() as stack:
            if checked.has_gas:
                count = max(1, len(checked.scenarios) // checked.steps)
                stack.enter_context(pool_for(checked, options, count, useful=count + 1))
                checked = with_initial_pressures(checked, deadline, options)
                options = options.changed(address=None)
            if couplings:
                remove(folder / COMPARISON)
                solve_both(checked, options, folder, deadline, resume, overwrite)
            else:
                _solve_modes(checked, options, folder, deadline, acceptable_gap, resume, overwrite)
            for stale in (layout.REPORT, *[EVALUATED] * (not (resume and (fresh or finished)))):
                remove(folder / stale)
            if fresh:
                plans = [Result(folder / name) for name in (COMPARED[::-1] if couplings else ("two-stage", PLAN))]
                evaluation(plans, *fresh, folder / EVALUATED, options, deadline, keep=True)
        summaries = {name: Result(folder / name).summary for name in (COMPARED if couplings else MODES)}
        if couplings:
            differences = {"value_of_coordination": value_of_coordination(*(Result(folder / one) for one in COMPARED))}
        else:
            summaries = {mode: summary | {"mode": mode} for mode, summary in summaries.items()}
            differences = {name: _difference(summaries, *pair) for name, pair in _DIFFERENCES.items()}
        write_json(folder / DIFFERENCES, differences)
        write_json(folder / COMPARISON, summaries)
    return Comparison(folder, _owner=owner)


def _solve_modes(
    case: Case, options: Options, folder: Path, deadline: Deadline, acceptable_gap: float, resume: bool, overwrite: bool
) -> None:
    from stochcgen.run.run import Run

    for number, name in enumerate(runs := (PLAN, *reversed(MODES))):
        if deadline.expired:
            raise Interrupted(f"{deadline.reason} before {name} was solved; --resume goes on from there")
        log.info("%s (run %d of %d)", name, number + 1, len(runs))
        mode = {PLAN: "deterministic", "deterministic": "two-stage"}.get(name, name)
        fixed_on = slow_states(Result(folder / PLAN)) if name == "deterministic" else None
        share = deadline.share(1 / (len(runs) - number))
        earlier = group_caps(Result(folder / runs[number - 1])) if number else []
        caps = without_margins(earlier)  # a margin suits only the schedule that it was set for
        own = case if fixed_on is None else holding_first_stage(case, Result(folder / PLAN))
        run = Run(own, options.changed(mode=mode), folder / name, Plan(fixed_on), share, acceptable_gap)
        run.solve(resume, overwrite, WarmStart(caps))
        if number > 1:
            _keep_the_cheaper(Result(folder / name), Result(folder / runs[number - 1]))
        for stale in (COMPARISON, DIFFERENCES, layout.REPORT):
            remove(folder / stale)


def _minimised(summary: dict[str, Any]) -> Any:
    return summary.get("risk_adjusted_cost", summary["expected_cost"])


def _keep_the_cheaper(freer: Result, stricter: Result) -> None:
    """A stricter mode's schedule obeys the freer mode too, so under joint coupling it stands wherever it is cheaper."""
    own, other = freer.summary, stricter.summary
    if own["coupling"] != "joint" or not own["status"] == other["status"] != "stopped":
        return
    if _minimised(other) >= _minimised(own):
        return
    summary = (
        own
        | {key: other[key] for key in _OF_THE_SCHEDULE if key in other}
        | {"schedule_of": other.get("schedule_of", stricter.folder.name)}
    )
    summary["uc_bound"] = min(own["uc_bound"], other["uc_bound"])  # the two MILPs had different cuts
    for value, bound, gap in (
        (other["uc_objective"], "uc_bound", "gap"),
        (_minimised(other), "cost_bound", "cost_gap"),
    ):
        if own[bound] is not None:
            summary[gap] = max(value - summary[bound], 0) / max(abs(value), 1e-9)
            summary[f"{gap}_met"] = summary[gap] <= own["options"][gap] + 1e-7
    if own.get("cost_gap_money") is not None:
        summary["cost_gap_money"] = money = summary["cost_gap"] * abs(_minimised(other))
        summary["cost_gap_without_other_gas"] = money / max(abs(_minimised(other) - own["other_gas_cost"]), 1e-9)
    with publishing(freer.folder) as scratch:
        for name in set(layout.ENTRIES) - {layout.SUMMARY, layout.WINDOWS}:
            source = (freer if name in (layout.TRACE, layout.CASE) else stricter).folder / name
            if not source.exists():  # in a comparison that an earlier release began
                continue
            (shutil.copytree if source.is_dir() else shutil.copy)(source, scratch / name)
        write_json(scratch / layout.SUMMARY, summary)
    remove(freer.folder / layout.CHECKPOINT)


def _difference(summaries: dict[str, Any], dearer: str, cheaper: str) -> dict[str, Any]:
    """`cost_interval` holds the difference of the two optima. `uc_interval` is on the MILPs, under their caps."""
    high, low = (summaries[mode] | {"minimised": _minimised(summaries[mode])} for mode in (dearer, cheaper))

    def interval(value: str, bound: str) -> list[float] | None:
        if None in (run.get(key) for run in (high, low) for key in (value, bound)):
            return None
        return [high[bound] - low[value], high[value] - low[bound]]

    comparable = high["status"] != "stopped" and low["status"] != "stopped"
    proven = interval("minimised", "cost_bound") if comparable else None
    least, most = proven or interval("uc_objective", "uc_bound") or (-np.inf, np.inf)
    costed = None not in (high["expected_cost"], low["expected_cost"])
    noise = 1e-7 * abs(high["uc_objective"])
    comparable &= proven is not None or high["coupling"] != "joint"  # joint MILPs differ in their cuts
    return {
        "between": [dearer, cheaper],
        "expected_cost": high["expected_cost"] - low["expected_cost"] if costed else None,
        **(
            {"risk_adjusted_cost": high["minimised"] - low["minimised"]}
            if costed and high["options"].get("risk_weight")
            else {}
        ),
        "cost_interval": proven,
        "uc_objective": high["uc_objective"] - low["uc_objective"],
        "uc_interval": interval("uc_objective", "uc_bound"),
        "resolved": comparable and (least > noise or most < -noise or most - least <= noise),
        "capped": bool(high["caps"] or low["caps"]),
    }
