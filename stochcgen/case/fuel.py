"""How much fuel each unit burns."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case.case import Case
from stochcgen.case.profiles import available_mw


class FuelCurves:
    """The exact part-load curves of all units, and their chords. Arrays broadcast to [unit, step].

    Where an outage pins a unit below `p_min_mw`, its chord is shifted to pass through that point of the curve.
    """

    def __init__(self, case: Case) -> None:
        units: Any = case.filled("units")
        self.p_min_mw, self.p_max_mw = column(units, "p_min_mw"), column(units, "p_max_mw")
        low, high = column(units, "efficiency_min"), column(units, "efficiency_max")
        self.span_mw = self.p_max_mw - self.p_min_mw
        self._low = np.where(self.span_mw > 0, low, high)  # a unit with one output runs at full load
        divisor = np.where(self.span_mw > 0, self.span_mw, 1.0)
        self._rise = (high - self._low) / divisor
        self.at_min_mw = self.p_min_mw / self._low
        self.chord_slope = (self.p_max_mw / high - self.at_min_mw) / divisor
        pinned = np.minimum(available_mw(case) - self.p_min_mw, 0) * (column(units, "committable") == 0)
        self.below_min_mw = pinned  # 0, or the negative output above the minimum
        self.chord_start_mw = self.at_min_mw + pinned * (1 / self._low - self.chord_slope)

    def exact(self, mw: Array) -> Array:
        return mw / self._efficiency(mw)

    def _efficiency(self, mw: Array) -> Array:
        return self._low + self._rise * np.maximum(mw - self.p_min_mw, 0)

    def marginal(self, mw: Array) -> Array:
        """The curve's slope, at an output of at least `p_min_mw`."""
        return (self._low - self._rise * self.p_min_mw) / self._efficiency(mw) ** 2

    def chord(self, on: Array, mw: Array) -> Array:
        return on * self.chord_start_mw + self.chord_slope * (mw - on * self.p_min_mw)

    def excess(self, above_min_mw: Array) -> Array:
        """What a running unit burns beyond the chord. It is negative where the curve is convex."""
        above = np.maximum(above_min_mw, 0)
        return self.exact(self.p_min_mw + above) - self.at_min_mw - self.chord_slope * above

    def greatest_excess_mw(self) -> Array:
        """The excess that is furthest from 0. There the efficiency is the geometric mean of its two ends."""
        share = 1 / (1 + np.sqrt(self._efficiency(self.p_max_mw) / self._low))
        excess = self.excess(share * self.span_mw)
        return np.where(np.abs(excess) > 1e-7, excess, 0.0)

    def output_for(self, fuel_mw: Array) -> Array:
        """The greatest output that this much fuel allows: 0 if it is too little for `p_min_mw`."""
        intercept = self._low - self._rise * self.p_min_mw
        mw = fuel_mw * intercept / np.maximum(1 - self._rise * fuel_mw, 1e-12)
        mw = np.where(fuel_mw >= self.exact(self.p_max_mw), self.p_max_mw, np.maximum(mw, self.p_min_mw))
        return np.where(fuel_mw < self.at_min_mw - 1e-9, 0.0, mw)
