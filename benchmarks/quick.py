"""A fixed handful of cases, beside another commit. The two take turns, so that a busy machine slows both."""

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import stochcgen
from benchmarks.common import RUNS, SHARED, measure, shared_case


def cases() -> Iterator[tuple[str, stochcgen.Case, dict[str, Any]]]:
    yield "gb", stochcgen.load_case("gb"), {}
    island = stochcgen.load_case("island")
    yield (
        "island, fan of 100",
        stochcgen.generate_scenarios(island, 100, seed=77, error_model=stochcgen.ErrorModel()),
        {},
    )
    if (SHARED / "cases").is_dir():
        yield "gb-cgen", shared_case("gb-cgen"), {}
        yield "ieee24-gaslib40-cold, fan of 40", shared_case("ieee24-gaslib40-cold", 40), {}
        yield "ieee24-gaslib40, tree of 16", shared_case("ieee24-gaslib40", None, {5: 4, 10: 4}), {"mode": "multistage"}


def checked_out(commit: str) -> Path:
    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", "-C", Path(__file__).parents[1], *arguments], text=True).strip()

    folder = RUNS / f"code-{git('rev-parse', '--short', commit)}"
    folder.mkdir(parents=True, exist_ok=True)
    git("archive", "--output", str(folder / "code.tar"), commit, "stochcgen")
    shutil.unpack_archive(folder / "code.tar", folder)
    return folder


def run(against: str | None = None) -> dict[str, pd.DataFrame]:
    versions, rows = {"this code": None} | ({against: checked_out(against)} if against else {}), []
    for name, case, options in cases():
        for version, code in versions.items():
            one = measure(case, code=code, **options)
            rows.append(
                {"case": name, "version": version, "seconds": one["wall_s"], "work": one["work_seconds"]}
                | {"critical path": one["critical_path_seconds"], "cost_gap %": 100 * one["cost_gap"]}
            )
            print(rows[-1], flush=True)
    return {"quick": pd.DataFrame(rows)}
