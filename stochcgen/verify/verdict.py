"""Run every check on a result."""

import os
from dataclasses import dataclass

from stochcgen.base.errors import InputError
from stochcgen.results.layout import SUMMARY, TABLES
from stochcgen.results.result import Result, as_result
from stochcgen.verify.claims import check_claims
from stochcgen.verify.gas import check_gas
from stochcgen.verify.power import check_power
from stochcgen.verify.record import Record, Violation
from stochcgen.verify.reserve_fuel import ReserveFuel
from stochcgen.verify.surprises import check_surprises
from stochcgen.verify.units import Units


@dataclass(frozen=True)
class Verdict:
    """True if the result is right. `violations` holds the largest few of each rule, and `count` counts them all."""

    violations: tuple[Violation, ...]
    count: int

    @property
    def ok(self) -> bool:
        return not self.count

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            return "every limit, balance and cost holds"
        unlisted = self.count - len(self.violations)
        return "\n".join([*map(str, self.violations), *([f"… and {unlisted} more"] if unlisted else [])])


def verify(result: Result | str | os.PathLike[str]) -> Verdict:
    """Recompute every constraint and cost of a result from its tables, without the solvers."""
    opened = as_result(result)
    try:
        record = Record(opened)
        if record.mode not in ("perfect", "multistage", "two-stage", "deterministic"):
            record.flag(Violation(f"{record.mode!r} is not a mode", 0, table=SUMMARY, name="mode"))
        elif record.summary.get("gas_checked") is False:
            record.flag(Violation("the run stopped before the gas network had checked the schedule", 0, table=SUMMARY))
        elif all([record.load(table) for table in TABLES]):  # noqa: C419 (report every table, not only the first)
            units = Units(record)
            fuel = ReserveFuel(record, units)
            costs = check_power(record, units, fuel)
            check_gas(record)
            check_surprises(record)
            check_claims(record, units, fuel, costs)
    except InputError as error:
        violations = tuple(Violation(problem.message, 0, table=problem.file) for problem in error.problems)
        return Verdict(violations, len(violations))
    return Verdict(tuple(record.violations), record.count)
