"""Figures and lists of steps, as people read them."""

import itertools
from collections.abc import Iterable


def figure(value: float | None) -> str:
    if value is None or value != value:
        return "unknown"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 2) + 0.0:g}"


def step_ranges(steps: Iterable[int]) -> str:
    """1, 2, 3, 7 as "1-3, 7"."""
    runs = (
        [step for _, step in run]
        for _, run in itertools.groupby(enumerate(sorted(steps)), lambda pair: pair[1] - pair[0])
    )
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
