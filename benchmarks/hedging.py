"""Progressive hedging on two ranks beside the default method."""

import pandas as pd

from benchmarks.common import measure, shared_case, usual_columns


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for name in ("gb-cgen",):
        hedged, whole = measure(shared_case(name), method="ph", ranks=2), measure(shared_case(name))
        rows.append(
            {"case": name, **usual_columns(hedged), "times the default's seconds": hedged["wall_s"] / whole["wall_s"]}
        )
    return {"hedging": pd.DataFrame(rows).drop(columns="critical path")}
