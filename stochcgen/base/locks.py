"""One command at a time writes a folder."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

from stochcgen.base.errors import InputError, Problem

LOCK = ".stochcgen.lock"
_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """What runs inside may lock the same folder again. One that had to be made is removed if it stays empty."""
    if (path := folder.resolve()) in _held.get():
        yield
        return
    if path.exists() and not path.is_dir():
        raise InputError(Problem("is a file, not a folder", str(folder)))
    new, lock = not path.exists(), FileLock(path / LOCK, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(Problem("another run is writing here", str(folder))) from None
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror}", str(folder))) from None
    token = _held.set(_held.get() | {path})
    try:
        yield
    finally:
        _held.reset(token)
        with contextlib.suppress(OSError):
            (path / LOCK).unlink()
        lock.release()
        with contextlib.suppress(OSError):
            if new:
                path.rmdir()
