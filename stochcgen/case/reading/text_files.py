"""Read text, CSV and Parquet files. One that is past a limit is refused before it is loaded."""

import contextlib
import csv
import io
import itertools
import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow
import pyarrow.parquet

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.reading.sheet import (
    HEADER_SEARCH_ROWS,
    Findings,
    Records,
    Sheet,
    check_size,
    clean,
    collect,
    header_score,
    sheet_of,
)
from stochcgen.case.schema import MAX_FILE_BYTES

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

# By preference. The library's own goes by the look of the words, and would garble a short file with a name like Évry.
_ENCODINGS = {"ascii": 0, "utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2}
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITERS = ",;\t|"
_CHUNK = 1 << 20
_FENCE = re.compile(r"\A```\w*|(?<=[\r\n])```(?=\s*\Z)")  # round text that was copied from Markdown
_FILLED_LINE = re.compile(r'[^\s,;|"\x1a][^\n]*')


@contextlib.contextmanager
def opening(path: Path) -> Iterator[None]:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(Problem(f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB", path.name))
        yield
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror or error}", path.name)) from None


def _decoded(data: bytes, file: str) -> "CharsetMatch":
    """The text and its encoding. A table of figures looks like noise beside prose, so no threshold is set on that."""
    import charset_normalizer  # here, as actors read no text

    if data.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(Problem("is a workbook or an archive, not text; save the sheet as CSV", file))
    readings = charset_normalizer.from_bytes(
        data, cp_isolation=list(_ENCODINGS), threshold=math.inf, preemptive_behaviour=False
    )
    texts = [reading for reading in readings if "\0" not in str(reading)]
    if not texts:
        raise InputError(Problem("is not text in UTF-8, UTF-16 or Windows-1252", file))
    return min(texts, key=lambda text: _ENCODINGS[text.encoding])


def read_text(path: Path, findings: Findings) -> str:
    """A text file's contents, in whichever of the usual encodings it was saved."""
    with opening(path):
        decoded = _decoded(path.read_bytes(), path.name)
    if decoded.encoding == "cp1252":
        findings.warnings.append(Problem("is not UTF-8, and was read as Windows-1252", path.name))
    return _FENCE.sub("", str(decoded).lstrip("\ufeff").rstrip("\x1a"))


def _first_lines(path: Path) -> bytes:
    """The start of a large file, cut at a line's end so that no character is split."""
    with path.open("rb") as file:
        data = file.read(_CHUNK)
    end = data.rfind(b"\n")
    return data[: end + end % 2]  # an even count of bytes, as UTF-16 needs


def check_limits(path: Path, expected: Collection[str], max_rows: int) -> None:
    """Count a table's rows and columns without holding it in memory."""
    with opening(path):
        if path.suffix.lower() == ".parquet":
            with _as_parquet(path):
                facts = pyarrow.parquet.read_metadata(path)
            check_size(path.name, facts.num_rows, max_rows, facts.num_columns)
            return
        if path.stat().st_size < _CHUNK:
            return  # small enough to be judged once it is read
        with path.open(encoding=_decoded(_first_lines(path), path.name).encoding, errors="replace") as file:
            text = file.read(_CHUNK).lstrip("\ufeff")
            delimiter, header_row = _find_header(text, expected, path.name)
            above = list(itertools.takewhile(lambda row: row[0] <= header_row, _records(text, delimiter, path.name)))
            rows, columns, unfinished = -len(above), len(above[-1][1]), ""
            while text:
                lines, _, rest = (unfinished + text).rpartition("\n")
                rows += len(_FILLED_LINE.findall(lines))
                unfinished, text = "x" * bool(_FILLED_LINE.search(rest)), file.read(_CHUNK)
                check_size(path.name, rows + len(unfinished), max_rows, columns)


def read_sheet(path: Path, expected: Collection[str], max_rows: int, findings: Findings) -> Sheet:
    """Read a CSV or Parquet file."""
    check_limits(path, expected, max_rows)
    if path.suffix.lower() == ".parquet":
        with _as_parquet(path):
            return sheet_of(pd.read_parquet(path), path.name)
    text = read_text(path, findings)
    delimiter, header_row = _find_header(text, expected, path.name)
    return collect(path.name, _records(text, delimiter, path.name), header_row, max_rows, findings, delimiter)


@contextlib.contextmanager
def _as_parquet(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, pyarrow.ArrowException) as error:
        raise InputError(Problem(f"is not a readable Parquet file: {error}", path.name)) from None


def _records(text: str, delimiter: str, file: str) -> Records:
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
            for number, cells in itertools.islice(_records(text, delimiter, file), HEADER_SEARCH_ROWS):
                candidates.append((header_score(number, cells, expected), delimiter, number))
        except InputError:
            continue  # a wrong delimiter can make quotes look unclosed; the right one reports it again
    if not candidates:
        raise InputError(Problem("has no header row", file))
    _, delimiter, number = max(candidates, key=lambda candidate: candidate[0])
    return delimiter, number
