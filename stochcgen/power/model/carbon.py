"""Emissions. The MILP pays for them with the fuel, in `FuelPrices`."""

from stochcgen.base.arrays import Arrays
from stochcgen.power.model.component import Component
from stochcgen.power.model.system import PowerSystem


def _tonnes(system: PowerSystem, arrays: Arrays) -> float:
    return system.step_hours * (system.given("units", "co2_t_per_mwh") * arrays["units.fuel_mw"]).sum()


def _cost(system: PowerSystem, arrays: Arrays) -> float:
    return system.settings.co2_price * _tonnes(system, arrays)


def _totals(system: PowerSystem, arrays: Arrays) -> dict[str, float]:
    return {"co2_t": _tonnes(system, arrays)} if system.given("units", "co2_t_per_mwh").any() else {}


CARBON = Component(costs={"carbon": _cost}, totals=_totals)
