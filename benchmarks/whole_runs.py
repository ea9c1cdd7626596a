"""Whole runs with the default options."""

import pandas as pd

import stochcgen
from benchmarks.common import measure, shared_case, usual_columns


def run() -> dict[str, pd.DataFrame]:
    names = ("ieee24-gaslib40", "ieee24-gaslib40-cold", "gb-cgen", "gb-cgen-outage")
    cases = {"gb": stochcgen.load_case("gb")} | {name: shared_case(name) for name in names}
    runs = {name: measure(case) for name, case in cases.items()}
    rows = [
        {"case": name, **usual_columns(one), "uc_bound": one["uc_bound"], "uc_objective": one["uc_objective"]}
        for name, one in runs.items()
    ]
    return {
        "whole_runs": pd.DataFrame(rows),
        "phases": pd.DataFrame({"case": name} | one["phase_seconds"] for name, one in runs.items()),
    }
