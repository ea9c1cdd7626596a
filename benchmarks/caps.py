"""The three couplings, on stressed gas networks."""

import pandas as pd

import stochcgen
from benchmarks.common import measure, shared_case


def with_demand(case: stochcgen.Case, factor: float) -> stochcgen.Case:
    return case.replace(gas_loads=case.gas_loads.assign(mw=case.gas_loads["mw"] * factor))


def stresses() -> dict[str, stochcgen.Case]:
    gb = stochcgen.load_case("gb")
    fewer = stochcgen.reduce_scenarios(gb, 4)[0]
    mild = with_demand(fewer, 0.9)
    return {
        "ieee24-gaslib40": shared_case("ieee24-gaslib40"),
        "gb-cgen": shared_case("gb-cgen"),
        "ieee24-gaslib40-cold": shared_case("ieee24-gaslib40-cold"),
        "gb-cgen-outage": shared_case("gb-cgen-outage"),
        "gb": gb,
        "gb, demand × 1.02": with_demand(fewer, 1.02),
        "gb, demand × 0.9, Teesside and Barrow lost": mild.edit("terminals", "Teesside", max_mw=0).edit(
            "terminals", "Barrow", max_mw=0
        ),
        "gb, demand × 0.9, Grain at half": mild.edit("terminals", "Grain", max_mw=12_000),
        "gb, demand × 0.9, Cambridge compressor at 5 MW": mild.edit("compressors", "Cambridge", power_max_mw=5),
        "gb, demand × 0.9, no pipe Oxford - Southampton": mild.replace(pipes=mild.pipes.drop("Oxford - Southampton")),
        "gb, demand × 0.9, Bacton at 60%": mild.edit("terminals", "Bacton", max_mw=30_000),
    }


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for name, case in stresses().items():
        row = {"case": name}
        for rule, options in (
            ("joint", {}),
            ("group", {"coupling": "group-caps"}),
            ("unit", {"coupling": "unit-caps"}),
        ):
            if rule == "unit" and name not in ("gb", "ieee24-gaslib40-cold"):
                continue
            one = measure(case, **options)
            status = "" if one["status"] == "converged" else f" ({one['status']})"
            row[rule] = f"{one['expected_cost']:,.0f}{status}"
        rows.append(row)
        print(row, flush=True)
    return {"caps": pd.DataFrame(rows)}
