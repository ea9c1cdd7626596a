"""Figures and lists of steps, as people read them."""

import itertools
from collections.abc import Iterable
from typing import Any


def figure(value: float | None) -> str:
    if value is None or value != value:
        return "unknown"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 2) + 0.0:g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 bus", or "2 buses"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def between(interval: list[float] | None) -> str:
    return " to ".join(map(figure, interval)) if interval else "exact for these scenarios"


def step_ranges(steps: Iterable[int]) -> str:
    """1, 2, 3, 7 as "1-3, 7"."""
    runs = (
        [step for _, step in run]
        for _, run in itertools.groupby(enumerate(sorted(steps)), lambda pair: pair[1] - pair[0])
    )
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def interval_of(difference: dict[str, Any]) -> str:
    """The interval on a difference between two modes, and what it is an interval on."""
    if "realised_cost" in difference:
        what, ends = (
            f"at {difference['confidence']:.0%} confidence over {difference['days']} days",
            difference["interval"],
        )
        return f"{what}: {' to '.join(map(figure, ends))}" if ends else "one day gives no interval"
    if ends := difference.get("cost_interval"):
        kind = "risk-adjusted" if "risk_adjusted_cost" in difference else "expected"
        return f"proven on the {kind} cost: {' to '.join(map(figure, ends))}"
    caps = ", under each run's own gas caps" * difference["capped"]
    return f"proven only on the commitment objective{caps}: {' to '.join(map(figure, difference['uc_interval']))}"
