"""Write a case in clean format 1."""

import csv
import io
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from stochcgen.base.files import new_folder
from stochcgen.case.reading import formulas
from stochcgen.case.reading.cells import SPACED_NUMBER
from stochcgen.case.reading.sheet import cell_text, sheet_of
from stochcgen.case.schema import REQUIRED_TABLES, TABLES
from stochcgen.case.settings import FILE, PUBLISHED, Settings

_FIRST_KEYS = (
    "unserved_cost",
    "reserve_mw",
    "reserve_shortfall_cost",
    "wind_reserve_share",
    "spot_price",
    "heating_value_mj_per_kg",
    "sound_speed_m_per_s",
    "final_linepack_share",
)


def settings_content(settings: Settings) -> dict[str, Any]:
    """The keys of case.toml."""
    return _without_unused_keys(settings.content())


def settings_in_effect(settings: Settings) -> dict[str, Any]:
    """The keys that a fingerprint covers: what the settings come to, whether given or by a formulation's default."""
    content = settings.model_dump(exclude={"formulation"})
    for section, published in PUBLISHED.items():
        content[section] = {
            key: value for key, value in content[section].items() if (key, value) not in published.items()
        }
    return _without_unused_keys(content)


def _without_unused_keys(content: dict[str, Any]) -> dict[str, Any]:
    """Later keys are left out unless they are set, so that adding a key changes no fingerprint."""
    usual = Settings().model_dump()
    content = {key: value for key, value in content.items() if value is not None}
    if not content["exact_scenarios"]:
        del content["exact_scenarios"]
    for section in ("power", "gas"):
        content[section] = {
            key: value
            for key, value in content[section].items()
            if value is not None
            and (key in (*_FIRST_KEYS, *PUBLISHED[section]) or value not in ("", usual[section][key]))
        }
    return content


def written_frames(tables: dict[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Empty tables and wholly blank optional columns are left out."""
    for name, frame in tables.items():
        if len(frame) or name in REQUIRED_TABLES:
            optional = [column.name for column in TABLES.get(name, ()) if not column.required]
            yield name, frame.drop(columns=[key for key in optional if frame[key].isna().all()])


def plain_lists(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Spell start-up costs so that they cannot be taken for one number with spaces in it."""

    def spelt(costs: Any) -> str:
        text = cell_text(costs)
        return text.replace(" ", ".0 ", 1) if SPACED_NUMBER.fullmatch(text) else text

    return tables | {
        "units": tables["units"].assign(startup_costs=tables["units"]["startup_costs"].map(spelt, na_action="ignore"))
    }


def safe_files(settings: Settings, tables: dict[str, pd.DataFrame]) -> dict[str, str]:
    """The files as they are written, in which a spreadsheet finds no formula."""
    changed = set()

    def spelt(cell: str) -> str:
        if (text := formulas.guarded(cell)) is not cell:
            changed.add(cell)
        return text

    files = dict(case_files(settings_content(settings), plain_lists(tables), lru_cache(maxsize=4096)(spelt)))
    return files | {FILE: formulas.NOTICE * bool(changed) + files[FILE]}


def case_files(
    content: dict[str, Any], tables: dict[str, pd.DataFrame], spelt: Callable[[str], str] | None = None
) -> Iterator[tuple[str, str]]:
    """Each file's name and text. `content` is that of case.toml."""
    yield FILE, tomli_w.dumps(content)
    for name, frame in written_frames(tables):
        sheet, text = sheet_of(frame, name), io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            map(spelt, row) if spelt else row for row in (sheet.header, *sheet.rows)
        )
        yield f"{name}.csv", text.getvalue()


def write_case(
    settings: Settings,
    tables: dict[str, pd.DataFrame],
    folder: Path,
    parquet: bool = False,
    extra_files: dict[str, str] | None = None,
) -> None:
    """`parquet` stores the scenarios as scenarios.parquet."""
    with new_folder(folder) as scratch:
        scratch.mkdir()
        if parquet:
            tables["scenarios"].to_parquet(scratch / "scenarios.parquet", index=False)
            tables = {name: frame for name, frame in tables.items() if name != "scenarios"}
        for name, text in (*safe_files(settings, tables).items(), *(extra_files or {}).items()):
            (scratch / name).write_text(text, encoding="utf-8", newline="")
