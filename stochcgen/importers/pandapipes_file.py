"""pandapipes' JSON, read as plain data: its tables, as the columns that are used, and its gas."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.case.gas_mixtures import KELVIN_AT_0_C
from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import read_text
from stochcgen.importers.common import Notes
from stochcgen.importers.fields import Audit
from stochcgen.importers.pandapipes_fields import FLUID, NET, OPTIONS, PANDAPIPES

SEA_LEVEL_BAR = 1.01325
_AIR_KG_PER_M3 = 1.2929  # at 0 °C and one atmosphere
_USUAL_VISCOSITY = 1.1e-5
_MJ_PER_KWH = 3.6
_FRICTION_MODELS = ("nikuradse", "colebrook", "swamee")

Property = Callable[[Any], Array]


@dataclass(frozen=True)
class Fluid:
    """`compressibility` is a function of the absolute pressure in bar, and `viscosity` of the temperature."""

    name: str
    normal_kg_per_m3: float
    compressibility: Property
    viscosity: Property
    mj_per_kg: float | None

    @property
    def relative_density(self) -> float:
        return self.normal_kg_per_m3 / _AIR_KG_PER_M3

    def speed_squared(self, bar: Array, kelvin: Array) -> Array:
        """The pressure over the density, in m²/s²."""
        return self.compressibility(bar) * 1e5 * SEA_LEVEL_BAR * kelvin / (self.normal_kg_per_m3 * KELVIN_AT_0_C)


class Cells(dict[str, Any]):
    """A row without its blank cells. One that is asked for and is blank is bad input."""

    def __init__(self, cells: dict[str, Any], file: str, table: str, index: int) -> None:
        super().__init__(cells)
        self.file = file
        self.table = table
        self.index = index
        self.name = f"{table} {index}"

    def __missing__(self, column: str) -> Any:
        raise self.error(column, "needs a value")

    def error(self, column: str, message: str) -> InputError:
        return InputError(Problem(message, self.file, column=column, component=f"{self.table} {self.index}"))

    def number(self, column: str, default: float | None = None, above: float = -math.inf) -> float:
        value = self[column] if default is None else self.get(column, default)
        if not isinstance(value, int | float) or not above < value < math.inf:
            raise self.error(column, "must be a number" + (f" above {above:g}" if above > -math.inf else ""))
        return float(value)


class PandapipesFile:
    def __init__(self, path: Path, notes: Notes) -> None:
        self.name = path.name
        audit = Audit(PANDAPIPES)
        self._tables: dict[str, list[Cells]] = {}
        entries = {}
        for key, entry in _unwrapped(json.loads(read_text(path, Findings()))).items():
            if key.startswith(("res_", "_")):  # what pandapipes worked out from the rest
                continue
            if isinstance(entry, dict) and entry.get("_class") in ("DataFrame", "GeoDataFrame"):
                self._read_table(key, _unwrapped(entry), audit)
            elif audit.reads_field(NET, key, path.name, entry):
                entries[key] = entry

        self.fluid = _fluid(_unwrapped(entries["fluid"]), audit, notes)
        options = audit.used_cells(OPTIONS, path.name, entries.get(OPTIONS) or {})
        self.friction_model = _friction_model(str(options.get("friction_model", "nikuradse")))
        self._pump_types = (entries.get("std_types") or entries.get("std_type") or {}).get("pump", {})
        audit.write_notes(notes)

    def table(self, name: str) -> list[Cells]:
        return self._tables.get(name, [])

    def pump_curve(self, pump: Cells) -> list[float]:
        """The polynomial that gives a pump's lift in bar from its flow in m³/h, from the highest power down."""
        if pump["std_type"] not in self._pump_types:
            raise pump.error("std_type", f"{pump['std_type']!r} is not one of the file's types of pump")
        return _numbers(_unwrapped(self._pump_types[pump["std_type"]])["reg_par"]).tolist()

    def _read_table(self, table: str, frame: dict[str, Any], audit: Audit) -> None:
        rows = []
        for index, values in zip(frame.get("index", ()), frame.get("data", ()), strict=True):
            if table not in PANDAPIPES and "to_junction" in frame["columns"]:
                raise ValueError(f"its table {table} joins junctions, in a way that the importer does not know")
            if audit.reads_element(table, str(index)):
                given = {column: cell for column, cell in zip(frame["columns"], values, strict=True) if _is_given(cell)}
                rows.append(Cells(audit.used_cells(table, str(index), given), self.name, table, index))
        _name_rows(table, rows)
        self._tables[table] = rows


def _is_given(cell: Any) -> bool:
    return cell is not None and not (isinstance(cell, float) and math.isnan(cell))


def _name_rows(table: str, rows: list[Cells]) -> None:
    """Use the file's names if they tell the rows apart. Any but a junction's or a pipe's starts with its table's."""
    names = [str(row.get("name", "")).strip() for row in rows]
    if len(set(names)) < len(names):
        return
    for row, name in zip(rows, names, strict=True):
        if name:
            row.name = name if table in ("junction", "pipe") else f"{table} {name}"


def _unwrapped(entry: Any) -> Any:
    """pandapipes wraps each object with the name of its class, and often as JSON text of its own."""
    if not (isinstance(entry, dict) and "_object" in entry):
        return entry
    return json.loads(entry["_object"]) if isinstance(entry["_object"], str) else entry["_object"]


def _numbers(entry: Any) -> Array:
    content = _unwrapped(entry)
    return np.array([_unwrapped(cell) for cell in content] if isinstance(content, list) else [content], dtype=float)


def _friction_model(text: str) -> str:
    for model in _FRICTION_MODELS:
        if text.lower().startswith(model):
            return model
    raise ValueError(f"its friction_model {text[:40]!r} is none of Nikuradse's, Colebrook's and Swamee and Jain's")


def _fluid(fluid: dict[str, Any], audit: Audit, notes: Notes) -> Fluid:
    if not fluid["is_gas"]:
        raise ValueError(f"its fluid, {fluid['name']}, is not a gas")
    stored = audit.used_cells(FLUID, fluid["name"], fluid["all_properties"])
    properties = {name: _property(name, _unwrapped(entry)) for name, entry in stored.items()}
    if "viscosity" not in properties:
        properties["viscosity"] = _property("viscosity", {"value": _USUAL_VISCOSITY})
        notes.assumed(f"a viscosity of {_USUAL_VISCOSITY} Pa s")

    mj_per_kg = None
    for key, words in (("hhv", "higher"), ("lhv", "lower")):
        if key in properties and mj_per_kg is None:
            mj_per_kg = round(_MJ_PER_KWH * float(properties[key](KELVIN_AT_0_C)), 4)
            notes.assumed(f"energy is counted at the {words} heating value of {fluid['name']}, {mj_per_kg:.4g} MJ/kg")
    density = float(properties["density"](KELVIN_AT_0_C))
    return Fluid(fluid["name"], density, properties["compressibility"], properties["viscosity"], mj_per_kg)


def _property(name: str, stored: dict[str, Any]) -> Property:
    """A table of values, Sutherland's law, a straight line or a constant."""
    if "x" in stored:
        points, first = np.unique(_numbers(stored["x"]), return_index=True)
        spline: Property = make_interp_spline(points, _numbers(stored["y"])[first], k=1)
        return spline
    if "t_sutherland" in stored:
        at_reference, reference_k, constant_k = (_numbers(stored[key])[0] for key in ("eta0", "t0", "t_sutherland"))
        return lambda k: at_reference * (reference_k + constant_k) / (k + constant_k) * (k / reference_k) ** 1.5
    if "slope" in stored:
        return np.polynomial.Polynomial([_numbers(stored["offset"])[0], _numbers(stored["slope"])[0]])
    if "value" in stored:
        return np.polynomial.Polynomial(_numbers(stored["value"])[:1])
    raise ValueError(f"the {name} of its fluid is not a constant, a straight line, a table or Sutherland's law")
