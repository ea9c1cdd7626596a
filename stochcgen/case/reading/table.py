"""From a sheet of text to a typed table whose rows still know their place in the file."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from stochcgen.case.reading.cells import NumberStyle, parse_cell
from stochcgen.case.reading.sheet import Findings, Sheet
from stochcgen.case.schema import Column
from stochcgen.errors import Problem, near_match

_DTYPES = {"text": object, "number": float, "flag": object, "numbers": object}
_UNIT_SUFFIX = re.compile(r"(mwperh|mwh|mw|bar|km|pu|h|m)$")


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


def parse_table(sheet: Sheet, columns: Sequence[Column], findings: Findings) -> Table:
    """Type the sheet's cells. Headers match in any letter case, and other columns are kept as text."""
    table = Table(sheet.file, pd.DataFrame(), findings, sheet.header_row)
    places, extras = _match_header(sheet, columns, table)
    numeric = [places[column.name] for column in columns if column.kind == "number" and column.name in places]
    style = NumberStyle((row[place] for row in sheet.rows for place in numeric), sheet.delimiter)
    data = {}
    for column in columns:
        values: list[object] = [None] * len(sheet.rows)
        if column.name in places:
            values = _parse_column((row[places[column.name]] for row in sheet.rows), column, style, sheet, table)
        data[column.name] = pd.Series(values, index=sheet.numbers, dtype=_DTYPES[column.kind])
    for place in extras:
        data[sheet.header[place]] = pd.Series([row[place] for row in sheet.rows], index=sheet.numbers, dtype=object)
    table.frame = pd.DataFrame(data, index=sheet.numbers)
    return table


def _parse_column(cells: Iterable[str], column: Column, style: NumberStyle, sheet: Sheet, table: Table) -> list[object]:
    known: dict[str, object] = {}
    values = []
    for number, cell in zip(sheet.numbers, cells, strict=True):
        if cell not in known:
            try:
                known[cell] = parse_cell(cell, column, style)
            except ValueError as error:
                table.error(number, column.name, str(error))
                table.faulty.add(number)
        values.append(known.get(cell))
    return values


def _match_header(sheet: Sheet, columns: Sequence[Column], table: Table) -> tuple[dict[str, int], list[int]]:
    names = {column.name.casefold(): column.name for column in columns}
    places: dict[str, int] = {}
    seen, others = set(), []
    for place, title in enumerate(sheet.header):
        if title.casefold() in seen:
            table.error(sheet.header_row, title, "the column appears twice")
        elif title.casefold() in names:
            places[names[title.casefold()]] = place
        else:
            others.append(place)
        seen.add(title.casefold())
    absent = [column.name for column in columns if column.name not in places]
    extras, explained = [], set()
    for place in others:
        title = sheet.header[place]
        if meant := _near_miss(title, absent) or near_match(title, names.values(), cutoff=0.9):
            table.error(sheet.header_row, title, f"unknown column; did you mean {meant!r}?")
            explained.add(meant)
        else:
            table.warn(sheet.header_row, title, "is not a column that stochcgen reads, and has no effect")
            extras.append(place)
    table.missing = {column.name for column in columns if column.required and column.name in absent}
    if sheet.header:
        for name in sorted(table.missing - explained):
            table.error(sheet.header_row, name, "this required column is missing")
    return places, extras


def _near_miss(title: str, names: list[str]) -> str | None:
    """The column that a title mistypes, or names without its unit or with another one."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text.casefold())

    for name in names:
        stem = _UNIT_SUFFIX.sub("", letters(name)) if "_" in name else name
        rest = letters(title).removeprefix(stem)
        if letters(title) == letters(name) or (len(stem) > 3 and rest != letters(title) and len(rest) <= 3):
            return name
    return near_match(title, [name for name in names if len(name) > 1], cutoff=0.75)
