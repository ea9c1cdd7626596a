"""Units' forced outages. A unit that is on and out is `idle`; it is `running` only if it is on and not out.

An outage moves only bounds. Those are linear in the share for a unit that is only ever whole or out, so a mean of
scenarios is exact. For a unit that may be derated, they are loosened wherever the scenarios of a mean differ.
"""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component, Read
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


def add_running(builder: ScenarioBuilder, cost_per_step: Array) -> None:
    """`derated` is the capacity that a running unit has lost, and `tripping` lifts its ramp as it loses it."""
    failing, partly = builder.system.uncertainty.units.failing, builder.system.derated[:, None]
    working = builder.add_variables("working", 1.0, cost=cost_per_step, where=failing[:, None])
    idle = builder.add_variables("idle", 1.0, where=failing[:, None])
    # Screening solves the units without the rows that they share, so each variable needs a bound of its own.
    most_mw = builder.system.available_mw
    for name, most in (("derated", most_mw), ("tripping", 1.0), ("available", most_mw)):
        builder.add_variables(name, most, where=partly)
    builder.join("running", "working", "on")
    rows = builder.add_rows("outages")
    for u in np.flatnonzero(failing).tolist():
        for t in builder.steps:
            rows.add(builder.var["on"][u][t] - working[u][t] - idle[u][t] == 0)


def _add(builder: ScenarioBuilder) -> None:
    system, var = builder.system, builder.var
    for u in np.flatnonzero(system.uncertainty.units.failing).tolist():
        unit, rows = system.units[u], builder.model.outages
        running, idle, above = (var[name][u] for name in ("running", "idle", "above_min"))
        starting = min(unit.p_max_mw - unit.start_limit_mw, unit.span_mw)
        for t, most in enumerate(unit.available_mw.tolist()):
            if (below := float(system.fuel.below_min_mw[u, t])) < 0:  # a planned outage holds it under its minimum
                rows.add(above[t] - below * running[t] == 0)
                continue
            if not (system.derated[u] or system.chooses_reserve or len(system.case.reserves)):
                continue  # as the bounds say it all
            offered = above[t] + var["reserve"][u][t] + var["held_up"][u][t]
            rows.add(offered + var["derated"][u][t] - max(most - unit.p_min_mw, 0) * running[t] <= 0)
            if system.derated[u]:
                rows.add(var["derated"][u][t] + var["available"][u][t] - most * running[t] >= 0)
            if t and starting > 0:  # it comes back as from a start
                back = idle[t - 1] - idle[t] - var["stop"][u][t]
                ramped = offered if system.settings.reserve_within_ramp else above[t]
                rows.add(ramped - unit.span_mw * running[t] + starting * back <= 0)


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    units, partly = system.uncertainty.units, system.derated[:, None]
    if not units.failing.any():
        return {}
    share, mixed = units.of(instance.profile_values), units.of(instance.spread, 0.0) > 0
    able, falls = system.able(instance.profile_values), np.diff(share, prepend=1) < 0
    span, below = np.maximum(system.available_mw - system.fuel.p_min_mw, 0), system.fuel.below_min_mw
    started = np.clip([[unit.start_limit_mw - unit.p_min_mw] for unit in system.units], 0, span)
    back = np.maximum(np.diff(share, prepend=1), 0)  # it comes back as from a start
    whole_mw = np.where(partly, span, span * share - (span - started) * back)
    return {
        "working": (0, np.where(partly, able | mixed, share)),
        "idle": (0, np.where(partly, ~able | mixed, 1 - share)),
        "tripping": (0, 1.0 * (falls | mixed | np.roll(mixed, 1, axis=-1))),
        "available": (0, share * system.available_mw),
        "above_min": (below, whole_mw + below * ~units.failing[:, None]),
    }


def _columns(system: PowerSystem, read: Read) -> Arrays:
    return {"units.running": np.round(read("running"))} if system.own else {}


OUTAGES = Component(_add, _bounds, _columns)
