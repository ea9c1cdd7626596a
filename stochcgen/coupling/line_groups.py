"""Which full lines save only together, as two in series do.

The duals of limits that are linearly dependent can be split among them in many ways, and only their sum means
anything. So in each step, the full lines' flows are written in terms of the injections that are free to move. Lines
that appear together in a dependency among those rows and the islands' balances form a group.
"""

import numpy as np
from scipy.linalg import null_space

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.graphs import components
from stochcgen.case.grid import BACKWARD, FORWARD, Grid
from stochcgen.power.model.interconnectors import trade_limits_mw
from stochcgen.power.model.system import PowerSystem

_MW = 1e-4  # nearer than this to a limit is at it


def line_groups(system: PowerSystem, arrays: Arrays, profile_values: Array) -> Array:
    """As [line, step]: a number above 0 that the lines of a group share, and 0 for any other."""
    grid, flow_mw = system.grid, arrays["lines.mw"]
    share = system.uncertainty.lines.of(profile_values)
    limits_mw = grid.limits_mw(np.arange(len(flow_mw)), share)
    full = ~_between(flow_mw, -limits_mw[BACKWARD], limits_mw[FORWARD]) & (share > 0)
    groups = np.zeros(flow_mw.shape, dtype=int)
    steps = np.flatnonzero((full.sum(axis=0) > 1) & arrays["lines.rent"].any(axis=0))
    if not len(steps):
        return groups
    marginal = _marginal_buses(system, arrays, profile_values)
    for t in steps:
        lines = np.flatnonzero(full[:, t])
        rows = _rows(grid.without(share[:, t] == 0), lines, marginal[:, t], share[:, t] > 0)
        dependencies = null_space(rows.T, rcond=1e-8)[: len(lines)]
        group = components(len(lines), *np.nonzero(np.abs(dependencies @ dependencies.T) > 1e-8))
        groups[lines, t] = np.where(np.bincount(group)[group] > 1, group + 1, 0)
    return groups


def _between(mw: Array, least_mw: Array | float, most_mw: Array) -> Array:
    return np.asarray((mw > least_mw + _MW) & (mw < most_mw - _MW))


def _marginal_buses(system: PowerSystem, arrays: Arrays, profile_values: Array) -> Array:
    """As [bus, step]: where some injection could move either way."""
    case = system.case
    unit_max_mw = system.available_mw * system.uncertainty.units.of(profile_values)
    injections: list[tuple[str, str, Array | float, Array]] = [
        ("units", "mw", system.fuel.p_min_mw, unit_max_mw),
        ("wind_farms", "mw", *system.uncertainty.wind_mw(profile_values, 0 * profile_values)),
        ("pumped_storage", "mw", 0.0, system.given("pumped_storage", "p_max_mw")),
        ("pumped_storage", "pump_mw", 0.0, system.given("pumped_storage", "pump_max_mw")),
        ("power_to_gas", "mw", 0.0, system.given("power_to_gas", "p_max_mw")),
        ("interconnectors", "mw", *trade_limits_mw(system, profile_values)),
        ("load_cuts", "mw", 0.0, system.uncertainty.cuttable_mw(profile_values, 0 * profile_values)),
    ]
    marginal = (arrays["buses.unserved_mw"] > _MW) | (arrays["buses.surplus_mw"] > _MW)
    for table, name, least_mw, most_mw in injections:
        buses = case.buses.index.get_indexer(getattr(case, table)["bus"])
        np.logical_or.at(marginal, buses, _between(arrays[f"{table}.{name}"], least_mw, most_mw))
    return np.asarray(marginal)


def _rows(grid: Grid, lines: Array, marginal: Array, in_service: Array) -> Array:
    """These lines' flows and then the islands' balances, in the marginal injections and the controllable flows."""
    by_bus = np.zeros((len(lines), len(marginal)))
    for row in np.flatnonzero(np.isin(lines, grid.passive)):
        by_bus[row] = grid.transfer_factors(int(np.searchsorted(grid.passive, lines[row])))
    by_bus = np.vstack([by_bus, grid.in_islands])
    by_transfer = by_bus[:, grid.receiving[grid.controlled]] - by_bus[:, grid.sending[grid.controlled]]
    by_transfer[: len(lines)] += lines[:, None] == grid.controlled
    return np.hstack([by_bus[:, marginal], by_transfer[:, in_service[grid.controlled]], np.zeros((len(by_bus), 1))])
