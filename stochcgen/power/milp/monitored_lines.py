"""The DC flow on a line, in the intact grid or after a contingency, as a linear function of the injections.

In the intact grid the factors are the line's power transfer distribution factors (PTDF). After the loss of another
line, it also takes on a share of that line's flow, which is their line outage distribution factor (LODF).
"""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.grid import BACKWARD, FORWARD, Grid
from stochcgen.case.security import Security
from stochcgen.power.model.line_outages import LineStates

INTACT = -1  # in place of a contingency
_OVERLOAD_TOLERANCE_MW = 1e-5


class MonitoredLine(NamedTuple):
    line: int  # among the grid's passive lines
    contingency: int  # among the system's `security.outages`, or INTACT


class MonitoredLines:
    """Wherever `flows_mw` is taken, it has the passive lines' flows before a contingency, as [scenario, line, step].

    `states` have the forced outages in those scenarios and steps, if any line may fail.
    """

    def __init__(self, grid: Grid, security: Security, states: LineStates | None = None) -> None:
        self._grid = grid
        self._security = security
        if states is None:  # one scenario and one step then stand for all
            share = np.ones((1, len(grid.capacity_mw), 1))
            states = LineStates(share, is_out=share == 0)
        self._normal_limits_mw = grid.limits_mw(grid.passive, states.share)
        self.transfer_limits_mw = grid.limits_mw(grid.controlled, states.share)
        self._emergency_limits_mw = security.limits_under(*states) if len(security.outages) else {}

    def ptdf(self, monitored: MonitoredLine) -> Array:
        """The flow for each MW that is put in at each bus."""
        intact = self._grid.transfer_factors(monitored.line)
        if monitored.contingency == INTACT:
            return intact
        security = self._security
        lost_line = int(security.outages[monitored.contingency])
        lodf = security.factors[monitored.line, monitored.contingency]
        return intact + lodf * self._grid.transfer_factors(lost_line)

    def limits_mw(self, monitored: MonitoredLine, direction: int) -> Array:
        """As [scenario, step], or so as to broadcast to that. After a contingency, the emergency rating applies."""
        limits_mw = self._normal_limits_mw if monitored.contingency == INTACT else self._emergency_limits_mw
        return limits_mw[direction][:, monitored.line]

    def limit_mw(self, monitored: MonitoredLine, direction: int, scenario: int, step: int) -> float:
        limits_mw = self.limits_mw(monitored, direction)
        return limits_mw.item() if limits_mw.size == 1 else limits_mw.item(scenario, step)

    def flow_mw(self, monitored: MonitoredLine, flows_mw: Array) -> Array:
        """Its flow, as [scenario, step]."""
        if monitored.contingency == INTACT:
            return flows_mw[:, monitored.line]
        lines = np.array([monitored.line])
        contingencies = np.array([monitored.contingency])
        return self._security.after_mw(flows_mw, lines, contingencies)[:, 0]

    def island(self, monitored: MonitoredLine) -> int:
        sending_bus = self._grid.sending[self._grid.passive[monitored.line]]
        return int(self._grid.island[sending_bus])

    def overloaded(self, flows_mw: Array) -> list[MonitoredLine]:
        """Each overloaded line, with the contingency that is worst for it. The greatest overload comes first."""
        forward_mw = flows_mw - self._normal_limits_mw[FORWARD]
        backward_mw = -flows_mw - self._normal_limits_mw[BACKWARD]
        intact_overload_mw = np.maximum(forward_mw, backward_mw).max(axis=(0, 2))
        lines = np.flatnonzero(intact_overload_mw > _OVERLOAD_TOLERANCE_MW)
        contingencies = np.full(len(lines), INTACT)
        overload_mw = intact_overload_mw[lines]

        if len(self._security.outages):
            more_lines, more_contingencies, more_overload_mw = self._security.overloads(
                flows_mw, _OVERLOAD_TOLERANCE_MW, self._emergency_limits_mw
            )
            lines = np.append(lines, more_lines)
            contingencies = np.append(contingencies, more_contingencies)
            overload_mw = np.append(overload_mw, more_overload_mw)

        worst_first = np.argsort(-overload_mw, kind="stable")
        _, first_of_each_line = np.unique(lines[worst_first], return_index=True)
        chosen = worst_first[np.sort(first_of_each_line)]
        return [MonitoredLine(int(lines[k]), int(contingencies[k])) for k in chosen]
