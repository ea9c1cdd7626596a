"""Fresh scenarios to judge plans on."""

import os
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.base.errors import InputError
from stochcgen.case.case import Case
from stochcgen.case.schema import MAX_SCENARIO_ROWS
from stochcgen.scenarios.error_model import ErrorModel
from stochcgen.scenarios.generate import branch_counts, draw_scenarios, generate_scenarios
from stochcgen.scenarios.outages import Outages
from stochcgen.scenarios.paths import forecast_of, scenario_tables

_FRESH_STREAM = 2**32  # so that the seed which drew the planning scenarios does not draw them again
_FAR_OUT = 20  # times as many draws as are judged, of which the few most extreme are judged too


@dataclass(frozen=True)
class Distribution:
    """The arguments of `generate_scenarios` that say how to draw."""

    history: str | os.PathLike[str] | None = None
    error_model: ErrorModel | None = None
    day_first: bool | None = None
    outages: Outages = ()

    def sample(self, case: Case, count: int, seed: int) -> Case:
        return generate_scenarios(case, count, seed=seed, **vars(self))

    def fresh(self, case: Case, count: int, seed: int) -> tuple[Case, Case]:
        """The case with `count` draws, and the extremes of many more: the easiest, the hardest, the highest peak."""
        from stochcgen.power.model.uncertainty import Uncertainty  # here, so that verifying loads no model

        if not (isinstance(count, int) and count >= 2):
            raise InputError(f"an evaluation needs at least 2 scenarios, not {count!r}")
        draws, many = (
            self.sample(case, count, seed + _FRESH_STREAM),
            min(_FAR_OUT * count, MAX_SCENARIO_ROWS // case.steps),
        )
        drawn = draw_scenarios(case, branch_counts(case.steps, many, None), seed + 2 * _FRESH_STREAM, **vars(self))[1]
        uncertainty, profile_values = Uncertainty(draws), drawn.over(forecast_of(draws)).profile_values
        ease, peak_mw = uncertainty.ease(profile_values), uncertainty.net_load_mw(profile_values).max(axis=1)
        chosen = drawn.take(np.unique([ease.argmax(), ease.argmin(), np.lexsort((-ease, peak_mw))[-1]]))
        chosen = replace(chosen, probability=np.full(len(chosen.names), 1 / len(chosen.names)))
        return draws, draws.replace(**scenario_tables(chosen))
