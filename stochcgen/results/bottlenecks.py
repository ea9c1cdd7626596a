"""bottlenecks.parquet: the limits that bind, the greatest saving first."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Arrays
from stochcgen.case.case import Case
from stochcgen.results import layout

COLUMNS: dict[str, Any] = {
    "table": str,
    "name": str,
    "column": str,
    "saving": float,
    "chance": float,
    "together_with": str,
}
GROUP = ".group"
_NOISE = 1e-7  # of a scenario's cost: a smaller saving is the solvers' round-off
_IN_SUMMARY = 3
_END_CONDITIONS = ("final_mwh", "final_linepack_share")

Rows = list[tuple[str, str, str, float, float, str]]
Limit = tuple[str, str, str]  # table, name and column


def rows_of(case: Case, savings: Arrays, probability: float, cost: float, steps: int | None = None) -> Rows:
    """One scenario's share, from its savings by "table.column", as [component, step]. Only the first `steps` count.

    Limits save only together in a step if they have the same number there, other than 0, under "table.column.group".
    A group has one row, with its joint saving.
    """
    totals: dict[tuple[Limit, ...], float] = defaultdict(float)
    groups: dict[tuple[int, int], dict[Limit, float]] = defaultdict(dict)
    for key in dict.fromkeys(key.removesuffix(GROUP) for key in savings):
        table, column = key.split(".")
        names = getattr(case, table).index
        values = savings.get(key, np.zeros((len(names), case.steps)))[:, :steps]
        group = savings.get(key + GROUP, np.zeros(values.shape))[:, :steps]
        alone = np.where(group == 0, values, 0).sum(axis=1)
        for k in np.flatnonzero(alone):
            totals[((table, names[k], column),)] += alone[k]
        for k, t in np.argwhere(group):
            groups[t, group[k, t]][table, names[k], column] = values[k, t]
    for members in groups.values():
        totals[tuple(members)] += sum(members.values())

    least = _NOISE * max(abs(np.nan_to_num(cost)), 1000)
    return [
        (*first, probability * saving, probability, "; ".join(map(".".join, others)))
        for (first, *others), saving in totals.items()
        if saving > least
    ]


def added_up(rows: Iterable[Any]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows)).reindex(columns=range(len(COLUMNS))).set_axis(list(COLUMNS), axis=1)
    table = table.astype({"together_with": object}).fillna({"together_with": ""}).astype(COLUMNS)
    table = table.groupby(["table", "name", "column", "together_with"], as_index=False).sum()[list(COLUMNS)]
    table["chance"] = table["chance"].clip(upper=1.0)
    return table.sort_values("saving", ascending=False, kind="stable", ignore_index=True)


def end_conditions(rows: Iterable[Any]) -> list[dict[str, Any]]:
    """The end conditions among these limits, the greatest saving first."""
    table = added_up(rows)
    return list(table[table["column"].isin(_END_CONDITIONS)].to_dict("records"))


def write_bottlenecks(folder: Path, rows: Iterable[Any]) -> list[dict[str, Any]]:
    """Gives the first few, for the summary."""
    (table := added_up(rows)).to_parquet(folder / layout.BOTTLENECKS, index=False)
    return list(table.head(_IN_SUMMARY).to_dict("records"))
