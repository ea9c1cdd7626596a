"""Scenarios whose inflow cannot keep a store at its least levels."""

import numpy as np

from stochcgen.base.arrays import column
from stochcgen.case.defaults import fill_defaults
from stochcgen.case.reading.table import Table
from stochcgen.case.settings import Settings
from stochcgen.case.stores import fullest_mwh


def warn_of_dry_scenarios(settings: Settings, tables: dict[str, Table]) -> None:
    profiles, scenarios = tables["profiles"].frame.sort_values("step"), tables["scenarios"].frame
    for name in ("pumped_storage", "gas_storage"):
        table = tables[name]
        for row, profile in table.frame["inflow_profile"].dropna().items():
            paths = profiles[[profile]].T.set_axis(["forecast"])
            if profile in scenarios:
                paths = scenarios.pivot(index="scenario", columns="step", values=profile)
            store = fill_defaults(name, table.frame.loc[[row]], 0)
            inflow_mw = column(store, "inflow_mw") * paths.to_numpy()[:, None]
            reach_mwh = fullest_mwh(name, store, inflow_mw, settings.step_hours)[:, 0]  # [scenario, step]

            highest_mwh = {"final_mwh": reach_mwh[:, -1], "energy_min_mwh": reach_mwh.min(axis=1)}
            for key, mwh in highest_mwh.items():
                if key in store and mwh.min() < store.at[row, key] - 1e-6:
                    where = f"in scenario {paths.index[np.argmin(mwh)]!r}"
                    table.warn(row, key, f"cannot be met {where}, and is lowered there to {mwh.min():g}")
