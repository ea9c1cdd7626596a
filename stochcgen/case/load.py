"""Read a case from a folder or a workbook."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from stochcgen.base.errors import InputError, Problem, near_match, suggestion
from stochcgen.case import draw_record, schema
from stochcgen.case.case import Case
from stochcgen.case.extension import Extension
from stochcgen.case.reading import formulas, workbook
from stochcgen.case.reading.sheet import Findings, Sheet
from stochcgen.case.reading.steps import StepReader
from stochcgen.case.reading.text_files import check_limits, read_sheet, read_text
from stochcgen.case.schema import ACTUALS, row_limit, titles_of
from stochcgen.case.settings import FILE, Settings, build_settings, parse_settings
from stochcgen.case.step_times import read_times
from stochcgen.case.validate import numbered_actuals, validate

EXAMPLES = Path(__file__).parents[1] / "examples"
_TABLES = (*schema.ALL_TABLES, ACTUALS)


def load_case(source: str | os.PathLike[str]) -> Case:
    """Read a case folder, an Excel workbook or a bundled example. Raises InputError with every fault found."""
    path = find_case(source)
    if not path.is_dir():
        return _load_workbook(path)
    case = replace(_load_folder(path), added=Extension.read(path)).with_times(read_times(path))
    return _with_record(case, draw_record.DrawRecord.read(path))


def _with_record(case: Case, record: draw_record.DrawRecord | None) -> Case:
    """A record says nothing about scenarios that have been edited since they were drawn."""
    if record is None:
        return case
    if record.scenarios_digest == draw_record.scenarios_digest(case.scenarios):
        return replace(case, drawn=record)
    stale = Problem("has no effect, since the scenarios are no longer those that were drawn", draw_record.FILE)
    return replace(case, warnings=(*case.warnings, stale))


def find_case(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    examples = sorted(path.parent.name for path in EXAMPLES.glob(f"*/{FILE}"))
    if os.path.isfile(path / FILE) or (os.path.isfile(path) and path.suffix.lower() in workbook.SUFFIXES):
        return path
    if str(source) in examples:
        return EXAMPLES / str(source)
    if os.path.isdir(path):
        raise InputError(Problem(f"is not a case folder: it has no {FILE}", str(path)))
    if os.path.isfile(path) and path.suffix.lower() in (".xls", ".xlsb", ".ods"):
        raise InputError(Problem("is a kind of workbook that is not read; save it as .xlsx", str(path)))
    hint = suggestion(str(source), examples) or f" ({', '.join(examples)})"
    raise InputError(Problem(f"is neither a case folder nor a bundled example{hint}, nor a workbook", str(source)))


def _load_folder(folder: Path) -> Case:
    findings, settings, text = Findings(), Settings(), ""
    try:
        text = read_text(folder / FILE, findings)
    except InputError as error:
        findings.errors.extend(error.problems)
    else:
        settings = parse_settings(text, folder.resolve().name, findings.errors)
    files = _table_files(folder, findings)
    oversized: list[Problem] = []
    for name in files.keys() - {ACTUALS}:  # before any table is loaded, as the others may be large too
        try:
            check_limits(files[name], titles_of(name), row_limit(name))
        except InputError as error:
            oversized += [problem for problem in error.problems if " limit of " in problem.message]
    if oversized:
        raise InputError(sorted(oversized, key=str))
    in_result = folder.name == "case" and (folder.parent / "summary.json").is_file()
    missing = [Problem("this required file is missing", f"{name}.csv") for name in schema.REQUIRED_TABLES]

    def read(name: str, found: Findings) -> Sheet:
        sheet = read_sheet(files[name], titles_of(name), row_limit(name), found)
        if in_result:  # stochcgen wrote it, after the checks of its day
            sheet = replace(sheet, typed=False, accepted=frozenset(sheet.header))
        if formulas.NOTICE.strip() in text and files[name].suffix.lower() == ".csv":
            header, *rows = (list(map(formulas.unguarded, row)) for row in (sheet.header, *sheet.rows))
            return replace(sheet, header=header, rows=rows)
        return sheet

    return _assemble(settings, files, read, missing, findings)


def _load_workbook(path: Path) -> Case:
    findings = Findings()
    with workbook.open_workbook(path) as book:
        titles: dict[str, str] = {}
        for title in book.titles:
            if titles.setdefault(workbook.table_name(title), title) != title:
                findings.errors.append(Problem("holds the same table as another sheet; keep one", book.place(title)))
        known = (*_TABLES, workbook.SETTINGS)
        for name, title in titles.items():
            if name not in known and not name.startswith(workbook.RESULT_PREFIX):
                _stray(book.place(title), name, [table for table in known if table not in titles], "", findings)
        content, rows = book.settings(titles[workbook.SETTINGS], findings) if workbook.SETTINGS in titles else ({}, {})
        faults: list[Problem] = []
        settings = build_settings({"name": path.stem, **content}, faults)
        place = book.place(titles.get(workbook.SETTINGS, workbook.SETTINGS))
        findings.errors += [replace(fault, file=place, row=rows.get(fault.column or "")) for fault in faults]
        missing = [Problem("this required sheet is missing", book.place(name)) for name in schema.REQUIRED_TABLES]
        return _assemble(
            settings,
            titles,
            lambda name, found: book.sheet(titles[name], titles_of(name), row_limit(name), found),
            missing,
            findings,
        )


def _assemble(
    settings: Settings,
    present: Iterable[str],
    read: Callable[[str, Findings], Sheet | None],
    missing: list[Problem],
    findings: Findings,
) -> Case:
    """`missing` has the error for the lack of each required table."""
    sheets, unreadable = {}, set()
    for name in schema.ALL_TABLES:
        try:
            if name in present and (sheet := read(name, findings)):
                sheets[name] = sheet
            elif name in schema.REQUIRED_TABLES:
                raise InputError(missing[schema.REQUIRED_TABLES.index(name)])
        except InputError as error:
            findings.errors.extend(error.problems)
            unreadable.add(name)
    steps = StepReader(settings.step_hours, findings)
    tables = validate(settings, sheets, findings, steps, frozenset(unreadable))
    own = Findings()
    try:
        actuals = numbered_actuals(steps, read(ACTUALS, own) if ACTUALS in present else None, own)
    except InputError as error:
        actuals = error
    return Case(settings, **tables, warnings=tuple(findings.warnings), _actuals=actuals, times=steps.times)


def _table_files(folder: Path, findings: Findings) -> dict[str, Path]:
    files: dict[str, Path] = {}
    others = []
    for path in sorted(folder.iterdir()):
        name, suffix = path.stem.lower(), path.suffix.lower()
        if name in _TABLES and (suffix == ".csv" or path.name.lower() == "scenarios.parquet"):
            if files.setdefault(name, path) != path:
                findings.errors.append(Problem(f"holds the same table as {files[name].name}; keep one", path.name))
        elif suffix in (".csv", ".tsv", ".txt", ".xlsx", ".ods", ".parquet") and not name.startswith((".", "~")):
            others.append(path)
    absent = [name for name in _TABLES if name not in files]
    for path in others:
        stem = path.name.split(".")[0]
        if path.suffix.lower() == ".csv" or near_match(stem, absent, cutoff=0.8):
            _stray(path.name, stem, absent, ".csv", findings)
    return files


def _stray(place: str, name: str, absent: list[str], suffix: str, findings: Findings) -> None:
    """A misnamed table is an error, because a missing one counts as empty."""
    if meant := near_match(name, absent, cutoff=0.8):
        findings.errors.append(Problem(f"is not a table of a case; did you mean '{meant}{suffix}'?", place))
    else:
        findings.warnings.append(Problem("is not a table of a case, and has no effect", place))
