"""Fresh scenarios to judge plans on."""

import os
from dataclasses import replace

import numpy as np
from pydantic import InstanceOf, SkipValidation

from stochcgen.base.errors import InputError
from stochcgen.case.case import Case
from stochcgen.case.schema import MAX_SCENARIO_ROWS
from stochcgen.run.keywords import OptionModel, option
from stochcgen.scenarios.error_model import ErrorModel
from stochcgen.scenarios.generate import branch_counts, generate_scenarios
from stochcgen.scenarios.paths import forecast_of, scenario_tables
from stochcgen.scenarios.sampler import Sampler
from stochcgen.scenarios.supply_losses import Outages

_FRESH_STREAM = 2**32  # so that the seed which drew the planning scenarios does not draw them again
_FAR_OUT = 20  # times as many draws as are judged, of which the few most extreme are judged too


class Distribution(OptionModel):
    """How scenarios are drawn. Each study takes these options, and passes them to `generate_scenarios`."""

    history: InstanceOf[os.PathLike] | str | None = option(None, "Past forecasts and outcomes to learn errors from.")
    day_first: bool | None = option(None, "How the history writes 01/02/2024.")
    error_model: InstanceOf[ErrorModel] | None = option(None, "Stated errors, for when there is no history.")
    # These name a case's terminals, so they are checked as the scenarios are drawn.
    outages: SkipValidation[Outages] = option((), "Failures of supply, each from a random step on.")

    def require_use(self, evaluate: int | None) -> None:
        """Refuse a way to draw in a study that draws only to evaluate, and has not been asked to."""
        if evaluate is None and self != Distribution():
            raise InputError("a way to draw scenarios is for evaluate, so give its count")

    def sampler(self, case: Case) -> Sampler:
        """The case's own distribution, as these options change it."""
        return Sampler(case, self.history, self.error_model, self.day_first, self.outages)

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
        drawn = Sampler(draws).draw(draws, branch_counts(case.steps, many), seed + 2 * _FRESH_STREAM)
        uncertainty, profile_values = Uncertainty(draws), drawn.over(forecast_of(draws)).profile_values
        ease, peak_mw = uncertainty.ease(profile_values), uncertainty.net_load_mw(profile_values).max(axis=1)
        chosen = drawn.take(np.unique([ease.argmax(), ease.argmin(), np.lexsort((-ease, peak_mw))[-1]]))
        chosen = replace(chosen, probability=np.full(len(chosen.names), 1 / len(chosen.names)))
        return draws, draws.replace(**scenario_tables(chosen))
