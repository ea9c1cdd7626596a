"""Read a case folder."""

import os
from pathlib import Path

from stochcgen.case import schema
from stochcgen.case.case import Case
from stochcgen.case.reading.sheet import Findings, Sheet, read_sheet, read_text
from stochcgen.case.settings import FILE, Settings, parse_settings
from stochcgen.case.validate import validate
from stochcgen.errors import InputError, Problem, near_match, suggestion

EXAMPLES = Path(__file__).parents[1] / "examples"


def load_case(source: str | os.PathLike[str]) -> Case:
    """Read a case folder, or the bundled example of that name. Raises InputError with every fault found."""
    folder = find_case(source)
    findings = Findings()
    settings = Settings()
    try:
        text = read_text(folder / FILE, findings)
    except InputError as error:
        findings.errors.extend(error.problems)
    else:
        settings = parse_settings(text, folder.resolve().name, findings.errors)
    sheets, unreadable = {}, set()
    files = _table_files(folder, findings)
    for name in schema.ALL_TABLES:
        try:
            if name in files:
                sheets[name] = _read_table(name, files[name], findings)
            elif name in schema.REQUIRED_TABLES:
                raise InputError(Problem("this required file is missing", f"{name}.csv"))
        except InputError as error:
            findings.errors.extend(error.problems)
            unreadable.add(name)
    tables = validate(settings, sheets, findings, frozenset(unreadable))
    return Case(settings, **tables, warnings=tuple(findings.warnings))


def find_case(source: str | os.PathLike[str]) -> Path:
    folder = Path(source)
    examples = sorted(path.parent.name for path in EXAMPLES.glob(f"*/{FILE}"))
    if os.path.isfile(folder / FILE):
        return folder
    if str(source) in examples:
        return EXAMPLES / str(source)
    if os.path.isdir(folder):
        raise InputError(Problem(f"is not a case folder: it has no {FILE}", str(folder)))
    hint = suggestion(str(source), examples) or f" ({', '.join(examples)})"
    raise InputError(Problem(f"is neither a case folder nor a bundled example{hint}", str(source)))


def _table_files(folder: Path, findings: Findings) -> dict[str, Path]:
    """The file of each table. A misnamed file is an error, because a missing table counts as empty."""
    files: dict[str, Path] = {}
    others = []
    for path in sorted(folder.iterdir()):
        name, suffix = path.stem.lower(), path.suffix.lower()
        if name in schema.ALL_TABLES and (suffix == ".csv" or path.name.lower() == "scenarios.parquet"):
            if files.setdefault(name, path) != path:
                findings.errors.append(Problem(f"holds the same table as {files[name].name}; keep one", path.name))
        elif suffix in (".csv", ".tsv", ".txt", ".xlsx", ".ods", ".parquet") and not name.startswith((".", "~")):
            others.append(path)
    for path in others:
        absent = [name for name in schema.ALL_TABLES if name not in files]
        if meant := near_match(path.name.split(".")[0], absent, cutoff=0.8):
            findings.errors.append(Problem(f"is not a table of a case; did you mean '{meant}.csv'?", path.name))
        elif path.suffix.lower() == ".csv":
            findings.warnings.append(Problem("is not a table of a case, and has no effect", path.name))
    return files


def _read_table(name: str, path: Path, findings: Findings) -> Sheet:
    columns = {"profiles": (schema.STEP,), "scenarios": schema.SCENARIO_KEYS, **schema.TABLES}[name]
    limit = {"profiles": schema.MAX_STEPS, "scenarios": schema.MAX_SCENARIO_ROWS}.get(name, schema.MAX_ROWS)
    return read_sheet(path, [column.name for column in columns], limit, findings)
