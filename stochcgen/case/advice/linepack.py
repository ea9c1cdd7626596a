"""Prices under which the value put on linepack misleads."""

from stochcgen.base.errors import Problem
from stochcgen.case.reading.table import Table
from stochcgen.case.settings import FILE, Settings


def warn_of_linepack_at_spot(settings: Settings, tables: dict[str, Table]) -> None:
    gas, profiles = settings.gas, tables["profiles"].frame
    varying = {name.casefold() for name in profiles if profiles[name].nunique() > 1}
    spot_varies = gas.spot_price and (gas.spot_price_profile or "").casefold() in varying
    if spot_varies and gas.linepack_valuation == "stepwise" and len(tables["pipes"].frame):
        message = (
            "varies, and each step's change in linepack is valued at it, which invents a profit from packing the pipes "
            'or cancels a real one; set linepack_valuation = "net" under [gas]'
        )
        tables["pipes"].findings.warnings.append(Problem(message, FILE, column="gas.spot_price_profile"))
