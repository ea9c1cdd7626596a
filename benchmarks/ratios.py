"""This code's time as a ratio to another commit's, with the two run in turn on each row.

Each run is recorded as it ends, so `--keep` goes on where an earlier call stopped. `--rows` chooses some of the rows.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import stochcgen
from benchmarks.common import checked_out, measure, shared_case

RELEASE = "65309c7"
BUILT_IN = ("gb", "gb-winter")
TREE_OF_64 = {5: 4, 10: 4, 16: 4}
TREE_OF_256 = {4: 4, 8: 4, 13: 4, 18: 4}


class Row(NamedTuple):
    case: str
    minutes: int  # that both runs take together, on two cores
    published: bool = True  # whether it has `formulation = "qadrdan"`, and not the default model
    fan: int | None = None
    tree: dict[int, int] | None = None
    options: Mapping[str, Any] = {}


ROWS = {
    "gb": Row("gb", 2, published=False),
    "gb-cgen": Row("gb-cgen", 2, published=False),
    "ieee24": Row("ieee24-gaslib40", 2, published=False),
    "gb-winter": Row("gb-winter", 3, published=False),
    "outage": Row("gb-cgen-outage", 3),
    "ph": Row("gb-cgen", 5, options={"method": "ph", "ranks": 2}),
    "outage-fan": Row("gb-cgen-outage", 8, fan=100),
    "tree-64": Row("gb-cgen", 8, tree=TREE_OF_64),
    "tree-256": Row("ieee24-gaslib40", 10, tree=TREE_OF_256),
    "fan-1000": Row("gb-cgen", 15, published=False, fan=1000),
    "wecc-50": Row("wecc240-r1-50", 1, options={"gap": 0.001}),
    "wecc-1000": Row("wecc240-1000", 3),
    "activs500": Row("activs500-power", 2),
    "activs2000": Row("activs2000-power", 2, options={"gap": 0.01}),
    "ferc": Row("ferc", 3),
    "gas582": Row("activs2000-gas582", 10, options={"cost_gap": 0.02}),
    "gas582-fan": Row("activs2000-gas582", 50, fan=100, options={"cost_gap": 0.01}),
}


def measure_row(row: Row, code: Path | None) -> dict[str, Any]:
    case = stochcgen.load_case(row.case) if row.case in BUILT_IN else shared_case(row.case, row.fan, row.tree)
    if row.published and (code is None or _has_formulations(code)):
        case = case.with_settings(formulation="qadrdan")
    mode = {"mode": "multistage"} if row.tree else {}
    return measure(case, code=code, **mode, **row.options)


def _has_formulations(code: Path) -> bool:
    """A commit from before that setting has only the published model."""
    return any('"qadrdan"' in file.read_text(encoding="utf-8") for file in code.glob("stochcgen/case/*.py"))


def run(against: str = RELEASE, rows: list[str] | None = None) -> dict[str, pd.DataFrame]:
    if unknown := set(rows or ()) - set(ROWS):
        raise SystemExit(f"unknown rows: {', '.join(sorted(unknown))}. The rows are {', '.join(ROWS)}")
    code = checked_out(against)
    table = []
    for name in rows or ROWS:
        row = ROWS[name]
        print(f"{name}: about {row.minutes} minutes", flush=True)
        now = measure_row(row, None)
        before = measure_row(row, code)
        figures = {
            "row": name,
            "model": "qadrdan" if row.published else "default",
            "ratio": now["wall_s"] / before["wall_s"],
            "ratio of processor time": now["cpu_s"] / before["cpu_s"],
        }
        for version, measured in {"now": now, against: before}.items():
            figures[f"seconds, {version}"] = measured["wall_s"]
            figures[f"critical path, {version}"] = measured["critical_path_seconds"]
            figures[f"cost_gap %, {version}"] = 100 * measured["cost_gap"]
        print(figures, flush=True)
        table.append(figures)
    return {"ratios": pd.DataFrame(table)}
