"""Share unserved energy among the loads in proportion to their size, as far as the lines allow.

Where it costs the same at several buses, the LP puts it at arbitrary ones. A small quadratic program for each step
moves it. That minimises the sum of unserved² / load, with each island's total kept and lazy PTDF constraints. Loads
that have a cost of their own share only with those of the same cost.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.grid import BACKWARD, FORWARD, Grid
from stochcgen.power.milp.monitored_lines import MonitoredLine, MonitoredLines
from stochcgen.power.milp.solvers.highs import nearest
from stochcgen.power.milp.tuning import TINY, ZERO_MW
from stochcgen.power.model.interruptions import CUT, firm_cuts_at_buses_mw
from stochcgen.power.model.line_outages import LineStates
from stochcgen.power.model.system import PowerSystem

_TRANSFER_WEIGHT = 1e-4  # of a controllable line beside all the load: enough to move it no more than it must
_LEAST_LOAD_SHARE = 1e-6  # keeps the weight of a bus without load finite


class _Loads(NamedTuple):
    """Some loads that cost the same to cut, in one step."""

    bus: Array
    mw: Array
    unserved_mw: Array


def with_loss_shared(system: PowerSystem, dispatch: Arrays, profile_values: Array) -> Arrays:
    """The cost is the same, so the prices still hold. Each step's answer depends on that step alone."""
    users_have_a_say = system.slack_at_buses or len(system.own.places(CUT)) > 0
    if users_have_a_say or not (dispatch["buses.unserved_mw"].any() or dispatch[CUT].any()):
        return dispatch

    # First comes each bus's load at the general cost, and then each load that has a cost of its own.
    bus_count = len(system.case.buses)
    no_spread = np.zeros(profile_values.shape)
    bus = np.append(np.arange(bus_count), system.priced_loads.bus)
    cost = np.append(np.full(bus_count, system.settings.unserved_cost), system.priced_loads.cost)
    general_mw = system.uncertainty.sheddable_mw(profile_values, no_spread)
    load_mw = np.vstack([general_mw, system.uncertainty.cuttable_mw(profile_values, no_spread)])
    general_unserved_mw = dispatch["buses.unserved_mw"] - firm_cuts_at_buses_mw(system, dispatch[CUT])
    unserved_mw = np.vstack([general_unserved_mw, dispatch[CUT]])

    flows_mw = dispatch["lines.mw"].copy()
    line_shares = system.uncertainty.lines.of(profile_values)
    for t in np.flatnonzero((unserved_mw > ZERO_MW).any(axis=0)):
        grid, monitored = _grid_under(system, line_shares[:, t])
        for shared_cost in np.unique(cost[unserved_mw[:, t] > ZERO_MW]):
            alike = np.flatnonzero(cost == shared_cost)
            if len(alike) > 1:
                loads = _Loads(bus[alike], load_mw[alike, t], unserved_mw[alike, t])
                unserved_mw[alike, t], flows_mw[:, t] = _shared(grid, monitored, loads, flows_mw[:, t])

    unserved_mw = np.where(unserved_mw > ZERO_MW, unserved_mw, 0.0)
    cut_mw = unserved_mw[bus_count:]
    lost_mw = unserved_mw[:bus_count] + firm_cuts_at_buses_mw(system, cut_mw)
    return dispatch | {"buses.unserved_mw": lost_mw, CUT: cut_mw, "lines.mw": flows_mw}


def _grid_under(system: PowerSystem, share: Array) -> tuple[Grid, MonitoredLines]:
    """The grid that one step's forced outages leave, and its limits."""
    grid = system.grid.without(share == 0)
    in_one_step = share[None, :, None]
    return grid, MonitoredLines(grid, system.security, LineStates(in_one_step, is_out=in_one_step == 0))


def _injections(grid: Grid, load_buses: Array) -> sparse.sparray:
    """What each variable puts into each bus. They are the loads' unserved MW, and then the controllable flows."""
    buses = sparse.eye_array(len(grid.island), format="csc")
    transfers = buses[:, grid.receiving[grid.controlled]] - buses[:, grid.sending[grid.controlled]]
    return sparse.hstack([buses[:, load_buses], transfers])


def _shared(grid: Grid, monitored: MonitoredLines, loads: _Loads, flows_mw: Array) -> tuple[Array, Array]:
    """The loads' unserved MW, and every line's flow. They stay as they are if the QP cannot be solved."""
    load_count = len(loads.mw)
    into_buses = _injections(grid, loads.bus)
    transfers_mw = flows_mw[grid.controlled]
    passive_mw = flows_mw[grid.passive]

    before = np.append(loads.unserved_mw, transfers_mw)
    target = np.append(np.zeros(load_count), transfers_mw)
    lower = np.append(np.zeros(load_count), -monitored.transfer_limits_mw[BACKWARD])
    upper = np.append(loads.mw, monitored.transfer_limits_mw[FORWARD])
    load_weights = loads.mw.sum() / np.maximum(loads.mw, _LEAST_LOAD_SHARE * loads.mw.sum())
    weights = np.append(load_weights, np.full(len(transfers_mw), _TRANSFER_WEIGHT))

    # Each row's sum may move only so far from where it was. The first rows are the islands' balances.
    rows = grid.in_islands @ into_buses
    least_change = np.zeros(grid.island_count)
    most_change = np.zeros(grid.island_count)
    constrained = set[MonitoredLine]()

    while True:
        after: Array | None
        if constrained or len(transfers_mw):
            sums = rows @ before
            after = nearest(target, weights, lower, upper, rows, sums + least_change, sums + most_change)
        else:  # with only the balances, the QP's solution is the proportional one
            unserved_share = rows @ loads.unserved_mw / np.maximum(rows @ loads.mw, TINY)
            after = unserved_share[grid.island[loads.bus]] * loads.mw
        if after is None:
            return loads.unserved_mw, flows_mw
        injected_mw = into_buses @ (after - before)
        new_passive_mw = passive_mw + grid.flows_mw(injected_mw[:, None])[:, 0]
        overloaded = [line for line in monitored.overloaded(new_passive_mw[None, :, None]) if line not in constrained]
        if not overloaded:
            break
        for line in overloaded:
            flow_mw = monitored.flow_mw(line, passive_mw[None, :, None]).item()
            least_change = np.append(least_change, min(-monitored.limits_mw(line, BACKWARD).item() - flow_mw, 0))
            most_change = np.append(most_change, max(monitored.limits_mw(line, FORWARD).item() - flow_mw, 0))
        rows = np.vstack([rows, np.array([monitored.ptdf(line) for line in overloaded]) @ into_buses])
        constrained.update(overloaded)

    new_flows_mw = np.empty(len(flows_mw))
    new_flows_mw[grid.controlled] = after[load_count:]
    new_flows_mw[grid.passive] = new_passive_mw
    return after[:load_count], new_flows_mw
