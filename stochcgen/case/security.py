"""Flows after the loss of one line, from line outage distribution factors."""

from functools import cached_property

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.case.graphs import bridges
from stochcgen.case.grid import BACKWARD, FORWARD, Grid, Limits, derated_mw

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
            for way, name in ((FORWARD, "capacity_mw"), (BACKWARD, "reverse_capacity_mw"))
        }

    def limits_under(self, share: Array, is_out: Array) -> Limits:
        """The passive lines' emergency limits under forced outages. All arrays are [scenario, line, step].

        They lapse while any line is out, as the contingency has then happened.
        """
        lapses = is_out.any(axis=1, keepdims=True)
        return {
            direction: np.where(lapses, np.inf, derated_mw(limit_mw[:, None], share[:, self._grid.passive]))
            for direction, limit_mw in self.limits_mw.items()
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

    def overloads(self, flows_mw: Array, least_mw: float, limits: Limits | None = None) -> tuple[Array, Array, Array]:
        """The pairs of a line and an outage that ever pass the limit by more than this, and by how much at most.

        `limits` come from `limits_under`, if there are forced outages.
        """
        limits = limits or {direction: mw[None, :, None] for direction, mw in self.limits_mw.items()}
        forward_mw = limits[FORWARD]
        backward_mw = limits[BACKWARD]

        # Interval arithmetic on each line's range of flows rules out most pairs.
        lowest_mw = flows_mw.min(axis=(0, 2))
        highest_mw = flows_mw.max(axis=(0, 2))
        middle_mw = (highest_mw + lowest_mw) / 2
        reach_mw = (highest_mw - lowest_mw) / 2
        middle_after_mw = middle_mw[:, None] + self.factors * middle_mw[self.outages]
        reach_after_mw = reach_mw[:, None] + np.abs(self.factors) * reach_mw[self.outages]
        beyond_forward_mw = middle_after_mw - forward_mw.min(axis=(0, 2))[:, None]
        beyond_backward_mw = -middle_after_mw - backward_mw.min(axis=(0, 2))[:, None]
        lines, outages = np.nonzero(np.maximum(beyond_forward_mw, beyond_backward_mw) + reach_after_mw > least_mw)

        excess_mw = np.zeros(len(lines))
        batch_count = 1 + len(lines) * flows_mw[:, 0].size // _FLOWS_AT_ONCE
        for batch in np.array_split(np.arange(len(lines)), batch_count):
            after_mw = self.after_mw(flows_mw, lines[batch], outages[batch])
            beyond_mw = np.maximum(after_mw - forward_mw[:, lines[batch]], -after_mw - backward_mw[:, lines[batch]])
            excess_mw[batch] = beyond_mw.max(axis=(0, 2))
        kept = (excess_mw > least_mw) & (lines != self.outages[outages])
        return lines[kept], outages[kept], excess_mw[kept]
