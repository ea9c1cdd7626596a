"""Lines' forced outages, as flow-cancelling transactions (Ruiz, Foster, Rudkevich and Caramanis, 2012).

The model keeps the intact grid's PTDFs in every scenario. A passive line that may fail gets a virtual transfer,
`cancelling`, which is put in at its sending bus and taken out at its receiving bus. Its real flow is its flow in the
intact grid less that transfer. While the line is in, the transfer is 0. While it is out, the transfer is free and the
real flow is 0, so the rest of the grid carries just what it would without the line, even where the grid splits.

So an outage moves only bounds, and needs no big-M. A mean of scenarios is a relaxation of them all: the limits on the
real flow are linear in the line's share, and the transfer is free wherever the line is out in any of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from stochcgen.base.arrays import Array
from stochcgen.case.graphs import components
from stochcgen.case.grid import BACKWARD, FORWARD, Grid
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_ROUND_OFF = 1e-12  # in a mean of shares


class LineStates(NamedTuple):
    """Of every line, as [scenario, line, step]."""

    share: Array
    is_out: Array  # for a mean of scenarios: whether it may be out in any of them


def line_states(system: PowerSystem, instance: Instance) -> LineStates:
    """No member of a mean has a share below that mean less their spread."""
    lines = system.uncertainty.lines
    share = lines.of(instance.profile_values)
    least_share = share - lines.of(instance.spread, 0.0)
    return LineStates(share, is_out=least_share <= _ROUND_OFF)


def failing_passive_lines(system: PowerSystem) -> Array:
    """The lines that have a `cancelling` variable, in its order."""
    passive = system.grid.passive
    return passive[system.uncertainty.lines.failing[passive]]


def _add(builder: ScenarioBuilder) -> None:
    grid = builder.system.grid
    lines = failing_passive_lines(builder.system)
    builder.add_variables("cancelling", np.full((len(lines), 1), np.inf), lower=-np.inf)
    builder.inject("cancelling", grid.sending[lines])
    builder.inject("cancelling", grid.receiving[lines], -1.0)


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    if not system.uncertainty.lines.failing.any():
        return {}
    grid = system.grid
    states = line_states(system, instance)
    transfer_mw = grid.limits_mw(grid.controlled, states.share)

    lines = failing_passive_lines(system)
    is_out = states.is_out[:, lines]
    most_mw = np.zeros(is_out.shape)
    free_by_pattern: dict[bytes, Array] = {}
    for s, t in np.argwhere(is_out.any(axis=1)).tolist():
        lost = np.flatnonzero(is_out[s, :, t])
        pattern = lost.tobytes()
        if pattern not in free_by_pattern:
            free_by_pattern[pattern] = lost[_needs_transfer(grid, lines[lost])]
        most_mw[s, free_by_pattern[pattern], t] = np.inf
    return {"transfer": (-transfer_mw[BACKWARD], transfer_mw[FORWARD]), "cancelling": (-most_mw, most_mw)}


def _needs_transfer(grid: Grid, lost_lines: Array) -> Array:
    """Which of these lost lines need a virtual transfer.

    Where they split the grid, each new island's angles may all shift alike, which changes the virtual transfers and
    nothing else. So the lines of a forest that joins the islands again do without one, and the others' are unique.
    """
    left = np.setdiff1d(grid.passive, lost_lines)
    island = components(len(grid.island), grid.sending[left], grid.receiving[left])
    forest = DisjointSet(np.unique(island).tolist())
    ends = zip(island[grid.sending[lost_lines]].tolist(), island[grid.receiving[lost_lines]].tolist(), strict=True)
    joins_two_trees = [forest.merge(start, end) for start, end in ends]
    return ~np.array(joins_two_trees)


LINE_OUTAGES = Component(_add, _bounds)
