"""What a scenario costs, from its result columns."""

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.case.profiles import firm_unserved_mw
from stochcgen.coupling.adequacy import lost_load
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.gas.model import GasModel
from stochcgen.power.model.accounts import PowerAccounts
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
_GAS_MWH = ("unserved_gas_mwh", "gas_surplus_mwh")


def asked_mwh(totals: dict[str, float]) -> float:
    """The gas that a scenario asks the network to deliver or to take."""
    return totals["gas_for_power_mwh"] + totals.get("injected_gas_mwh", 0.0)


def sheds(totals: dict[str, float]) -> bool:
    """A compressor that needs more power than it draws counts too."""
    return bool(totals["shed_mwh"] > shed_tolerance_mwh(asked_mwh(totals)) or totals.get("lacking_drive_mwh"))


def unfuelled_mw(arrays: Arrays) -> Array:
    """The output whose gas was shed, as [unit, step]."""
    return arrays["units.mw"] * arrays["units.gas_shed_mw"] / np.maximum(arrays["units.fuel_mw"], 1e-9)


class Accountant:
    def __init__(self, system: PowerSystem, gas: GasModel | None) -> None:
        self._system, self.gas, self.power = system, gas, PowerAccounts(system)

    def completed(self, arrays: Arrays) -> Arrays:
        """With the columns that follow from the others, which `totals` needs."""
        return arrays | self._system.own.columns(arrays)

    def _gas_mwh(self, arrays: Arrays) -> dict[str, float]:
        case = self._system.case
        mw = {"unserved_gas_mwh": firm_unserved_mw(case, arrays), "gas_surplus_mwh": arrays["terminals.below_min_mw"]}
        if case.interruptible.any():
            mw["interrupted_gas_mwh"] = arrays["interruptions.mw"]
        if case.electric.any():
            mw["compressor_draw_mwh"], mw["lacking_drive_mwh"] = (
                arrays["compressors.draw_mw"],
                arrays.get("lacking_mw", np.zeros(1)),
            )
        return {name: self._system.step_hours * np.sum(values) for name, values in mw.items()}

    def totals(self, arrays: Arrays, profile_values: Array, lost: bool | None = None) -> dict[str, float]:
        """The cost, its parts and some energy totals. Gas figures are NaN for a schedule that was not gas-checked.

        Unfuelled output is `lost` load, by default if more gas is shed than the tolerance.
        """
        hours, totals = self._system.step_hours, self.power.totals(arrays, profile_values)
        totals |= dict.fromkeys((*_GAS_COSTS, *_GAS_MWH), np.nan if self.gas else 0.0)
        if self.gas and "terminals.mw" in arrays:
            totals |= {"renomination": 0.0} | self.gas.costs(arrays) | self._gas_mwh(arrays)
        totals |= {name: np.sum(arrays.get(f"{name}_cost", 0.0)) for name in _OWN_COSTS}
        totals["shed_mwh"] = hours * (arrays["units.gas_shed_mw"].sum() + arrays["power_to_gas.refused_mw"].sum())
        totals["unfuelled_mwh"] = hours * unfuelled_mw(arrays).sum()
        lost = sheds(totals) if lost is None else lost
        totals |= lost_load(self._system, arrays, profile_values, unfuelled_mw(arrays).sum(axis=0) if lost else 0.0)
        if lost:
            totals["unserved_power_mwh"] += totals["unfuelled_mwh"]
            totals["unserved_power"] += self._system.settings.unserved_cost * totals["unfuelled_mwh"]
        return {"cost": sum(totals[name] for name in COSTS)} | totals
