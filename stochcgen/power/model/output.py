"""Units' output above their minimum: capacity, ramps and running costs."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.fleet import Unit
from stochcgen.power.model.prices import FuelPrices
from stochcgen.power.model.system import PowerSystem


def running_costs(system: PowerSystem, price: Array | None = None) -> tuple[Array, Array]:
    """Each unit's cost an hour at its minimum, and per MWh above it, as [unit, step].

    Fuel is priced along its chord: at this `price`, or else with gas at the unit's own.
    """
    fuel, variable = system.fuel, column(system.case.filled("units"), "variable_cost")
    price = FuelPrices.by_chord(system.case).chord if price is None else price
    slopes = np.array([[*_slopes(unit), 0.0][0] for unit in system.units])[:, None]
    lowest = fuel.p_min_mw + fuel.below_min_mw
    curves = np.array([unit.running_cost_per_h(mw) for unit, mw in zip(system.units, lowest, strict=True)])
    at_min = (
        price * fuel.chord_start_mw
        + variable * fuel.p_min_mw
        + curves.reshape(lowest.shape)
        - slopes * fuel.below_min_mw
    )
    return at_min, price * fuel.chord_slope + variable + slopes


def _slopes(unit: Unit) -> Array:
    return np.diff(unit.curve_per_h) / np.diff(unit.curve_mw)


def add_output(builder: ScenarioBuilder, cost_per_mwh: Array) -> None:
    system = builder.system
    pinned = system.fuel.below_min_mw
    span = np.maximum(system.available_mw - system.fuel.p_min_mw, 0)
    builder.add_variables("above_min", span + pinned, lower=pinned, cost=cost_per_mwh * system.step_hours)
    # Reserve that must lie within the ramp depends on a stop in the next step, so that step's node decides it.
    held_back = system.committable[:, None] & (system.chooses_reserve and system.needs_reserve)
    builder.add_variables("reserve", span, where=held_back, delay=1)
    # All that a unit holds for upward products. Spinning reserve and unit caps take account of it.
    upward = (system.case.reserves["direction"] == "up").to_numpy()[system.offers[:, 0]]
    holds = np.isin(np.arange(len(system.units)), system.offers[upward, 1])[:, None]
    held_up = builder.add_variables("held_up", np.inf, where=holds)
    buses = system.case.buses.index.get_indexer(system.case.units["bus"])
    builder.inject("running", buses, system.fuel.p_min_mw[:, 0])
    builder.inject("above_min", buses)

    capacity, ramps = builder.add_rows("capacity"), builder.add_rows("ramps")
    for u, unit in enumerate(system.units):
        if unit.span_mw <= 0:  # its output follows from its state, or from an outage
            continue
        for t in builder.steps:
            output = builder.var["above_min"][u][t]
            with_reserve = output + builder.var["reserve"][u][t] + held_up[u][t]
            offered = with_reserve if system.settings.reserve_within_ramp else output
            if held_back[u, 0] and not system.settings.reserve_within_ramp:
                capacity.add(with_reserve - float(span[u, t]) * builder.var["on"][u][t] <= 0)
            if unit.committable:
                for room in _room_below(builder, u, t, unit.p_max_mw):
                    capacity.add(offered - room <= 0)
                if unit.available_mw[t] < unit.p_max_mw:
                    capacity.add(offered - float(span[u, t]) * builder.var["on"][u][t] <= 0)
            if t == 0:
                _add_first_ramps(builder, ramps, u, offered)
            else:
                _add_ramps(builder, ramps, u, t, offered)
    _add_cost_curves(builder)


def _room_below(builder: ScenarioBuilder, u: int, t: int, level_mw: float) -> list[Any]:
    """Upper bounds on the part of the output between Pmin and `level_mw`, tightened by nearby starts and stops."""
    unit = builder.system.units[u]
    on, start, stop = (builder.var[name][u] for name in ("on", "start", "stop"))
    room = (level_mw - unit.p_min_mw) * on[t]
    if not unit.committable:
        return [room]
    starting = max(0.0, level_mw - unit.start_limit_mw)
    stopping = max(0.0, level_mw - float(unit.stop_from_mw[t + 1])) if t + 1 < builder.system.steps else 0.0
    if unit.up_steps == 1 and starting and stopping:  # the unit may start and stop around a single step
        return [
            room - starting * start[t] - max(0.0, stopping - starting) * stop[t + 1],
            room - stopping * stop[t + 1] - max(0.0, starting - stopping) * start[t],
        ]
    if stopping:
        room -= stopping * stop[t + 1]
    for ago in range(min(max(1, unit.up_steps - 1), t + 1)):  # at most one of these starts and that stop can happen
        if (out_of_reach := starting - ago * unit.ramp_up_mw) <= 0:
            break
        room -= out_of_reach * start[t - ago]
    return [room]


def _add_ramps(builder: ScenarioBuilder, rows: Any, u: int, t: int, offered: Any) -> None:
    unit = builder.system.units[u]
    on, start, stop, above = (builder.var[name][u] for name in ("on", "start", "stop", "above_min"))
    rise, fall, below = float(unit.rise_mw[t]), float(unit.fall_mw[t]), builder.system.fuel.below_min_mw[u]
    idle = builder.var["idle"][u]
    out = unit.p_max_mw * (idle[t] + idle[t - 1])  # no ramp binds across a forced outage
    if rise < unit.span_mw - below[t - 1]:
        at_start = unit.start_limit_mw - unit.p_min_mw - rise
        rows.add(offered - above[t - 1] - rise * on[t] - at_start * start[t] - out <= 0)
    if fall < unit.span_mw - below[t]:
        at_stop = float(unit.stop_from_mw[t]) - unit.p_min_mw - fall
        out += unit.p_max_mw * builder.var["tripping"][u][t]
        rows.add(above[t - 1] - above[t] - fall * on[t - 1] - at_stop * stop[t] - out <= 0)


def _add_first_ramps(builder: ScenarioBuilder, rows: Any, u: int, offered: Any) -> None:
    unit = builder.system.units[u]
    on, above = builder.var["on"][u][0], builder.var["above_min"][u][0]
    if unit.initial_mw is None:
        return
    highest = unit.start_limit_mw if unit.running_mw is None else unit.running_mw + unit.ramp_up_mw
    if highest < unit.p_max_mw:  # after an outage, a unit that always runs is back at its minimum at once
        rows.add(offered - max(highest - unit.p_min_mw, 0) * on <= 0)
    if (lowest := unit.initial_mw - float(unit.fall_mw[0])) > unit.p_min_mw:
        out = unit.p_max_mw * (builder.var["idle"][u][0] + builder.var["tripping"][u][0])
        rows.add(above - (lowest - unit.p_min_mw) * on + out >= 0)


def _add_cost_curves(builder: ScenarioBuilder) -> None:
    """Output beyond each bend of a convex cost curve pays the rise in slope."""
    system = builder.system
    bends = [
        (u, mw, rise)
        for u, unit in enumerate(system.units)
        for mw, rise in zip(unit.curve_mw[1:-1], np.diff(_slopes(unit)), strict=True)
        if rise > 0
    ]
    rises = np.array([rise for _, _, rise in bends])[:, None]
    beyond = builder.add_variables("beyond_bend", np.inf, cost=rises * system.step_hours)
    rows = builder.add_rows("cost_curves")
    for bend, (u, mw, _) in enumerate(bends):
        for t in builder.steps:
            for room in _room_below(builder, u, t, mw):
                rows.add(builder.var["above_min"][u][t] - beyond[bend][t] - room <= 0)
