"""A matgas file's tables, as the columns that are used and with their numbers in SI units."""

import math
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem
from stochcgen.importers.common import Notes
from stochcgen.importers.fields import Audit
from stochcgen.importers.gas_tables import Row, Rows
from stochcgen.importers.matgas_fields import COLUMN_ORDER, EARLIER_STORAGE, MATGAS, PARAMETERS
from stochcgen.importers.matlab import Block, label, read_blocks, records

_UNLIMITED = 1e15  # files write 1e30 or 1e100 for no limit
_AIR_KG_PER_MOL = 0.02896
_ATMOSPHERE_PA = 101_325.0
_M3_PER_CUBIC_FOOT = 0.0283168
_SECONDS_PER_DAY = 86_400
_NUMBERS_WITH_WELLS = 16  # that start each row of the storage table, since GasModels has had wells
_JUNCTION_COLUMNS = ("junction_id", "fr_junction", "to_junction")
_TABLES = [name for name in COLUMN_ORDER if name != EARLIER_STORAGE]


class MatgasFile:
    """`density` is the gas's, relative to air. `mj_per_kg` is its heating value, if the file gives one."""

    def __init__(self, path: Path, notes: Notes) -> None:
        self.name = path.name
        self._notes = notes
        self._audit = Audit(MATGAS)
        blocks = read_blocks(path)
        if "mgc.junction" not in blocks:
            raise InputError(Problem("has no mgc.junction table", path.name))
        notes.left_out("assignments that are not to mgc", [name for name in blocks if not name.startswith("mgc.")])
        self._blocks = {name.removeprefix("mgc."): block for name, block in blocks.items() if name.startswith("mgc.")}

        self._parameters = self._read_parameters()
        self._read_gas()
        self._to_si = self._read_units()
        self._in_service: dict[str, bool] = {}  # of each junction
        self._tables = {name: self._read_table(name) for name in _TABLES}
        self._audit.write_notes(notes)

    def table(self, name: str) -> Rows:
        """A table's rows that are in service, with ids as names."""
        return self._tables[name]

    def _read_parameters(self) -> dict[str, Any]:
        """The assignments that are neither a table that is used, nor further columns of one."""
        parameters = {}
        for name, block in self._blocks.items():
            if name in _TABLES or _extended_table(name) in self._blocks or not block.rows:
                continue
            if name in MATGAS:
                for row in block.rows:
                    self._audit.reads_element(name, label(row[0]))
            elif self._audit.reads_field(PARAMETERS, name, self.name, block.value):
                parameters[name] = block.value
        return parameters

    def _parameter(self, name: str, default: float | None = None) -> float:
        if name not in self._parameters and default is not None:
            return default
        if name not in self._parameters:
            raise InputError(Problem(f"needs mgc.{name}", self.name))
        value = self._parameters[name]
        if not isinstance(value, float) or not 0 < value < math.inf:
            raise InputError(Problem(f"mgc.{name} must be a number above 0", self.name, self._blocks[name].line))
        return value

    def _read_gas(self) -> None:
        molar_mass = self._parameter("gas_molar_mass", self._parameter("gas_specific_gravity", 0.6) * _AIR_KG_PER_MOL)
        self.density = molar_mass / _AIR_KG_PER_MOL
        self._ideal_speed_squared = self._parameter("R", 8.314) * self._parameter("temperature", 288.706) / molar_mass
        self.sound_speed = self._parameter("sound_speed", math.sqrt(self._ideal_speed_squared))
        if "sound_speed" not in self._parameters:
            self._notes.assumed(
                f"sound_speed is {self.sound_speed:.1f} m/s, as in GasModels.jl: "
                "√(R·T/M), without compressibility_factor"
            )

        self._per_unit = bool(self._parameters.get("is_per_unit", self._parameters.get("per_unit")))
        self.base_flow = self._parameter("base_flow") if self._parameters.get("base_flow") or self._per_unit else 1.0
        self.mj_per_kg: float | None = None
        if self._parameters.get("energy_factor") and self._parameters.get("standard_density"):
            m3_per_joule = self._parameter("energy_factor") * (self.base_flow if self._per_unit else 1.0)
            self.mj_per_kg = 1e-6 / (m3_per_joule * self._parameter("standard_density"))

    def _read_units(self) -> dict[str, float]:
        """For each unit of the list of fields, what one of this file's comes to."""
        system = str(self._parameters.get("units", "si")).lower()
        if system == "si":
            to_si = dict.fromkeys(("Pa", "m", "m, or inches", "kg/s", "kg", "W"), 1.0)
        elif system in ("usc", "us", "english"):  # psi, miles, inches, million standard cubic feet, and horsepower
            kg = 1e6 * _M3_PER_CUBIC_FOOT * _ATMOSPHERE_PA / self._ideal_speed_squared
            to_si = {"Pa": 6894.75729, "m": 1609.344, "m, or inches": 0.0254, "W": 745.7}
            to_si |= {"kg": kg, "kg/s": kg / _SECONDS_PER_DAY}
            self._notes.assumed(
                f"a million standard cubic feet is {kg:,.0f} kg, at one atmosphere and the file's temperature"
            )
        else:
            line = self._blocks["units"].line
            raise InputError(Problem(f"units must be 'si' or 'usc', not {system!r}", self.name, line))
        if not self._per_unit:
            return to_si

        to_si["Pa"] *= self._parameter("base_pressure")
        to_si["m"] *= self._parameter("base_length")
        to_si["kg/s"] *= self.base_flow
        to_si["W"] = to_si["kg/s"]  # GasModels scales a power as it does a flow
        seconds = self._parameter("base_time", to_si["m"] / self.sound_speed)
        to_si["kg"] = to_si["kg/s"] * seconds
        if "base_time" not in self._parameters and "storage" in self._blocks:
            self._notes.assumed(f"base_time is {seconds:.4g} s, as in GasModels.jl: base_length over sound_speed")
        return to_si

    def _read_table(self, name: str) -> Rows:
        block = self._blocks.get(name)
        if block is None:
            return []
        kind = EARLIER_STORAGE if name == "storage" and _lacks_wells(block) else name
        kept = []
        out_of_service = []
        ids = set()
        for line, cells in zip(block.lines, self._named_cells(name, kind), strict=True):
            row = cells | {key: label(cells[key]) for key in ("id", *_JUNCTION_COLUMNS) if key in cells}
            if row["id"] in ids:
                raise InputError(Problem(f"the id {row['id']} is used twice in mgc.{name}", self.name, line, "id"))
            ids.add(row["id"])
            in_service = self._joins_live_junctions(row, line) and row.get("status", 1) != 0
            if name == "junction":
                self._in_service[row["id"]] = in_service
            if in_service:
                kept.append(self._in_si(kind, self._audit.used_cells(kind, row["id"], row), line))
            else:
                out_of_service.append(row["id"])
        self._notes.left_out(f"rows of mgc.{name} that are out of service", out_of_service)
        return kept

    def _named_cells(self, name: str, kind: str) -> Rows:
        """A table's rows by column, with the columns that tables such as `mgc.pipe_data` add."""
        block = self._blocks[name]
        required, last = COLUMN_ORDER[kind]
        titles = list(MATGAS[kind].fields)
        titles = titles[: titles.index(last) + 1]
        if set(titles[:required]) <= set(block.titles):
            required = 1 + max(block.titles.index(title) for title in titles[:required])
            titles = block.titles
        records(block, titles, required, self.name)  # which refuses a row that lacks a number
        rows = [_by_title(titles, cells, name) for cells in block.rows]

        for further_name, further in self._blocks.items():
            if _extended_table(further_name) != name:
                continue
            if len(further.rows) != len(rows):
                message = f"mgc.{further_name} has {len(further.rows)} rows, and mgc.{name} has {len(rows)}"
                raise InputError(Problem(message, self.name, further.line))
            for row, cells in zip(rows, further.rows, strict=True):
                row |= _by_title(further.titles, cells, further_name)
        return rows

    def _joins_live_junctions(self, row: Row, line: int) -> bool:
        columns = [column for column in _JUNCTION_COLUMNS if column in row]
        for column in columns:
            if row[column] not in self._in_service:
                raise InputError(Problem(f"unknown junction {row[column]}", self.name, line, column))
        return all(self._in_service[row[column]] for column in columns)

    def _in_si(self, kind: str, row: Row, line: int) -> Row:
        for column, value in row.items():
            factor = self._to_si.get(MATGAS[kind].fields[column].unit)
            if factor is None:
                continue
            if not isinstance(value, float) or math.isnan(value):
                raise InputError(Problem("needs a number", self.name, line, column))
            row[column] = value * factor if abs(value) < _UNLIMITED else math.copysign(math.inf, value)
        return row


def _extended_table(name: str) -> str | None:
    """The table to which a table of this name adds columns."""
    return next((table for table in _TABLES if name.startswith(f"{table}_")), None)


def _by_title(titles: list[str], cells: list[Any], table: str) -> Row:
    unnamed = [f"column {number + 1} in mgc.{table}" for number in range(len(titles), len(cells))]
    return dict(zip([*titles, *unnamed], cells, strict=False))


def _lacks_wells(storage: Block) -> bool:
    if {"id", "junction_id"} <= set(storage.titles) or not storage.rows:
        return False
    numbers = [cell for cell in storage.rows[0][:_NUMBERS_WITH_WELLS] if isinstance(cell, float)]
    return len(numbers) < _NUMBERS_WITH_WELLS
