"""bottlenecks.parquet: the limits that bind, the greatest saving first."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.arrays import Arrays
from stochcgen.case.case import Case
from stochcgen.results import layout

COLUMNS: dict[str, Any] = {"table": str, "name": str, "column": str, "saving": float, "chance": float}
_NOISE = 1e-7  # of a scenario's cost: a smaller saving is the solvers' round-off
_IN_SUMMARY = 3

Rows = list[tuple[str, str, str, float, float]]


def rows_of(case: Case, savings: Arrays, probability: float, cost: float, steps: int | None = None) -> Rows:
    """One scenario's share, from its savings by "table.column", as [component, step]. Only the first `steps` count."""
    rows = []
    for limit, values in savings.items():
        (table, column), saving = limit.split("."), values[:, :steps].sum(axis=1)
        for k in np.flatnonzero(saving > _NOISE * max(abs(np.nan_to_num(cost)), 1000)):
            rows.append((table, getattr(case, table).index[k], column, probability * saving[k], probability))
    return rows


def added_up(rows: Iterable[Any]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=list(COLUMNS)).astype(COLUMNS)
    table = table.groupby(["table", "name", "column"], as_index=False).sum()
    table["chance"] = table["chance"].clip(upper=1.0)
    return table.sort_values("saving", ascending=False, kind="stable", ignore_index=True)


def write_bottlenecks(folder: Path, rows: Iterable[Any]) -> list[dict[str, Any]]:
    """Gives the first few, for the summary."""
    (table := added_up(rows)).to_parquet(folder / layout.BOTTLENECKS, index=False)
    return list(table.head(_IN_SUMMARY).to_dict("records"))
