"""Try results' commitments on scenarios that they have not seen."""

import contextlib
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.arrays import Array
from stochcgen.case.case import Case
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH
from stochcgen.deadline import Deadline
from stochcgen.errors import InputError
from stochcgen.files import remove, require_free, write_json
from stochcgen.locks import locked
from stochcgen.results import layout
from stochcgen.results.result import Result, as_result
from stochcgen.risk import Risk
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.options import Options
from stochcgen.scenarios.error_model import ErrorModel
from stochcgen.scenarios.outages import Outages
from stochcgen.study import intervals
from stochcgen.study.draws import Distribution
from stochcgen.study.plans import judge, slow_states, with_case, with_scenarios_of

log = logging.getLogger(__name__)

Plan = Result | str | os.PathLike[str]
_NOTICEABLE_MWH = 0.01
_NONE = np.zeros(0)


def evaluate(
    result: Plan | Sequence[Plan],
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
    solver: str = Options.solver,
    ipopt_options: Mapping[str, Any] | None = None,
    extend: Extend | None = None,
    gas_grid: str | None = None,
) -> dict[str, Any]:
    """Hold the slow units to a result's states, and solve fresh scenarios under them, each as `solve` would alone.

    The scenarios are drawn as `generate_scenarios` draws them, or taken from the case `scenarios`. `tail` is the CVaR
    level. Given several results, it tries them all on the same scenarios, and adds their `differences` from the first.
    With `out`, the first's dispatches are kept there as a result folder, beside evaluation.json. Each result's own
    extension holds, unless `extend` gives another.
    """
    several = isinstance(result, Sequence) and not isinstance(result, str)
    plans = [as_result(one) for one in (result if several else [result])]  # type: ignore[arg-type,union-attr]
    if not plans:
        raise InputError("give at least one result to evaluate")
    plans = [with_case(plan, as_case(plan.case, extend)) if extend else plan for plan in plans]
    if not 0 <= tail < 1:
        raise InputError(f"tail must be at least 0 and below 1, not {tail}")
    options = Options(
        time_limit=time_limit,
        workers=workers,
        address=address,
        seed=seed,
        solver=solver,
        ipopt_options=ipopt_options or {},
        gas_grid=gas_grid,
    )
    extremes: Case | None = None
    if scenarios is None:
        draws, extremes = Distribution(history, error_model, day_first, outages).fresh(plans[0].case, count, seed)
    elif history is not None or error_model is not None or outages:
        raise InputError("give scenarios, or a way to draw them, not both")
    elif len((draws := as_case(scenarios)).scenarios) < 2 * draws.steps:
        raise InputError("an evaluation needs at least 2 scenarios")
    folder, _owner = output_folder(out)
    with locked(folder):
        require_free(folder)
        return evaluation(plans, draws, extremes, folder, tail, options, Deadline(time_limit))


def evaluation(
    plans: list[Result],
    draws: Case,
    extremes: Case | None,
    folder: Path,
    tail: float,
    options: Options,
    deadline: Deadline,
    keep: bool = False,
) -> dict[str, Any]:
    """Judge the plans, and write evaluation.json. To `keep` the extremes' results lets a later call reuse them."""
    from stochcgen.run import setup

    for plan in plans:  # refuse any of them before the work begins
        slow_states(plan), with_scenarios_of(plan.case, extremes or draws)
    totals, edges, each = [], [], []
    with deadline.on_signals(), contextlib.ExitStack() as stack:
        if any(plan.case.has_gas for plan in plans):
            stack.enter_context(setup.started_pool(options, len(draws.scenarios) // draws.steps))
        for number, plan in enumerate(plans, 1):
            log.info("judging %s (plan %d of %d)", plan.folder.name, number, len(plans))
            totals.append(judge(plan, draws, folder / f"plan-{number}" if number > 1 else folder, options, deadline))
            scratch = folder / f"extremes-{number}"
            edges.append(judge(plan, extremes, scratch, options, deadline)["cost"].to_numpy() if extremes else _NONE)
            if not keep:
                remove(scratch)
            each.append(
                {"result": str(plan.folder), "planned_cost": plan.expected_cost}
                | statistics(totals[-1], tail, edges[-1])
            )
            risk = Risk(
                *(
                    plan.summary["options"].get(key, usual)
                    for key, usual in zip(("risk_weight", "tail"), Risk(), strict=True)
                )
            )
            if risk.weight:
                each[-1]["risk_adjusted_cost"] = risk.of(*totals[-1][["cost", "probability"]].to_numpy().T)
    figures = {"format": layout.FORMAT, "currency": draws.settings.currency, "seed": options.seed} | each[0]
    if plans[1:]:
        figures["plans"] = each
        figures["differences"] = [
            {"result": own["result"]} | difference(later, totals[0], edge - edges[0])
            for own, later, edge in zip(each[1:], totals[1:], edges[1:], strict=True)
        ]
    write_json(folder / layout.EVALUATION, figures)
    return figures


def _is_sample(probability: Array) -> bool:
    """Scenarios with weights of their own were chosen, not drawn, so their figures are exact and have no intervals."""
    return bool(np.ptp(probability) <= 1e-3 * probability.max())


def difference(totals: pd.DataFrame, first: pd.DataFrame, extremes: Array = _NONE) -> dict[str, Any]:
    """Draw by draw, so that what the wind does to both plans cancels."""
    probability, more = totals["probability"].to_numpy(), (totals["cost"] - first["cost"]).to_numpy()
    interval = intervals.mean_interval(more, extremes) if _is_sample(probability) else None
    return {
        "cost": float(probability @ more),
        "interval": interval,
        "resolved": interval is None or interval[0] * interval[1] > 0,
        "warning": interval and intervals.caution(more, extremes),
    }


def statistics(totals: pd.DataFrame, tail: float, extremes: Array = _NONE) -> dict[str, Any]:
    probability, cost = totals["probability"].to_numpy(), totals["cost"].to_numpy()
    drawn = _is_sample(probability)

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
        "tail": tail,
        "cvar": Risk(1.0, 1 - tail).of(cost, probability),
        "cvar_interval": intervals.cvar_interval(cost, 1 - tail, extremes) if drawn else None,
        "warning": intervals.caution(cost, extremes) if drawn else None,
        "unserved_power": chance("unserved_power_mwh", _NOTICEABLE_MWH),
        "shed_gas": chance("shed_mwh", SHED_TOLERANCE_MWH),
        "unserved_gas": chance("unserved_gas_mwh", SHED_TOLERANCE_MWH),
    }
