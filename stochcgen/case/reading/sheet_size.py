"""Measure a worksheet before openpyxl reads it, as that makes a cell for every gap in the numbering."""

import re
from typing import IO
from xml.parsers import expat

from stochcgen.base.errors import InputError, Problem

MAX_ROW, MAX_COLUMN = 1_048_576, 16_384  # Excel's own
MAX_EMPTY_CELLS = 20_000_000


def require_sheet_size(xml: IO[bytes], place: str) -> None:
    row = column = empty = 0
    inside = False

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, empty, inside
        if (tag := tag.rpartition(":")[2]) == "sheetData" or not inside:
            inside = tag == "sheetData"
        elif tag == "row":
            row, column = int(float(attributes.get("r", row + 1))), 0
        elif tag == "c":
            before, column = column, _column(attributes.get("r", "")) or column + 1
            empty += max(column - before, 1)
        else:
            empty -= tag in ("v", "is")
            return
        for count, limit, what in (
            (row, MAX_ROW, "rows"),
            (column, MAX_COLUMN, "columns"),
            (empty, MAX_EMPTY_CELLS, "empty cells"),
        ):
            if count > limit:
                raise InputError(Problem(f"has more than the limit of {limit:,} {what}", place, min(row, MAX_ROW + 1)))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(xml)


def _column(reference: str) -> int:
    letters = re.sub("[^A-Z]", "", reference[:8].upper())
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))
