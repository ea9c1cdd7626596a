"""Live progress, as log records, and the time that each phase takes."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TypeVar

log = logging.getLogger("stochcgen")

BRANCHING = "stochcgen branching"  # the name of a solver's thread, which may outlive its run
_EVERY_S = 10.0
T = TypeVar("T")


def money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.2f}"


def standing(cost: float | None, bound: float | None) -> str:
    """Those of the cost, the bound and the gap that are known."""
    known = {name: value for name, value in (("cost", cost), ("bound", bound)) if value is not None}
    parts = [f"{name} {money(value)}" for name, value in known.items() if math.isfinite(value)]
    if len(parts) == 2:
        parts.append(f"gap {max(known['cost'] - known['bound'], 0) / max(abs(known['cost']), 1e-9):.3%}")
    return ", ".join(parts)


@dataclass
class Status:
    """What the run is doing, and the best that it has. Setting these only changes what is said."""

    stage: str = "starting"
    detail: str = ""
    cost: float | None = None
    bound: float | None = None
    beating: bool = False

    def begin(self, stage: str) -> None:
        self.stage, self.detail = stage, ""

    def __str__(self) -> str:
        best = standing(self.cost, self.bound)
        return self.stage + (f" ({self.detail})" if self.detail else "") + (f"; best {best}" if best else "")


status = Status()


@contextmanager
def logged(shown: Status) -> Iterator[None]:
    """Log a status every few seconds. Progress bars draw nothing in a file, such as a batch job's log."""
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(_EVERY_S):
            log.info("  %s", shown)

    threading.Thread(target=beat, name="stochcgen progress", daemon=True).start()
    try:
        yield
    finally:
        ended.set()


display: Callable[[Status], AbstractContextManager[object]] = logged  # the command line has another for a terminal


@contextmanager
def heartbeat(shown: Status = status) -> Iterator[None]:
    """Keep a status on display, so that a run is never silent for long. A run within another adds none of its own."""
    if status.beating:
        yield
        return
    status.beating = True
    try:
        with display(shown):
            yield
    finally:
        status.beating = False


def counted(items: Iterable[T], what: str, total: int) -> Iterator[T]:
    """Pass items through, and keep their count in the status."""
    for done, item in enumerate(items):
        if total > 1:
            status.detail = f"{what}: {done + 1} of {total}"
        yield item


@contextmanager
def timed(seconds: dict[str, float], phase: str) -> Iterator[None]:
    start = time.monotonic()
    try:
        yield
    finally:
        seconds[phase] = seconds.get(phase, 0.0) + time.monotonic() - start
