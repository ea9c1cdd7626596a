"""PyPSA's emissions, global constraints and limits on a generator's energy."""

from typing import Any

import numpy as np

from stochcgen.importers.common import Notes, listing
from stochcgen.importers.pypsa_generators import mean_over_time

Tables = dict[str, list[dict[str, Any]]]
_SIDES = {"<=": ("max",), ">=": ("min",), "==": ("min", "max")}


def add_limits(network: Any, tables: Tables, hours: float, notes: Notes) -> None:
    """A generator may have become a wind farm, or two units, or a unit and a fixed load."""
    generators, weights = network.generators.query("active and sign != 0"), network.snapshot_weightings["generators"]
    efficiency = mean_over_time(network, "Generator", "efficiency", notes, generators.index)
    rows = {row["name"]: (table, row) for table in ("units", "wind_farms") for row in tables[table]}
    drawn_mw = {row["name"]: row["mw"] for row in tables["loads"]}
    tables["constraints"], tables["constraint_terms"] = [], []

    def per_mwh(attribute: str) -> Any:
        """Of each generator's output."""
        rates = generators["carrier"].map(network.carriers.get(attribute, {})).fillna(0.0) / efficiency
        return rates[np.isfinite(rates) & (rates != 0)]

    def add(name: str, factors: Any, **bounds: float) -> None:
        factors = factors * weights.iloc[0] / hours / generators["sign"][factors.index]
        shift = sum(factor * drawn_mw.get(f"{one} (draw)", 0) for one, factor in factors.items()) * hours * len(weights)
        if np.ptp(weights) or not len(factors):
            notes.left_out("limits on energy or emissions that have uneven weightings, or no generator", [name])
            return
        sides = {side: bound + shift for side, bound in bounds.items() if np.isfinite(bound)}
        tables["constraints"].append({"name": name, "window_h": hours * len(weights)} | sides)
        tables["constraint_terms"] += [
            {"constraint": name, "quantity": f"{rows[part][0]}.mw", "name": part, "coefficient": factor}
            for one, factor in factors.items()
            for part in (one, f"{one} (least)")
            if part in rows
        ]

    unfit = []
    for name, rate in per_mwh("co2_emissions").items():
        fits = rows[name][0] == "units" and f"{name} (draw)" not in drawn_mw and generators.at[name, "sign"] > 0
        for part in (part for part in (name, f"{name} (least)") if fits and part in rows):
            rows[part][1]["co2_t_per_mwh"] = rate / generators.at[name, "sign"]
        unfit += [name] * (not fits)
    notes.left_out("reported emissions of wind farms and of generators that draw power; limits count them", unfit)
    for name, one in generators[np.isfinite(generators[["e_sum_min", "e_sum_max"]]).any(axis=1)].iterrows():
        add(f"energy of {name}", 1 + 0 * generators["sign"][[name]], min=one["e_sum_min"], max=one["e_sum_max"])
    for name, one in network.global_constraints.iterrows():
        attribute, stores = one["carrier_attribute"], network.storage_units.query("active")["carrier"]
        if one["type"] == "primary_energy":
            factors, stored = per_mwh(attribute), stores.map(network.carriers.get(attribute, {})).fillna(0) != 0
        elif one["type"] == "operational_limit":
            factors, stored = 1 + 0 * generators["sign"][generators["carrier"] == attribute], stores == attribute
        else:
            notes.left_out(f"global constraints of the type {one['type']}", [name])
            continue
        if stored.any():
            notes.approximated(f"the global constraint {name} leaves out storage ({listing(stores.index[stored])})")
        add(name, factors, **dict.fromkeys(_SIDES[one["sense"]], one["constant"]))
