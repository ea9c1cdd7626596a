"""A run's working folder: its checkpoint, and the rules on what may be overwritten."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem, StochcgenError
from stochcgen.base.files import read_json, remove, write_json
from stochcgen.base.locks import locked
from stochcgen.parallel.store import Store
from stochcgen.results import layout

FORMAT = 1
_STATE = "state.json"
# An empty file, by which the folder of a run that was killed before it saved a state is told from a user's own.
_MARK = "stochcgen.run"
_MARK_OF_ANY_RELEASE = "stochcgen.*"


class Changed(InputError):
    """The folder holds another run than the one that was to be resumed."""


def earlier_identity(out: Path) -> dict[str, Any]:
    """That of the checkpoint or the result in a folder, or nothing."""
    path = next((path for path in (out / layout.CHECKPOINT / _STATE, out / layout.SUMMARY) if path.is_file()), None)
    with contextlib.suppress(InputError):
        identity = path and read_json(path).get("identity")
        return identity if isinstance(identity, dict) else {}
    return {}


class Checkpoint:
    """`identity` is what must not change between a run and its resumption."""

    def __init__(self, out: Path, identity: dict[str, Any]) -> None:
        self.out, self.identity = out, identity
        self.folder = out / layout.CHECKPOINT
        self.store = Store(self.folder / "arrays")

    @contextlib.contextmanager
    def claimed(self, resume: bool, overwrite: bool) -> Iterator[None]:
        """Hold the folder for this run alone."""
        with locked(self.out):
            self._refuse_other_files(resume, overwrite)
            try:
                self.folder.mkdir(exist_ok=True)
                (self.folder / _MARK).touch()
            except OSError as error:
                raise InputError(Problem(f"cannot be written: {error.strerror}", str(self.out))) from None
            try:
                if not resume:
                    self.clear()
                yield
            except StochcgenError:
                if not self.store.folder.exists():  # nothing was solved, so do not stand in the way of the next try
                    self.clear()
                raise
            finally:
                if not (self.folder / _STATE).exists():
                    remove(self.folder)

    def check(self, resume: bool, overwrite: bool) -> None:
        """Refuse what claiming and loading it would refuse, and touch nothing."""
        self._refuse_other_files(resume, overwrite)
        if resume and (earlier := earlier_identity(self.out)):
            self.require_same(earlier)

    def _refuse_other_files(self, resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError("give resume or overwrite, not both")
        if not any(os.path.lexists(self.out / name) for name in (*layout.ENTRIES, layout.CHECKPOINT, layout.REPORT)):
            return  # other files, such as the run's own log, are in no danger
        marked = any(self.folder.glob(_MARK_OF_ANY_RELEASE)) or (self.folder / _STATE).exists()
        begun = self.folder.is_dir() and (marked or not any(self.folder.iterdir()))
        finished = (self.out / layout.SUMMARY).is_file() and (self.out / "units.parquet").exists()
        if not begun and (not finished or self.folder.exists()):
            raise InputError(
                Problem("already holds files that are not a stochcgen result; choose another folder", str(self.out))
            )
        if not (resume or overwrite):
            message = "already holds a result or a checkpoint; choose another folder, or give --resume or --overwrite"
            raise InputError(Problem(message, str(self.out)))

    def load(self) -> dict[str, Any] | None:
        path = self.folder / _STATE
        if not path.exists():
            return None
        content = read_json(path)
        if content.get("format") != FORMAT:
            message = f"has format {content.get('format')!r}, but this stochcgen reads format {FORMAT}; upgrade it"
            raise InputError(Problem(message, str(path)))
        self.require_same(content.get("identity", {}))
        return content

    def require_same(self, earlier: dict[str, Any]) -> None:
        for key, value in ({"risk": None} | self.identity).items():
            if earlier.get(key) != value:
                change = (
                    "the case has changed" if key == "case_hash" else f"{key} was {earlier.get(key)!r}, not {value!r}"
                )
                raise Changed(
                    Problem(f"cannot be resumed: {change}. Use another folder, or --overwrite", str(self.out))
                )

    def save(self, content: dict[str, Any]) -> None:
        write_json(self.folder / _STATE, {"format": FORMAT, "identity": self.identity, **content})

    def clear(self) -> None:
        remove(self.folder / _STATE)
        for entry in self.folder.iterdir():
            if entry.name != _MARK:
                remove(entry)
