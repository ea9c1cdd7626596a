"""The units, with hours turned into steps."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.case.case import Case


def _steps(hours: float, step_hours: float) -> int:
    return max(0, math.ceil(hours / step_hours - 1e-9))


@dataclass(frozen=True)
class Unit:
    """Ramps are per step. `was_on` is None where the state before step 1 is free."""

    committable: bool
    fast_start: bool
    must_run: bool
    p_min_mw: float
    p_max_mw: float
    ramp_up_mw: float
    ramp_down_mw: float
    start_limit_mw: float
    stop_limit_mw: float
    up_steps: int
    down_steps: int
    was_on: bool | None
    held_steps: int
    hours_off: float
    initial_mw: float | None
    startup_costs: tuple[float, ...]
    shutdown_cost: float
    curve_mw: tuple[float, ...]
    curve_per_h: tuple[float, ...]

    @property
    def span_mw(self) -> float:
        return self.p_max_mw - self.p_min_mw

    @property
    def running_mw(self) -> float | None:
        """The output before step 1, if the unit is known to have been running at it."""
        return self.initial_mw if self.was_on or self.initial_mw else None

    def startup_cost(self, hours_off: float) -> float:
        return self.startup_costs[max(_steps(min(hours_off, len(self.startup_costs)), 1), 1) - 1]

    def on_bounds(self, steps: int) -> tuple[Array, Array]:
        """The on/off states that the initial state and must-run leave open."""
        low, high = np.full(steps, float(self.must_run or not self.committable)), np.ones(steps)
        if self.committable:
            (low if self.was_on else high)[: self.held_steps] = float(bool(self.was_on))
            output = self.running_mw or 0.0
            for step in range(steps):  # the unit must ramp down before it may stop
                if output <= self.stop_limit_mw + 1e-9:
                    break
                low[step], output = 1.0, output - self.ramp_down_mw
        return low, high

    def floor_mw(self, on: Array) -> Array:
        """The least output in each step, given the steps in which the unit must be on."""
        floor = on * self.p_min_mw
        if self.running_mw is not None:
            falling = self.running_mw - self.ramp_down_mw * np.arange(1, len(on) + 1)
            floor = np.maximum(floor, np.cumprod(on) * falling)
        return floor


def fleet_of(case: Case) -> list[Unit]:
    return [_unit(row, case.settings.step_hours) for row in case.filled("units").itertuples()]


def _unit(row: Any, step_hours: float) -> Unit:
    up, down = (min(ramp * step_hours, row.p_max_mw) for ramp in (row.ramp_up_mw_per_h, row.ramp_down_mw_per_h))
    was_on = None if math.isnan(row.initial_h) else row.initial_h > 0
    hours_to_hold = 0 if was_on is None else (row.min_up_h if was_on else row.min_down_h) - abs(row.initial_h)

    def limit(given: float, ramp: float) -> float:
        return min(row.p_max_mw, max(row.p_min_mw, ramp) if math.isnan(given) else given)

    return Unit(
        committable=row.committable,
        fast_start=row.fast_start,
        must_run=row.must_run,
        p_min_mw=row.p_min_mw,
        p_max_mw=row.p_max_mw,
        ramp_up_mw=up,
        ramp_down_mw=down,
        start_limit_mw=limit(row.startup_limit_mw, up),
        stop_limit_mw=limit(row.shutdown_limit_mw, down),
        up_steps=max(1, _steps(row.min_up_h, step_hours)),
        down_steps=max(1, _steps(row.min_down_h, step_hours)),
        was_on=was_on,
        held_steps=_steps(hours_to_hold, step_hours),
        hours_off=-row.initial_h if was_on is False else math.inf,
        initial_mw=0.0 if was_on is False else None if math.isnan(row.initial_mw) else row.initial_mw,
        startup_costs=row.startup_costs[: max(1, _steps(min(row.cool_down_h, len(row.startup_costs)), 1))],
        shutdown_cost=row.shutdown_cost,
        curve_mw=row.cost_curve_mw,
        curve_per_h=row.cost_curve_per_h,
    )
