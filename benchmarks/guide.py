"""How near the guide brings a rolling horizon to one solve of the whole period, when both have perfect foresight."""

from typing import Any

import pandas as pd

import stochcgen
from benchmarks.common import require_verified
from tests.support.cases import CASES
from tests.support.stocked import ADVANCE, WINDOW, stocked_case

SEEDS = range(50)


def against_one_solve(case: stochcgen.Case, window: int, advance: int, mode: str = "perfect") -> dict[str, Any]:
    whole = stochcgen.solve(case, mode=mode, workers=1)
    rolled = stochcgen.simulate(case, window=window, advance=advance, mode=mode, workers=1)
    require_verified(whole.folder, rolled.folder)
    cost, rolled_cost = whole.summary["expected_cost"], rolled.summary["realised_cost"]
    return {
        "case": case.settings.name,
        "one solve": cost,
        "its gap, %": 100 * whole.summary["cost_gap"],
        "simulated": rolled_cost,
        "above, %": 100 * (rolled_cost - cost) / abs(cost),
        "gas cut, MWh": rolled.summary["unserved_gas_mwh"] + rolled.summary["interrupted_gas_mwh"],
        "status": rolled.status,
    }


def run() -> dict[str, pd.DataFrame]:
    rows = pd.DataFrame(against_one_solve(stocked_case(seed), WINDOW, ADVANCE) for seed in SEEDS)
    above = rows["above, %"]
    overall = {"cases": len(rows), "median, %": above.median(), "over 2%": (above > 2).sum(), "worst, %": above.max()}
    cold_spell = stochcgen.load_case(CASES / "small-country/cold-spell")
    return {
        "guide": pd.DataFrame([overall]),
        "guide_worst": rows.nlargest(5, "above, %"),
        "guide_cold_spell": pd.DataFrame([against_one_solve(cold_spell, 16, 8, "deterministic")]),
    }
