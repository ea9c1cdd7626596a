"""A case or a result as CSV files or a workbook, for spreadsheets."""

import csv
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.errors import InputError
from stochcgen.base.files import new_folder, require_replaceable
from stochcgen.base.rounding import tidy
from stochcgen.case.case import Case
from stochcgen.case.load import find_case, load_case
from stochcgen.case.reading import formulas
from stochcgen.case.reading.workbook import RESULT_PREFIX
from stochcgen.report.words import step_ranges
from stochcgen.report.workbook import case_sheets, write_workbook
from stochcgen.results.comparison import Comparison, Opened, open_folder
from stochcgen.results.contingencies import Contingencies
from stochcgen.results.experiment import Experiment
from stochcgen.results.layout import STOCKS, TABLES
from stochcgen.results.outlook import Outlook
from stochcgen.results.result import Result
from stochcgen.results.sweep import Sweep


def export_tables(
    source: Opened | Case | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> Path:
    opened = open_source(source)
    if out is not None and Path(out).suffix.lower() == ".xlsx":
        require_replaceable(Path(out), overwrite)
        write_workbook(Path(out), _sheets(opened))
        return Path(out)
    if isinstance(opened, Case):
        if out is None:
            raise InputError("to export a case, give --out: a file that ends in .xlsx, or a new folder")
        opened.save(out)
        return Path(out)
    folder = opened.folder / "csv" if out is None else Path(out)
    with new_folder(folder, overwrite, "choose another folder, or give --overwrite") as scratch:
        scratch.mkdir()
        for name, table in _all_tables(opened):
            # The byte-order mark is how Excel knows UTF-8.
            _as_text(tidy(table)).to_csv(
                scratch / f"{name}.csv", index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC
            )
    return folder


def open_source(source: Opened | Case | str | os.PathLike[str]) -> Opened | Case:
    if isinstance(source, Opened | Case):
        return source
    try:
        find_case(source)
    except InputError:
        return open_folder(source)
    return load_case(source)


def _sheets(opened: Opened | Case) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(opened, Case):
        yield from case_sheets(opened)
        return
    if isinstance(opened, Experiment | Sweep | Contingencies | Outlook):
        yield from ((RESULT_PREFIX + name, table) for name, table in _all_tables(opened))
        return
    yield from case_sheets(opened.case if isinstance(opened, Result) else opened[next(iter(opened.summaries))].case)
    tables = _tables(opened) if isinstance(opened, Result) else itertools.islice(_comparison_tables(opened), 2)
    yield from ((RESULT_PREFIX + name, tidy(table)) for name, table in tables)


def _all_tables(opened: Opened) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(opened, Experiment):
        yield "experiment", opened.table
        yield "counts", pd.DataFrame.from_dict(opened.figures, orient="index").rename_axis("count").reset_index()
    elif isinstance(opened, Sweep):
        yield "sweep", opened.table
    elif isinstance(opened, Contingencies):
        yield "contingencies", opened.table
    elif isinstance(opened, Outlook):
        yield from (("histories", opened.table), ("run_outs", opened.run_outs), ("stocks", opened.stocks))
    else:
        yield from _comparison_tables(opened) if isinstance(opened, Comparison) else _tables(opened)


def _tables(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    flat = pd.json_normalize({key: value for key, value in result.summary.items() if not isinstance(value, list)})
    yield "summary", pd.DataFrame({"key": flat.columns, "value": tidy(flat).astype(object).iloc[0].to_numpy()})
    yield "scenario_totals", result.scenario_totals.reset_index()
    if "simulation" in result.summary:
        yield "windows", result.windows
    if (result.folder / STOCKS).exists():
        yield "stocks", result.stocks
    if len(bottlenecks := result.bottlenecks):
        yield "bottlenecks", bottlenecks
    if len(history := result.history):
        yield "history", history
    if len(caps := result.caps.drop(columns=["weights", "shift_mwh"], errors="ignore")):
        for name, spell in (("steps", step_ranges), ("units", "; ".join), ("nodes", "; ".join)):
            if name in caps:
                caps[name] = caps[name].map(spell, na_action="ignore")
        yield "caps", caps
    for name in TABLES:
        if len(getattr(result.case, name)):
            yield name, result.table(name)


def _comparison_tables(comparison: Comparison) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "comparison", comparison.table.reset_index()
    differences = pd.DataFrame.from_dict(comparison.differences, orient="index").rename_axis("difference")
    differences[["dearer", "cheaper"]] = differences.pop("between").tolist()
    for name in [name for name in differences if name.endswith("interval")]:
        ends = [pair or [None, None] for pair in differences.pop(name)]
        differences[[name.replace("interval", end) for end in ("low", "high")]] = ends
    yield "differences", differences.reset_index()
    for mode in comparison.summaries:
        yield from ((f"{Path(mode).name}_{name}", table) for name, table in _tables(comparison[mode]))


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would take for a formula."""

    def guarded(value: Any) -> Any:
        return formulas.guarded(value) if isinstance(value, str) else value

    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        if any(guarded(text) is not text for text in table[name].astype(str).unique()):
            table[name] = table[name].map(guarded)
    return table
