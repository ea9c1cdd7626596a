"""Dates and times as people and spreadsheets spell them."""

import re
import warnings
from datetime import UTC, datetime, timedelta

from dateutil import parser

from stochcgen.case.reading.table import Table

_EITHER_ORDER = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)")
_SERIAL = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
_UNIX = re.compile(r"\d{9,10}", re.ASCII)
_SPREADSHEET_DAYS_TO_1970 = 25569
# Only the abbreviations that mean one thing. CST and IST do not. BST is taken to be British.
_ZONES = {
    name: 3600 * hours
    for hours, names in {
        0: "GMT UTC WET",
        1: "BST CET MEZ WEST",
        2: "CEST MESZ EET",
        3: "EEST",
        -4: "EDT",
        -5: "EST",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST",
    }.items()
    for name in names.split()
}


def clocks_may_change(hours: float) -> bool:
    """Whether a local time is near an hour at which some country starts or ends summer time."""
    moment = datetime.fromtimestamp(0, UTC) + timedelta(hours=hours + 2)
    return moment.month in (3, 4, 9, 10, 11) and moment.weekday() in (4, 6) and moment.hour <= 6


def parse_times(table: Table, column: str, day_first: bool | None) -> list[float | None]:
    """Each row's time, in hours since 1970. Faults go to the table's findings."""
    cells = table.frame[column]
    pairs = {row: (int(found[1]), int(found[2])) for row, cell in cells.items() if (found := _EITHER_ORDER.match(cell))}
    if day_first is None and pairs:
        day_leads, month_leads = (any(pair[side] > 12 for pair in pairs.values()) for side in (0, 1))
        unclear = next((row for row, (first, second) in pairs.items() if first != second), None)
        if day_leads == month_leads and unclear is not None:
            cause = "the file has dates in both orders" if day_leads else "the day or the month may come first"
            table.error(
                unclear,
                column,
                f"{cells[unclear]!r} is ambiguous: {cause}; give --day-first or --month-first, or write YYYY-MM-DD",
            )
            return [None] * len(cells)
        day_first = day_leads
    hours: list[float | None] = []
    for row, cell in cells.items():
        if (zone := re.search(r"\d ?(?:[AP]M )?([A-Z]{3,5})$", cell)) and zone[1] not in _ZONES:
            message = f"the zone {zone[1]} is unknown or ambiguous; write its offset, as in 2025-06-01 13:00+01:00"
            table.error(row, column, message)
            hours.append(None)
            continue
        try:
            if row in pairs and pairs[row][1 if day_first else 0] > 12:
                raise ValueError
            hours.append(_hours(cell, bool(day_first) and row in pairs))
        except (ValueError, ArithmeticError, parser.UnknownTimezoneWarning):
            table.error(row, column, f"{cell[:40]!r} is not a date and time; write YYYY-MM-DD HH:MM")
            hours.append(None)
    return hours


def _hours(cell: str, day_first: bool) -> float:
    if _SERIAL.fullmatch(cell):
        return round((float(cell.replace(",", ".")) - _SPREADSHEET_DAYS_TO_1970) * 1440) / 60
    if _UNIX.fullmatch(cell) and not cell.startswith(("19", "20")):
        return int(cell) / 3600
    text, midnight = re.subn(r"(?<=[ T])24:00", "00:00", cell)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        with warnings.catch_warnings(action="error"):
            moment, other = (
                parser.parse(text, dayfirst=day_first, tzinfos=_ZONES, default=datetime(2000 + n, n, n)) for n in (1, 3)
            )
        if moment != other:  # the defaults show through, so a part of the date is missing
            raise
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() / 3600 + 24 * midnight
