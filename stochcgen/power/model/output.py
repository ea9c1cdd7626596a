"""Units' output above their minimum: capacity, ramps and running costs."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array, column
from stochcgen.power.fleet import Unit
from stochcgen.power.model.draft import Draft
from stochcgen.power.system import System


def running_costs(system: System) -> tuple[Array, Array]:
    """Each unit's cost an hour at its minimum, and per MWh above it. Fuel is priced by its chord."""
    table = system.case.filled("units")
    price, variable = column(table, "fuel_price"), column(table, "variable_cost")
    curves = np.array([(unit.curve_per_h or (0,))[0] for unit in system.units])[:, None]
    slopes = np.array([[*_slopes(unit), 0.0][0] for unit in system.units])[:, None]
    at_min = price * system.fuel.at_min_mw + variable * system.fuel.p_min_mw + curves
    return at_min, price * system.fuel.chord_slope + variable + slopes


def _slopes(unit: Unit) -> Array:
    return np.diff(unit.curve_per_h) / np.diff(unit.curve_mw)


def add_output(draft: Draft, cost_per_mwh: Array) -> None:
    system = draft.system
    span = system.fuel.p_max_mw - system.fuel.p_min_mw
    draft.add_variables("above_min", span, cost=cost_per_mwh * system.step_hours)
    # Reserve that must lie within the ramp depends on a stop in the next step, so that step's node decides it.
    held_back = system.committable[:, None] & (system.settings.reserve_within_ramp and system.needs_reserve)
    draft.add_variables("reserve", span, where=held_back, delay=1)
    buses = system.case.buses.index.get_indexer(system.case.units["bus"])
    draft.inject("on", buses, system.fuel.p_min_mw[:, 0])
    draft.inject("above_min", buses)

    capacity, ramps = draft.add_rows("capacity"), draft.add_rows("ramps")
    for u, unit in enumerate(system.units):
        if unit.span_mw <= 0:
            continue
        for t in draft.steps_looking_ahead:
            offered = draft.var["above_min"][u][t] + draft.var["reserve"][u][t]
            if unit.committable:
                for room in _room_below(draft, u, t, unit.p_max_mw):
                    capacity.add(offered - room <= 0)
            if t == 0:
                _add_first_ramps(draft, ramps, u, offered)
            else:
                _add_ramps(draft, ramps, u, t, offered)
    _add_cost_curves(draft)


def _room_below(draft: Draft, u: int, t: int, level_mw: float) -> list[Any]:
    """Upper bounds on the part of the output between Pmin and `level_mw`, tightened by nearby starts and stops."""
    unit = draft.system.units[u]
    on, start, stop = (draft.var[name][u] for name in ("on", "start", "stop"))
    room = (level_mw - unit.p_min_mw) * on[t]
    if not unit.committable:
        return [room]
    starting = max(0.0, level_mw - unit.start_limit_mw)
    stopping = max(0.0, level_mw - unit.stop_limit_mw) if t + 1 < draft.system.steps else 0.0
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


def _add_ramps(draft: Draft, rows: Any, u: int, t: int, offered: Any) -> None:
    unit = draft.system.units[u]
    on, start, stop, above = (draft.var[name][u] for name in ("on", "start", "stop", "above_min"))
    if unit.ramp_up_mw < unit.span_mw:
        at_start = unit.start_limit_mw - unit.p_min_mw - unit.ramp_up_mw
        rows.add(offered - above[t - 1] - unit.ramp_up_mw * on[t] - at_start * start[t] <= 0)
    if unit.ramp_down_mw < unit.span_mw:
        at_stop = unit.stop_limit_mw - unit.p_min_mw - unit.ramp_down_mw
        rows.add(above[t - 1] - above[t] - unit.ramp_down_mw * on[t - 1] - at_stop * stop[t] <= 0)


def _add_first_ramps(draft: Draft, rows: Any, u: int, offered: Any) -> None:
    unit = draft.system.units[u]
    on, above = draft.var["on"][u][0], draft.var["above_min"][u][0]
    if unit.initial_mw is None:
        return
    highest = unit.start_limit_mw if unit.running_mw is None else unit.running_mw + unit.ramp_up_mw
    if highest < unit.p_max_mw:
        rows.add(offered - (highest - unit.p_min_mw) * on <= 0)
    if (lowest := unit.initial_mw - unit.ramp_down_mw) > unit.p_min_mw:
        rows.add(above - (lowest - unit.p_min_mw) * on >= 0)


def _add_cost_curves(draft: Draft) -> None:
    """Output beyond each bend of a convex cost curve pays the rise in slope."""
    system = draft.system
    bends = [
        (u, mw, rise)
        for u, unit in enumerate(system.units)
        for mw, rise in zip(unit.curve_mw[1:-1], np.diff(_slopes(unit)), strict=True)
        if rise > 0
    ]
    rises = np.array([rise for _, _, rise in bends])[:, None]
    beyond = draft.add_variables("beyond_bend", np.inf, cost=rises * system.step_hours)
    rows = draft.add_rows("cost_curves")
    for bend, (u, mw, _) in enumerate(bends):
        for t in draft.steps_looking_ahead:
            for room in _room_below(draft, u, t, mw):
                rows.add(draft.var["above_min"][u][t] - beyond[bend][t] - room <= 0)
