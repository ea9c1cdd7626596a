"""How many scenarios are enough: plan on samples of several sizes, and judge the plans on fresh draws."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Interrupted
from stochcgen.base.files import atomic, read_json, remove, write_json
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.parallel.deadline import Deadline
from stochcgen.results import intervals, layout
from stochcgen.results.experiment import DESIGN, FIGURES, RUNS, Experiment, plan_folder
from stochcgen.results.migrations import for_resuming
from stochcgen.results.result import Result
from stochcgen.run.api import Extend, Source, as_case, output_folder
from stochcgen.run.keywords import takes
from stochcgen.run.kinds import Replication
from stochcgen.run.options import Options
from stochcgen.scenarios.generate import branch_counts
from stochcgen.scenarios.risk import Risk
from stochcgen.scenarios.sampler import Sampler
from stochcgen.study.draws import PLANNING, Distribution, Draws, fresh_draws
from stochcgen.study.evaluate import DEFAULT_COUNT, announce, first_stage_key, judged
from stochcgen.study.figures import Judgement
from stochcgen.study.folders import cannot_resume, require_usable, why_draws_differ
from stochcgen.study.side_by_side import side_by_side

MAX_PLANS = 10_000
_LEAST_PLANS = 3  # for each count: the candidate, and two more to give its gap a variance


class Place(NamedTuple):
    """Names one plan, and the sample that it was made on."""

    size: int  # the count of scenarios
    replication: int  # from 1. The first is the candidate, whose gap is estimated

    @property
    def candidate(self) -> "Place":
        return Place(self.size, 1)


@dataclass(frozen=True)
class Findings:
    plans: dict[Place, Result]
    on_fresh_draws: dict[Place, Judgement]  # of each plan that was asked for
    candidate_costs: dict[Place, Array]  # in each of the other samples of its size


@takes(Distribution, Options)
def experiment(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    counts: Sequence[int],
    replications: int = 10,
    evaluate: int = DEFAULT_COUNT,
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Experiment:
    """Plan `replications` times on each of `counts` scenarios, and judge every plan on the same `evaluate` draws.

    All scenarios come from the case's own distribution. Takes the options of `solve`, in two-stage mode. The method is
    aggregate unless another is given, as it leaves all the work to the actors.
    """
    from stochcgen.run.pools import pool_for
    from stochcgen.run.pressures import with_initial_pressures
    from stochcgen.run.run import Run

    options = Options.among(keywords)
    if options.method is None and options.ranks == 1:
        options = options.changed(method="aggregate")
    options = options.changed(coupling=options.coupling or "joint")
    if options.mode != "two-stage":
        raise InputError(f"an experiment plans in two-stage mode, not {options.mode}")
    distribution = Distribution.among(keywords)
    checked = for_resuming(as_case(case, extend).on_grid(options.gas_grid), out, resume)
    places = _places(counts, replications, checked.steps)
    sampler = distribution.sampler(checked)
    if not (sampler.has_a_model or sampler.pool):
        raise InputError("nothing in the case is uncertain, and no way to draw is given, so there is nothing to draw")
    fresh = fresh_draws(sampler, evaluate, options.seed)
    identity = {
        "draws": fresh.case.fingerprint(),
        "coupling": options.coupling_name,
        "gap": options.gap,
        "risk": [*options.risk],
    }
    design = {"format": layout.FORMAT, "name": checked.settings.name, "currency": checked.settings.currency}
    design |= {"evaluate": evaluate, "drawn": fresh.description, "identity": identity}

    folder, owner = output_folder(out)
    deadline = Deadline(options.time_limit)
    with locked(folder), deadline.on_signals():
        _require_same_or_free(folder, identity, resume, overwrite)
        scenarios = len(places) * (places[0].size + evaluate)
        with pool_for(checked, options, scenarios, useful=scenarios) as pool:
            sampler = Sampler(with_initial_pressures(checked, deadline, options), sources=sampler.sources)
            largest = _sample(sampler, places[0], options.seed)
            Run(largest, options, plan_folder(folder, *places[0]), Replication(), deadline).check(resume)

            _begin(folder, design, overwrite)
            announce(fresh)
            jobs = {place: partial(_plan, sampler, place, options, folder, deadline) for place in places}
            plans = side_by_side(pool or 1, "plans", jobs)
            run_all = partial(side_by_side, pool or 1, "evaluations")
            findings = _try_plans(plans, fresh, replications, folder / "evaluations", options, deadline, run_all)
        _write(folder, findings, options.risk)
    return Experiment(folder, _owner=owner)


def _places(counts: Sequence[int], replications: int, steps: int) -> list[Place]:
    """The largest samples come first, since they take longest."""
    are_whole = all(isinstance(number, int | np.integer) and number >= 1 for number in (*counts, replications))
    if not (len(counts) and are_whole):
        raise InputError(
            f"counts and replications must be whole numbers of at least 1, not {counts!r} and {replications!r}"
        )
    sizes = sorted({int(count) for count in counts}, reverse=True)
    if len(sizes) * replications > MAX_PLANS:
        raise InputError(f"{len(sizes) * replications:,} plans are above the limit of {MAX_PLANS:,}")
    branch_counts(steps, sizes[0])  # which refuses too many
    return [Place(size, number + 1) for size in sizes for number in range(max(replications, _LEAST_PLANS))]


def _require_same_or_free(folder: Path, identity: dict[str, Any], resume: bool, overwrite: bool) -> None:
    earlier = read_json(folder / DESIGN).get("identity") if (folder / DESIGN).is_file() else None
    require_usable(folder, "an experiment", isinstance(earlier, dict), resume, overwrite)
    if resume and earlier:
        for key, value in identity.items():
            if earlier.get(key) != value:
                other_draws = why_draws_differ(folder, "the case, the seed or the way to draw has changed")
                raise cannot_resume(folder, other_draws if key == "draws" else f"{key} has changed")


def _begin(folder: Path, design: dict[str, Any], overwrite: bool) -> None:
    for name in (FIGURES, RUNS, layout.REPORT):
        remove(folder / name)
    if overwrite:
        remove(folder / "plans")
        remove(folder / "evaluations")
    write_json(folder / DESIGN, design)


def _sample(sampler: Sampler, place: Place, seed: int) -> Case:
    return sampler.sample(branch_counts(sampler.case.steps, place.size), [seed, PLANNING, *place])


def _plan(sampler: Sampler, place: Place, options: Options, folder: Path, deadline: Deadline) -> Result:
    from stochcgen.run.run import Run

    where = plan_folder(folder, *place)
    if not deadline.expired:
        Run(_sample(sampler, place, options.seed), options, where, Replication(), deadline).solve(resume=True)
    if deadline.expired:
        raise Interrupted(f"{deadline.reason} before every plan was made; --resume goes on from there")
    return Result(where)


def _try_plans(
    plans: dict[Place, Result],
    fresh: Draws,
    replications: int,
    folder: Path,
    options: Options,
    deadline: Deadline,
    run_all: Callable[[dict[str, Callable[[], Judgement]]], dict[str, Judgement]],
) -> Findings:
    """Try each plan on the fresh draws, and each candidate on the other samples of its size."""
    keys = {place: first_stage_key(plan) for place, plan in plans.items()}
    jobs: dict[str, Callable[[], Judgement]] = {}

    def trial(place: Place, label: str, draws: Draws) -> str:
        name = f"{keys[place]}-{label}"
        jobs.setdefault(name, partial(judged, plans[place], draws, folder / name, options, deadline))
        return name

    on_fresh, on_sample = {}, {}
    for place in sorted(plans, key=lambda place: (-place.size, place.replication)):
        if place.replication <= replications:
            on_fresh[place] = trial(place, "fresh", fresh)
        if place != place.candidate:
            sample = Draws(plans[place].case, "conditional", "another plan's sample")
            on_sample[place] = trial(place.candidate, f"{place.size}-{place.replication}", sample)
    found = run_all(jobs)
    return Findings(
        plans,
        on_fresh_draws={place: found[name] for place, name in on_fresh.items()},
        candidate_costs={place: found[name].column("cost") for place, name in on_sample.items()},
    )


def gap_limit(costs: list[Array], bounds: list[float], risk: Risk, fresh: Array) -> float:
    """Mak, Morton and Wood's limit, from one plan's costs in other samples, and each sample's proven bound.

    Under risk, the CVaR's threshold is part of the plan. It is taken from the plan's costs in `fresh` draws.
    """
    threshold = np.quantile(fresh, 1 - risk.tail, method="inverted_cdf")
    objectives = []
    for in_sample in costs:
        cvar = threshold + np.maximum(in_sample - threshold, 0).mean() / risk.tail
        objectives.append((1 - risk.weight) * in_sample.mean() + risk.weight * cvar)
    gaps = np.array(objectives) - bounds
    return max(0.0, float(gaps.mean()) + intervals.student_reach(gaps, intervals.CONFIDENCE))


def _write(folder: Path, findings: Findings, risk: Risk) -> None:
    rows = [_row(place, findings, risk) for place in sorted(findings.on_fresh_draws)]
    table = pd.DataFrame(rows).astype({"cost_bound": float})
    means = table.groupby("count")[["planned_cost", "evaluated_cost", "seconds"]].mean()
    figures = {str(size): means.loc[size].to_dict() | _gap_figures(size, findings, risk) for size in means.index}
    with atomic(folder / RUNS) as scratch:
        table.to_parquet(scratch, index=False)
    write_json(folder / FIGURES, figures)


def _row(place: Place, findings: Findings, risk: Risk) -> dict[str, Any]:
    summary, judgement = findings.plans[place].summary, findings.on_fresh_draws[place]
    low, high = judgement.cost_interval() or (np.nan, np.nan)
    return {
        "count": place.size,
        "replication": place.replication,
        "status": summary["status"],
        "seconds": summary["seconds"],
        "planned_cost": summary["risk_adjusted_cost"],
        "cost_bound": summary["cost_bound"],
        "evaluated_cost": judgement.under(risk),
        "mean_low": low,
        "mean_high": high,
    }


def _gap_figures(size: int, findings: Findings, risk: Risk) -> dict[str, Any]:
    candidate = findings.on_fresh_draws[Place(size, 1)]
    others = sorted(place for place in findings.candidate_costs if place.size == size)
    bounds = [findings.plans[place].summary["cost_bound"] for place in others]
    costs = [findings.candidate_costs[place] for place in others]
    return {
        "gap_limit": None if None in bounds else gap_limit(costs, bounds, risk, candidate.column("cost")),
        "confidence": intervals.CONFIDENCE,
        "batches": len(others),
        "warning": candidate.caution(),
    }
