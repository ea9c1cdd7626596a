"""Read a history of wind forecasts and outcomes."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from stochcgen.arrays import Array
from stochcgen.case.reading.sheet import Findings, Sheet
from stochcgen.case.reading.table import Table, parse_table
from stochcgen.case.reading.text_files import read_sheet
from stochcgen.case.reading.times import parse_times
from stochcgen.case.schema import MAX_SCENARIO_ROWS, Column
from stochcgen.errors import InputError, Problem, suggestion

_TIME_HEADERS = ("time", "timestamp", "datetime", "date")
_SERIES = re.compile(r"(.+)_(forecast|actual)", re.IGNORECASE)


@dataclass(frozen=True)
class History:
    """`forecast` and `actual` are [profile, time], as shares of capacity, with NaN where a value is blank."""

    hours: Array
    forecast: Array
    actual: Array
    warnings: tuple[Problem, ...] = ()


def read_history(path: Path, profiles: list[str], day_first: bool | None = None) -> History:
    """The history of these profiles, from columns `time`, `PROFILE_forecast` and `PROFILE_actual`."""
    findings = Findings()
    wanted = [f"{name}_{kind}" for name in profiles for kind in ("forecast", "actual")]
    sheet = read_sheet(path, [*_TIME_HEADERS, *map(str.casefold, wanted)], MAX_SCENARIO_ROWS, findings)
    titles = {title.casefold(): title for title in sheet.header}
    clock = next((name for name in _TIME_HEADERS if name in titles), "time")
    if absent := [name for name in wanted if name.casefold() not in titles]:
        spare = [title for key, title in titles.items() if key not in {name.casefold() for name in wanted}]
        message = "this column is missing: the case's wind farms use the profile"
        raise InputError(
            Problem(message + suggestion(name, spare), sheet.file, sheet.header_row, name) for name in absent
        )
    columns = [Column(clock, "", "text", required=True), *(Column(name, "", at_least=0, at_most=1) for name in wanted)]
    table = parse_table(_without_other_farms(sheet, wanted), columns, findings)
    hours = _hours(table, clock, day_first) if not findings.errors else np.zeros(0)
    if findings.errors:
        raise InputError(findings.errors)
    order = np.argsort(hours)
    values = table.frame[wanted].to_numpy().T[:, order]
    return History(hours[order], values[0::2], values[1::2], tuple(findings.warnings))


def _without_other_farms(sheet: Sheet, wanted: list[str]) -> Sheet:
    keys = {name.casefold() for name in wanted}
    kept = [
        place for place, title in enumerate(sheet.header) if title.casefold() in keys or not _SERIES.fullmatch(title)
    ]
    rows = [[row[place] for place in kept] for row in sheet.rows]
    return Sheet(
        sheet.file, [sheet.header[place] for place in kept], rows, sheet.numbers, sheet.header_row, sheet.delimiter
    )


def _hours(table: Table, clock: str, day_first: bool | None) -> Array:
    hours = pd.Series(parse_times(table, clock, day_first), index=table.frame.index, dtype=float)
    for row in hours.index[hours.duplicated() & hours.notna()]:
        table.error(row, clock, f"{table.frame.at[row, clock]!r} appears twice; if clocks changed there, use UTC")
    return hours.to_numpy()
