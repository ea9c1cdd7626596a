"""Plants that turn electricity into gas."""

from stochcgen.base.arrays import Array, Arrays
from stochcgen.verify.record import POWER_MW, Record
from stochcgen.verify.units import Units

_TABLE = "power_to_gas"


def made_mw(record: Record) -> Array:
    return record.given(_TABLE, "efficiency") * record[_TABLE, "mw"]


def check(record: Record, _units: Units) -> Arrays:
    record.within(_TABLE, "mw", 0, record.given(_TABLE, "p_max_mw"), POWER_MW, "MW")
    record.within(_TABLE, "refused_mw", 0, made_mw(record), POWER_MW, "MW")
    return {"variable": record.given(_TABLE, "variable_cost") * record[_TABLE, "mw"]}
