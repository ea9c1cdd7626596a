"""Fuel from a unit's own tank."""

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.verify.record import POWER_MW, Record
from stochcgen.verify.units import Units


def check(record: Record, _units: Units) -> Arrays:
    price, backup = record.given("units", "backup_fuel_price"), record["units", "backup_fuel_mw"]
    most = ~np.isnan(price) * (record["units", "fuel_mw"] - record["units", "gas_shed_mw"])
    record.within("units", "backup_fuel_mw", 0, most, POWER_MW, "MW")
    overdrawn = record.hours * backup.sum(axis=2, keepdims=True) - record.given("units", "backup_fuel_mwh")
    record.at_most("takes more than its tank holds", "units", overdrawn, POWER_MW, "MWh", record.case.steps)
    return {"fuel": np.nan_to_num(price) * backup}
