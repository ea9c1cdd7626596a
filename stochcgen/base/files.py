"""Writing files so that a crash or a full disk leaves nothing that looks whole."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem
from stochcgen.base.locks import LOCK, locked

PARTIAL = ".partial"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path, for a file or a folder, that takes the name `path` only if the block succeeds."""
    path = path.absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        yield scratch
        if scratch.is_dir() and path.is_dir():  # keep the folder itself: it may be a shell's working folder
            for entry in scratch.iterdir():
                os.replace(entry, path / entry.name)
        else:
            os.replace(scratch, path)
    finally:
        remove(scratch)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def write_json(path: Path, content: Any, indent: int | None = 1) -> None:
    write_text(path, json.dumps(content, indent=indent, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from None
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"is not valid JSON: {error}", str(path))) from None
    if not isinstance(content, dict):
        raise InputError(Problem("must hold a JSON object", str(path)))
    return content


def require_free(folder: Path, advice: str = "choose another folder") -> None:
    """Refuse a target that already holds something."""
    if (folder / LOCK).exists():
        with locked(folder):  # which refuses it while its owner lives
            pass
    if folder.exists() and (not folder.is_dir() or any(entry.name != LOCK for entry in folder.iterdir())):
        raise InputError(Problem(f"already exists and is not an empty folder; {advice}", str(folder)))


@contextmanager
def new_folder(folder: Path, overwrite: bool = False, advice: str = "choose another folder") -> Iterator[Path]:
    """A scratch path that becomes the folder, whole or not at all. One that exists is locked meanwhile."""
    existed = folder.is_dir()
    with locked(folder) if existed else nullcontext(), atomic(folder) as scratch:
        if not (overwrite and existed):
            require_free(folder, advice)
        yield scratch
        if not existed:  # another command may have made it meanwhile
            require_free(folder, advice)


def require_replaceable(file: Path, overwrite: bool) -> None:
    if file.is_dir() or (file.exists() and not overwrite):
        raise InputError(Problem("already exists; choose another file, or give --overwrite", str(file)))
