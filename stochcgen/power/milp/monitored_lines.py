"""The DC flow on a line, in the intact grid or after a contingency, as a linear function of the injections.

In the intact grid the factors are the line's power transfer distribution factors (PTDF). After the loss of another
line, it also takes on a share of that line's flow, which is their line outage distribution factor (LODF).
"""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.model.system import PowerSystem

INTACT = -1  # in place of a contingency
FORWARD = 1  # from a line's sending bus to its receiving bus
BACKWARD = -1
_OVERLOAD_TOLERANCE_MW = 1e-5


class MonitoredLine(NamedTuple):
    line: int  # among the grid's passive lines
    contingency: int  # among the system's `security.outages`, or INTACT


class MonitoredLines:
    """Wherever `flows_mw` is taken, it holds the passive lines' flows in the intact grid, as [scenario, line, step]."""

    def __init__(self, system: PowerSystem) -> None:
        self._system = system
        self._grid = grid = system.grid
        self._normal_limits_mw = {
            FORWARD: grid.capacity_mw[grid.passive],
            BACKWARD: grid.reverse_capacity_mw[grid.passive],
        }

    def ptdf(self, monitored: MonitoredLine) -> Array:
        """The flow for each MW that is put in at each bus."""
        intact = self._grid.transfer_factors(monitored.line)
        if monitored.contingency == INTACT:
            return intact
        security = self._system.security
        lost_line = int(security.outages[monitored.contingency])
        lodf = security.factors[monitored.line, monitored.contingency]
        return intact + lodf * self._grid.transfer_factors(lost_line)

    def limit_mw(self, monitored: MonitoredLine, direction: int) -> float:
        """After a contingency, the emergency rating applies."""
        if monitored.contingency == INTACT:
            return self._normal_limits_mw[direction][monitored.line]
        return self._system.security.limits_mw[direction][monitored.line]

    def flow_mw(self, monitored: MonitoredLine, flows_mw: Array) -> Array:
        """Its flow, as [scenario, step]."""
        if monitored.contingency == INTACT:
            return flows_mw[:, monitored.line]
        lines = np.array([monitored.line])
        contingencies = np.array([monitored.contingency])
        return self._system.security.after_mw(flows_mw, lines, contingencies)[:, 0]

    def island(self, monitored: MonitoredLine) -> int:
        sending_bus = self._grid.sending[self._grid.passive[monitored.line]]
        return int(self._grid.island[sending_bus])

    def overloaded(self, flows_mw: Array) -> list[MonitoredLine]:
        """Each overloaded line, with the contingency that is worst for it. The greatest overload comes first."""
        forward_mw = flows_mw - self._normal_limits_mw[FORWARD][:, None]
        backward_mw = -flows_mw - self._normal_limits_mw[BACKWARD][:, None]
        intact_overload_mw = np.maximum(forward_mw, backward_mw).max(axis=(0, 2))
        lines = np.flatnonzero(intact_overload_mw > _OVERLOAD_TOLERANCE_MW)
        contingencies = np.full(len(lines), INTACT)
        overload_mw = intact_overload_mw[lines]

        security = self._system.security
        if len(security.outages):
            more_lines, more_contingencies, more_overload_mw = security.overloads(flows_mw, _OVERLOAD_TOLERANCE_MW)
            lines = np.append(lines, more_lines)
            contingencies = np.append(contingencies, more_contingencies)
            overload_mw = np.append(overload_mw, more_overload_mw)

        worst_first = np.argsort(-overload_mw, kind="stable")
        _, first_of_each_line = np.unique(lines[worst_first], return_index=True)
        chosen = worst_first[np.sort(first_of_each_line)]
        return [MonitoredLine(int(lines[k]), int(contingencies[k])) for k in chosen]
