"""Write tables as the sheets of an Excel workbook, in which text stays text."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import atomic
from stochcgen.case.case import Case
from stochcgen.case.reading.sheet import cell_text
from stochcgen.case.reading.workbook import SETTINGS
from stochcgen.case.write import plain_lists, settings_content, written_frames

_ROWS, _COLUMNS, _CHARACTERS = 1_048_575, 16_384, 32_767  # Excel's limits


def case_sheets(case: Case) -> Iterator[tuple[str, pd.DataFrame]]:
    flat = pd.json_normalize(settings_content(case.settings)).astype(object)
    yield SETTINGS, pd.DataFrame({"key": flat.columns, "value": flat.iloc[0].to_numpy()})
    for name, frame in written_frames(plain_lists(case.all_tables())):
        yield name, frame.reset_index() if frame.index.name else frame


def write_workbook(path: Path, sheets: Iterable[tuple[str, pd.DataFrame]]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    tables = dict(sheets)
    for name, table in tables.items():
        texts = [*table.columns, *(value for key in table.select_dtypes(exclude="number") for value in table[key])]
        if len(table) > _ROWS or table.shape[1] > _COLUMNS:
            raise InputError(Problem(f"table {name} is too large for a sheet; export to a folder", path.name))
        if any(len(text) > _CHARACTERS or ILLEGAL_CHARACTERS_RE.search(text) for text in map(cell_text, texts)):
            raise InputError(Problem(f"table {name} has text that no cell can hold; export to a folder", path.name))

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and math.isfinite(value) and float(f"{value:.16g}") != value:
            exact = WriteOnlyCell(sheet, repr(float(value)))  # openpyxl itself would drop the last digit
            exact.data_type = "n"
            return exact
        if isinstance(value, int | float | np.number | np.bool_) and math.isfinite(value):
            return value.item() if isinstance(value, np.generic) else value
        if not (text := cell_text(value)):
            return None
        made = WriteOnlyCell(sheet, text)
        made.data_type, made.quotePrefix = "s", True  # never a formula
        return made

    book = openpyxl.Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in (table.columns, *table.itertuples(index=False, name=None)):
            sheet.append([cell(sheet, value) for value in row])
    with atomic(path) as scratch:
        book.save(scratch)
