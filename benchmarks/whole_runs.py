"""Whole runs with the default options."""

import pandas as pd

import stochcgen
from benchmarks.common import measure, shared_case, usual_columns


def run() -> dict[str, pd.DataFrame]:
    names = ("ieee24-gaslib40", "ieee24-gaslib40-cold", "gb-cgen", "gb-cgen-outage")
    cases = {"gb": stochcgen.load_case("gb")} | {name: shared_case(name) for name in names}
    return {"whole_runs": pd.DataFrame({"case": name, **usual_columns(measure(case))} for name, case in cases.items())}
