"""Try a result's commitment on scenarios that it has not seen."""

import math
import os
from typing import Any

import numpy as np
import pandas as pd
import scipy

from stochcgen.arrays import Array
from stochcgen.case.case import Case
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH
from stochcgen.errors import InputError, Interrupted
from stochcgen.files import require_free, write_json
from stochcgen.results import layout
from stochcgen.results.result import Result, as_result
from stochcgen.run.api import Source, as_case, output_folder
from stochcgen.run.options import Options
from stochcgen.run.warm_start import WarmStart
from stochcgen.scenarios.error_model import ErrorModel
from stochcgen.scenarios.generate import generate_scenarios
from stochcgen.scenarios.outages import Outages
from stochcgen.study.compare import group_caps, slow_states

EVALUATION = "evaluation.json"
_CONFIDENCE = 0.95
_FRESH_STREAM = 2**32  # so that the seed which drew the planning scenarios does not draw them again
_NOTICEABLE_MWH = 0.01


def evaluate(
    result: Result | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    count: int = 100,
    seed: int = 0,
    history: str | os.PathLike[str] | None = None,
    error_model: ErrorModel | None = None,
    day_first: bool | None = None,
    outages: Outages = (),
    scenarios: Source | None = None,
    tail: float = 0.95,
    time_limit: float | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> dict[str, Any]:
    """Hold the slow units to the result's states, then dispatch and gas-check fresh scenarios under its group caps.

    The scenarios are drawn as `generate_scenarios` draws them, or taken from the case `scenarios`. `tail` is the CVaR
    level. With `out`, the dispatches are kept there as a result folder, beside evaluation.json.
    """
    from stochcgen.run.run import Run

    planned = as_result(result)
    fixed_on = slow_states(planned)
    if not 0 <= tail < 1:
        raise InputError(f"tail must be at least 0 and below 1, not {tail}")
    options = Options(
        method="aggregate",
        coupling="unit-caps",
        max_iterations=1,
        time_limit=time_limit,
        workers=workers,
        address=address,
        seed=seed,
    )
    if scenarios is None:
        draw = {"history": history, "error_model": error_model, "day_first": day_first, "outages": outages}
        case = generate_scenarios(planned.case, count, seed=seed + _FRESH_STREAM, **draw)  # type: ignore[arg-type]
    elif history is not None or error_model is not None or outages:
        raise InputError("give scenarios, or a way to draw them, not both")
    else:
        case = _with_scenarios_of(planned.case, as_case(scenarios))
    if len(case.scenarios) < 2 * case.steps:
        raise InputError("an evaluation needs at least 2 scenarios")
    folder, owner = output_folder(out)
    require_free(folder)
    Run(case, options, folder, fixed_on).solve(start=WarmStart(group_caps(planned)))
    tried = Result(folder, _owner=owner)
    if not tried.summary["gas_checked"]:
        raise Interrupted(tried.summary["message"])
    figures = {
        "format": layout.FORMAT,
        "currency": case.settings.currency,
        "seed": seed,
        "planned_cost": planned.expected_cost,
    }
    figures |= statistics(tried.scenario_totals, tail)
    write_json(folder / EVALUATION, figures)
    return figures


def _with_scenarios_of(case: Case, other: Case) -> Case:
    """Outages give terminals profiles of their own, which come along."""
    new = [name for name in other.scenarios.columns[3:] if name not in case.profiles]
    links = other.terminals["max_profile"].reindex(case.terminals.index)
    if links.isin(new).any() and other.steps == case.steps:
        terminals = case.terminals.assign(max_profile=links.where(links.isin(new), case.terminals["max_profile"]))
        case = case.replace(terminals=terminals, profiles=case.profiles.join(other.profiles[new]))
    return case.replace(scenarios=other.scenarios)


def statistics(totals: pd.DataFrame, tail: float) -> dict[str, Any]:
    """Intervals treat the scenarios as independent draws: Student's for the mean, and Wilson's for the chances."""
    probability, cost = totals["probability"].to_numpy(), totals["cost"].to_numpy()
    size = 1 / float(probability @ probability)
    mean = float(probability @ cost)
    error = math.sqrt(float(probability @ (cost - mean) ** 2) / (size - 1))
    half_width = float(scipy.stats.t.ppf((1 + _CONFIDENCE) / 2, size - 1)) * error
    order = np.argsort(-cost)
    in_tail = np.diff(np.minimum(np.cumsum(probability[order]), 1 - tail), prepend=0)

    def chance(happens: Array) -> dict[str, Any]:
        share, z2 = (
            min(1.0, float(probability @ happens)),
            float(scipy.stats.norm.ppf((1 + _CONFIDENCE) / 2)) ** 2 / size,
        )
        centre, reach = share + z2 / 2, math.sqrt(z2 * share * (1 - share) + z2**2 / 4)
        return {
            "chance": share,
            "interval": [max(0.0, (centre - reach) / (1 + z2)), min(1.0, (centre + reach) / (1 + z2))],
        }

    return {
        "scenarios": len(totals),
        "confidence": _CONFIDENCE,
        "expected_cost": mean,
        "expected_cost_interval": [mean - half_width, mean + half_width],
        "tail": tail,
        "cvar": float(in_tail @ cost[order] / in_tail.sum()),
        "unserved_power": chance(totals["unserved_power_mwh"].to_numpy() > _NOTICEABLE_MWH),
        "shed_gas": chance(totals["shed_mwh"].to_numpy() > SHED_TOLERANCE_MWH),
        "unserved_gas": chance(totals["unserved_gas_mwh"].to_numpy() > SHED_TOLERANCE_MWH),
    }
