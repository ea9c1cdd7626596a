"""From a sheet of text to a typed table whose rows still know their place in the file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stochcgen.base.errors import Problem, near_match
from stochcgen.case.defaults import frame_of
from stochcgen.case.gas_properties import mj_per_standard_m3
from stochcgen.case.reading.cells import SPACED_NUMBER, NumberStyle, parse_cell
from stochcgen.case.reading.gas_units import gas_units, is_volume
from stochcgen.case.reading.headers import Match, match_title, near_miss
from stochcgen.case.reading.sheet import INDEX, Findings, Sheet
from stochcgen.case.schema import Column
from stochcgen.case.settings import GasSettings

_UNLIKELY_RISE = 10  # in the cost of a start, from one hour off to two


@dataclass
class Table:
    """`frame` is indexed by row number. `faulty` holds the rows with a cell that could not be read."""

    file: str
    frame: pd.DataFrame
    findings: Findings
    header_row: int = 1
    faulty: set[int] = field(default_factory=set)
    missing: set[str] = field(default_factory=set)

    def error(self, row: int | None, column: str | None, message: str) -> None:
        self.findings.errors.append(Problem(message, self.file, row, column))

    def warn(self, row: int | None, column: str | None, message: str) -> None:
        self.findings.warnings.append(Problem(message, self.file, row, column))


def parse_table(sheet: Sheet, columns: Sequence[Column], findings: Findings, gas: GasSettings | None = None) -> Table:
    """Type the sheet's cells. Headers match however they are worded, and other columns are kept as text.

    In a table of `gas`, flows and amounts may be given by mass or by volume.
    """
    table = Table(sheet.file, pd.DataFrame(), findings, sheet.header_row)
    places, factors, extras = _match_header(sheet, columns, table, gas)
    numeric = [places[column.name] for column in columns if column.kind == "number" and column.name in places]
    style = NumberStyle((row[place] for row in sheet.rows for place in numeric), sheet.delimiter)
    data = {}
    for column in columns:
        values: list[object] = [None] * len(sheet.rows)
        if column.name in places:
            values = _parse_column(
                places[column.name], column, factors.get(column.name, (1.0, 0.0)), style, sheet, table
            )
        data[column.name] = np.array(values, float) if column.kind == "number" else np.fromiter(values, object)
    for place in extras:
        data[sheet.header[place]] = np.fromiter((row[place] for row in sheet.rows), object)
    table.frame = frame_of(data, pd.Index(sheet.numbers, dtype=int))
    return table


def _parse_column(
    place: int, column: Column, conversion: tuple[float, float], style: NumberStyle, sheet: Sheet, table: Table
) -> list[object]:
    known: dict[str, object] = {}
    values = []
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        if (cell := row[place]) not in known:
            try:
                known[cell] = parse_cell(cell, column, style, *conversion)
            except ValueError as error:
                table.error(number, column.name, str(error))
                table.faulty.add(number)
            else:
                if column.name == "startup_costs" and sheet.typed and SPACED_NUMBER.fullmatch(cell):
                    first, second, *more = (float(entry.replace(",", ".")) for entry in cell.split())
                    if second >= _UNLIKELY_RISE * first:
                        advice = f"write {''.join(cell.split())} for one number, or {first:.1f} to begin a list"
                        table.error(number, column.name, f"{cell!r} may be one number or a list: {advice}")
                    elif not more:
                        table.warn(
                            number, column.name, f"{cell!r} is read as a list; for one number, leave out the space"
                        )
        values.append(known.get(cell))
    return values


def _match_header(
    sheet: Sheet, columns: Sequence[Column], table: Table, gas: GasSettings | None
) -> tuple[dict[str, int], dict[str, tuple[float, float]], list[int]]:
    """Each column's place and what converts its unit; and the places of the columns that are not ours."""
    exact = {column.name.casefold(): column for column in columns}
    places: dict[str, int] = {}
    seen, others = set(), []
    for place, title in enumerate(sheet.header):
        if title.casefold() in seen:
            table.error(sheet.header_row, title, "the column appears twice")
        elif title.casefold() in exact:
            places[exact[title.casefold()].name] = place
        elif title != INDEX:
            others.append(place)
        seen.add(title.casefold())
    absent = [column for column in columns if column.name not in places]
    factors, extras, explained = {}, [], set()
    for place in others:
        title = sheet.header[place]
        if match := match_title(title, absent, gas_units(gas) if gas else None):
            if places.setdefault(match.column.name, place) != place:
                table.error(sheet.header_row, title, "the column appears twice")
            factors[match.column.name] = _conversion(match, title, table), match.offset
            if gas and is_volume(match.unit) and not gas.relative_density:
                heat = f"{mj_per_standard_m3(gas):.2f} MJ per standard m³"
                table.warn(
                    sheet.header_row, title, f"is converted at {heat}; for your own gas, set gas.relative_density"
                )
            continue
        meant = near_miss(title, absent) or exact.get(near_match(title, exact, cutoff=0.9) or "")
        if meant and title not in sheet.accepted:
            table.error(sheet.header_row, title, f"unknown column; did you mean {meant.name!r}?")
            explained.add(meant.name)
        else:
            hint = f"; did you mean {meant.name!r}?" if meant else ""
            table.warn(sheet.header_row, title, f"is not a column that stochcgen reads, and has no effect{hint}")
            extras.append(place)
    if sheet.header[:1] == [INDEX]:
        if "name" in exact and "name" not in places.keys() | explained:
            places["name"] = 0
        elif not all(row[0].isdigit() for row in sheet.rows):
            table.warn(sheet.header_row, "1", "has no header, and has no effect")
    table.missing = {column.name for column in columns if column.required and column.name not in places}
    if sheet.header:
        for name in sorted(table.missing - explained):
            table.error(sheet.header_row, name, "this required column is missing")
    return places, factors, extras


def _conversion(match: Match, title: str, table: Table) -> float:
    findings = table.findings
    findings.currency = findings.currency or match.currency
    if match.factor is None:
        message = f"{match.unit!r} is not a unit that is converted; give the values as {match.column.name}"
        table.error(table.header_row, title, message)
    elif match.currency not in ("", findings.currency):
        table.error(table.header_row, title, f"is in {match.currency}, but the case is in {findings.currency}")
    return match.factor or 1.0
