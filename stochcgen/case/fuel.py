"""How much fuel each unit burns."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array, column
from stochcgen.case.case import Case


class FuelCurves:
    """The exact part-load curves of all units, and their chords. Arrays are [unit, step]."""

    def __init__(self, case: Case) -> None:
        units: Any = case.filled("units")
        self.p_min_mw, self.p_max_mw = column(units, "p_min_mw"), column(units, "p_max_mw")
        low, high = column(units, "efficiency_min"), column(units, "efficiency_max")
        span = self.p_max_mw - self.p_min_mw
        self._low = np.where(span > 0, low, high)  # a unit with one output runs at full load
        divisor = np.where(span > 0, span, 1.0)
        self._rise = (high - self._low) / divisor
        self.at_min_mw = self.p_min_mw / self._low
        self.chord_slope = (self.p_max_mw / high - self.at_min_mw) / divisor

    def exact(self, mw: Array) -> Array:
        return mw / (self._low + self._rise * np.maximum(mw - self.p_min_mw, 0))

    def chord(self, on: Array, mw: Array) -> Array:
        return on * self.at_min_mw + self.chord_slope * (mw - on * self.p_min_mw)

    def output_for(self, fuel_mw: Array) -> Array:
        """The greatest output that this much fuel allows: 0 if it is too little for `p_min_mw`."""
        intercept = self._low - self._rise * self.p_min_mw
        mw = fuel_mw * intercept / np.maximum(1 - self._rise * fuel_mw, 1e-12)
        mw = np.where(fuel_mw >= self.exact(self.p_max_mw), self.p_max_mw, np.maximum(mw, self.p_min_mw))
        return np.where(fuel_mw < self.at_min_mw - 1e-9, 0.0, mw)
