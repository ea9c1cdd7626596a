"""Everything about the power system that is the same in every scenario."""

import numpy as np

from stochcgen.arrays import Array
from stochcgen.case.case import Case, bus_load_mw, reserve_mw
from stochcgen.case.fuel import FuelCurves
from stochcgen.power.model.fleet import fleet_of
from stochcgen.power.model.grid import Grid


class PowerSystem:
    def __init__(self, case: Case, mode: str, seed: int = 0) -> None:
        self.case = case
        self.mode = mode
        self.seed = seed
        self.steps = case.steps
        self.step_hours = case.settings.step_hours
        self.settings = case.settings.power
        self.units = fleet_of(case)
        self.fuel = FuelCurves(case)
        self.grid = Grid(case)
        self.load_mw = bus_load_mw(case)
        self.reserve_mw = reserve_mw(case)
        self.wind_reserve_share = self.settings.wind_reserve_share if mode == "deterministic" else 0.0
        self.needs_reserve = bool(self.reserve_mw.any() or self.wind_reserve_share)
        self.committable = np.array([unit.committable for unit in self.units], dtype=bool)
        self.slow = self.committable & ~np.array([unit.fast_start for unit in self.units], dtype=bool)
        self.first_stage = self.slow & (mode == "two-stage")
        bounds = np.array([unit.on_bounds(self.steps) for unit in self.units]).reshape(-1, 2, self.steps)
        self.on_low, self.on_high = bounds[:, 0], bounds[:, 1]

    def floor(self, fixed_on: Array | None = None) -> tuple[Array, Array]:
        """The on/off states and outputs of the schedule that burns least. No cap may lie below it."""
        on = self.on_low if fixed_on is None else np.fmax(self.on_low, fixed_on)
        return on, np.array([unit.floor_mw(row) for unit, row in zip(self.units, on, strict=True)]).reshape(on.shape)
