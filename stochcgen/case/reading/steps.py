"""Steps as people give them: counted from 1 or from 0, or as times."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from stochcgen.case.durations import clock_hours
from stochcgen.case.reading.headers import letters
from stochcgen.case.reading.sheet import INDEX, Findings, Sheet
from stochcgen.case.reading.table import Table
from stochcgen.case.reading.times import clocks_may_change, parse_times
from stochcgen.case.step_times import StepTimes, from_hours

_OTHER_TITLES = ("timestep", "time", "timestamp", "datetime", "snapshot", "date", "period", "hour")
_COUNT = re.compile(r"[+-]?\d{1,4}([.,]\d*)?|1\d{4}|20000|-?", re.ASCII)
_TIME_OF_DAY = re.compile(r"(\d{1,3}):([0-5]\d)(?::00)?(?: ?(?:GMT|UTC|Z))?", re.ASCII)
_ZONE = re.compile(r":\d\d(\.\d+)? ?([AP]M )?(Z|[A-Z]{3,5}|[+-]\d\d(:?\d\d)?)$", re.ASCII)


@dataclass
class StepReader:
    """Rewrites each sheet's steps as 1 … T. The first sheet that gives times fixes what they mean in the others."""

    step_hours: float
    findings: Findings
    times: StepTimes = ()  # of the steps, once a sheet has given them
    _known: dict[tuple[float, int], int] = field(default_factory=dict)
    _day_first: bool | None = None

    def numbered(self, sheet: Sheet) -> Sheet:
        titles = [letters(re.sub(r"\(.*\)|\[.*\]", "", title)) for title in sheet.header]
        place = next((titles.index(title) for title in ("step", *_OTHER_TITLES) if title in titles), None)
        if place is None and sheet.header[:1] == [INDEX]:
            place = 0
        if place is None or not sheet.rows:
            return sheet
        cells = [row[place] for row in sheet.rows]
        table = Table(sheet.file, pd.DataFrame({sheet.header[place]: cells}, index=sheet.numbers), self.findings)
        distinct = set(cells)
        if any(
            _TIME_OF_DAY.fullmatch(cell) or (len(cell) > 4 and re.match(r".*\d", cell)) for cell in distinct
        ) and not all(map(_COUNT.fullmatch, distinct)):
            owners = (
                [row[titles.index("scenario")] for row in sheet.rows] if "scenario" in titles else [""] * len(cells)
            )
            cells = [str(step) for step in self._from_times(table, owners)]
        elif titles[place] == "hour" and self.step_hours != 1:
            message = f"counts hours, but step_hours is {self.step_hours:g}; give a column step, or full times"
            table.error(sheet.header_row, sheet.header[place], message)
        elif all(cell.isascii() and cell.isdigit() for cell in distinct) and min(map(int, distinct)) == 0:
            cells = [str(int(cell) + 1) for cell in cells]
        elif titles[place] == "step":
            return replace(sheet, header=[*sheet.header[:place], "step", *sheet.header[place + 1 :]])
        rows = [[*row[:place], cell, *row[place + 1 :]] for row, cell in zip(sheet.rows, cells, strict=True)]
        return replace(sheet, header=[*sheet.header[:place], "step", *sheet.header[place + 1 :]], rows=rows)

    def _from_times(self, table: Table, owners: list[str]) -> list[int]:
        """After an error the rows are numbered in order, so that it is reported only once."""
        first = table.frame[np.array(owners) == owners[0]]
        hours = self._hours(table, first)
        if hours is not None:
            keys = _with_repeats(hours, owners)
            self._known = self._known or self._learn(table, first.index, [*keys[first.index]])
            if self._known and (strays := keys[~keys.isin(self._known)]).empty:
                return [self._known[key] for key in keys]
            if self._known:
                cell = table.frame.iloc[:, 0][strays.index[0]]
                table.error(strays.index[0], table.frame.columns[0], f"{cell!r} is not the time of any step")
        return [count + 1 for _, count in _with_repeats(pd.Series(0.0, index=table.frame.index), owners)]

    def _hours(self, table: Table, first: pd.DataFrame) -> pd.Series | None:
        title, cells = table.frame.columns[0], table.frame.iloc[:, 0]
        if all(clocks := [_TIME_OF_DAY.fullmatch(cell) for cell in cells.unique()]):
            return cells.map({found[0]: (int(found[1]) + int(found[2]) / 60) % 24 for found in clocks if found})
        if not self._known:  # 01/02 is read in the order that spaces the steps evenly
            spans = {}
            for order in (True, False):
                times = parse_times(Table(table.file, first, Findings()), title, order)
                spans[order] = np.inf if None in times else np.ptp(np.array(times))
            self._day_first = spans[True] <= spans[False]
        distinct, faults = table.frame.drop_duplicates(), len(self.findings.errors)
        times = parse_times(replace(table, frame=distinct), title, self._day_first)
        return None if len(self.findings.errors) > faults else cells.map(dict(zip(distinct[title], times, strict=True)))

    def _learn(self, table: Table, rows: pd.Index, keys: list[tuple[float, int]]) -> dict[tuple[float, int], int]:
        hours, step = np.array([hour for hour, _ in keys]), clock_hours(self.step_hours)
        dated = hours.max() > 1e4 or hours.min() < 0
        order = np.argsort(hours, kind="stable") if dated and len(set(hours)) == len(hours) else np.arange(len(keys))
        gaps = np.diff(hours[order]) if dated else (np.diff(hours) - 1e-9) % 24
        for k in np.flatnonzero(np.abs(gaps - step) > 1e-3):
            if dated and abs(abs(gaps[k] - step) - 1) < 1e-3 and clocks_may_change(hours[order[k]]) and len(gaps) > 2:
                table.warn(rows[order[k + 1]], table.frame.columns[0], "the clocks are taken to have changed here")
                continue
            message = f"is {gaps[k]:.4g} h after the time before it, but step_hours is {self.step_hours:g}"
            table.error(rows[order[k + 1]], table.frame.columns[0], message)
            return {}
        has_zone = any(map(_ZONE.search, table.frame.iloc[:, 0][rows]))
        self.times = from_hours(hours[order].tolist(), dated, has_zone)
        return {keys[k]: number for number, k in enumerate(order, 1)}


def _with_repeats(hours: pd.Series, owners: list[str]) -> pd.Series:
    """Each time, with how often its scenario has had it before."""
    seen: Counter[tuple[str, float]] = Counter()
    keys = []
    for owner, hour in zip(owners, hours.round(4), strict=True):
        keys.append((hour, seen[owner, hour]))
        seen[owner, hour] += 1
    return pd.Series(keys, index=hours.index)
