"""From a file's bytes, or a data frame, to a header and rows of text: the one reader for every table."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet

from stochcgen.case.schema import MAX_COLUMNS, MAX_FILE_BYTES
from stochcgen.errors import InputError, Problem

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 30


@dataclass
class Findings:
    """What reading has turned up so far."""

    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)


@dataclass(frozen=True)
class Sheet:
    """A table as text. `numbers` are the rows' places in the file."""

    file: str
    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    header_row: int = 1
    delimiter: str = ","


def read_text(path: Path, findings: Findings) -> str:
    """A text file's contents, in whichever of the usual encodings it was saved."""
    try:
        _check_size(path)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", path.name)) from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(Problem("is a workbook or an archive, not text; save the sheet as CSV", path.name))
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    for candidate in (encoding, "cp1252") if encoding == "utf-8" else (encoding,):
        try:
            text = data.decode(candidate)
        except UnicodeDecodeError:
            continue
        if candidate == "cp1252":
            findings.warnings.append(Problem("is not UTF-8, and was read as Windows-1252", path.name))
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(Problem("is not text in UTF-8, UTF-16 or Windows-1252", path.name))


def _check_size(path: Path) -> None:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(Problem(f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB", path.name))


def read_sheet(path: Path, expected: Collection[str], max_rows: int, findings: Findings) -> Sheet:
    """Read a CSV or Parquet file. The header is the early row that holds most of the `expected` names."""
    if path.suffix.lower() == ".parquet":
        return _read_parquet(path, max_rows)
    text = read_text(path, findings)
    delimiter, header_row = _find_header(text, expected, path.name)
    records = _records(text, delimiter, path.name)
    header: list[str] = []
    for number, cells in records:
        if number == header_row:
            header = cells
            break
        if not cells[0].lower().startswith("sep="):
            findings.warnings.append(Problem("is above the header, and was skipped as a title", path.name, number))
    if len(header) > MAX_COLUMNS:
        raise InputError(Problem(f"has more than the limit of {MAX_COLUMNS:,} columns", path.name, header_row))
    body = list(itertools.islice(records, max_rows + 1))
    _check_rows(len(body), max_rows, path.name)
    named = [index for index, name in enumerate(header) if name]
    for number, cells in body:
        if len(cells) != len(named) or len(named) != len(header):
            cells[:] = _fit(cells, header, named, Problem("", path.name, number), findings)
    names = [header[index] for index in named]
    return Sheet(path.name, names, [cells for _, cells in body], [number for number, _ in body], header_row, delimiter)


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


def _check_rows(count: int, max_rows: int, file: str) -> None:
    if count > max_rows:
        raise InputError(Problem(f"has more than the limit of {max_rows:,} rows", file))


def _records(text: str, delimiter: str, file: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with their numbers."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, record in enumerate(reader, 1):
            cells = [clean(cell) for cell in record]
            if any(cell.count("\n") and cell.count(delimiter) >= max(1, len(cells)) for cell in cells):
                raise InputError(Problem("a quotation mark is never closed", file, number))
            if any(cells):
                yield number, cells
    except csv.Error as error:
        raise InputError(Problem(f"is not valid CSV: {error}", file, number + 1)) from None


def _find_header(text: str, expected: Collection[str], file: str) -> tuple[str, int]:
    candidates = []
    for delimiter in _DELIMITERS:
        try:
            for number, cells in itertools.islice(_records(text, delimiter, file), _HEADER_SEARCH_ROWS):
                known = len({cell.casefold() for cell in cells} & set(expected))
                candidates.append(((known, sum(map(bool, cells)), -number), delimiter, number))
        except InputError:
            continue  # a wrong delimiter can make quotes look unclosed; the right one reports it again
    if not candidates:
        raise InputError(Problem("has no header row", file))
    _, delimiter, number = max(candidates, key=lambda candidate: candidate[0])
    return delimiter, number


def clean(cell: str) -> str:
    """Trim a cell, and spell accents one way so that equal-looking names are equal."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell).replace("\xa0", " ")).strip()


def _read_parquet(path: Path, max_rows: int) -> Sheet:
    try:
        _check_size(path)
        _check_rows(pyarrow.parquet.read_metadata(path).num_rows, max_rows, path.name)
        return sheet_of(pd.read_parquet(path), path.name)
    except (OSError, ValueError, pyarrow.ArrowException) as error:
        raise InputError(Problem(f"is not a readable Parquet file: {error}", path.name)) from None


def sheet_of(frame: pd.DataFrame, file: str) -> Sheet:
    """A data frame as the text that its CSV file would hold. A named index counts as a column."""
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.copy().reset_index()
    rows = [[cell_text(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    return Sheet(file, [clean(str(name)) for name in frame.columns], rows, list(range(2, len(rows) + 2)))


def cell_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, tuple | list | np.ndarray):
        return " ".join(cell_text(entry) for entry in value)
    return "" if value is None or value is pd.NA or value is pd.NaT else clean(str(value))
