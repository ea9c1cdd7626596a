"""A table as a header and rows of text, whatever it was read from."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.reading.headers import letters
from stochcgen.case.schema import MAX_COLUMNS

INDEX = "(index)"  # the title given to a first column that has none, as pandas and R write it
HEADER_SEARCH_ROWS = 30

Records = Iterator[tuple[int, list[str]]]  # the rows that are not empty, with their numbers


@dataclass
class Findings:
    """What reading has turned up so far."""

    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    currency: str = ""


@dataclass(frozen=True)
class Sheet:
    """A table as text. `numbers` are the rows' places in the file."""

    file: str
    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    header_row: int = 1
    delimiter: str = ","
    typed: bool = True  # by a person, so that a list may be one number with spaces in it
    accepted: frozenset[str] = frozenset()  # titles that passed an earlier check, and so count as no mistyping


def header_score(number: int, cells: list[str], expected: Collection[str]) -> tuple[int, int, int, int]:
    """The header is the early row with most of the `expected` names, or else most words. An index has no title."""
    known = {letters(cell) for cell in cells} & {letters(name) for name in expected}
    words = sum(not re.match(r"[\d+.-]|$", cell) for cell in cells) + (not cells[0])
    return len(known), words, -number, sum(map(bool, cells))


def check_size(file: str, rows: int, max_rows: int, columns: int = 0) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(Problem(f"has more than the limit of {MAX_COLUMNS:,} columns", file))
    if rows > max_rows:
        raise InputError(Problem(f"has more than the limit of {max_rows:,} rows", file))


def collect(
    file: str, records: Records, header_row: int, max_rows: int, findings: Findings, delimiter: str = ","
) -> Sheet:
    header: list[str] = []
    for number, cells in records:
        if number == header_row:
            header = cells
            break
        if not cells[0].lower().startswith("sep="):
            findings.warnings.append(Problem("is above the header, and was skipped as a title", file, number))
    check_size(file, 0, max_rows, len(header))
    body = list(itertools.islice(records, max_rows + 1))
    check_size(file, len(body), max_rows)
    if body and header[0] in ("", "Unnamed: 0") and all(cells[0] for _, cells in body):
        header[0] = INDEX
    named = [index for index, name in enumerate(header) if name]
    for number, cells in body:
        if len(cells) != len(named) or len(named) != len(header):
            cells[:] = _fit(cells, header, named, Problem("", file, number), findings)
    names = [header[index] for index in named]
    return Sheet(file, names, [cells for _, cells in body], [number for number, _ in body], header_row, delimiter)


def _fit(cells: list[str], header: list[str], named: list[int], place: Problem, findings: Findings) -> list[str]:
    """The cells under named columns. A value under no name is an error: the row's cells may have shifted."""
    for index, cell in enumerate(cells):
        if cell and (index >= len(header) or not header[index]):
            message = f"{cell[:40]!r} is under no header; is there an unquoted separator or decimal comma in the row?"
            findings.errors.append(Problem(message, place.file, place.row, str(index + 1)))
            break
    if len(cells) <= named[-1]:
        message = "the row ends before this column; the rest was read as blank"
        findings.warnings.append(Problem(message, place.file, place.row, header[len(cells)]))
    return [cells[index] if index < len(cells) else "" for index in named]


def clean(cell: str) -> str:
    """Trim a cell, and spell accents one way so that equal-looking names are equal."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell).replace("\xa0", " ")).strip()


def sheet_of(frame: pd.DataFrame, file: str) -> Sheet:
    """A data frame as the text that its CSV file would hold. A named index counts as a column."""
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.copy().reset_index()
    rows = [[cell_text(value) for value in row] for row in frame.to_numpy(object)]
    return Sheet(file, [clean(str(name)) for name in frame.columns], rows, list(range(2, len(rows) + 2)), typed=False)


def cell_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, tuple | list | np.ndarray):
        return " ".join(cell_text(entry) for entry in value)
    return "" if value is None or value is pd.NA or value is pd.NaT else clean(str(value))
