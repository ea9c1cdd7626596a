"""The costs that PyPSA has had since 1.3: piecewise marginal costs, and costs of starts that vary in time."""

from typing import Any

import numpy as np
import pandas as pd

from stochcgen.importers.common import Notes, along, convex_curve, listing
from stochcgen.importers.pypsa_generators import Profiles
from stochcgen.importers.pypsa_limits import Tables

Piecewise = dict[tuple[str, str], pd.DataFrame]  # by table and attribute, with a column for each name and axis
_MOST_ROWS = 50_000  # that the costs of starts may add


def add_piecewise_costs(network: Any, piecewise: Piecewise, tables: Tables, notes: Notes) -> None:
    """Each marginal cost holds up to its breakpoint, from the one before."""
    units = {unit["name"]: unit for unit in tables["units"]}
    for (kind, attribute), frame in piecewise.items():
        left_out = []
        for name in frame.columns.unique(0):
            unit, plain = (
                units.get(name),
                not {f"{name} (least)", f"{name} (draw)"} & {*units, *(one["name"] for one in tables["loads"])},
            )
            if (
                (kind, attribute) != ("generators", "marginal_cost")
                or not unit
                or not plain
                or network.generators.at[name, "sign"] != 1
            ):
                left_out.append(name)
                continue
            points = frame[name].dropna()
            mw = points["p_pu"].to_numpy() * network.generators.at[name, "p_nom"]
            per_hour = (
                np.cumsum(np.diff(mw, prepend=0) * points[attribute].to_numpy()) + unit.get("cost_curve_per_h", [0])[0]
            )
            outputs, per_hour, error = convex_curve(*along(mw, per_hour, unit["p_min_mw"], unit["p_max_mw"]))
            unit |= {
                "cost_curve_mw": outputs,
                "cost_curve_per_h": per_hour,
                "variable_cost": 0,
                "fuel_price": None,
                "fuel_price_profile": None,
            }
            if error > 1e-6:
                notes.approximated(f"the cost of {name} is not convex, and is lowered by up to {error:.3g} an hour")
        notes.left_out(f"piecewise {attribute} of {kind}", left_out)


def add_start_costs(network: Any, tables: Tables, hours: float, profiles: Profiles, notes: Notes) -> None:
    """A unit pays its lowest cost for any start. A soft constraint for each higher one charges the rest."""
    units = {unit["name"]: unit for unit in tables["units"] if unit["committable"]}
    for attribute, column in (("start_up_cost", "startup_costs"), ("shut_down_cost", "shutdown_cost")):
        series = network.generators_t.get(attribute, pd.DataFrame())
        series = series[series.columns.intersection(list(units))].clip(lower=0)
        exact = attribute == "start_up_cost" and (series.nunique() - 1).sum() * len(series) <= _MOST_ROWS
        for name, costs in series.items():
            units[name][column] = costs.min() if exact else costs.mean()
            for cost in np.unique(costs)[1:] if exact else ():
                own = {"name": f"starts of {name} at {cost:.15g}", "max": 1 / hours, "penalty": cost - costs.min()}
                tables["constraints"].append(own | {"profile": profiles.add("starts", 1.0 * (costs != cost))})
                tables["constraint_terms"].append({"constraint": own["name"], "quantity": "units.start", "name": name})
        if not exact and len(varying := series.columns[series.nunique() > 1]):
            notes.approximated(f"Generator {attribute} is its mean over time ({listing(varying)})")
