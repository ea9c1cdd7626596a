"""Run the four modes on one case, and say what planning for uncertainty is worth."""

import contextlib
import logging
import os
from dataclasses import replace
from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling.rules.caps import GroupCap
from stochcgen.deadline import Deadline
from stochcgen.errors import InputError, Interrupted, Problem
from stochcgen.files import read_json, remove, require_free, write_json
from stochcgen.results import layout
from stochcgen.results.comparison import COMPARISON, DIFFERENCES, PLAN, Comparison
from stochcgen.results.result import Result
from stochcgen.run.api import Source, as_case, output_folder
from stochcgen.run.options import MODES, Options

log = logging.getLogger(__name__)

_DEFAULT_GAP = 0.002
_DIFFERENCES = {
    "value_of_stochastic_solution": ("deterministic", "two-stage"),
    "value_of_multistage_solution": ("deterministic", "multistage"),
    "value_of_flexible_commitment": ("two-stage", "multistage"),
    "value_of_perfect_information": ("two-stage", "perfect"),
    "value_of_perfect_information_multistage": ("multistage", "perfect"),
}


def compare(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    gap: float | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Comparison:
    """Solve in all four modes, each through the gas loop, and judge them on the same scenarios.

    Takes the options of `solve`, except `mode` and `method`. `time_limit` bounds the whole comparison. Without a `gap`,
    each run aims at 0.2%, and settles for the usual 0.5% where that is slow to prove.
    """
    from stochcgen.parallel.allocation import allocated_cores
    from stochcgen.parallel.session import ray_session
    from stochcgen.run import setup
    from stochcgen.run.run import Run

    if "mode" in options or "method" in options:
        raise InputError("compare runs every mode, and chooses each one's method")
    chosen, checked = Options.parse(options | {"gap": _DEFAULT_GAP if gap is None else gap}), as_case(case)
    enough = Options.gap if gap is None else 0.0
    folder, owner = output_folder(out)
    if not ((resume or overwrite) and (folder / PLAN).is_dir()):
        require_free(folder, "choose another folder, or give --resume or --overwrite if it holds a comparison")
    deadline, runs = Deadline(chosen.time_limit), (PLAN, *reversed(MODES))
    with deadline.on_signals(), contextlib.ExitStack() as stack:
        if checked.has_gas:
            stack.enter_context(ray_session(chosen.address, chosen.workers or allocated_cores()))
            checked = setup.with_pressures(checked, setup.initial_pressures_bar(checked, deadline, chosen.task_timeout))
        for number, name in enumerate(runs):
            if deadline.expired:
                raise Interrupted(f"{deadline.reason} before {name} was solved; --resume goes on from there")
            log.info("%s (run %d of %d)", name, number + 1, len(runs))
            mode = {PLAN: "deterministic", "deterministic": "two-stage"}.get(name, name)
            fixed_on = slow_states(Result(folder / PLAN)) if name == "deterministic" else None
            settings = replace(chosen, mode=mode, address=None if checked.has_gas else chosen.address)
            share = deadline.share(1 / (len(runs) - number))
            earlier = group_caps(Result(folder / runs[number - 1])) if number else []
            caps = [cap.without_margin() for cap in earlier]  # a margin suits only the schedule that it was set for
            Run(checked, settings, folder / name, fixed_on, share, enough).solve(resume, overwrite, caps)
            for stale in (COMPARISON, DIFFERENCES, layout.REPORT):
                remove(folder / stale)
    summaries = {mode: Result(folder / mode).summary | {"mode": mode} for mode in MODES}
    write_json(folder / DIFFERENCES, {name: _difference(summaries, *pair) for name, pair in _DIFFERENCES.items()})
    write_json(folder / COMPARISON, summaries)
    return Comparison(folder, _owner=owner)


def slow_states(result: Result) -> Array:
    """The on/off states of the units that are not fast-start, as [unit, step], with NaN for the others."""
    if result.summary["mode"] not in ("two-stage", "deterministic"):
        message = (
            f"a {result.summary['mode']} result has no single commitment; solve in two-stage or deterministic mode"
        )
        raise InputError(Problem(message, str(result.folder)))
    units = result.case.filled("units")
    table = result.table("units", result.scenario_totals.index[:1].tolist())
    on = table.pivot(index="name", columns="step", values="on").reindex(units.index, columns=result.case.profiles.index)
    return np.where((units["committable"] & ~units["fast_start"]).to_numpy()[:, None], on.to_numpy(float), np.nan)


def group_caps(result: Result) -> list[GroupCap]:
    """They describe the gas network, so they hold for other scenarios and modes too."""
    from stochcgen.coupling.state import caps_from_json

    return [cap for cap in caps_from_json(read_json(result.folder / layout.CAPS)["caps"]) if isinstance(cap, GroupCap)]


def _difference(summaries: dict[str, Any], dearer: str, cheaper: str) -> dict[str, Any]:
    """Only the MILP's objective has a proven bound, so the interval is on that, under each run's own caps."""
    high, low = summaries[dearer], summaries[cheaper]
    interval = [high["uc_bound"] - low["uc_objective"], high["uc_objective"] - low["uc_bound"]]
    comparable = high["status"] != "stopped" and low["status"] != "stopped"
    costed = None not in (high["expected_cost"], low["expected_cost"])
    noise = 1e-7 * abs(high["uc_objective"])
    return {
        "between": [dearer, cheaper],
        "expected_cost": high["expected_cost"] - low["expected_cost"] if costed else None,
        "uc_objective": high["uc_objective"] - low["uc_objective"],
        "uc_interval": interval,
        "resolved": comparable and (interval[0] > noise or interval[1] < -noise or interval[1] - interval[0] <= noise),
        "capped": bool(high["caps"] or low["caps"]),
    }
