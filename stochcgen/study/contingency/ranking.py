"""A study's table: each failure's figures less the reference's, the worst first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.case.case import Case
from stochcgen.results.contingencies import REFERENCE
from stochcgen.study.contingency.failures import Failure

Figures = Mapping[str, Any]

_DIFFERENCES = {
    "eens_mwh": "unserved_power_mwh",
    "unserved_gas_mwh": "unserved_gas_mwh",
    "linepack_drawn_mwh": "linepack_drawn_mwh",
}


def ranked(case: Case, failures: Sequence[Failure], by_scenario: Mapping[str, Mapping[str, Figures]]) -> pd.DataFrame:
    """The shortest survival comes first, and then the greatest extra cost. What could not be solved comes last."""
    rows = [
        {"table": failure.table, "name": failure.name, "scenario": scenario}
        | _row(figures[str(failure)], figures[REFERENCE], case.settings.step_hours)
        for scenario, figures in by_scenario.items()
        for failure in failures
    ]
    table = pd.DataFrame(rows)
    return table.sort_values(["survival_h", "extra_cost"], ascending=[True, False], ignore_index=True)


def _row(failure: Figures, reference: Figures, step_hours: float) -> dict[str, Any]:
    row = {"survival_h": step_hours * failure.get("survival_steps", np.nan)}
    for column, total in _DIFFERENCES.items():
        row[column] = failure[total] - reference[total] if total in failure else np.nan
    return row | {
        "extra_cost": _extra_cost(failure, reference) if "cost" in failure else np.nan,
        "status": failure["status"],
        "message": failure["message"],
        "seconds": failure.get("seconds", np.nan),
    }


def _extra_cost(failure: Figures, reference: Figures) -> float:
    """A difference that the solvers' precision could explain is none.

    Under the same commitment that is the precision of a dispatch. A new commitment may also have found some of what
    the reference left within its own gap, which is no saving by the failure.
    """
    extra_cost = float(failure["cost"] - reference["cost"])
    precision = reference["cost_precision"]
    left_by_reference = reference["objective"] - reference["bound"] if failure["recommitted"] else 0.0
    return 0.0 if -precision - left_by_reference <= extra_cost <= precision else extra_cost
