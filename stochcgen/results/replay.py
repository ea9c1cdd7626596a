"""A replay's two files: replay.parquet has its pressures, and replay.json what they show."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Arrays
from stochcgen.base.files import atomic, write_json
from stochcgen.case.case import Case
from stochcgen.results import layout

LIMITS = ("p_min_bar", "inlet_min_bar", "p_max_bar")  # which a replay can break. Links ease off at their others
_NOTICEABLE_BAR = 0.01


def replay_table(case: Case, scenario: str, columns: Arrays, found: Arrays) -> pd.DataFrame:
    step, node = np.indices((case.steps, len(case.gas_nodes))).reshape(2, -1)
    values = {name: bar[node, step] for name, bar in (found | {"planned_bar": columns["gas_nodes.bar"]}).items()}
    return pd.DataFrame({"scenario": scenario, "step": step + 1, "name": case.gas_nodes.index[node], **values})


def write_replay(folder: Path, case: Case, table: pd.DataFrame) -> dict[str, Any]:
    """Gives the figures. Each limit that is broken is listed once for each scenario, the worst first."""
    error = table["bar"] - table["planned_bar"]
    breaches = _breaches(case, table)
    figures = {
        "format": layout.FORMAT,
        "grid": case.settings.gas.grid,
        "scenarios": table["scenario"].unique().tolist(),
        "rms_error_bar": float(np.sqrt((error**2).mean())),
        "max_error_bar": float(error.abs().max()),
        "max_below_bar": max((one["by_bar"] for one in breaches if one["limit"] != "p_max_bar"), default=0.0),
        "max_above_bar": max((one["by_bar"] for one in breaches if one["limit"] == "p_max_bar"), default=0.0),
        "breaches": sorted(breaches, key=lambda one: -one["by_bar"]),
    }
    with atomic(folder / layout.REPLAYED) as scratch:
        table.to_parquet(scratch, index=False)
    write_json(folder / layout.REPLAY, figures)
    return figures


def _breaches(case: Case, table: pd.DataFrame) -> list[dict[str, Any]]:
    """The table's `min_bar` is the node's own minimum, or the higher one of a link that draws gas from it."""
    p_min_bar, p_max_bar = case.gas_nodes.loc[table["name"], ["p_min_bar", "p_max_bar"]].to_numpy(float).T
    inlet_min_bar = table["min_bar"].where(table["min_bar"] > p_min_bar)
    reached_and_beyond_bar = {
        "p_min_bar": (table["lowest_bar"], p_min_bar - table["lowest_bar"]),
        "inlet_min_bar": (table["lowest_bar"], inlet_min_bar - table["lowest_bar"]),
        "p_max_bar": (table["highest_bar"], table["highest_bar"] - p_max_bar),
    }
    breaches = []
    for limit, (reached_bar, beyond_bar) in reached_and_beyond_bar.items():
        broken = table.assign(bar=reached_bar, by_bar=beyond_bar)[beyond_bar > _NOTICEABLE_BAR]
        for (scenario, node), rows in broken.groupby(["scenario", "name"], sort=False):
            worst = rows.loc[rows["by_bar"].idxmax()]
            place = {"scenario": scenario, "node": node, "limit": limit, "steps": rows["step"].tolist()}
            breaches.append(place | {"worst_step": int(worst["step"]), "bar": worst["bar"], "by_bar": worst["by_bar"]})
    return breaches
