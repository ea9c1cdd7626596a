"""The cost of emissions."""

from stochcgen.base.arrays import Array, Arrays
from stochcgen.verify.record import Record
from stochcgen.verify.units import Units


def price(record: Record) -> Array:
    """Per MWh of each unit's fuel."""
    return record.case.settings.power.co2_price * record.given("units", "co2_t_per_mwh")


def check(record: Record, _units: Units) -> Arrays:
    return {"carbon": price(record) * record["units", "fuel_mw"]}
