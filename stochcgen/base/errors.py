"""The errors that stochcgen raises on purpose."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

MAX_LISTED = 200


class StochcgenError(Exception):
    """The base of every error that stochcgen raises on purpose."""


@dataclass(frozen=True)
class Problem:
    """One fault in the input, with its place. `row` counts as a spreadsheet does, from 1 at the top of the file."""

    message: str
    file: str = ""
    row: int | None = None
    column: str | None = None
    component: str = ""

    def __str__(self) -> str:
        parts = [self.file, self.row and f"row {self.row}", self.column and f"column {self.column}"]
        place = ", ".join(str(part) for part in parts if part)
        text = f"{self.message} ({self.component})" if self.component else self.message
        return f"{place}: {text}" if place else text


class InputError(StochcgenError):
    """Bad input or usage. `problems` holds everything that was found."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MAX_LISTED]]
        if len(self.problems) > MAX_LISTED:
            lines.append(f"… and {len(self.problems) - MAX_LISTED} more")
        return "\n".join(lines)


class SolveError(StochcgenError):
    """A solver, a worker or the disk failed, and the run has no result to give."""


class Unreachable(SolveError):
    """No state of the gas network keeps to its limits and reaches its end conditions."""


class Interrupted(SolveError):
    """A time limit or a signal came before the work was done."""


def near_match(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a mistyping of."""
    by_folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold()[:200], by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of an error message that offers the near match, or nothing."""
    match = near_match(word, known)
    return f"; did you mean {match!r}?" if match else ""


def find_lazy_constraints(count: int) -> str:
    """The tail of a message about the first of this many rows."""
    return f" (and {count - 1:,} more row{'s' * (count > 2)})" if count > 1 else ""
