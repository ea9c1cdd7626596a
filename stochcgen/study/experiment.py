"""How many scenarios are enough: plan on samples of several sizes, and judge the plans on fresh draws."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Interrupted, Problem
from stochcgen.base.files import atomic, read_json, remove, require_free, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.results import intervals, layout
from stochcgen.results.commitment import slow_states
from stochcgen.results.experiment import DESIGN, FIGURES, RUNS, Experiment, plan_folder
from stochcgen.results.migrations import for_resuming
from stochcgen.results.result import Result
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.kinds import Replication
from stochcgen.run.options import Options
from stochcgen.scenarios.generate import branch_counts
from stochcgen.scenarios.risk import Risk
from stochcgen.study.draws import Distribution
from stochcgen.study.plans import holding_first_stage, judge
from stochcgen.study.side_by_side import side_by_side

Place = tuple[int, int]  # a count, and a replication from 1
MAX_PLANS = 10_000
_LEAST_PLANS = 3  # for each count: the candidate, and two more to give its gap a variance


@takes(Distribution, Options)
def experiment(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    counts: Sequence[int],
    replications: int = 10,
    evaluate: int = 100,
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Experiment:
    """Plan `replications` times on each of `counts` scenarios, and judge every plan on the same `evaluate` draws.

    Scenarios are drawn as `generate_scenarios` draws them. Takes the options of `solve`, in two-stage mode. The
    method is aggregate unless another is given, as it leaves all the work to the actors.
    """
    from stochcgen.run.pools import pool_for
    from stochcgen.run.pressures import with_initial_pressures

    options = Options.among(keywords)
    if options.method is None and options.ranks == 1:
        options = options.changed(method="aggregate")
    options = options.changed(coupling=options.coupling or "joint")
    distribution = Distribution.among(keywords)
    checked = for_resuming(as_case(case, extend).on_grid(options.gas_grid), out, resume)
    if options.mode != "two-stage":
        raise InputError(f"an experiment plans in two-stage mode, not {options.mode}")
    if not (len(counts) and all(isinstance(n, int | np.integer) and n >= 1 for n in (*counts, replications))):
        raise InputError(
            f"counts and replications must be whole numbers of at least 1, not {counts!r} and {replications!r}"
        )
    if len(set(counts)) * replications > MAX_PLANS:
        raise InputError(f"{len(set(counts)) * replications:,} plans are above the limit of {MAX_PLANS:,}")
    branch_counts(checked.steps, int(max(counts)), None)  # which refuses too many
    counts = sorted({int(count) for count in counts})
    fresh = dict(zip(("fresh", "extremes"), distribution.fresh(checked, evaluate, options.seed), strict=True))
    folder, owner = output_folder(out)
    design = {"name": checked.settings.name, "currency": checked.settings.currency, "evaluate": evaluate}
    identity = {
        "draws": fresh["fresh"].fingerprint(),
        "coupling": options.coupling_name,
        "gap": options.gap,
        "risk": [*options.risk],
    }
    with locked(folder):
        _claim(folder, design | {"format": layout.FORMAT, "identity": identity}, resume, overwrite)
        places = [(count, number + 1) for count in counts[::-1] for number in range(max(replications, _LEAST_PLANS))]
        deadline = Deadline(options.time_limit)
        scenarios = len(places) * (counts[-1] + evaluate)
        with deadline.on_signals(), pool_for(checked, options, scenarios, useful=scenarios) as pool:
            checked = with_initial_pressures(checked, deadline, options)
            jobs = {place: partial(_plan, checked, distribution, place, options, folder, deadline) for place in places}
            plans = side_by_side(pool or 1, "plans", jobs)
            # Equal commitments are judged once.
            names = {place: key_of("plan", slow_states(plan), text=_first_stage(plan)) for place, plan in plans.items()}
            trials: dict[tuple[str, str], Callable[[], pd.DataFrame]] = {}
            for place in places:
                first = place[0], 1
                wanted = [(place, name, draws) for name, draws in fresh.items()] if place[1] <= replications else []
                for own, name, draws in [
                    *wanted,
                    *[(first, "{}-{}".format(*place), plans[place].case)] * (place != first),
                ]:
                    where = folder / "evaluations" / f"{names[own]}-{name}"
                    trials.setdefault((names[own], name), partial(judge, plans[own], draws, where, options, deadline))
            totals = side_by_side(pool or 1, "evaluations", trials)
        _write(
            folder, plans, lambda place, name: totals[names[place], name]["cost"].to_numpy(), replications, options.risk
        )
    return Experiment(folder, _owner=owner)


def _first_stage(plan: Result) -> str:
    held = holding_first_stage(plan.case, plan)
    return held.added.text() * bool(held.added) + held.profiles.to_csv() * bool(held.nominated.any())


def _claim(folder: Path, design: dict[str, Any], resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("give resume or overwrite, not both")
    earlier = read_json(folder / DESIGN).get("identity") if (folder / DESIGN).is_file() else None
    if not ((resume or overwrite) and isinstance(earlier, dict)):
        require_free(folder, "choose another folder, or give --resume or --overwrite if it holds an experiment")
    elif resume and (changed := [key for key, value in design["identity"].items() if earlier.get(key) != value]):
        what = "the case, the seed or the way to draw" if changed[0] == "draws" else changed[0]
        raise InputError(
            Problem(f"cannot be resumed: {what} has changed. Use another folder, or --overwrite", str(folder))
        )
    for name in (FIGURES, RUNS, layout.REPORT, *("plans", "evaluations") * overwrite):
        remove(folder / name)
    write_json(folder / DESIGN, design)


def _plan(
    case: Case, distribution: Distribution, place: Place, options: Options, folder: Path, deadline: Deadline
) -> Result:
    from stochcgen.run.run import Run

    where, seed = plan_folder(folder, *place), int(np.random.SeedSequence([options.seed, *place]).generate_state(1)[0])
    if not deadline.expired:
        Run(distribution.sample(case, place[0], seed), options, where, Replication(), deadline).solve(resume=True)
    if deadline.expired:
        raise Interrupted(f"{deadline.reason} before every plan was made; --resume goes on from there")
    return Result(where)


def gap_limit(costs: list[Array], bounds: list[float], risk: Risk, fresh: Array) -> float:
    """Mak, Morton and Wood's limit, from one plan's costs in other samples, and each sample's proven bound.

    Under risk, the CVaR's threshold is part of the plan. It is taken from the plan's costs in `fresh` draws.
    """
    threshold = np.quantile(fresh, 1 - risk.tail, method="inverted_cdf")
    tails = (threshold + np.maximum(own - threshold, 0).mean() / risk.tail for own in costs)
    gaps = (
        np.array([own.mean() + risk.weight * (tail - own.mean()) for own, tail in zip(costs, tails, strict=True)])
        - bounds
    )
    return max(0.0, float(gaps.mean()) + intervals.student_reach(gaps, intervals.CONFIDENCE))


def _write(
    folder: Path, plans: dict[Place, Result], costs: Callable[[Place, str], Array], replications: int, risk: Risk
) -> None:
    rows, figures = [], {}
    for place, plan in sorted(plans.items()):
        if place[1] <= replications:
            summary, fresh = plan.summary, costs(place, "fresh")
            low, high = intervals.mean_interval(fresh, costs(place, "extremes"))
            row = {"count": place[0], "replication": place[1], "status": plan.status, "seconds": summary["seconds"]}
            row |= {"planned_cost": summary["risk_adjusted_cost"], "cost_bound": summary["cost_bound"]}
            judged = risk.of(fresh, np.full(len(fresh), 1 / len(fresh)))
            rows.append(row | {"evaluated_cost": judged, "mean_low": low, "mean_high": high})
    table = pd.DataFrame(rows).astype({"cost_bound": float})
    for count, own in table.groupby("count"):
        others, first = sorted(place for place in plans if place[0] == count and place[1] > 1), (count, 1)
        bounds, elsewhere = (
            [plans[place].summary["cost_bound"] for place in others],
            [costs(first, "{}-{}".format(*place)) for place in others],
        )
        figures[str(count)] = {
            **own[["planned_cost", "evaluated_cost", "seconds"]].mean().to_dict(),
            "gap_limit": None if None in bounds else gap_limit(elsewhere, bounds, risk, costs(first, "fresh")),
            "confidence": intervals.CONFIDENCE,
            "batches": len(others),
            "warning": intervals.caution(costs(first, "fresh"), costs(first, "extremes")),
        }
    with atomic(folder / RUNS) as scratch:
        table.to_parquet(scratch, index=False)
    write_json(folder / FIGURES, figures)
