"""An Excel workbook as a case: a sheet for each table, and one for the settings."""

import contextlib
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Literal

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.reading.cells import NumberStyle, parse_cell, require_no_error
from stochcgen.case.reading.sheet import HEADER_SEARCH_ROWS, Findings, Records, Sheet, cell_text, collect, header_score
from stochcgen.case.reading.sheet_size import require_sheet_size
from stochcgen.case.reading.text_files import opening
from stochcgen.case.schema import MAX_FILE_BYTES, Column
from stochcgen.case.settings import Settings

_TEXT_SETTINGS = ("name", "currency", "formulation", "grid", "linepack_valuation")
_FLAG_SETTINGS = ("exact_scenarios", "reserve_within_ramp", "reserve_needs_gas")
SUFFIXES = (".xlsx", ".xlsm")
SETTINGS = "settings"
RESULT_PREFIX = "result_"  # of the sheets that `export` adds to a result's case


Range = tuple[int, int, int, int]  # its first column and row, and its last, from 1


def table_name(title: str) -> str:
    return re.sub(r"[\s-]+", "_", title.strip().lower()).removesuffix(".csv")


class Workbook:
    """`values` holds what each formula last came to, and `formulas` shows which cells have one."""

    def __init__(self, path: Path, values: Any, formulas: Any) -> None:
        self.titles: list[str] = [sheet.title for sheet in values.worksheets]
        self._path, self._values, self._formulas = path, values, formulas

    def place(self, title: str) -> str:
        return f"{self._path.name}, sheet {title}"

    def sheet(self, title: str, expected: Collection[str], max_rows: int, findings: Findings) -> Sheet | None:
        """None for a sheet with nothing on it."""
        records = self._records(title)
        early = list(itertools.islice(records, HEADER_SEARCH_ROWS))
        if not early:
            return None
        header_row, header = max(early, key=lambda record: header_score(record[0], record[1], expected))
        filled = _unmerged(itertools.chain(early, records), [one for one in self._merged(title) if one[1] > header_row])
        padded = ((number, cells + [""] * (len(header) - len(cells))) for number, cells in filled)
        return collect(self.place(title), padded, header_row, max_rows, findings)

    def _merged(self, title: str) -> list[Range]:
        """openpyxl gives these only if it loads the whole sheet."""
        from openpyxl.utils import range_boundaries

        with _reading(self._path), zipfile.ZipFile(self._path) as archive:
            found = re.findall(
                rb"mergeCell [^>]*ref=.([A-Z]+\d+:[A-Z]+\d+)", archive.read(self._values[title]._worksheet_path)
            )
            return [range_boundaries(text.decode()) for text in found]

    def _records(self, title: str) -> Records:
        sheets = self._values[title], self._formulas[title]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        with _reading(self._path):
            for number, (values, formulas) in enumerate(zip(*(sheet.rows for sheet in sheets), strict=True), 1):
                for value, formula in zip(values, formulas, strict=True):
                    if formula.data_type == "f" and value.value is None and value.data_type == "n":
                        message = (
                            "holds a formula with no stored value; open the workbook in a spreadsheet, and save it"
                        )
                        raise InputError(Problem(message, self.place(title), number, formula.column_letter))
                cells = [_text(cell) for cell in values]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield number, cells

    def settings(self, title: str, findings: Findings) -> tuple[dict[str, Any], dict[str, int]]:
        """The keys of case.toml, and the row of each, from rows such as `power.reserve_mw`, 500."""
        content: dict[str, Any] = {}
        rows: dict[str, int] = {}
        for number, (key, *rest) in itertools.islice(self._records(title), 1000):
            key = table_name(key)
            if not rest or not rest[0] or rest[0].lower() == "value":
                continue
            *section, name = key.split(".", 1)
            if not section and name not in Settings.model_fields:
                owners = [part for part in ("power", "gas") if hasattr(getattr(Settings(), part), name)]
                section = owners if len(owners) == 1 else []
            key = ".".join([*section, name])
            try:
                if rows.setdefault(key, number) != number:
                    raise ValueError("is given twice")
                if key in ("power", "gas"):
                    raise ValueError(f"is a section; write its keys as {key}.KEY")
                if section and section[0] not in ("power", "gas"):
                    raise ValueError("the sections are power and gas")
                (content.setdefault(section[0], {}) if section else content)[name] = _setting(name, rest[0])
            except ValueError as error:
                findings.errors.append(Problem(str(error), self.place(title), number, key))
        return content, rows


def _unmerged(records: Records, ranges: list[Range]) -> Records:
    """Every cell of a merged range has the value that the range shows."""
    waiting, open_ = sorted(ranges, key=lambda one: -one[1]), list[tuple[Range, str]]()
    for number, cells in records:
        while waiting and (one := waiting[-1])[1] <= number:
            open_.append((waiting.pop(), cells[one[0] - 1] if one[1] == number and one[0] <= len(cells) else ""))
        open_ = [(one, value) for one, value in open_ if value and one[3] >= number]
        for (left, _, right, _), value in open_:
            cells += [""] * (right - len(cells))
            cells[left - 1 : right] = [value] * (right - left + 1)
        yield number, cells


def _setting(name: str, cell: str) -> object:
    require_no_error(cell)
    if name in _TEXT_SETTINGS or name.endswith("_profile"):
        return cell
    kind: Literal["flag", "number"] = "flag" if name in _FLAG_SETTINGS else "number"
    value = parse_cell(cell, Column(name, "", kind), NumberStyle([cell], ","))
    return int(value) if name == "format" and isinstance(value, float) else value


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.year <= 1900 and not re.search("[dy]", cell.number_format, re.I):
        value -= datetime.datetime(1899, 12, 31)  # a time of day from 24:00 on
    if isinstance(value, datetime.datetime):  # a spreadsheet's times are a little off the second
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if type(value) is int and re.fullmatch("00+", cell.number_format):  # a name such as 007
        return str(value).zfill(len(cell.number_format))
    return cell_text(value)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML and ZIP readers do
        raise InputError(Problem(f"is not a readable Excel workbook: {error}", path.name)) from None


@contextlib.contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    import openpyxl

    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        with opening(path), _reading(path):
            with zipfile.ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                    raise InputError(
                        Problem(f"unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB", path.name)
                    )
                for entry in (entry for entry in archive.namelist() if entry.lower().endswith(".xml")):
                    with archive.open(entry) as xml:
                        require_sheet_size(xml, f"{path.name}, {Path(entry).stem}")
            books = [
                stack.enter_context(contextlib.closing(openpyxl.load_workbook(path, read_only=True, data_only=values)))
                for values in (True, False)
            ]
        yield Workbook(path, *books)
