"""Which components a study lets fail."""

from collections.abc import Sequence
from typing import NamedTuple

from stochcgen.base.errors import InputError, suggestion
from stochcgen.case.case import Case
from stochcgen.case.schema import FAILING

_BY_DEFAULT = ("terminals", "gas_storage", "compressors", "pipes")


class Failure(NamedTuple):
    """One component that is lost wholly, and for good."""

    table: str
    name: str

    def __str__(self) -> str:
        return f"{self.table}.{self.name}"


def chosen_failures(case: Case, only: Sequence[str]) -> list[Failure]:
    """Each entry of `only` is TABLE or TABLE.NAME. The failures come in the case's own order."""
    if only:
        wanted = {failure for entry in only for failure in _named(case, entry)}
    else:
        wanted = {failure for table in _BY_DEFAULT for failure in _all_of(case, table)}
    if not wanted:
        raise InputError("the case has no terminal, gas store, compressor or pipe; say what fails, as in --only units")
    return [failure for table in FAILING for failure in _all_of(case, table) if failure in wanted]


def _all_of(case: Case, table: str) -> list[Failure]:
    return [Failure(table, name) for name in getattr(case, table).index]


def _named(case: Case, entry: str) -> list[Failure]:
    table, dot, name = str(entry).partition(".")
    if table not in FAILING:
        hint = suggestion(table, FAILING) or f"; the table may be {', '.join(FAILING)}"
        raise InputError(f"--only {entry!r}: {table!r} is no table of components that can fail{hint}")
    names = getattr(case, table).index
    if names.empty:
        raise InputError(f"--only {entry!r}: the case has no rows in {table}.csv")
    if not dot:
        return _all_of(case, table)
    if name not in names:
        raise InputError(f"--only {entry!r}: {table}.csv has no row named {name!r}{suggestion(name, names)}")
    return [Failure(table, name)]
