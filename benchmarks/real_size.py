"""Systems of real size."""

import pandas as pd

import stochcgen
from benchmarks.common import SHARED, measure, shared_case, usual_columns
from stochcgen.importers.pglib_uc import import_pglib_uc


def secure(case: stochcgen.Case) -> stochcgen.Case:
    return case.replace(lines=case.lines.assign(contingency=True))


RUNS = {
    "ferc": lambda: measure(shared_case("ferc")),
    "activs2000-power, deterministic": lambda: measure(shared_case("activs2000-power"), mode="deterministic"),
    "activs2000-power, --gap 0.01": lambda: measure(shared_case("activs2000-power"), gap=0.01),
    "activs500-power": lambda: measure(shared_case("activs500-power")),
    "activs500-power, every line marked": lambda: measure(secure(shared_case("activs500-power"))),
    "rts_gmlc_2020-01-27": lambda: measure(import_pglib_uc(SHARED / "data/pglib-uc/rts_gmlc_2020-01-27.json").case),
    "rts-gmlc-gas": lambda: measure(shared_case("rts-gmlc-gas")),
    "activs2000-gas582, --cost-gap 0.02": lambda: measure(shared_case("activs2000-gas582"), cost_gap=0.02),
}


def run() -> dict[str, pd.DataFrame]:
    return {"real_size": pd.DataFrame({"case": name, **usual_columns(solve())} for name, solve in RUNS.items())}
