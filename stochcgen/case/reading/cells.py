"""From a cell's text to a number or a flag, without guessing."""

import math
import re
from collections.abc import Iterable

from stochcgen.case.reading.headers import in_unit
from stochcgen.case.schema import MAX_MAGNITUDE, Column

BLANKS = frozenset({"", "nan", "-", "–", "—", "n/a", "na", "null", "none"})
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "1,0"), True) | dict.fromkeys(
    ("false", "no", "n", "f", "0", "0.0", "0,0"), False
)
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII) for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} \xa0\u202f'’]\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, group in (".,", ",.")
}
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
SPACED_NUMBER = re.compile(r"[1-9]\d{0,2}([ \u202f]\d{3})+([.,]\d{1,2})?", re.ASCII)
_USUAL_SIGNS = str.maketrans("−０１２３４５６７８９．－", "-0123456789.-")
_WITH_UNIT = re.compile(r"(.*\d) ?([A-Za-z][A-Za-z/]*)")
_FRACTION = re.compile(r"(\d{1,9}) ?/ ?([1-9]\d{0,8})", re.ASCII)


_SPREADSHEET_ERROR = re.compile(
    r"#(N/A|NV|N/D|NAME\?|NOM\?|DIV/0!|(REF|VALUE|NUM|NULL|SPILL|CALC|WERT|BEZUG)!)|Err:5\d\d", re.I
)


def require_no_error(cell: str) -> None:
    if _SPREADSHEET_ERROR.fullmatch(cell):
        raise ValueError(f"holds the spreadsheet error {cell}; mend its formula, or clear the cell")


class NumberStyle:
    """How one file writes numbers, judged from the cells that can be read in only one way."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self.delimiter = delimiter
        self.decimal_marks: set[str] = set()
        self.group_marks: set[str] = set()
        self.spaced = False
        for cell in set(cells):
            self.spaced |= " " in cell and bool(SPACED_NUMBER.fullmatch(cell))
            if _TWO_WAYS.fullmatch(cell):
                continue
            for mark, group in (".,", ",."):
                if mark in cell and _PLAIN[mark].fullmatch(cell):
                    self.decimal_marks.add(mark)
                elif group in cell and _GROUPED[mark].fullmatch(cell):
                    self.decimal_marks.add(mark)
                    self.group_marks.add(group)

    def number(self, cell: str) -> float:
        """The cell's value. Raises ValueError, with the message for the user."""
        text = cell.translate(_USUAL_SIGNS)
        if two_ways := _TWO_WAYS.fullmatch(text):
            return self._settle(text, two_ways[1])
        for mark in ".,":
            if _PLAIN[mark].fullmatch(text):
                return float(text.replace(",", "."))
            if _GROUPED[mark].fullmatch(text):
                return float(re.sub(rf"[^\d+\-{mark}]", "", text).replace(",", "."))
        if text.lower().lstrip("+") in ("inf", "infinity", "∞"):
            return math.inf
        raise ValueError(f"{cell[:40]!r} is not a number")

    def _settle(self, text: str, mark: str) -> float:
        as_decimal, as_grouped = text.replace(",", "."), text.replace(mark, "")
        usual = mark == "." and self.delimiter != ";" and not self.decimal_marks
        if usual or self.decimal_marks == {mark}:
            return float(as_decimal)
        if self.group_marks == {mark} and mark not in self.decimal_marks:
            return float(as_grouped)
        raise ValueError(
            f"{text!r} is ambiguous: {mark!r} may be a decimal mark or a thousands separator; "
            f"write {as_grouped}, or add a fourth decimal"
        )

    def numbers(self, cell: str) -> tuple[float, ...]:
        if "," in cell and self.delimiter != ";" and "," not in self.decimal_marks:
            raise ValueError(f"{cell[:40]!r} is ambiguous: separate the entries with spaces, and use no commas")
        if SPACED_NUMBER.fullmatch(cell) and (self.spaced or re.search(r"\u202f| 0", cell)):
            raise ValueError(
                f"{cell[:40]!r} may be one number or a list: write {''.join(cell.split())} for one number, or a "
                "decimal mark in the list's first entry"
            )
        return tuple(self.number(entry) for entry in cell.split())


def parse_cell(cell: str, column: Column, style: NumberStyle, factor: float = 1.0, offset: float = 0.0) -> object:
    """A cell's value times `factor`, plus `offset`. A blank is None. Raises ValueError, with words for the user."""
    if cell.lower() == "#n/a" and not (column.meaning or column.required):  # a gap in a history
        return None
    require_no_error(cell)
    if not cell or (column.kind != "text" and cell.lower() in BLANKS):
        if column.required:
            raise ValueError(f"needs a value, and {cell!r} stands for none" if cell else "needs a value")
        return None
    if column.kind == "text":
        return cell
    if column.kind == "flag":
        if cell.lower() not in _FLAGS:
            raise ValueError(f"{cell[:40]!r} is neither true nor false")
        return _FLAGS[cell.lower()]
    if column.kind == "numbers":
        return tuple(_in_range(_times(value, factor) + offset, column) for value in style.numbers(cell))
    if cell.endswith("%") and (column.at_most <= 100 or not column.meaning):  # a share, or a profile
        return _in_range(_times(style.number(cell[:-1].strip()), 0.01), column)
    if column.name == "probability" and (fraction := _FRACTION.fullmatch(cell)):
        return _in_range(int(fraction[1]) / int(fraction[2]), column)
    if found := _WITH_UNIT.fullmatch(cell):  # money is left out: its currency would have to be checked
        match = in_unit(column, found[2])
        if (
            match.unit
            and match.factor
            and not match.currency
            and (factor, offset) in ((1, 0), (match.factor, match.offset))
        ):
            cell, factor, offset = found[1], match.factor, match.offset
    return _in_range(_times(style.number(cell), factor) + offset, column)


def _times(value: float, factor: float) -> float:
    return value if factor == 1 else float(f"{value * factor:.14g}")


def _in_range(value: float, column: Column) -> float:
    if abs(value) > MAX_MAGNITUDE and not (column.unlimited and value == math.inf):
        raise ValueError(f"{value:g} is beyond the limit of ±{MAX_MAGNITUDE:g}")
    if value < column.at_least:
        raise ValueError(f"must be at least {column.at_least:g}, not {value:g}")
    if value <= column.above:
        raise ValueError(f"must be above {column.above:g}, not {value:g}")
    if value > column.at_most:
        hint = "; is it in per cent?" if column.at_most == 1 and value <= 100 else ""
        raise ValueError(f"must be at most {column.at_most:g}, not {value:g}{hint}")
    return value
