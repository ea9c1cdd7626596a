"""One command at a time writes a folder.

The lock is the operating system's, which ends with its process. Some cluster file systems have no such locks, as Lustre
has none unless it is mounted with `flock`. There it is a lease: a file that its holder keeps touching, and that a
process on any node may take once it has lain untouched for `LEASE_S`.

filelock is imported inside the functions, so that a process that locks nothing starts sooner.
"""

import contextlib
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem

LOCK = ".stochcgen.lock"
LEASE_S = 60.0  # long enough for a busy file server to answer. Every release must use the same
_LEASES_WATCHED = 1.25  # by a process that wants the folder, before it concludes that the holder lives

log = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder against other processes and other threads. The thread that holds it may lock it again.

    A folder that had to be made is removed if it stays empty.
    """
    from filelock import Timeout

    path = folder.resolve()
    existed = path.exists()
    if existed and not path.is_dir():
        raise InputError(Problem("is a file, not a folder", str(folder)))
    with contextlib.ExitStack() as stack:
        if not existed:
            stack.callback(_remove_if_empty, path)
        try:
            path.mkdir(parents=True, exist_ok=True)
            hold = _system_lock if _has_system_locks(path) else _lease
            stack.enter_context(hold(path / LOCK))
        except Timeout:
            raise InputError(Problem("another run is writing here", str(folder))) from None
        except OSError as error:
            raise InputError(Problem(f"cannot be written: {error.strerror}", str(folder))) from None
        yield


def _has_system_locks(folder: Path) -> bool:
    from filelock import lock_descriptor

    with tempfile.TemporaryFile(dir=folder) as trial:
        try:
            return lock_descriptor(trial.fileno(), blocking=False)
        except OSError:
            return False


@contextlib.contextmanager
def _system_lock(file: Path) -> Iterator[None]:
    from filelock import FileLock

    with FileLock(file, timeout=0, is_singleton=True) as lock:
        try:
            yield
        finally:
            if lock.lock_counter == 1:
                with contextlib.suppress(OSError):
                    file.unlink()


@contextlib.contextmanager
def _lease(file: Path) -> Iterator[None]:
    from filelock import SoftFileLease

    watch_s = _LEASES_WATCHED * LEASE_S
    lease = SoftFileLease(file, lease_duration=LEASE_S, timeout=watch_s, on_compromise=_warn_of_loss, is_singleton=True)
    if file.exists() and not lease.is_locked:
        log.info("waiting up to %.0f s to see whether the run that locked %s has ended", watch_s, file.parent)
    with lease:
        yield


def _warn_of_loss(loss: Any) -> None:
    log.warning("this run has lost its lock on %s, so another may be writing there", Path(loss.lock_file).parent)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
