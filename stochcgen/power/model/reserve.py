"""Spinning reserve."""

import numpy as np
import pyomo.environ as pyo

from stochcgen.base.arrays import Array
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.system import PowerSystem


def reserve_terms(system: PowerSystem, ceiling_mw: Array) -> list[tuple[str, Array]]:
    """The left side of a step's reserve row, as each variable's coefficients, for units that can reach `ceiling_mw`."""
    others = [("shortfall", np.ones(1)), ("wind", np.full(len(system.case.wind_farms), -system.wind_reserve_share))]
    if system.chooses_reserve:
        return [("reserve", 1.0 * system.committable), *others]
    headroom = np.maximum(ceiling_mw - system.fuel.p_min_mw[:, 0], 0)
    return [
        ("running", headroom * system.committable),
        *((name, -1.0 * system.committable) for name in ("above_min", "held_up", "derated")),
        *others,
    ]


def add_reserve(builder: ScenarioBuilder) -> None:
    system = builder.system
    cost = np.full((1, 1), system.settings.reserve_shortfall_cost * system.step_hours)
    builder.add_variables("shortfall", np.inf, cost=cost, where=system.needs_reserve, delay=int(system.chooses_reserve))
    if not system.needs_reserve:
        return
    for t in builder.steps:
        offers = (
            float(factors[i]) * builder.var[name][i][t]
            for name, factors in reserve_terms(system, system.available_mw[:, t])
            for i in np.flatnonzero(factors)
        )
        builder.link("reserve", pyo.quicksum(offers) >= float(system.reserve_mw[t]))
