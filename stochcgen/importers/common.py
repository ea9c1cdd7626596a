"""What every importer gives: a case, and notes on all that it assumed, approximated or left out."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.base.rounding import tidy
from stochcgen.case.case import Case
from stochcgen.case.schema import MAX_STEPS

NOTES = "import-notes.txt"


@dataclass(frozen=True)
class Imported:
    case: Case
    notes: tuple[str, ...]


class Notes(list[str]):
    """A note that is given `names` lists them, and is made only if there are any."""

    def assumed(self, text: str, names: Any = None) -> None:
        self._add(f"assumed: {text}", names)

    def approximated(self, text: str, names: Any = None) -> None:
        self._add(f"approximated: {text}", names)

    def left_out(self, text: str, names: Any = None, every: bool = False) -> None:
        """A long list of names is cut short, unless `every` one is wanted."""
        self._add(f"left out: {text}", names, every)

    def _add(self, text: str, names: Any, every: bool = False) -> None:
        if names is None:
            self.append(text)
        elif len(names):
            self.append(f"{text} ({', '.join(names) if every else listing(names)})")


def listing(names: Any) -> str:
    names = [str(name) for name in names]
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


@contextlib.contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Report a file that does not have the structure of its form as bad input, and blame the source for a bad case."""
    try:
        yield
    except InputError as error:
        raise InputError(
            problem
            if problem.file == path.name or not problem.file.endswith((".csv", ".toml"))
            else replace(problem, file=f"{path.name}, as {problem.file}")
            for problem in error.problems
        ) from None
    except KeyError as error:
        raise InputError(Problem(f"is not a valid {form} file: {error} is missing or unknown", path.name)) from None
    except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(Problem(f"is not a valid {form} file: {error}", path.name)) from None


def penalty_above(marginal_costs: Any, factor: float, least: float) -> float:
    """A price for unserved energy that no unit's cost comes near."""
    return float(max(least, factor * max(map(abs, marginal_costs), default=0.0)))


def imported_case(settings: dict[str, Any], **tables: Any) -> Case:
    return Case.from_tables(tidy(settings), **tidy(tables))


def convex_curve(mw: Any, per_hour: Any) -> tuple[Array, Array, float]:
    """The highest convex curve under these points, and how far below them it lies at most."""
    points: list[tuple[float, float]] = []
    for x, y in sorted(zip(np.asarray(mw, dtype=float), np.asarray(per_hour, dtype=float), strict=True)):
        if points and x - points[-1][0] <= 1e-9 * abs(x):
            continue
        while len(points) > 1:
            (x0, y0), (x1, y1) = points[-2:]
            if (y1 - y0) / (x1 - x0) < (slope := (y - y1) / (x - x1)) - 1e-7 * abs(slope):
                break
            points.pop()
        points.append((x, y))
    outputs, costs = np.array(points).T
    return outputs, costs, float((np.asarray(per_hour) - np.interp(mw, outputs, costs)).max())


def along(mw: Any, per_hour: Any, low: float, high: float) -> tuple[Array, Array]:
    """A piecewise linear cost between two outputs. Its end segments go on beyond its points."""
    known, first = np.unique(np.asarray(mw, dtype=float), return_index=True)
    money, outputs = (
        np.asarray(per_hour, dtype=float)[first],
        np.unique([low, *known[(known > low) & (known < high)], high]),
    )
    if len(known) == 1:
        return outputs, np.full(len(outputs), money[0])
    segment = np.clip(np.searchsorted(known, outputs) - 1, 0, len(known) - 2)
    return outputs, money[segment] + (outputs - known[segment]) * (np.diff(money) / np.diff(known))[segment]


def costs_by_hours_off(lags: Any, costs: Any) -> list[float]:
    """Start-up costs after 1, 2, … hours, from the hours at which each begins to apply."""
    starts = sorted(zip(lags, costs, strict=True)) or [(1, 0)]
    if starts[-1][0] > MAX_STEPS:
        raise ValueError(f"a start-up lag is above the limit of {MAX_STEPS} hours")
    hours = range(1, max(1, math.ceil(starts[-1][0])) + 1)
    return [next((cost for lag, cost in reversed(starts) if lag <= off), starts[0][1]) for off in hours]
