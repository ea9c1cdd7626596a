"""Interconnectors."""

from stochcgen.base.arrays import Arrays
from stochcgen.verify.record import POWER_MW, Record
from stochcgen.verify.units import Units

_TABLE = "interconnectors"


def check(record: Record, _units: Units) -> Arrays:
    if record.case.interconnectors.empty:
        return {}
    share = record.shares(_TABLE)
    export_mw = share * record.given(_TABLE, "export_max_mw")
    import_mw = share * record.given(_TABLE, "import_max_mw")
    record.within(_TABLE, "mw", -export_mw, import_mw, POWER_MW, "MW")
    price = record.given(_TABLE, "price") * record.profiles(record.case.interconnectors["price_profile"])
    return {"trade": price * record[_TABLE, "mw"]}
