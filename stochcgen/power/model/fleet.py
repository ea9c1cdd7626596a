"""The units, with hours turned into steps."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.durations import clock_hours, whole_steps
from stochcgen.case.profiles import available_mw


@dataclass(frozen=True)
class Unit:
    """Ramps are per step. `was_on` is None where the state before step 1 is free.

    The arrays run over steps. The limits on a change into step t are the nameplate's, except where an outage leaves
    no way to keep them.
    """

    committable: bool
    fast_start: bool
    must_run: bool
    p_min_mw: float
    p_max_mw: float
    available_mw: Array
    ramp_up_mw: float
    ramp_down_mw: float
    start_limit_mw: float
    stop_limit_mw: float
    rise_mw: Array
    fall_mw: Array
    stop_from_mw: Array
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
        return self.startup_costs[max(whole_steps(min(hours_off, len(self.startup_costs)), 1), 1) - 1]

    def running_cost_per_h(self, mw: Array) -> Array:
        """The cost curve. Below the minimum, where only an outage can put a unit, it falls in proportion."""
        if not self.curve_mw:
            return np.zeros(mw.shape)
        share = np.minimum(mw / self.p_min_mw, 1) if self.p_min_mw else 1
        return np.interp(mw, self.curve_mw, self.curve_per_h) * share

    def on_bounds(self) -> tuple[Array, Array]:
        """The on/off states that the initial state, must-run and outages leave open."""
        steps = len(self.available_mw)
        low, high = np.full(steps, float(self.must_run or not self.committable)), np.ones(steps)
        if self.committable:
            (low if self.was_on else high)[: self.held_steps] = float(bool(self.was_on))
            output = self.running_mw or 0.0
            for step in range(steps):  # the unit must ramp down before it may stop
                if output <= self.stop_limit_mw + 1e-9:
                    break
                low[step], output = 1.0, min(max(output - self.ramp_down_mw, self.p_min_mw), self.available_mw[step])
            able = self.available_mw >= self.p_min_mw - 1e-9
            low, high = low * (able if self.must_run else np.cumprod(able)), high * able
        return low, high

    def floor_mw(self, on: Array) -> Array:
        """The least output in each step, given the steps in which the unit must be on."""
        floor, before = np.zeros(len(on)), self.running_mw or 0.0
        for step, (state, most) in enumerate(zip(on.tolist(), self.available_mw.tolist(), strict=True)):
            before = floor[step] = state * min(most, max(self.p_min_mw, before - self.ramp_down_mw))
        return floor


def fleet_of(case: Case) -> list[Unit]:
    rows = zip(case.filled("units").itertuples(), available_mw(case), strict=True)
    return [_yielding_to_outages(_unit(row, available, case.settings.step_hours)) for row, available in rows]


def _yielding_to_outages(unit: Unit) -> Unit:
    """Widen the limits just enough for the unit's lowest path to keep them."""
    if (unit.available_mw >= unit.p_max_mw).all():
        return unit
    on = unit.on_bounds()[0]
    floor = unit.floor_mw(on)
    before = np.append(floor[0] if unit.running_mw is None else unit.running_mw, floor[:-1])
    return replace(
        unit,
        rise_mw=unit.rise_mw if unit.committable else np.maximum(unit.rise_mw, floor - before),
        fall_mw=np.maximum(unit.fall_mw, on * (before - floor)),
        stop_from_mw=np.maximum(unit.stop_from_mw, (1 - on) * before),
    )


def _unit(row: Any, available: Array, step_hours: float) -> Unit:
    up, down = (min(ramp * step_hours, row.p_max_mw) for ramp in (row.ramp_up_mw_per_h, row.ramp_down_mw_per_h))
    was_on = None if math.isnan(row.initial_h) else row.initial_h > 0
    step, min_up, min_down, held = map(clock_hours, (step_hours, row.min_up_h, row.min_down_h, abs(row.initial_h)))
    start_limit, stop_limit = (
        min(row.p_max_mw, max(row.p_min_mw, ramp) if math.isnan(given) else given)
        for given, ramp in ((row.startup_limit_mw, up), (row.shutdown_limit_mw, down))
    )
    return Unit(
        committable=row.committable,
        fast_start=row.fast_start,
        must_run=row.must_run,
        p_min_mw=row.p_min_mw,
        p_max_mw=row.p_max_mw,
        available_mw=available,
        ramp_up_mw=up,
        ramp_down_mw=down,
        start_limit_mw=start_limit,
        stop_limit_mw=stop_limit,
        rise_mw=np.full(len(available), up),
        fall_mw=np.full(len(available), down),
        stop_from_mw=np.full(len(available), stop_limit),
        # Only outages stop a must-run unit, and they do not wait for its minimum times.
        up_steps=1 if row.must_run else max(1, whole_steps(min_up, step)),
        down_steps=1 if row.must_run else max(1, whole_steps(min_down, step)),
        was_on=was_on,
        held_steps=0 if was_on is None or row.must_run else whole_steps((min_up if was_on else min_down) - held, step),
        hours_off=held if was_on is False else math.inf,
        initial_mw=0.0 if was_on is False else None if math.isnan(row.initial_mw) else row.initial_mw,
        startup_costs=row.startup_costs[: max(1, whole_steps(min(row.cool_down_h, len(row.startup_costs)), 1))],
        shutdown_cost=row.shutdown_cost,
        curve_mw=row.cost_curve_mw,
        curve_per_h=row.cost_curve_per_h,
    )
