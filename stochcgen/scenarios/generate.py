"""Draw scenarios around a case's forecast."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case
from stochcgen.case.outages import component_of, share_profiles
from stochcgen.case.profiles import drawable_profiles, uncertain_profiles
from stochcgen.case.schema import MAX_SCENARIO_ROWS
from stochcgen.scenarios.demand import DemandErrors
from stochcgen.scenarios.error_model import ErrorModel, Errors, HistoricalErrors
from stochcgen.scenarios.failures import failing_at_a_rate, with_failures
from stochcgen.scenarios.history import read_history
from stochcgen.scenarios.outages import Outages, parse_outages, with_outages
from stochcgen.scenarios.paths import Scenarios, forecast_of, profile_sizes_mw, scenario_tables, scenarios_of
from stochcgen.scenarios.reduce import forward_selection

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
    outages: Outages = (),
) -> Case:
    """A copy of the case with equally likely scenarios: a fan of `count`, or a tree.

    `branching` maps a step to the number of branches that each node has from that step on. Errors follow the `history`
    file, in every profile that it covers, or else the `error_model`. Components fail at their `outage_rate`. Each of
    `outages` is "TERMINAL:PROBABILITY[:SHARE_LEFT]", or a tuple of the same.
    """
    made, drawn, warnings = draw_scenarios(
        case, branch_counts(case.steps, count, branching), seed, history, error_model, day_first, outages
    )
    made = replace(made, settings=made.settings.model_copy(update={"exact_scenarios": False}))
    made = made.replace(**scenario_tables(drawn))
    dropped = [
        Problem("is not drawn, so it now follows the forecast", "scenarios.csv", column=name)
        for name in uncertain_profiles(case)
        if name not in drawn.profiles and not component_of(name)
    ]
    if set(share_profiles(case)) - set(drawn.profiles):
        dropped.append(Problem("the outages of components without an outage_rate are not drawn", "outages.csv"))
    return replace(made, warnings=(*made.warnings, *warnings, *dropped))


def draw_scenarios(
    case: Case,
    branches: Array,
    seed: int,
    history: str | os.PathLike[str] | None,
    error_model: ErrorModel | None,
    day_first: bool | None,
    outages: Outages,
) -> tuple[Case, Scenarios, tuple[Problem, ...]]:
    """The case with any profiles that the outages need, the scenarios, and the history's warnings."""
    if seed < 0:
        raise InputError(f"seed must not be negative, not {seed}")
    failures, sampler = parse_outages(case, outages), Sampler(case, history, error_model, day_first)
    if not (sampler.profiles or failures or failing_at_a_rate(case)):
        raise InputError("the case has no wind farms, and no history or outage is given, so there is nothing to draw")
    drawn, widths = sampler.draw(case, branches, seed), np.cumprod(branches).tolist()
    moments = np.flatnonzero(branches > 1).tolist() if branches[1:].max(initial=1) > 1 else range(case.steps)
    rng = np.random.default_rng([seed, 1])
    return *with_outages(case, drawn, failures, {t: widths[t] for t in moments}, rng), sampler.warnings


class Sampler:
    """Draws `profiles` around any forecast of one case."""

    def __init__(
        self, case: Case, history: str | os.PathLike[str] | None, error_model: ErrorModel | None, day_first: bool | None
    ) -> None:
        if history is not None and error_model is not None:
            raise InputError("give a history or an error model, not both")
        self.profiles = wind = list(case.wind_farms["profile"].unique())
        self.warnings: tuple[Problem, ...] = ()
        self._errors: Errors = error_model or ErrorModel()
        if error_model and (error_model.load_std or error_model.gas_load_std):
            self._errors = errors = DemandErrors(error_model, case)
            self.profiles, self.warnings = errors.profiles, errors.warnings
        if history is not None:
            others = [name for name in drawable_profiles(case) if name not in wind]
            records = read_history(Path(history), wind, day_first, others)
            if not records.profiles:
                raise InputError(Problem("covers none of the case's profiles", Path(history).name))
            self.profiles, self.warnings, self._errors = records.profiles, records.warnings, HistoricalErrors(records)

    def draw(self, case: Case, branches: Array, seed: int | list[int], before: Array | None = None) -> Scenarios:
        """`before` has the shares that the components which fail at a rate had left, just before the first step."""
        forecast, count = forecast_of(case, self.profiles), len(self.profiles)
        if forecast.profile_values.size > _MOST_DIMENSIONS:
            raise InputError(f"drawn profiles × steps is above the limit of {_MOST_DIMENSIONS:,}")
        factor = _causal_factor(self._errors.correlation(count, case.steps, case.settings.step_hours))
        # Scenarios at one node share their draws so far, and the factor is lower triangular, so they share their past.
        rng, widths = np.random.default_rng(seed), np.cumprod(branches)
        total = int(widths[-1])
        draws = np.hstack([np.repeat(rng.standard_normal((width, count)), total // width, axis=0) for width in widths])
        scores = (draws @ factor.T).reshape(total, case.steps, count).transpose(0, 2, 1)
        profile_values = self._errors.outcomes(forecast.profile_values[0], scores).round(_DECIMALS)
        for step, width in enumerate(widths):  # make the sharing exact, whatever the round-off
            profile_values[:, :, step] = np.repeat(profile_values[:: total // width, :, step], total // width, axis=0)
        names = [f"s{number:0{len(str(total))}}" for number in range(1, total + 1)]
        drawn = Scenarios(names, np.full(total, 1 / total), self.profiles, profile_values)
        return with_failures(case, drawn, widths, rng, before)


def reduce_scenarios(case: Case, count: int) -> tuple[Case, float]:
    """A copy of the case with its `count` most representative scenarios, and the distance lost, in MW."""
    scenarios = scenarios_of(case)
    if not 1 <= count <= len(scenarios.names):
        raise InputError(f"cannot reduce {len(scenarios.names)} scenarios to {count}")
    reduced, distance = forward_selection(scenarios, count, profile_sizes_mw(case, scenarios.profiles))
    return case.replace(**scenario_tables(reduced)), distance


def branch_counts(steps: int, count: int | None, branching: Mapping[int, int] | None) -> Array:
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
