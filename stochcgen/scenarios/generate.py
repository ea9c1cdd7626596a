"""Draw wind scenarios around a case's forecast."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stochcgen.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.schema import MAX_SCENARIO_ROWS
from stochcgen.errors import InputError
from stochcgen.scenarios.error_model import ErrorModel, Errors, HistoricalErrors
from stochcgen.scenarios.history import read_history
from stochcgen.scenarios.paths import Scenarios, forecast_of, scenarios_of
from stochcgen.scenarios.reduce import reduce_wind

_MOST_DIMENSIONS = 12_000
_DECIMALS = 5


def generate_scenarios(
    case: Case,
    count: int | None = None,
    *,
    seed: int = 0,
    history: str | os.PathLike[str] | None = None,
    error_model: ErrorModel | None = None,
    branching: Mapping[int, int] | None = None,
    day_first: bool | None = None,
) -> Case:
    """A copy of the case with equally likely scenarios: a fan of `count`, or a tree.

    `branching` maps a step to the number of branches that each node has from that step on. Errors follow the `history`
    file, or else the `error_model`, whose defaults apply if neither is given.
    """
    forecast = forecast_of(case)
    if not forecast.profiles:
        raise InputError("the case has no wind farms, so there is nothing to draw")
    if history is not None and error_model is not None:
        raise InputError("give a history or an error model, not both")
    if seed < 0:
        raise InputError(f"seed must not be negative, not {seed}")
    if forecast.shares.size > _MOST_DIMENSIONS:
        raise InputError(f"wind profiles × steps is above the limit of {_MOST_DIMENSIONS:,}")
    branches = _branches(case.steps, count, branching)
    records = None if history is None else read_history(Path(history), forecast.profiles, day_first)
    errors: Errors = HistoricalErrors(records) if records else error_model or ErrorModel()
    profiles = len(forecast.profiles)
    factor = _causal_factor(errors.correlation(profiles, case.steps, case.settings.step_hours))

    # Scenarios at one node share their draws so far, and the factor is lower triangular, so they share their wind too.
    rng, widths = np.random.default_rng(seed), np.cumprod(branches)
    total = int(widths[-1])
    draws = np.hstack([np.repeat(rng.standard_normal((width, profiles)), total // width, axis=0) for width in widths])
    scores = (draws @ factor.T).reshape(total, case.steps, profiles).transpose(0, 2, 1)
    shares = errors.outcomes(forecast.shares[0], scores).round(_DECIMALS)
    for step, width in enumerate(widths):  # make the sharing exact, whatever the round-off
        shares[:, :, step] = np.repeat(shares[:: total // width, :, step], total // width, axis=0)
    names = [f"s{number:0{len(str(total))}}" for number in range(1, total + 1)]
    drawn = _with_wind(case, Scenarios(names, np.full(total, 1 / total), forecast.profiles, shares))
    return replace(drawn, warnings=(*drawn.warnings, *(records.warnings if records else ())))


def reduce_scenarios(case: Case, count: int) -> tuple[Case, float]:
    """A copy of the case with its `count` most representative scenarios, and the distance lost, in MW."""
    wind = scenarios_of(case)
    if not 1 <= count <= len(wind.names):
        raise InputError(f"cannot reduce {len(wind.names)} scenarios to {count}")
    capacity_mw = case.wind_farms.groupby("profile")["capacity_mw"].sum()[wind.profiles].to_numpy()
    reduced, distance = reduce_wind(wind, count, capacity_mw)
    return _with_wind(case, reduced), distance


def _branches(steps: int, count: int | None, branching: Mapping[int, int] | None) -> Array:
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


def _causal_factor(covariance: Array) -> Array:
    """The Cholesky factor of the nearest valid correlation: estimates lag by lag need not fit together."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    valid = (vectors * np.maximum(values, 1e-8)) @ vectors.T
    scale = np.sqrt(np.diag(valid))
    return np.linalg.cholesky(valid / np.outer(scale, scale))


def _with_wind(case: Case, wind: Scenarios) -> Case:
    table = {
        "scenario": np.repeat(wind.names, case.steps),
        "probability": np.repeat(wind.probability, case.steps),
        "step": np.tile(np.arange(1, case.steps + 1), len(wind.names)),
    }
    return case.replace(
        scenarios=pd.DataFrame(table | {name: wind.shares[:, p].ravel() for p, name in enumerate(wind.profiles)})
    )
