"""Flows after the loss of one line, from line outage distribution factors."""

from functools import cached_property

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.graphs import bridges
from stochcgen.case.grid import Grid

_FLOWS_AT_ONCE = 2_000_000


class Security:
    """Lines are numbered among the grid's passive ones. `outages` are the marked lines whose loss splits no island."""

    def __init__(self, case: Case, grid: Grid) -> None:
        lines, self._grid = case.filled("lines").iloc[grid.passive], grid
        self._ends = grid.sending[grid.passive], grid.receiving[grid.passive]
        marked = lines["contingency"].to_numpy(bool)
        self.outages = np.flatnonzero(marked & ~bridges(len(grid.island), *self._ends) if marked.any() else marked)
        self.limits_mw = {
            way: lines["emergency_capacity_mw"].fillna(lines[name]).to_numpy(float)
            for way, name in ((1, "capacity_mw"), (-1, "reverse_capacity_mw"))
        }

    @cached_property
    def factors(self) -> Array:
        """The share of a lost line's flow that each line takes on, as [line, outage]."""
        each = np.arange(len(self.outages))
        transfer = np.zeros((len(self._grid.island), len(each)))
        transfer[self._ends[0][self.outages], each], transfer[self._ends[1][self.outages], each] = 1, -1
        factors = self._grid.flows_mw(transfer)
        factors /= 1 - factors[self.outages, each]
        factors[self.outages, each] = -1
        return factors

    def after_mw(self, flows_mw: Array, lines: Array, outages: Array) -> Array:
        """For pairs of a line and an outage, as [scenario, pair, step], from flows as [scenario, line, step]."""
        return flows_mw[:, lines] + self.factors[lines, outages][:, None] * flows_mw[:, self.outages[outages]]

    def overloads(self, flows_mw: Array, least_mw: float) -> tuple[Array, Array, Array]:
        """The pairs of a line and an outage that ever pass the limit by more than this, and by how much at most."""
        low, high = flows_mw.min(axis=(0, 2)), flows_mw.max(axis=(0, 2))
        middle, reach = (high + low) / 2, (high - low) / 2
        centre = middle[:, None] + self.factors * middle[self.outages]
        over = np.maximum(centre - self.limits_mw[1][:, None], -centre - self.limits_mw[-1][:, None])
        lines, outages = np.nonzero(over + reach[:, None] + np.abs(self.factors) * reach[self.outages] > least_mw)
        excess = np.zeros(len(lines))
        for some in np.array_split(np.arange(len(lines)), 1 + len(lines) * flows_mw[:, 0].size // _FLOWS_AT_ONCE):
            after = self.after_mw(flows_mw, lines[some], outages[some])
            ahead, back = after.max(axis=(0, 2)), -after.min(axis=(0, 2))
            excess[some] = np.maximum(ahead - self.limits_mw[1][lines[some]], back - self.limits_mw[-1][lines[some]])
        kept = (excess > least_mw) & (lines != self.outages[outages])
        return lines[kept], outages[kept], excess[kept]
