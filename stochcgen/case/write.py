"""Write a case in clean format 1."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import tomli_w

from stochcgen.case.reading.sheet import sheet_of
from stochcgen.case.schema import REQUIRED_TABLES, TABLES
from stochcgen.case.settings import FILE, Settings
from stochcgen.files import atomic, require_free

_NEWER_KEYS = ("reserve_profile", "reserve_within_ramp")


def case_files(settings: Settings, tables: dict[str, pd.DataFrame]) -> Iterator[tuple[str, str]]:
    """Each file's name and text. Empty tables and wholly blank optional columns are left out."""
    content = settings.model_dump()
    content["power"] = {key: value for key, value in content["power"].items() if value or key not in _NEWER_KEYS}
    yield FILE, tomli_w.dumps(content)
    for name, frame in tables.items():
        if len(frame) or name in REQUIRED_TABLES:
            optional = [column.name for column in TABLES.get(name, ()) if not column.required]
            sheet = sheet_of(frame.drop(columns=[key for key in optional if frame[key].isna().all()]), name)
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows([sheet.header, *sheet.rows])
            yield f"{name}.csv", text.getvalue()


def write_case(
    settings: Settings,
    tables: dict[str, pd.DataFrame],
    folder: Path,
    parquet: bool = False,
    extra_files: dict[str, str] | None = None,
) -> None:
    """`parquet` stores the scenarios as scenarios.parquet."""
    require_free(folder)
    with atomic(folder) as scratch:
        scratch.mkdir()
        if parquet:
            tables["scenarios"].to_parquet(scratch / "scenarios.parquet", index=False)
            tables = {name: frame for name, frame in tables.items() if name != "scenarios"}
        for name, text in (*case_files(settings, tables), *(extra_files or {}).items()):
            (scratch / name).write_text(text, encoding="utf-8", newline="")
