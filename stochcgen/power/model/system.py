"""Everything about the power system that is the same in every scenario."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array, sum_at
from stochcgen.case import profiles
from stochcgen.case.case import Case
from stochcgen.case.durations import clock_hours
from stochcgen.case.fuel import FuelCurves
from stochcgen.linear_gas import LinearGas
from stochcgen.power.model.fleet import fleet_of
from stochcgen.power.model.grid import Grid
from stochcgen.power.model.uncertainty import Uncertainty


class PowerSystem:
    """With `joint`, the MILP pays for fuel on the exact curves, and buys its gas from the linear model `gas`."""

    def __init__(
        self,
        case: Case,
        mode: str,
        seed: int = 0,
        joint: bool = False,
        gas: LinearGas | None = None,
        solver: str = "highs",
    ) -> None:
        self.solver, self.others_cost = solver, float(gas.others_cost) if gas else 0.0
        self.case, self.mode, self.seed, self.joint, self.gas = case, mode, seed, joint, gas
        self.steps = case.steps
        self.step_hours = case.settings.step_hours
        self.clock_step_hours = clock_hours(self.step_hours)  # for counting durations
        self.settings = case.settings.power
        self.units = fleet_of(case)
        self.fuel = FuelCurves(case)
        self.fuel_price = profiles.fuel_price(case)
        self.available_mw = profiles.available_mw(case)
        self.grid = Grid(case)
        self.uncertainty = Uncertainty(case)
        self.escape_cost = profiles.escape_cost(case)
        self.reserve_mw = profiles.reserve_mw(case)
        self.wind_reserve_share = self.settings.wind_reserve_share if mode == "deterministic" else 0.0
        self.needs_reserve = bool(self.reserve_mw.any() or self.wind_reserve_share)
        self.committable = np.array([unit.committable for unit in self.units], dtype=bool)
        self.slow = self.committable & ~np.array([unit.fast_start for unit in self.units], dtype=bool)
        self.first_stage = self.slow & (mode == "two-stage")
        bounds = np.array([unit.on_bounds() for unit in self.units]).reshape(-1, 2, self.steps)
        self.on_low, self.on_high = bounds[:, 0], bounds[:, 1]
        node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
        self.burns_gas = node >= 0
        # The gas nodes that fuel some unit, in the case's order: a unit at each, and each burning unit's place.
        _, first, self.plant_of = np.unique(node[self.burns_gas], return_index=True, return_inverse=True)
        self.plant_units = np.flatnonzero(self.burns_gas)[first]

    def __reduce__(self) -> tuple[Any, ...]:
        return PowerSystem, (self.case.without_scenarios(), self.mode, self.seed, self.joint, self.gas, self.solver)

    def floor(self, fixed_on: Array | None = None) -> tuple[Array, Array]:
        """The on/off states and outputs of the schedule that burns least. No cap may lie below it."""
        on = self.on_low if fixed_on is None else np.fmax(self.on_low, fixed_on)
        return on, np.array([unit.floor_mw(row) for unit, row in zip(self.units, on, strict=True)]).reshape(on.shape)

    def offtake_mw(self, fuel_mw: Array) -> Array:
        """Fuel, as [unit, step], added up at each plant node."""
        return sum_at(self.plant_of, fuel_mw[self.burns_gas], len(self.plant_units))
