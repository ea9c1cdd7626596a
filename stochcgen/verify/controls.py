"""How compressors, valves and sources respond to the pressures in a simulation.

Each is a stiff proportional controller: its flow is a planned one plus a gain times an error in pressure, within
limits. The error is piecewise linear in the pressures at its two ends, so an active-set method settles all of them.
"""

from dataclasses import dataclass, field

import numpy as np

from stochcgen.base.arrays import Array

_AT_LEAST, _REGULATING, _AT_MOST = -1, 0, 1
_BISECTIONS = 55  # which is the precision of a float


@dataclass
class Controls:
    """The links, and then the sources. Flows count from the first of the `ends` to the second, the outlet.

    A link aims its outlet at `ratio` times its inlet, or at `outlet_floor_bar` as far as `top_ratio` allows. It eases
    off rather than pass `outlet_ceiling_bar`, or take its inlet below `inlet_floor_bar`. A source knows only the
    ceiling. Where gas goes `backwards`, the second end is the inlet, and the planned flow and its limits count from it.
    """

    ends: Array  # [end, control]
    is_link: Array
    backwards: Array
    gain: Array  # kg/s per bar; 0 for a link that is shut
    planned: Array
    least: Array
    most: Array
    ratio: Array
    top_ratio: Array
    outlet_floor_bar: Array
    outlet_ceiling_bar: Array
    inlet_floor_bar: Array
    precision_bar: float
    _mode: Array = field(init=False)
    _line: Array = field(init=False)  # the error's factor on the inlet, its factor on the outlet, and its constant

    def __post_init__(self) -> None:
        self._inlet, self._outlet = np.where(self.backwards, self.ends[::-1], self.ends)
        self._direction = np.where(self.backwards, -1.0, 1.0)
        self._mode = np.where(self.is_link, _REGULATING, _AT_MOST)

    def choose(self, bar: Array) -> None:
        """Take the piece of each error that holds at these pressures."""
        self._mode[(self._mode == _AT_MOST) & np.isinf(self.most)] = _REGULATING  # a source that has no limit
        inlet_bar, outlet_bar = bar[self._inlet], bar[self._outlet]
        floored = self.outlet_floor_bar > self.ratio * inlet_bar
        reaches_floor = floored & (self.outlet_floor_bar < self.top_ratio * inlet_bar)
        by_inlet = np.where(floored, self.top_ratio * ~reaches_floor, self.ratio)
        constant = np.where(reaches_floor, self.outlet_floor_bar, 0.0)

        eases = (by_inlet * inlet_bar + constant > self.outlet_ceiling_bar) | ~self.is_link
        by_inlet = by_inlet * ~eases
        constant = np.where(eases, self.outlet_ceiling_bar, constant)

        starved = inlet_bar - self.inlet_floor_bar < by_inlet * inlet_bar + constant - outlet_bar
        by_outlet = np.where(starved, 0.0, -1.0)
        self._line = np.array(
            [np.where(starved, 1.0, by_inlet), by_outlet, np.where(starved, -self.inlet_floor_bar, constant)]
        )

    def _error_bar(self, bar: Array) -> Array:
        by_inlet, by_outlet, constant = self._line
        return by_inlet * bar[self._inlet] + by_outlet * bar[self._outlet] + constant

    def choose_exactly(self, bar: Array) -> Array:
        """Take the pieces that hold at these pressures, and the limits too. Gives all those choices as one array."""
        self.choose(bar)
        wanted = self.planned + self.gain * self._error_bar(bar)
        is_at_least = (wanted < self.least) & (self.least < self.most)
        is_at_most = (wanted > self.most) | (self.least >= self.most)
        self._mode = np.where(is_at_least, _AT_LEAST, np.where(is_at_most, _AT_MOST, _REGULATING))
        return np.vstack([self._mode, self._line * (self._mode == _REGULATING) * (self.gain > 0)])

    def share_to_next_choice(self, bar: Array, change_bar: Array) -> float:
        """The share of this change in the pressures that takes some control just into another piece, or 1."""
        present = self.choose_exactly(bar)

        def changes_a_choice(share: float) -> bool:
            return not np.array_equal(self.choose_exactly(bar + share * change_bar), present)

        if not changes_a_choice(1.0):
            return 1.0
        within, beyond = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (within + beyond) / 2
            within, beyond = (within, middle) if changes_a_choice(middle) else (middle, beyond)
        return beyond

    def linearised(self, bar: Array) -> tuple[Array, Array, Array]:
        """Each flow from the first end to the second, and its slopes in the pressures at those ends."""
        regulating = self._mode == _REGULATING
        at_limit = np.where(self._mode == _AT_MOST, self.most, self.least)
        flow = np.where(regulating, self.planned + self.gain * self._error_bar(bar), at_limit)
        slopes = self._direction * self.gain * regulating * self._line[:2]
        by_start, by_end = np.where(self.backwards, slopes[::-1], slopes)
        return self._direction * flow, by_start, by_end

    def revise(self, bar: Array) -> bool:
        """Choose again after a Newton step. Says whether the earlier choices were right.

        A control never goes from one limit straight to the other, which would let the iteration cycle.
        """
        assumed_bar = self._error_bar(bar)
        self.choose(bar)
        error_bar = self._error_bar(bar)
        regulating = self._mode == _REGULATING
        same_piece = ~regulating | (self.gain == 0) | (np.abs(error_bar - assumed_bar) < self.precision_bar)

        wanted = self.planned + self.gain * np.where(regulating, assumed_bar, error_bar)
        leeway = self.gain * self.precision_bar
        mode = self._mode.copy()
        mode[regulating & (wanted < self.least - 1e-4 * leeway)] = _AT_LEAST
        mode[regulating & (wanted > self.most + 1e-4 * leeway)] = _AT_MOST
        mode[(self._mode == _AT_LEAST) & (wanted > self.least + leeway)] = _REGULATING
        mode[(self._mode == _AT_MOST) & (wanted < self.most - leeway)] = _REGULATING
        stand = bool(same_piece.all() and (mode == self._mode).all())
        self._mode = mode
        return stand
