"""The adequacy figures of a table of scenarios' totals."""

from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.results.intervals import mean_interval

FIGURES = {
    "lolh": "loss_of_load_h",
    "eens_mwh": "unserved_power_mwh",
    "eens_for_lack_of_gas_mwh": "unserved_for_gas_mwh",
    "unserved_gas_mwh": "unserved_gas_mwh",
}


def is_sample(probability: Array) -> bool:
    """Scenarios with weights of their own were chosen, not drawn, so their figures are exact and have no intervals."""
    return bool(len(probability) > 1 and np.ptp(probability) <= 1e-3 * probability.max())


def adequacy(totals: pd.DataFrame, drawn: bool, extremes: pd.DataFrame | None = None) -> dict[str, Any]:
    """Each has an interval if the scenarios were `drawn`. `extremes` are the totals of draws from far out."""
    figures: dict[str, Any] = {}
    for key, name in FIGURES.items():
        values, edges = (np.asarray([] if one is None else one.get(name, []), float) for one in (totals, extremes))
        known = len(values) and not np.isnan(values).any()
        figures[key] = float(totals["probability"].to_numpy() @ values) if known else None
        interval = mean_interval(values, edges) if known and drawn else None
        figures[f"{key}_interval"] = interval and [max(end, 0.0) for end in interval]
    return figures
