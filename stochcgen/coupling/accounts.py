"""What a scenario costs, and its other totals, from its result columns.

Each component declares its own cost accounts, and a scenario's cost is the sum of all that are declared.
"""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.profiles import firm_unserved_mw, interrupted_mw
from stochcgen.coupling.adequacy import LACK_OF_GAS, lack_of_gas_mw, lost_load
from stochcgen.coupling.reserve_backing import ReserveFuel, backed_products
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.gas.components import linepack, ramps, stores
from stochcgen.gas.components.reserve import spare_gas
from stochcgen.gas.model import GasModel
from stochcgen.power.model.accounts import PowerAccounts
from stochcgen.power.model.reserve_products import held_up_mw
from stochcgen.power.model.storage import end_shortfall
from stochcgen.power.model.system import PowerSystem
from stochcgen.results.layout import LISTED_COSTS

_GAS_TOTALS = (
    "firm_gas_mwh",
    "unserved_gas_mwh",
    "interrupted_gas_mwh",
    "gas_surplus_mwh",
    "linepack_drawn_mwh",
    "end_shortfall_mwh",
)


class Totals(NamedTuple):
    """One scenario's `costs` by account, and its other `figures`, such as energy totals."""

    costs: dict[str, float]
    figures: dict[str, float]

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def requested_mwh(self) -> float:
        """The gas that the scenario asks the network to deliver or to take."""
        return self.figures["gas_for_power_mwh"] + self.figures.get("injected_gas_mwh", 0.0)

    @property
    def lacking_drive_mwh(self) -> float:
        """The power that electric compressors need beyond what they are given."""
        return self.figures.get("lacking_drive_mwh", 0.0)

    @property
    def sheds(self) -> bool:
        """Whether more gas is shed than the tolerance. A compressor that lacks power counts too."""
        return bool(self.figures["shed_mwh"] > shed_tolerance_mwh(self.requested_mwh) or self.lacking_drive_mwh)

    @property
    def loses_load(self) -> bool:
        """Whether any firm demand for power or gas goes unserved."""
        return bool(self.figures["loss_of_load_h"] or lacks_firm_gas(self.figures))

    def row(self) -> dict[str, float]:
        """As scenario_totals.parquet has them."""
        return {name: float(value) for name, value in ({"cost": self.cost} | self.costs | self.figures).items()}


def lacks_firm_gas(totals: Any) -> Any:
    """For each row of a table of totals: is more than 1 MWh of firm gas demand unserved, or 0.01% if that is less?"""
    return totals["unserved_gas_mwh"] > shed_tolerance_mwh(totals["firm_gas_mwh"])


def unfuelled_mw(arrays: Arrays) -> Array:
    """The output whose gas was shed, as [unit, step]."""
    return arrays["units.mw"] * arrays["units.gas_shed_mw"] / np.maximum(arrays["units.fuel_mw"], 1e-9)


class Accountant:
    """`gas` is None without a gas network."""

    def __init__(self, system: PowerSystem, gas: GasModel | None) -> None:
        self.gas = gas
        self._system = system
        self._power = PowerAccounts(system)

    def completed(self, arrays: Arrays, profile_values: Array) -> Arrays:
        """With the columns that follow from both networks' solutions, which `totals` needs."""
        reserve_fuel = self._reserve_fuel(arrays, profile_values) if len(self._system.offers) else None
        if reserve_fuel:
            arrays = arrays | backed_products(self._system, arrays, reserve_fuel)
        return arrays | self._system.own.columns(arrays) | {LACK_OF_GAS: lack_of_gas_mw(arrays)}

    def totals(self, arrays: Arrays, profile_values: Array, unfuelled_is_lost: bool | None = None) -> Totals:
        """The gas network's figures are NaN for a schedule that it has not been asked about.

        Output whose gas was shed counts as lost load if more is shed than the tolerance, unless the caller decides.
        """
        system, hours = self._system, self._system.step_hours
        reserve_shortfall_mw = self.reserve_shortfall_mw(arrays, profile_values)
        costs = dict.fromkeys(LISTED_COSTS, 0.0) | self._power.costs(arrays, profile_values, reserve_shortfall_mw)
        stores_missed_mwh, costs["end_shortfall"] = end_shortfall(system, arrays, profile_values)
        if self.gas and _has_gas_columns(arrays):
            arrays = arrays | stores.read_back(self.gas.network, arrays, profile_values)
            arrays |= ramps.read_back(self.gas.network, arrays, profile_values)
        for account, cost in self._gas_costs(arrays).items():
            costs[account] = costs.get(account, 0.0) + cost

        without_gas_mw = unfuelled_mw(arrays).sum(axis=0)
        figures = self._power.totals(arrays, profile_values) | self._gas_figures(arrays, profile_values)
        figures["end_shortfall_mwh"] += stores_missed_mwh
        figures["shed_mwh"] = hours * (arrays["units.gas_shed_mw"].sum() + arrays["power_to_gas.refused_mw"].sum())
        figures["unfuelled_mwh"] = hours * without_gas_mw.sum()
        totals = Totals(costs, figures)

        if unfuelled_is_lost is None:
            unfuelled_is_lost = totals.sheds
        figures |= lost_load(system, arrays, without_gas_mw if unfuelled_is_lost else 0.0)
        if unfuelled_is_lost:
            figures["unserved_power_mwh"] += figures["unfuelled_mwh"]
            costs["unserved_power"] += system.settings.unserved_cost * figures["unfuelled_mwh"]
        return totals

    def reserve_shortfall_mw(self, arrays: Arrays, profile_values: Array) -> Array:
        """Of spinning reserve, in each step."""
        offered_mw = self._power.headroom_mw(arrays, profile_values)
        reserve_fuel = self._reserve_fuel(arrays, profile_values)
        if reserve_fuel:
            reserve_fuel.back(held_up_mw(self._system, arrays))
            offered_mw = reserve_fuel.back(offered_mw)
        return self._power.reserve_shortfall_mw(arrays, offered_mw)

    def _reserve_fuel(self, arrays: Arrays, profile_values: Array) -> ReserveFuel | None:
        """None where no reserve needs gas, or the gas network has not been asked."""
        if not (self.gas and self._system.reserve_networks.count and _has_gas_columns(arrays)):
            return None
        return ReserveFuel(self._system, arrays, spare_gas(self.gas.network, arrays, profile_values))

    def _gas_costs(self, arrays: Arrays) -> dict[str, float]:
        if self.gas is None:
            return {}
        return self.gas.costs(arrays) if _has_gas_columns(arrays) else dict.fromkeys(self.gas.accounts.values(), np.nan)

    def _gas_figures(self, arrays: Arrays, profile_values: Array) -> dict[str, float]:
        simulated = {
            "unsafe": float(arrays.get("unsafe", False)),
            "held_back_gas_mwh": float(arrays.get("held_back_mwh", 0.0)),
        }
        if not (self.gas and _has_gas_columns(arrays)):
            return dict.fromkeys(_GAS_TOTALS, np.nan if self.gas else 0.0) | simulated

        case, network = self._system.case, self.gas.network
        flows_mw = {
            "firm_gas_mwh": network.gas_load_mw(profile_values)[~case.cut_by_choice],
            "unserved_gas_mwh": firm_unserved_mw(case, arrays),
            "interrupted_gas_mwh": interrupted_mw(case, arrays),
            "gas_surplus_mwh": arrays["terminals.below_min_mw"].sum() + np.sum(arrays.get("store_stop_mw", 0.0)),
        }
        if case.electric.any():
            flows_mw["compressor_draw_mwh"] = arrays["compressors.draw_mw"]
            flows_mw["lacking_drive_mwh"] = arrays.get("lacking_mw", np.zeros(1))
        figures = {name: self._system.step_hours * np.sum(mw) for name, mw in flows_mw.items()}
        figures["linepack_drawn_mwh"] = np.maximum(
            network.initial_pipe_mwh - arrays["pipes.linepack_mwh"][:, -1:], 0
        ).sum()
        of_stores_mwh = (arrays["store_miss_mwh"] + arrays["store_excused_mwh"]).sum()
        figures["end_shortfall_mwh"] = of_stores_mwh + linepack.end_shortfall_mwh(network, arrays)
        return figures | simulated


def _has_gas_columns(arrays: Arrays) -> bool:
    return "terminals.mw" in arrays
