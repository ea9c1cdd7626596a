"""The units of the gas trade. Those of mass and volume depend on the case's gas."""

from stochcgen.case.gas_properties import mj_per_standard_m3
from stochcgen.case.settings import GasSettings

MMBTU_PER_MWH = 3.412141633
ENERGY_PER_MWH = {"mwh": 1.0, "mmbtu": MMBTU_PER_MWH, "therm": 10 * MMBTU_PER_MWH, "th": 10 * MMBTU_PER_MWH, "gj": 3.6}
_MMSCF_M3 = 28_316.846592 * 288.15 / 288.706  # a million cubic feet at 60 °F, in cubic metres at 15 °C
_VOLUMES_M3 = {"mcm": 1e6, "mscm": 1e6, "bcm": 1e9, "mmscf": _MMSCF_M3, "mmcf": _MMSCF_M3, "bcf": 1e3 * _MMSCF_M3}

Units = dict[str, dict[str, float]]  # for each ending of a column's name, the factors to it


def is_volume(unit: str) -> bool:
    return unit.lower().startswith(tuple(_VOLUMES_M3))


def gas_units(gas: GasSettings) -> Units:
    amounts = {name: m3 * mj_per_standard_m3(gas) / 3600 for name, m3 in _VOLUMES_M3.items()}
    daily = amounts | {"gwh": 1e3, "mwh": 1.0, "mmbtu": 1 / MMBTU_PER_MWH}
    flows = {f"{name}{per}": mwh / 24 for name, mwh in daily.items() for per in ("d", "day", "perday")}
    return {"mw": flows | {"kgs": gas.heating_value_mj_per_kg}, "mwh": amounts | {"mmbtu": 1 / MMBTU_PER_MWH}}
