"""Everything about the power system that is the same in every scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, column, sum_at
from stochcgen.case import profiles
from stochcgen.case.case import Case
from stochcgen.case.durations import clock_hours
from stochcgen.case.fuel import FuelCurves
from stochcgen.case.gas_networks import ReserveNetworks
from stochcgen.case.grid import Grid
from stochcgen.case.own_rows import OwnRows
from stochcgen.case.priced_loads import PricedLoads
from stochcgen.case.quantities import OF_FUEL
from stochcgen.case.security import Security
from stochcgen.linking.linear_gas import LinearGas
from stochcgen.parallel.store import key_of
from stochcgen.power.model.fleet import fleet_of
from stochcgen.power.model.prices import FuelPrices
from stochcgen.power.model.uncertainty import Uncertainty
from stochcgen.scenarios.surprises import Failures


class PowerSystem:
    """The MILP pays `prices` for fuel, by default by the chords. With a linear model `gas`, it buys its gas there.

    `extra` are components beside the model's own.
    """

    def __init__(
        self,
        case: Case,
        mode: str,
        seed: int = 0,
        prices: FuelPrices | None = None,
        gas: LinearGas | None = None,
        solver: str = "highs",
        extra: Sequence[Any] = (),
    ) -> None:
        self.solver, self.other_gas_cost = solver, float(gas.other_gas_cost) if gas else 0.0
        self.case, self.mode, self.seed, self.gas, self.extra = case, mode, seed, gas, extra
        self.prices = prices or FuelPrices.by_chord(case)
        self.steps = case.steps
        self.step_hours = case.settings.step_hours
        self.clock_step_hours = clock_hours(self.step_hours)  # for counting durations
        self.settings = case.settings.power
        self.units = fleet_of(case)
        self.fuel = FuelCurves(case)
        self.fuel_price = profiles.fuel_price(case)
        self.available_mw = profiles.available_mw(case)
        self.grid = Grid(case)
        self.security = Security(case, self.grid)
        self.uncertainty = Uncertainty(case)
        self.priced_loads = PricedLoads(case)
        self.failures = Failures(profiles.uncertain_profiles(case))
        self.reserve_mw = profiles.reserve_mw(case)
        self.wind_reserve_share = self.settings.wind_reserve_share if mode == "deterministic" else 0.0
        self.needs_reserve = bool(self.reserve_mw.any() or self.wind_reserve_share)
        self.committable = np.array([unit.committable for unit in self.units], dtype=bool)
        self.slow = self.committable & ~np.array([unit.fast_start for unit in self.units], dtype=bool)
        self.first_stage = self.slow & (mode == "two-stage")
        bounds = np.array([unit.on_bounds() for unit in self.units]).reshape(-1, 2, self.steps)
        self.on_low, self.on_high = bounds[:, 0], bounds[:, 1]
        self._filled: dict[str, Any] = {}
        self.dual_fuel = case.units["backup_fuel_price"].notna().to_numpy()
        self.own, added = OwnRows(case), case.added.variables
        self.has_first_amounts = (
            mode == "two-stage" and (added["first_stage"] & (added["lower"] < added["upper"])).any()
        ) or (mode in ("two-stage", "multistage") and bool(np.not_equal(*profiles.nomination_limits_mw(case)).any()))
        self.has_first_stage = (
            self.first_stage.any() or self.has_first_amounts or (mode == "two-stage" and added["first_stage"].any())
        )
        partly = case.outages[(case.outages["table"] == "units") & case.outages["share"].between(0, 1, "neither")]
        self.derated = case.units.index.isin(partly.index)
        self.fuel_counted = np.isin(np.arange(len(self.units)), self.own.places(*OF_FUEL))
        self.slack_at_buses = bool(  # from the start, as some row of the user's depends on where it is
            np.isin(self.own.places("lines.mw"), self.grid.passive).any()
            or len(self.own.places("buses.unserved_mw", "buses.surplus_mw"))
        )
        self.heeds_curves = bool(gas or self.prices.beyond.any() or (self.dual_fuel | self.fuel_counted).any())
        self.offers = case.reserve_offers.to_numpy()
        # Plant nodes are the gas nodes of units and of power to gas. Each unit has its place among them, or −1.
        burning, feeding = (
            case.gas_nodes.index.get_indexer(at) for at in (case.units["gas_node"], case.power_to_gas["node"])
        )
        self.burns_gas, self.plant_nodes = burning >= 0, np.union1d(burning[burning >= 0], feeding)
        self.plant_of_unit = np.where(self.burns_gas, np.searchsorted(self.plant_nodes, burning), -1)
        self.plant_of_feeder = np.searchsorted(self.plant_nodes, feeding)
        self.reserve_networks = ReserveNetworks(case, for_wind=mode == "deterministic")
        self.backs_reserve = bool(gas and self.reserve_networks.count)
        # Otherwise a unit's offer of spinning reserve is all its headroom, and needs no variable.
        self.chooses_reserve = self.settings.reserve_within_ramp or self.backs_reserve
        # The offtake has a row for each plant node, electric compressor, reserve network and nomination, in that order.
        self.drives = len(self.plant_nodes) + np.arange(case.electric.sum())
        self.reserve_rows = len(self.plant_nodes) + len(self.drives) + np.arange(self.reserve_networks.count)
        self.offtakes = len(self.plant_nodes) + len(self.drives) + len(self.reserve_rows) + int(case.nominated.sum())

    def able(self, profile_values: Array) -> Array:
        """Which units a forced outage leaves able to run, as [..., unit, step]."""
        share = self.uncertainty.units.of(profile_values)
        return (share == 1) | ((share > 0) & (share * self.available_mw >= self.fuel.p_min_mw - 1e-9))

    @property
    def key(self) -> object:
        """Equal for systems whose power models are the same."""
        case = self.case.without_scenarios()
        case = replace(case, gas_nodes=case.gas_nodes.assign(initial_bar=np.nan))
        builders = tuple(component.add for component in self.extra)
        return key_of(case.fingerprint(), *self.prices), self.mode, bool(self.gas), builders

    def given(self, table: str, name: str) -> Array:
        """A column of the case, with its defaults, as [component, 1]."""
        if table not in self._filled:
            self._filled[table] = self.case.filled(table)
        return column(self._filled[table], name)

    def __reduce__(self) -> tuple[Any, ...]:
        case = self.case.without_scenarios()
        return PowerSystem, (
            case,
            self.mode,
            self.seed,
            self.prices,
            self.gas,
            self.solver,
            self.extra,
        )

    def floor(self, fixed_on: Array | None = None) -> tuple[Array, Array]:
        """The on/off states and outputs of the schedule that burns least. No cap may lie below it."""
        on = self.on_low if fixed_on is None else np.fmax(self.on_low, fixed_on)
        return on, np.array([unit.floor_mw(row) for unit, row in zip(self.units, on, strict=True)]).reshape(on.shape)

    def gas_floor(self, fixed_on: Array | None = None) -> tuple[Array, Array]:
        """The same, for the output that needs gas. A unit whose tank would cover its floor has none."""
        on, mw = self.floor(fixed_on)
        needed_mwh = self.step_hours * np.maximum(self.fuel.exact(mw), self.fuel.chord(on, mw)).sum(
            axis=1, keepdims=True
        )
        covered = self.dual_fuel[:, None] & (self.given("units", "backup_fuel_mwh") >= needed_mwh)
        return on * ~covered, mw * ~covered

    def offtake_mw(self, gas_mw: Array, draw_mw: Array, linking_mw: Array) -> Array:
        """At each plant node: the units' gas, as [unit, step], less what power to gas makes of its draw.

        `linking_mw` are the rows that follow.
        """
        made_mw = self.given("power_to_gas", "efficiency") * draw_mw
        places = np.append(self.plant_of_unit[self.burns_gas], self.plant_of_feeder)
        at_plants = sum_at(places, np.vstack([gas_mw[self.burns_gas], -made_mw]), len(self.plant_nodes))
        return np.vstack([at_plants, linking_mw])
