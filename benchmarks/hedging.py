"""Progressive hedging on two ranks beside the extensive form."""

import pandas as pd

from benchmarks.common import measure, shared_case


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for name in ("ieee24-gaslib40", "gb-cgen", "ieee24-gaslib40-cold"):
        case = shared_case(name)
        whole, hedged = measure(case), measure(case, method="ph", ranks=2)
        rows.append(
            {
                "case": name,
                "EF objective": whole["uc_objective"],
                "PH objective": hedged["uc_objective"],
                "PH above EF %": 100 * (hedged["uc_objective"] / whole["uc_objective"] - 1),
                "PH bound": hedged["uc_bound"],
                "PH status": hedged["status"],
                "PH iterations": hedged["iterations"],
                "EF seconds": whole["wall_s"],
                "PH seconds": hedged["wall_s"],
            }
        )
    return {"hedging": pd.DataFrame(rows)}
