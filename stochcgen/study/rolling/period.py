"""A long period as it came about: the actual values of its profiles, and its forced outages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stochcgen.base.errors import Problem
from stochcgen.case.case import Case
from stochcgen.case.profiles import drawable_profiles
from stochcgen.power.model.fleet import fleet_of
from stochcgen.run.stages import Stages
from stochcgen.scenarios.failures import with_failures
from stochcgen.scenarios.paths import Scenarios, forecast_of, scenario_tables

ACTUAL = "actual"


class Period:
    """`stages` operates the scenario that came about, whose outages are drawn with the `seed`.

    `drawn` are the planner's profiles.
    """

    def __init__(self, case: Case, drawn: list[str], seed: int = 0) -> None:
        given = case.actuals if case.actuals is not None else pd.DataFrame()
        lacking = [name for name in drawable_profiles(case) if name in drawn and name not in given]
        self.warnings = [
            Problem("is absent, so it follows the forecast", "actuals.csv", column=name) for name in lacking
        ]
        self.profiles = [name for name in drawable_profiles(case) if name in drawn or name in given]
        self.forecast = forecast_of(case, self.profiles).profile_values[0]
        self.actual = np.array([given.get(name, case.profiles[name]) for name in self.profiles]).reshape(
            self.forecast.shape
        )
        came = Scenarios([ACTUAL], np.ones(1), self.profiles, self.actual[None])
        came = with_failures(case, came, np.ones(case.steps, dtype=int), np.random.default_rng([seed, 2**32]))
        self.shares = came.profile_values[0, len(self.profiles) :]
        self.stages = Stages(replace(case, **scenario_tables(came)))
        self._units = fleet_of(case)

    @property
    def case(self) -> Case:
        return self.stages.case

    def window_end(self, kept_end: int, end: int) -> int:
        """A window reaches on to any outage that the kept steps must already make way for."""
        for unit in self._units:
            falls = np.flatnonzero(np.diff(unit.available_mw) < 0) + 1
            notice = unit.up_steps + np.ceil(unit.p_max_mw / max(unit.ramp_down_mw, 1e-9))
            if unit.committable or unit.ramp_down_mw < unit.p_max_mw:
                end = max([end, *(falls[(falls >= end) & (falls < kept_end + notice)] + 1).tolist()])
        return end
