"""PyPSA's generators, as units, wind farms and loads."""

import math
from typing import Any

import pandas as pd

from stochcgen.case.schema import TECHNOLOGIES
from stochcgen.importers.common import Notes, listing


class Profiles:
    def __init__(self, steps: int) -> None:
        self.columns: dict[str, Any] = {"step": range(1, steps + 1)}

    def add(self, kind: str, values: pd.Series) -> str:
        name = f"{kind}_{len(self.columns)}"
        self.columns[name] = values.to_numpy()
        return name


def mean_over_time(network: Any, kind: str, attribute: str, notes: Notes, among: Any = None) -> pd.Series:
    """An attribute that PyPSA lets vary in time, and a case does not."""
    dense = network.get_switchable_as_dense(kind, attribute)
    dense = dense if among is None else dense[among]
    varies = dense.max() > dense.min()
    if varies.any():
        notes.approximated(f"{kind} {attribute} is its mean over time ({listing(dense.columns[varies])})")
    return dense.mean().where(varies, dense.iloc[0])


def generator_tables(network: Any, hours: float, profiles: Profiles, notes: Notes) -> dict[str, list[dict[str, Any]]]:
    table = network.generators.query("active")
    notes.left_out("generators with a sign other than 1", table.index[table["sign"] != 1])
    table = table[table["sign"] == 1]
    least, most, cost = (
        network.get_switchable_as_dense("Generator", name)[table.index]
        for name in ("p_min_pu", "p_max_pu", "marginal_cost")
    )
    variable = (most.max() > most.min()) | (least.max() > least.min())
    windy = table.index[variable & ~table["committable"] & (least.min() >= 0)]
    farms = []
    for name in windy:
        peak = max(1.0, most[name].max())
        farm = {"name": name, "bus": table.at[name, "bus"], "capacity_mw": table.at[name, "p_nom"] * peak}
        floor = profiles.add("least", least[name] / peak) if least[name].any() else None
        farms.append(farm | {"profile": profiles.add("available", most[name] / peak), "min_profile": floor})
    if farms:
        notes.assumed(f"generators whose availability varies are wind farms ({listing(windy)})")
    notes.left_out("wind farms' marginal costs", windy[cost[windy].any()])
    notes.left_out(
        "wind farms' ramp limits", windy[table.loc[windy, ["ramp_limit_up", "ramp_limit_down"]].notna().any(axis=1)]
    )

    firm = table.drop(windy).copy()
    for name in ("p_min_pu", "p_max_pu", "marginal_cost", "stand_by_cost", "ramp_limit_up", "ramp_limit_down"):
        firm[name] = mean_over_time(network, "Generator", name, notes, firm.index)
    units = [_unit(name, generator, hours) for name, generator in firm.iterrows()]
    drawing = firm[(firm["p_min_pu"] < 0) & ~firm["committable"]]
    loads = [
        {"name": f"{name} (draw)", "bus": row["bus"], "mw": -row["p_nom"] * row["p_min_pu"]}
        for name, row in drawing.iterrows()
    ]
    if loads:
        notes.approximated(
            f"a generator that can draw power is a fixed load and a unit that offsets it ({listing(drawing.index)})"
        )
    if units:
        notes.assumed(
            "marginal costs include fuel, so efficiencies are 1; no unit is fast-start; carriers bring no "
            "technology defaults"
        )
    return {"units": units, "wind_farms": farms, "loads": loads}


def _unit(name: str, generator: pd.Series, hours: float) -> dict[str, Any]:
    size, committable = generator["p_nom"], bool(generator["committable"])
    shift = 0.0 if committable else max(0.0, -generator["p_min_pu"] * size)
    p_min, p_max = max(0.0, generator["p_min_pu"] * size), generator["p_max_pu"] * size + shift
    label = str(generator["carrier"]).lower() or "generator"
    unit = {
        "name": name,
        "bus": generator["bus"],
        "technology": f"{label} generator" if label in TECHNOLOGIES else label,
        "p_min_mw": p_min,
        "p_max_mw": p_max,
        "variable_cost": generator["marginal_cost"],
        "committable": committable,
        "ramp_up_mw_per_h": generator["ramp_limit_up"] * size / hours,
        "ramp_down_mw_per_h": generator["ramp_limit_down"] * size / hours,
    }
    running = not committable or generator["up_time_before"] > 0
    if running and not math.isnan(initial := generator.get("p_init", math.nan)):
        unit["initial_mw"] = initial + shift
    if constant := generator["stand_by_cost"] * committable - shift * generator["marginal_cost"]:
        outputs = sorted({p_min, p_max})
        unit |= {"cost_curve_mw": outputs, "cost_curve_per_h": [constant] * len(outputs)}
    if committable:
        limits = generator[["ramp_limit_start_up", "ramp_limit_shut_down"]].astype(float).fillna(1.0) * size
        unit |= {
            "min_up_h": generator["min_up_time"] * hours,
            "min_down_h": generator["min_down_time"] * hours,
            "startup_costs": generator["start_up_cost"],
            "shutdown_cost": generator["shut_down_cost"],
            "startup_limit_mw": limits.iloc[0],
            "shutdown_limit_mw": limits.iloc[1],
            "initial_h": hours
            * (
                generator["up_time_before"]
                if running
                else -(generator["down_time_before"] or generator["min_down_time"] or 1)
            ),
        }
    return unit
