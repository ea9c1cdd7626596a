"""A long period as it came about: the actual values of its profiles, and its forced outages."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from stochcgen.base.errors import Problem
from stochcgen.case.case import Case
from stochcgen.case.outages import ACTUAL, component_of
from stochcgen.case.profiles import drawable_profiles
from stochcgen.power.model.fleet import fleet_of
from stochcgen.run.stages import Stages
from stochcgen.scenarios.failures import with_failures
from stochcgen.scenarios.paths import Scenarios, forecast_of, scenario_tables, scenarios_of
from stochcgen.scenarios.provenance import outage_table, standing_outages

FACTS_STREAM = 2**32  # joins the seed for what comes about, so that no window's scenarios are drawn from the same


@dataclass(frozen=True, eq=False)
class Period:
    """`case` has the forecast, and the one scenario `actual`. Steps count from 0."""

    case: Case
    warnings: tuple[Problem, ...] = ()

    @classmethod
    def from_actuals(cls, case: Case, uncertain: list[str], seed: int) -> "Period":
        """As the case says that it came about. The `uncertain` profiles are those that the planner has doubts of."""
        given = _given_paths(case)
        profiles = [name for name in drawable_profiles(case) if name in uncertain or name in given]
        values = np.array([given.get(name, case.profiles[name]) for name in profiles]).reshape(1, -1, case.steps)
        scenario = Scenarios.of([ACTUAL], np.ones(1), profiles, values)
        lacking = "is absent, so it follows the forecast"
        warnings = tuple(Problem(lacking, "actuals.csv", column=name) for name in profiles if name not in given)

        listed = _listed_outages(case)
        if len(listed):
            tables = scenario_tables(scenario) | {"outages": listed.assign(scenario=ACTUAL)}
            return cls(replace(case, drawn=None, **tables), warnings)
        scenario = with_failures(case, scenario, np.ones(case.steps, dtype=int), [seed, FACTS_STREAM])
        tables = scenario_tables(scenario)
        if certain := standing_outages(case):
            parts = outage_table({ACTUAL: certain}), tables["outages"]
            tables["outages"] = pd.concat([part for part in parts if len(part)])
        return cls(replace(case, drawn=None, **tables), warnings)

    @classmethod
    def from_scenario(cls, case: Case, scenario: Scenarios) -> "Period":
        """As this one scenario has it, whatever the case's own actuals and outages say."""
        tables = scenario_tables(replace(scenario, names=[ACTUAL], probability=np.ones(1)))
        return cls(replace(case, drawn=None, _actuals=None, **tables))

    @cached_property
    def stages(self) -> Stages:
        return Stages(self.case)

    @cached_property
    def profiles(self) -> list[str]:
        """Those that may differ from the forecast."""
        return [name for name in scenarios_of(self.case).profiles if not component_of(name)]

    def expected_at(self, step: int) -> Case:
        """The whole period on the forecast, with the failures that have begun by this step."""
        forecast = replace(forecast_of(self.case, self.profiles), names=[ACTUAL])
        scenarios = scenario_tables(forecast)["scenarios"]
        return replace(self.case, scenarios=scenarios, outages=self.stages.outages_known_at(step))

    def window_end(self, kept_end: int, end: int) -> int:
        """A window reaches on to any planned outage that its kept steps must already make way for."""
        for step, notice_steps in self._planned_outages:
            if end <= step < kept_end + notice_steps:
                end = step + 1
        return end

    @cached_property
    def _planned_outages(self) -> list[tuple[int, float]]:
        """In order, each step in which a unit's available capacity falls, and the notice that the unit may need."""
        falls = []
        for unit in fleet_of(self.case):
            if unit.committable or unit.ramp_down_mw < unit.p_max_mw:
                notice_steps = unit.up_steps + np.ceil(unit.p_max_mw / max(unit.ramp_down_mw, 1e-9))
                falls += [(int(step) + 1, notice_steps) for step in np.flatnonzero(np.diff(unit.available_mw) < 0)]
        return sorted(falls)


def without_actual_scenario(case: Case) -> Case:
    """The case without any scenario or outage under the name `actual`, which is no part of its distribution."""
    if not ((case.scenarios["scenario"] == ACTUAL).any() or (case.outages["scenario"] == ACTUAL).any()):
        return case
    scenarios = case.scenarios[case.scenarios["scenario"] != ACTUAL].reset_index(drop=True)
    scenarios = scenarios.assign(probability=scenarios["probability"] * case.steps / scenarios["probability"].sum())
    return replace(case, scenarios=scenarios, outages=case.outages[case.outages["scenario"] != ACTUAL])


def as_the_planner_knows_it(case: Case) -> Case:
    """The outages of an only scenario are those that come about, so the planner does not see them either."""
    case = without_actual_scenario(case)
    return replace(case, outages=case.outages.iloc[:0]) if _has_one_scenario(case) else case


def _has_one_scenario(case: Case) -> bool:
    return len(case.scenarios) <= case.steps


def _listed_outages(case: Case) -> pd.DataFrame:
    """The rows of outages.csv for the scenario `actual`, or else for the case's only scenario."""
    of_actual = case.outages[case.outages["scenario"] == ACTUAL]
    return case.outages if of_actual.empty and _has_one_scenario(case) else of_actual


def _given_paths(case: Case) -> dict[str, pd.Series]:
    """From actuals.csv, or else from a scenario that is named `actual`."""
    of_scenario = case.scenarios[case.scenarios["scenario"] == ACTUAL].iloc[:, 3:]
    tables = [table for table in (of_scenario, case.actuals) if table is not None and len(table)]
    return {name: table[name] for table in tables for name in table}
