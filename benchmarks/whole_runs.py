"""Whole runs with the default options."""

from typing import Any

import pandas as pd

import stochcgen
from benchmarks.caps import with_demand
from benchmarks.common import measure, shared_case, usual_columns


def without_grain() -> dict[str, dict[str, Any]]:
    gb, winter = (stochcgen.load_case(name).edit("terminals", "Grain", max_mw=0) for name in ("gb", "gb-winter"))
    return {"gb, no Grain, deterministic": measure(gb, mode="deterministic"), "gb-winter, no Grain": measure(winter)}


def run() -> dict[str, pd.DataFrame]:
    names = ("ieee24-gaslib40", "ieee24-gaslib40-cold", "gb-cgen", "gb-cgen-outage")
    cases = {name: stochcgen.load_case(name) for name in ("gb", "gb-winter")}
    cases |= {name: shared_case(name) for name in names}
    gb, ieee = cases["gb-cgen"], shared_case("ieee24-gaslib40", 24)
    cases["gb-cgen, 1.3 × gas demand, no Milford Haven"] = with_demand(gb, 1.3).replace(
        terminals=gb.terminals.drop("Milford Haven")
    )
    cases["ieee24-gaslib40, 1.25 × gas demand, fan of 24"] = with_demand(ieee, 1.25)
    runs = {name: measure(case) for name, case in cases.items()} | without_grain()
    runs["gb, --gas-grid fine"] = measure(cases["gb"], gas_grid="fine")
    return {"whole_runs": pd.DataFrame({"case": name, **usual_columns(one)} for name, one in runs.items())}
