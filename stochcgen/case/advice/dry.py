"""Scenarios whose inflow cannot keep a store at its least levels."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stochcgen.base.arrays import column
from stochcgen.case.defaults import fill_defaults
from stochcgen.case.reading.table import Table
from stochcgen.case.settings import Settings
from stochcgen.case.stores import fullest_mwh


def dry_stores(
    stores: pd.DataFrame, profiles: pd.DataFrame, scenarios: pd.DataFrame, hours: float
) -> Iterator[tuple[int, str, str]]:
    """For each: its place, the column that cannot be met, and why. `profiles` is in the order of its steps."""
    for place in np.flatnonzero(stores["inflow_profile"].notna()).tolist():
        store, profile = fill_defaults("pumped_storage", stores.iloc[[place]], 0), stores["inflow_profile"].iloc[place]
        paths = profiles[[profile]].T.set_axis(["forecast"])
        if profile in scenarios:
            paths = scenarios.pivot(index="scenario", columns="step", values=profile)
        reach = fullest_mwh("pumped_storage", store, column(store, "inflow_mw") * paths.to_numpy()[:, None], hours)[
            :, 0
        ]
        for name, most in (("final_mwh", reach[:, -1]), ("energy_min_mwh", reach.min(axis=1))):
            if most.min() < store[name].iloc[0] - 1e-6:
                scenario = paths.index[most.argmin()]
                yield place, name, f"cannot be met in scenario {scenario!r}: filling in every step gives {most.min():g}"


def warn_of_dry_scenarios(settings: Settings, tables: dict[str, Table]) -> None:
    table = tables["pumped_storage"]
    series = tables["profiles"].frame.sort_values("step"), tables["scenarios"].frame
    for place, name, why in dry_stores(table.frame, *series, settings.step_hours):
        table.warn(table.frame.index[place], name, why)
