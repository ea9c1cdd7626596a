"""Counts of the solvers' work. Unlike seconds, they are the same on a busy machine and with any number of workers."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextvars import ContextVar

KINDS = ("gas_solves", "ipopt_iterations", "simplex_iterations", "milps", "tasks")

_tally: ContextVar[Counter[str] | None] = ContextVar("tally", default=None)


@contextlib.contextmanager
def tallied(tally: Counter[str]) -> Iterator[Counter[str]]:
    """Add to `tally` all the work that is counted inside this block."""
    token = _tally.set(tally)
    try:
        yield tally
    finally:
        _tally.reset(token)


def count_work(**amounts: int) -> None:
    """Add to the innermost tally, if there is one. The names are among `KINDS`."""
    tally = _tally.get()
    if tally is not None:
        tally.update(amounts)


def in_full(tally: Mapping[str, int]) -> dict[str, int]:
    """Give every kind of work, in the order of `KINDS`."""
    return {kind: tally.get(kind, 0) for kind in KINDS}
