"""Penalties that are no higher than the cost of avoiding them."""

from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.errors import Problem
from stochcgen.case.defaults import fill_defaults
from stochcgen.case.reading.table import Table
from stochcgen.case.settings import FILE, Settings


def warn_of_low_penalties(settings: Settings, tables: dict[str, Table]) -> None:
    def peak(names: Any) -> list[float]:
        return [1.0 if pd.isna(name) else float(tables["profiles"].frame[name].max()) for name in names]

    def compare(key: str, costs: pd.Series, what: str, lost: str) -> None:
        penalty = getattr(getattr(settings, key.split(".")[0]), key.split(".")[1])
        if len(costs) and penalty <= costs.max():
            message = f"{penalty:,g} is no more than the {costs.max():,.6g} that {what} {costs.idxmax()!r} can cost"
            tables["units"].findings.warnings.append(Problem(f"{message}, so {lost}; raise it", FILE, column=key))

    terminals, stores = tables["terminals"].frame.set_index("name"), tables["gas_storage"].frame.set_index("name")
    supply = (terminals["price"] * peak(terminals["price_profile"]))[terminals["max_mw"] > 0]
    units = fill_defaults("units", tables["units"].frame, settings.gas.spot_price).set_index("name")
    units = units[units["p_max_mw"] > 0]
    fuel = units["fuel_price"] * peak(units["fuel_price_profile"])
    fuel = fuel.where(units["gas_node"].isna(), np.fmax(fuel, supply.max()))
    slopes = [
        max(np.diff(per_hour) / np.diff(mw), default=0.0)
        for mw, per_hour in zip(units["cost_curve_mw"], units["cost_curve_per_h"], strict=True)
    ]
    energy = (fuel / units["efficiency_max"] + units["variable_cost"] + slopes).astype(float)
    if len(tables["loads"].frame):
        compare("power.unserved_cost", energy, "a MWh from unit", "load may go unserved though it could be met")
    if settings.power.reserve_mw:
        # A MW of reserve is made by moving a MW of output to another unit, or by running one more unit.
        offers = energy if units["committable"].any() else energy[:0]
        compare(
            "power.reserve_shortfall_cost",
            offers,
            "a MWh from unit",
            "reserve may be left short though it could be held",
        )
    if len(tables["gas_loads"].frame):
        handling = stores["withdraw_cost"].fillna(0) + stores["inject_cost"].fillna(0)
        costs = handling if supply.empty or handling.max() > supply.max() else supply
        compare("gas.unserved_cost", costs, "a MWh of gas from", "serving gas demand costs more than its penalty")
