"""Write an imported case with its notes, without losing anything that the user had."""

import itertools
import os
import shutil
from pathlib import Path

from stochcgen.base.files import atomic
from stochcgen.base.locks import locked
from stochcgen.case.case import Case
from stochcgen.case.schema import GAS_TABLES
from stochcgen.case.settings import FILE
from stochcgen.case.write import safe_files, write_case
from stochcgen.importers.common import NOTES, Imported

_CHANGEABLE = (
    "units",
    "constraints",
    "constraint_terms",
    *GAS_TABLES,
)  # the tables that a gas network's import touches


def _notes_text(imported: Imported, source: Path) -> str:
    return "\n".join([f"Imported from {source.name}", *(f"- {note}" for note in imported.notes)]) + "\n"


def write_new(imported: Imported, source: Path, folder: Path) -> None:
    write_case(
        imported.case.settings, imported.case.all_tables(), folder, extra_files={NOTES: _notes_text(imported, source)}
    )


def write_into(imported: Imported, source: Path, folder: Path, before: Case) -> Path:
    """Rewrite only the files that change. Gives the subfolder that keeps them as they were."""
    with locked(folder):
        return _rewrite(imported, source, folder, before)


def _rewrite(imported: Imported, source: Path, folder: Path, before: Case) -> Path:
    old, new = (safe_files(case.settings, case.tables()) for case in (before, imported.case))
    changed = {name for name in (FILE, *(f"{table}.csv" for table in _CHANGEABLE)) if old.get(name) != new.get(name)}
    backup = next(path for number in itertools.count(1) if not (path := folder / f"before-import-{number}").exists())
    earlier = (folder / NOTES).read_text(encoding="utf-8", errors="replace") + "\n" if (folder / NOTES).exists() else ""
    texts = {name: new[name] for name in changed & new.keys()} | {NOTES: earlier + _notes_text(imported, source)}
    replaced = [path for path in folder.iterdir() if path.name.lower() in changed]
    with atomic(backup) as scratch:
        scratch.mkdir()
        for path in replaced:
            shutil.copy2(path, scratch)
    with atomic(folder) as scratch:
        scratch.mkdir()
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8", newline="")
        for path in replaced:
            if path.name not in texts:
                os.remove(path)
    return backup
