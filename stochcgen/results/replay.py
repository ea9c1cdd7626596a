"""A replay's two files: replay.parquet has its pressures, and replay.json what they show."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Arrays
from stochcgen.base.files import atomic, write_json
from stochcgen.case.case import Case
from stochcgen.results import layout

_NOTICEABLE_BAR = 0.01


def replay_table(case: Case, scenario: str, columns: Arrays, found: Arrays) -> pd.DataFrame:
    step, node = np.indices((case.steps, len(case.gas_nodes))).reshape(2, -1)
    values = {name: bar[node, step] for name, bar in (found | {"planned_bar": columns["gas_nodes.bar"]}).items()}
    return pd.DataFrame({"scenario": scenario, "step": step + 1, "name": case.gas_nodes.index[node], **values})


def write_replay(folder: Path, case: Case, table: pd.DataFrame) -> dict[str, Any]:
    """Gives the figures. Each limit that is broken is listed once for each scenario, the worst first."""
    error, limits, breaches = table["bar"] - table["planned_bar"], case.gas_nodes.loc[table["name"]], []
    for limit, column, sign in (("p_min_bar", "lowest_bar", 1), ("p_max_bar", "highest_bar", -1)):
        by = table.assign(by_bar=sign * (limits[limit].to_numpy() - table[column]))
        for (scenario, node), some in by[by["by_bar"] > _NOTICEABLE_BAR].groupby(["scenario", "name"], sort=False):
            worst = some.loc[some["by_bar"].idxmax()]
            place = {"scenario": scenario, "node": node, "limit": limit, "steps": some["step"].tolist()}
            breaches.append(place | {"worst_step": int(worst["step"]), "bar": worst[column], "by_bar": worst["by_bar"]})
    figures = {
        "format": layout.FORMAT,
        "grid": case.settings.gas.grid,
        "scenarios": table["scenario"].unique().tolist(),
        "rms_error_bar": float(np.sqrt((error**2).mean())),
        "max_error_bar": float(error.abs().max()),
        **{
            f"max_{side}_bar": max((one["by_bar"] for one in breaches if one["limit"] == limit), default=0.0)
            for side, limit in (("below", "p_min_bar"), ("above", "p_max_bar"))
        },
        "breaches": sorted(breaches, key=lambda one: -one["by_bar"]),
    }
    with atomic(folder / layout.REPLAYED) as scratch:
        table.to_parquet(scratch, index=False)
    write_json(folder / layout.REPLAY, figures)
    return figures
