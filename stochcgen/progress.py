"""Live progress, as log records, and the time that each phase takes."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

log = logging.getLogger("stochcgen")

_EVERY_S = 5.0
T = TypeVar("T")


def counted(items: Iterable[T], what: str, total: int) -> Iterator[T]:
    """Pass items through, and say every few seconds how many have come."""
    last = time.monotonic()
    for done, item in enumerate(items, 1):
        if time.monotonic() - last >= _EVERY_S:
            log.info("  %s: %d of %d done", what, done, total)
            last = time.monotonic()
        yield item


@contextmanager
def timed(seconds: dict[str, float], phase: str) -> Iterator[None]:
    start = time.monotonic()
    try:
        yield
    finally:
        seconds[phase] = seconds.get(phase, 0.0) + time.monotonic() - start
