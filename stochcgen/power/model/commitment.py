"""On/off states: starts, stops, minimum times and start-up costs."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.outages import add_running


def add_commitment(builder: ScenarioBuilder, cost_at_min_per_h: Array) -> None:
    system, units = builder.system, builder.system.units
    first_stage = system.first_stage[:, None]
    on = builder.add_variables(
        "on",
        system.on_high,
        lower=system.on_low,
        cost=cost_at_min_per_h * system.step_hours * ~system.uncertainty.units.failing[:, None],
        first_stage=first_stage,
    )
    may_start, may_stop = np.ones((2, len(units), system.steps))
    for u, unit in enumerate(units):  # a limit below the minimum output leaves no way to start, or to stop
        may_start[u], may_stop[u] = (
            unit.start_limit_mw >= unit.p_min_mw - 1e-9,
            unit.stop_from_mw >= unit.p_min_mw - 1e-9,
        )
        may_start[u, 0], may_stop[u, 0] = may_start[u, 0] and unit.was_on is False, unit.was_on is True
    costs = np.array([(unit.startup_costs[-1], unit.shutdown_cost) for unit in units]).reshape(-1, 2, 1)
    switching = system.committable[:, None]
    start = builder.add_variables("start", may_start, cost=costs[:, 0], where=switching, first_stage=first_stage)
    stop = builder.add_variables("stop", may_stop, cost=costs[:, 1], where=switching, first_stage=first_stage)

    logic, min_up, min_down = builder.add_rows("logic"), builder.add_rows("min_up"), builder.add_rows("min_down")
    for u in np.flatnonzero(system.committable).tolist():
        unit = units[u]
        for t in builder.steps:
            if t > 0 or unit.was_on is not None:
                logic.add(on[u][t] - (on[u][t - 1] if t else int(bool(unit.was_on))) - start[u][t] + stop[u][t] == 0)
            min_up.add(sum(start[u][max(0, t - unit.up_steps + 1) : t + 1]) - on[u][t] <= 0)
            min_down.add(sum(stop[u][max(0, t - unit.down_steps + 1) : t + 1]) + on[u][t] <= 1)
    _add_warm_start_discounts(builder)
    add_running(builder, cost_at_min_per_h * system.step_hours)


def _add_warm_start_discounts(builder: ScenarioBuilder) -> None:
    """Every start is charged as cold, less a discount that is matched to the stop before it.

    Discount (unit, lag) pairs a start at t with a stop at t − lag. Lag 0 pairs it with the stop before step 1.
    """
    system, steps = builder.system, np.arange(builder.system.steps)
    owners: list[int] = []
    savings = []
    by_unit: dict[int, dict[int, int]] = {}
    for u in np.flatnonzero(system.committable).tolist():
        unit = system.units[u]
        cold = unit.startup_costs[-1]
        options = {0: np.array([cold - unit.startup_cost(unit.hours_off + t * system.clock_step_hours) for t in steps])}
        for lag in range(unit.down_steps, system.steps):
            if (saving := cold - unit.startup_cost(lag * system.clock_step_hours)) <= 0:
                break
            options[lag] = saving * (steps >= lag)
        for lag, values in options.items():
            if values.any():
                by_unit.setdefault(u, {})[lag] = len(owners)
                owners.append(u)
                savings.append(values)
    table = np.array(savings).reshape(-1, system.steps)
    first_stage = system.first_stage[np.array(owners, dtype=int), None]
    discount = builder.add_variables("discount", 1.0, cost=-table, where=table > 0, first_stage=first_stage)

    per_start, per_stop = builder.add_rows("one_discount_a_start"), builder.add_rows("one_discount_a_stop")
    for u, rows in by_unit.items():
        for t in builder.steps:
            if terms := [discount[row][t] for row in rows.values() if table[row, t]]:
                per_start.add(sum(terms) - builder.var["start"][u][t] <= 0)
        for t in builder.steps:
            if terms := [discount[row][t + lag] for lag, row in rows.items() if lag and t + lag < system.steps]:
                per_stop.add(sum(terms) - builder.var["stop"][u][t] <= 0)
        if 0 in rows:
            per_stop.add(sum(discount[rows[0]]) <= 1)
