"""One command at a time writes a folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from stochcgen.base.errors import InputError, Problem

LOCK = ".stochcgen.lock"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder against other processes and other threads. The thread that holds it may lock it again.

    A folder that had to be made is removed if it stays empty.
    """
    from filelock import FileLock, Timeout  # here, so that a process that locks nothing starts sooner

    path = folder.resolve()
    existed = path.exists()
    if existed and not path.is_dir():
        raise InputError(Problem("is a file, not a folder", str(folder)))
    lock = FileLock(path / LOCK, timeout=0, is_singleton=True)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(Problem("another run is writing here", str(folder))) from None
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror}", str(folder))) from None
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with contextlib.suppress(OSError):
                (path / LOCK).unlink()
        lock.release()
        if not existed:
            with contextlib.suppress(OSError):
                path.rmdir()
