"""Emissions. The MILP pays for them with the fuel, in `FuelPrices`."""

from stochcgen.base.arrays import Arrays
from stochcgen.power.model.component import Component
from stochcgen.power.model.system import PowerSystem


def _totals(system: PowerSystem, arrays: Arrays) -> dict[str, float]:
    rates = system.given("units", "co2_t_per_mwh")
    tonnes = system.step_hours * (rates * arrays["units.fuel_mw"]).sum()
    return {"carbon": system.settings.co2_price * tonnes, "co2_t": tonnes} if rates.any() else {}


CARBON = Component(totals=_totals)
