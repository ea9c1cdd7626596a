"""Draw scenarios around a case's forecast, or keep fewer of those that it has."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError
from stochcgen.case.case import Case
from stochcgen.case.schema import MAX_SCENARIO_ROWS
from stochcgen.scenarios.error_model import ErrorModel
from stochcgen.scenarios.paths import profile_sizes_mw, scenarios_of
from stochcgen.scenarios.provenance import actual_outages, outages_are_as_drawn, standing_outages, with_record
from stochcgen.scenarios.reduce import forward_selection
from stochcgen.scenarios.sampler import Sampler
from stochcgen.scenarios.sources import sources_of, with_error_model
from stochcgen.scenarios.supply_losses import Outages


def generate_scenarios(
    case: Case,
    count: int | None = None,
    *,
    seed: int = 0,
    history: str | os.PathLike[str] | None = None,
    error_model: ErrorModel | None = None,
    branching: Mapping[int, int] | None = None,
    day_first: bool | None = None,
    outages: Outages = (),
) -> Case:
    """A copy of the case with equally likely scenarios, a fan of `count` or a tree, and a record of the draw.

    `branching` maps a step to the number of branches that each node has from that step on. Errors follow the `history`
    file or the `error_model`, in the profiles that these cover. Any other profile is drawn as it was before. The wind
    of a case that was never drawn gets the default errors. Components fail at their `outage_rate`. Each of `outages` is
    "TERMINAL:PROBABILITY[:SHARE_LEFT]", or a tuple of the same.
    """
    if seed < 0:
        raise InputError(f"seed must not be negative, not {seed}")
    branches = branch_counts(case.steps, count, branching)
    sources = sources_of(case)
    if case.drawn is None:
        sources = with_error_model(sources, case, ErrorModel())
    sampler = Sampler(case, history, error_model, day_first, outages, sources=sources)
    if not (sampler.has_a_model or sampler.pool):
        raise InputError("the case has no wind farms, and no history or outage is given, so there is nothing to draw")
    made = _with_actual_outages(sampler.sample(branches, int(seed)), case)
    return replace(made, warnings=(*made.warnings, *sampler.warnings))


def reduce_scenarios(case: Case, count: int) -> tuple[Case, float]:
    """A copy of the case with its `count` most representative scenarios, and the distance lost, in MW."""
    scenarios = scenarios_of(case)
    if not 1 <= count <= len(scenarios.names):
        raise InputError(f"cannot reduce {len(scenarios.names)} scenarios to {count}")
    if count == len(scenarios.names):
        return case, 0.0
    kept, distance = forward_selection(scenarios, count, profile_sizes_mw(case, scenarios.profiles))
    probability = dict(zip(kept.names, kept.probability, strict=True))
    rows = case.scenarios[case.scenarios["scenario"].isin(kept.names)]
    reduced = case.replace(
        scenarios=rows.assign(probability=rows["scenario"].map(probability)),
        outages=case.outages[case.outages["scenario"].isin(kept.names)],
    )
    reduced = _with_actual_outages(reduced, case)
    if case.drawn is None:
        return reduced, distance
    rates = case.drawn.rates if outages_are_as_drawn(case) else []
    record = case.drawn.model_copy(update={"independent": False, "rates": rates, "sources": sources_of(case)})
    return with_record(reduced, record, standing_outages(case)), distance


def _with_actual_outages(made: Case, origin: Case) -> Case:
    """Like actuals.csv, they stay whatever becomes of the scenarios."""
    actual = actual_outages(origin)
    if actual.empty:
        return made
    return made.replace(outages=pd.concat([rows for rows in (made.outages, actual) if len(rows)]))


def branch_counts(steps: int, count: int | None, branching: Mapping[int, int] | None = None) -> Array:
    """How many ways each node splits at each step."""
    if not branching:
        if count is None:
            raise InputError("give a count of scenarios, or a branching")
        branching = {1: count}
    if any(not 1 <= step <= steps or ways < 1 for step, ways in branching.items()):
        raise InputError(f"scenarios need a positive count, and can branch only in steps 1 to {steps}")
    total = math.prod(branching.values())
    if count not in (None, total):
        raise InputError(f"the branching gives {total} scenarios, not {count}")
    if total * steps > MAX_SCENARIO_ROWS:
        raise InputError(f"{total:,} scenarios × {steps} steps is above the limit of {MAX_SCENARIO_ROWS:,} rows")
    return np.array([branching.get(step, 1) for step in range(1, steps + 1)])
