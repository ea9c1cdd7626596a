"""What a scenario costs, from its result columns."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.profiles import firm_unserved_mw, interrupted_mw
from stochcgen.coupling.adequacy import lost_load
from stochcgen.coupling.reserve_backing import ReserveFuel, backed_products
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.gas.components.reserve import spare_mw
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.power.model.accounts import PowerAccounts
from stochcgen.power.model.reserve_products import held_up_mw
from stochcgen.power.model.system import PowerSystem

_GAS_COSTS = ("gas_supply", "gas_storage", "linepack", "unserved_gas", "gas_surplus", "renomination")
_OWN_COSTS = ("constraints", "extension")
COSTS = (
    "fuel",
    "variable",
    "startup",
    "shutdown",
    "unserved_power",
    "reserve_shortfall",
    "carbon",
    *_GAS_COSTS,
    *_OWN_COSTS,
)
_GAS_MWH = ("firm_gas_mwh", "unserved_gas_mwh", "interrupted_gas_mwh", "gas_surplus_mwh", "linepack_drawn_mwh")


def asked_mwh(totals: dict[str, float]) -> float:
    """The gas that a scenario asks the network to deliver or to take."""
    return totals["gas_for_power_mwh"] + totals.get("injected_gas_mwh", 0.0)


def sheds(totals: dict[str, float]) -> bool:
    """A compressor that needs more power than it draws counts too."""
    return bool(totals["shed_mwh"] > shed_tolerance_mwh(asked_mwh(totals)) or totals.get("lacking_drive_mwh"))


def lacks_firm_gas(totals: Any) -> Any:
    """Whether more than 1 MWh of firm gas demand goes unserved, or 0.01% of it if that is less.

    It takes one scenario's totals, or a table of many.
    """
    return totals["unserved_gas_mwh"] > shed_tolerance_mwh(totals["firm_gas_mwh"])


def unfuelled_mw(arrays: Arrays) -> Array:
    """The output whose gas was shed, as [unit, step]."""
    return arrays["units.mw"] * arrays["units.gas_shed_mw"] / np.maximum(arrays["units.fuel_mw"], 1e-9)


class Accountant:
    def __init__(self, system: PowerSystem, gas: GasModel | None) -> None:
        self._system, self.gas, self.power = system, gas, PowerAccounts(system)

    def completed(self, arrays: Arrays, profile_values: Array) -> Arrays:
        """With the columns that follow from both networks' solutions, which `totals` needs."""
        if len(self._system.offers) and (fuel := self._reserve_fuel(arrays, profile_values)):
            arrays = arrays | backed_products(self._system, arrays, fuel)
        return arrays | self._system.own.columns(arrays)

    def _reserve_fuel(self, arrays: Arrays, profile_values: Array) -> ReserveFuel | None:
        """None where no reserve needs gas, or the gas network has not been asked."""
        if not (self.gas and self._system.reserve_networks.count and "terminals.mw" in arrays):
            return None
        return ReserveFuel(self._system, arrays, spare_mw(self.gas.network, arrays, profile_values))

    def reserve_shortfall_mw(self, arrays: Arrays, profile_values: Array) -> Array:
        """Of spinning reserve, in each step."""
        offered_mw = self.power.headroom_mw(arrays, profile_values)
        if fuel := self._reserve_fuel(arrays, profile_values):
            fuel.back(held_up_mw(self._system, arrays))
            offered_mw = fuel.back(offered_mw)
        return self.power.reserve_shortfall_mw(arrays, offered_mw)

    def _gas_mwh(self, network: GasNetwork, arrays: Arrays, profile_values: Array) -> dict[str, float]:
        case = self._system.case
        mw = {
            "firm_gas_mwh": network.gas_load_mw(profile_values)[~case.cut_by_choice],
            "unserved_gas_mwh": firm_unserved_mw(case, arrays),
            "interrupted_gas_mwh": interrupted_mw(case, arrays),
            "gas_surplus_mwh": arrays["terminals.below_min_mw"],
        }
        if case.electric.any():
            mw["compressor_draw_mwh"] = arrays["compressors.draw_mw"]
            mw["lacking_drive_mwh"] = arrays.get("lacking_mw", np.zeros(1))
        drawn_mwh = np.maximum(network.initial_pipe_mwh - arrays["pipes.linepack_mwh"][:, -1:], 0)
        totals = {name: self._system.step_hours * np.sum(values) for name, values in mw.items()}
        return totals | {"linepack_drawn_mwh": drawn_mwh.sum()}

    def totals(self, arrays: Arrays, profile_values: Array, lost: bool | None = None) -> dict[str, float]:
        """The cost, its parts and some energy totals. Gas figures are NaN for a schedule that was not gas-checked.

        Unfuelled output is `lost` load, by default if more gas is shed than the tolerance.
        """
        hours = self._system.step_hours
        totals = self.power.totals(arrays, profile_values, self.reserve_shortfall_mw(arrays, profile_values))
        totals |= dict.fromkeys((*_GAS_COSTS, *_GAS_MWH), np.nan if self.gas else 0.0)
        if self.gas and "terminals.mw" in arrays:
            totals |= {"renomination": 0.0} | self.gas.costs(arrays)
            totals |= self._gas_mwh(self.gas.network, arrays, profile_values)
        totals |= {name: np.sum(arrays.get(f"{name}_cost", 0.0)) for name in _OWN_COSTS}
        totals["shed_mwh"] = hours * (arrays["units.gas_shed_mw"].sum() + arrays["power_to_gas.refused_mw"].sum())
        totals["unsafe"] = float(arrays.get("unsafe", False))
        totals["held_back_gas_mwh"] = float(arrays.get("held_back_mwh", 0.0))
        totals["unfuelled_mwh"] = hours * unfuelled_mw(arrays).sum()
        lost = sheds(totals) if lost is None else lost
        totals |= lost_load(self._system, arrays, profile_values, unfuelled_mw(arrays).sum(axis=0) if lost else 0.0)
        if lost:
            totals["unserved_power_mwh"] += totals["unfuelled_mwh"]
            totals["unserved_power"] += self._system.settings.unserved_cost * totals["unfuelled_mwh"]
        return {"cost": sum(totals[name] for name in COSTS)} | totals
