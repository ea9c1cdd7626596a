"""Read a history of forecasts and outcomes."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.case.reading.sheet import Findings, Sheet
from stochcgen.case.reading.table import Table, parse_table
from stochcgen.case.reading.text_files import read_sheet
from stochcgen.case.reading.times import clocks_may_change, parse_times
from stochcgen.case.schema import MAX_SCENARIO_ROWS, Column

_TIME_HEADERS = ("time", "timestamp", "datetime", "date")
_SERIES = re.compile(r"(.+)_(forecast|actual)", re.IGNORECASE)


@dataclass(frozen=True)
class History:
    """`forecast` and `actual` are [profile, time], with NaN where a value is blank. `highest` is 1 for the wind."""

    profiles: list[str]
    highest: Array
    hours: Array
    forecast: Array
    actual: Array
    warnings: tuple[Problem, ...] = ()


def read_history(path: Path, wind: list[str], day_first: bool | None = None, others: Sequence[str] = ()) -> History:
    """The history of the wind profiles, and of those `others` that it has: `PROFILE_forecast` and `PROFILE_actual`."""
    findings = Findings()

    def series(names: Sequence[str]) -> list[str]:
        return [f"{name}_{kind}" for name in names for kind in ("forecast", "actual")]

    sheet = read_sheet(
        path, [*_TIME_HEADERS, *map(str.casefold, series([*wind, *others]))], MAX_SCENARIO_ROWS, findings
    )
    titles = {title.casefold(): title for title in sheet.header}
    profiles = [*wind, *(name for name in others if any(title.casefold() in titles for title in series([name])))]
    wanted, highest = series(profiles), np.array([1 if name in wind else math.inf for name in profiles])
    clock = next((name for name in _TIME_HEADERS if name in titles), "time")
    if absent := [name for name in wanted if name.casefold() not in titles]:
        spare = [title for key, title in titles.items() if key not in {name.casefold() for name in wanted}]
        message = "this column is missing: the case uses the profile"
        raise InputError(
            Problem(message + suggestion(name, spare), sheet.file, sheet.header_row, name) for name in absent
        )
    columns = [Column(clock, "", "text", required=True)]
    columns += [
        Column(name, "", at_least=0, at_most=most) for name, most in zip(wanted, highest.repeat(2), strict=True)
    ]
    table = parse_table(_without_other_farms(sheet, wanted), columns, findings)
    hours = _hours(table, clock, day_first) if not findings.errors else np.zeros(0)
    if findings.errors:
        raise InputError(findings.errors)
    order = np.argsort(hours)
    values = table.frame[wanted].to_numpy().T[:, order]
    return History(profiles, highest, hours[order], values[0::2], values[1::2], tuple(findings.warnings))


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
    ascending = hours.diff().median() >= 0
    repeated = hours.duplicated(keep="first" if ascending else "last") & hours.notna()
    elapsed = hours.copy()
    for _, night in hours[repeated].groupby((hours[repeated] + 2) // 24):
        if night.is_unique and night.max() - night.min() < 1 and night.map(clocks_may_change).all():
            elapsed[(hours > night.max()) | hours.index.isin(night.index)] += 1
            table.warn(night.index[0], clock, "this hour appears twice, and was read as the clocks going back")
        else:
            for row in night.index:
                table.error(row, clock, f"{table.frame.at[row, clock]!r} appears twice, and no clock goes back then")
    return elapsed.to_numpy()
