"""Several runs at once on one pool. Each has a thread on the driver, which mostly waits for the actors."""

import contextlib
import contextvars
import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TYPE_CHECKING, TypeVar

from stochcgen.base.progress import Status, heartbeat

if TYPE_CHECKING:
    from stochcgen.parallel.pool import Pool

log = logging.getLogger(__name__)

_THREADS = 64  # at most. Each run hands out many tasks, so fewer than the actors keep a large cluster busy
K = TypeVar("K")
T = TypeVar("T")


def side_by_side(pool: "Pool | int", what: str, jobs: Mapping[K, Callable[[], T]]) -> dict[K, T]:
    """Runs that need no actors are given a count of cores. The first failure drops the jobs that have not begun."""
    runs = max(1, min(pool if isinstance(pool, int) else pool.size, len(jobs), _THREADS))
    shown, found = Status(f"{what}: 0 of {len(jobs)} done"), {}
    sharing = contextlib.nullcontext() if isinstance(pool, int) else pool.shared_by(runs)
    with sharing, _runs_quiet(), heartbeat(shown), ThreadPoolExecutor(runs) as threads:
        futures = {threads.submit(contextvars.copy_context().run, job): key for key, job in jobs.items()}
        try:
            for future in as_completed(futures):
                found[futures[future]] = future.result()
                shown.begin(f"{what}: {len(found)} of {len(jobs)} done")
                log.info("%s", shown)
        finally:
            threads.shutdown(cancel_futures=True)
    return found


@contextlib.contextmanager
def _runs_quiet() -> Iterator[None]:
    """Their lines of progress could not be told apart."""
    names = () if log.isEnabledFor(logging.DEBUG) else ("run", "coupling", "power")
    levels = {logger: logger.level for logger in (logging.getLogger(f"stochcgen.{name}") for name in names)}
    try:
        for logger in levels:
            logger.setLevel(logging.WARNING)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
