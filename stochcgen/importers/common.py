"""What every importer gives: a case, and notes on all that it assumed, approximated or left out."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stochcgen.case.case import Case
from stochcgen.errors import InputError, Problem

NOTES = "import-notes.txt"


@dataclass(frozen=True)
class Imported:
    case: Case
    notes: tuple[str, ...]


class Notes(list[str]):
    def assumed(self, text: str) -> None:
        self.append(f"assumed: {text}")

    def approximated(self, text: str) -> None:
        self.append(f"approximated: {text}")

    def left_out(self, text: str, names: Any = None) -> None:
        """With `names`, the note lists them, and is made only if there are some."""
        if names is None:
            self.append(f"left out: {text}")
        elif len(names):
            self.append(f"left out: {text} ({listing(names)})")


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
