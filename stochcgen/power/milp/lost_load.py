"""Share unserved energy among the buses in proportion to their loads, as far as the lines allow.

Unserved energy costs the same at every bus, so the LP puts it at arbitrary ones. A small quadratic program for each
step moves it. That minimises the sum of unserved² / load, with each island's total kept and lazy PTDF constraints.
"""

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.milp.line_rows import LineRows
from stochcgen.power.milp.monitored_lines import BACKWARD, FORWARD, MonitoredLine, MonitoredLines
from stochcgen.power.milp.solvers.highs import nearest
from stochcgen.power.milp.tuning import TINY, ZERO_MW
from stochcgen.power.model.system import PowerSystem

_TRANSFER_WEIGHT = 1e-4  # of a controllable line beside all the load: enough to move it no more than it must
_LEAST_LOAD_SHARE = 1e-6  # keeps the weight of a bus without load finite


def with_loss_shared(system: PowerSystem, lines: LineRows, dispatch: Arrays, load_mw: Array) -> Arrays:
    """The cost is the same, so the prices still hold. Each step's answer depends on that step alone."""
    if system.slack_at_buses:  # a user's constraint has a say in where it falls
        return dispatch
    unserved_mw = dispatch["buses.unserved_mw"].copy()
    flows_mw = dispatch["lines.mw"].copy()
    if len(system.grid.island) > 1:
        into_buses = _injections(system)
        for t in np.flatnonzero(unserved_mw.any(axis=0)):
            sheddable_mw = np.maximum(load_mw[:, t], 0)
            _share_in_step(system, lines.monitored, into_buses, sheddable_mw, unserved_mw[:, t], flows_mw[:, t])
    return dispatch | {"buses.unserved_mw": np.where(unserved_mw > ZERO_MW, unserved_mw, 0.0), "lines.mw": flows_mw}


def _injections(system: PowerSystem) -> sparse.sparray:
    """What each variable puts into each bus. They are the buses' unserved MW, and then the controllable flows."""
    grid = system.grid
    buses = sparse.eye_array(len(grid.island), format="csc")
    transfers = buses[:, grid.receiving[grid.controlled]] - buses[:, grid.sending[grid.controlled]]
    return sparse.hstack([buses, transfers])


def _share_in_step(
    system: PowerSystem,
    monitored: MonitoredLines,
    into_buses: sparse.sparray,
    load_mw: Array,
    unserved_mw: Array,
    flows_mw: Array,
) -> None:
    """Change one step's `unserved_mw` and `flows_mw` in place. They stay as they are if the QP cannot be solved."""
    grid = system.grid
    bus_count = len(load_mw)
    transfers_mw = flows_mw[grid.controlled]
    passive_mw = flows_mw[grid.passive]

    before = np.append(unserved_mw, transfers_mw)
    target = np.append(np.zeros(bus_count), transfers_mw)
    lower = np.append(np.zeros(bus_count), -grid.reverse_capacity_mw[grid.controlled])
    upper = np.append(load_mw, grid.capacity_mw[grid.controlled])
    bus_weights = load_mw.sum() / np.maximum(load_mw, _LEAST_LOAD_SHARE * load_mw.sum())
    weights = np.append(bus_weights, np.full(len(transfers_mw), _TRANSFER_WEIGHT))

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
            unserved_share = grid.in_islands @ unserved_mw / np.maximum(grid.in_islands @ load_mw, TINY)
            after = unserved_share[grid.island] * load_mw
        if after is None:
            return
        injected_mw = into_buses @ (after - before)
        new_passive_mw = passive_mw + grid.flows_mw(injected_mw[:, None])[:, 0]
        overloaded = [line for line in monitored.overloaded(new_passive_mw[None, :, None]) if line not in constrained]
        if not overloaded:
            break
        for line in overloaded:
            flow_mw = monitored.flow_mw(line, passive_mw[None, :, None])[0, 0]
            least_change = np.append(least_change, min(-monitored.limit_mw(line, BACKWARD) - flow_mw, 0))
            most_change = np.append(most_change, max(monitored.limit_mw(line, FORWARD) - flow_mw, 0))
        rows = np.vstack([rows, np.array([monitored.ptdf(line) for line in overloaded]) @ into_buses])
        constrained.update(overloaded)

    unserved_mw[:] = after[:bus_count]
    flows_mw[grid.controlled] = after[bus_count:]
    flows_mw[grid.passive] = new_passive_mw
