"""Which column a header names, however it is worded, and in what unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from stochcgen.base.errors import near_match
from stochcgen.case.reading.gas_units import ENERGY_PER_MWH, Units
from stochcgen.case.schema import Column

_POWER = {"mw": 1.0, "kw": 1e-3, "gw": 1e3, "w": 1e-6}
_PSI, _ATMOSPHERE_BAR = 0.0689475729, 1.01325
_GAUGE = {"barg": 1, "psig": _PSI, "kpag": 0.01, "mpag": 10}
# For each ending of a column's name: the units that are converted to it. A longer ending comes before its own tail.
_UNITS: dict[str, dict[str, float]] = {
    "mw_per_h": {
        f"{power}{per}{time}": size * often
        for power, size in _POWER.items()
        for per in ("", "per")
        for time, often in (("h", 1), ("hr", 1), ("hour", 1), ("min", 60), ("minute", 60))
        if per or time != "h"
    }
    | {f"{power}/h": size for power, size in _POWER.items()},
    "per_h": {},
    "mwh": {"mwh": 1, "kwh": 1e-3, "gwh": 1e3, "twh": 1e6},
    "mw": _POWER,
    "bar": {"bar": 1, "bara": 1, "pa": 1e-5, "kpa": 0.01, "mpa": 10, "psia": _PSI, "psi": _PSI} | _GAUGE,
    "km": {"km": 1, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "miles": 1.609344},
    "pu": {"pu": 1},
    "h": {"h": 1, "hr": 1, "hrs": 1, "hour": 1, "hours": 1, "min": 1 / 60, "minutes": 1 / 60, "days": 24},
    "m": {"m": 1, "cm": 0.01, "mm": 1e-3, "in": 0.0254, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048},
    "mm": {"mm": 1, "m": 1e3, "um": 1e-3, "μm": 1e-3, "in": 25.4, "inch": 25.4, "inches": 25.4},
}
_PLAIN = {"": 1.0, "pu": 1.0}
_BRACKET = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_MONEY = re.compile(r"([A-Z]{3}|[£$€¥]|p(?=\s*(?:/|per )))?\s*(?:(?:/|per )\s*(\w+))?")
_SYMBOLS = {"£": "GBP", "p": "GBP", "€": "EUR"}


class Match(NamedTuple):
    """Times `factor`, plus `offset`, a cell is in the column's own unit. Without a factor it cannot be converted."""

    column: Column
    factor: float | None = 1.0
    unit: str = ""
    currency: str = ""
    offset: float = 0.0


def letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def currency_code(text: str) -> str:
    """A three-letter code, or nothing where the text does not say which currency it is."""
    return _SYMBOLS.get(text, text.upper() if re.fullmatch("[A-Za-z]{3}", text) else "")


def _split(column: Column) -> tuple[str, str]:
    """The letters of a column's name without its unit, and that unit."""
    unit = next((unit for unit in _UNITS if f"_{column.name}".endswith(f"_{unit}")), "")
    return letters(column.name.removesuffix(unit)) or letters(column.name), unit


def match_title(title: str, columns: Iterable[Column], more: Units | None = None) -> Match | None:
    """The column that a title names with spaces or hyphens for underscores, or with its unit in brackets."""
    found, columns = _BRACKET.fullmatch(title), list(columns)
    for column in columns:
        if found and letters(found[1]) in (_split(column)[0], letters(column.name)):
            return in_unit(column, found[2].strip(), more)
        if letters(title) == letters(column.name) and "%" not in title:
            return Match(column)
    for column in columns:  # the unit may take the place of the name's own, as in p_min_barg
        stem, own = _split(column)
        unit = letters(title).removeprefix(stem)
        if letters(title) != unit and unit in (*_GAUGE, "psi", "psia", *(more or {}).get(own, ())):
            return match if (match := in_unit(column, unit, more)).factor else None
    return None


def in_unit(column: Column, unit: str, more: Units | None = None) -> Match:
    """`more` has further units that this table may use."""
    if column.kind in ("text", "flag") or column.name in ("x", "y"):
        return Match(column)
    own = _split(column)[1]
    if own in ("", "per_h") and re.search("cost|price", column.name):
        per = ("h",) if own else ("start", "stop", "") if column.name.startswith(("startup", "shutdown")) else ("mwh",)
        factors = ENERGY_PER_MWH if per == ("mwh",) else dict.fromkeys(per, 1.0)
        money = _MONEY.fullmatch(unit)
        if not money or not (factor := (factors | {"": 1.0}).get((money[2] or "").lower())):
            return Match(column, None, unit)
        return Match(column, factor / (100 if money[1] == "p" else 1), unit, currency_code(money[1] or ""))
    if not own and unit.lower() in ("%", "per cent", "percent"):
        return Match(column, 0.01, unit)
    key = unit.lower().replace(" ", "")
    known = _UNITS[own] | (more or {}).get(own, {}) if own else _PLAIN
    factor = known.get(key, known.get(letters(key) if own != "mwh" or "/" not in key else key))
    return Match(column, factor, unit, offset=_ATMOSPHERE_BAR * (letters(key) in _GAUGE))


def near_miss(title: str, columns: Iterable[Column]) -> Column | None:
    """The column that a title mistypes, or names without its unit or with another one."""
    by_name = {column.name: column for column in columns}
    for column in by_name.values():
        stem, unit = _split(column)
        rest = letters(title).removeprefix(stem)
        if len(stem) > 3 and rest != letters(title) and (len(rest) <= 3 or rest in _UNITS.get(unit, ())):
            return column
    return by_name.get(near_match(title, [name for name in by_name if len(name) > 1], cutoff=0.75) or "")
