"""How a period is to be simulated, whichever way it comes about."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.run.options import COUPLINGS, Options
from stochcgen.run.pools import pool_for
from stochcgen.run.pressures import initial_pressures_bar, with_pressures
from stochcgen.run.stages import Stages
from stochcgen.scenarios.paths import scenario_tables, scenarios_of
from stochcgen.study.rolling.period import Period, as_the_planner_knows_it
from stochcgen.study.rolling.planner import Planner
from stochcgen.study.rolling.simulation import Simulation


@dataclass(frozen=True)
class Design:
    """`runs` has the options of each mode, and `case_identity` is what a checkpoint knows the case by."""

    case: Case
    case_identity: dict[str, Any]
    planner: Planner
    window: int
    advance: int
    runs: dict[str, Options]

    @property
    def options(self) -> Options:
        """Those that the modes share."""
        return next(iter(self.runs.values()))

    def first_window(self) -> Case:
        return Stages(as_the_planner_knows_it(self.case)).stretch(0, min(self.window, self.case.steps), {})

    def pool(self) -> contextlib.AbstractContextManager[Any]:
        """For all the windows of one period. With one scenario to a window, only its size decides whether Ray pays."""
        if not self.case.has_gas:
            return contextlib.nullcontext()
        if self.runs.keys() <= {"deterministic", "perfect"}:
            return pool_for(self.first_window(), self.options, scenarios=1, useful=2)
        return pool_for(self.case, self.options, self.planner.count, useful=self.planner.count + 1)

    def identity(self) -> dict[str, Any]:
        """What must be the same for any of its simulations to be resumed."""
        options = self.options
        first_scenarios = scenario_tables(self.planner.scenarios(self.first_window(), 0))["scenarios"]
        return {
            **self.case_identity,
            "window": self.window,
            "advance": self.advance,
            "gap": options.gap,
            **({"risk": list(options.risk)} if options.risk_weight else {}),
            "scenarios": key_of("", first_scenarios.iloc[:, 1:].to_numpy(float).round(4)),
        }

    def initial_pressures_bar(self, deadline: Deadline) -> Array:
        """They follow from the forecast alone, so every mode and history starts from the same."""
        if not self.case.has_gas:
            return np.zeros(0)
        return initial_pressures_bar(self.first_window(), deadline, self.options)

    def identity_of(self, period: Period, options: Options) -> dict[str, Any]:
        """What must be the same for this one simulation to be resumed."""
        facts = key_of("", scenarios_of(period.case).profile_values[0])
        return self.identity() | {"actuals": facts, "coupling": options.coupling_name, "mode": options.mode}

    def simulation(self, period: Period, initial_bar: Array, options: Options) -> Simulation:
        identity = self.identity_of(period, options)
        period = replace(period, case=with_pressures(period.case, initial_bar))
        return Simulation(period, self.planner, self.window, self.advance, options, identity)


def with_coupling(options: Options, earlier_identity: dict[str, Any]) -> Options:
    """Unless a coupling is given, a simulation that is resumed goes on under its own."""
    earlier = earlier_identity.get("coupling")
    return options.changed(coupling=options.coupling or (earlier if earlier in COUPLINGS else "joint"))
