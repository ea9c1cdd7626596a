"""Figures in the wrong unit, mistyped words, and places that nothing can supply."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from stochcgen.base.errors import find_lazy_constraints, near_match
from stochcgen.case.defaults import fill_defaults
from stochcgen.case.reading.table import Table
from stochcgen.case.schema import TECHNOLOGIES

_TOO_LARGE = (
    ("pipes", "diameter_m", 5, "is it in mm or inches? The unit is m"),
    ("pipes", "length_km", 3000, "is it in m? The unit is km"),
    ("pipes", "friction", 0.2, "a Darcy friction factor is near 0.01"),
    ("gas_nodes", "p_max_bar", 400, "is it in Pa, kPa or psi? The unit is bar"),
    ("compressors", "ratio_max", 10, "it is a ratio, not a percentage"),
    ("units", "p_max_mw", 100_000, "is it in kW or W? The unit is MW"),
)


def warn_of_slips(tables: dict[str, Table]) -> None:
    for name, column, limit, hint in _TOO_LARGE:
        values = tables[name].frame[column]
        if len(values) and len(odd := values[values > limit]):
            more = find_lazy_constraints(len(odd))
            tables[name].warn(odd.index[0], column, f"{odd.iloc[0]:g} is very large{more}: {hint}")
    for row, technology in tables["units"].frame["technology"].drop_duplicates().items():
        if technology not in TECHNOLOGIES and (meant := near_match(technology, TECHNOLOGIES, cutoff=0.75)):
            tables["units"].warn(row, "technology", f"{technology!r} brings no defaults; did you mean {meant!r}?")
    units = fill_defaults("units", tables["units"].frame, 0.0)
    for row in units.index[
        (units["efficiency_min"] > units["efficiency_max"]) & (units["p_min_mw"] < units["p_max_mw"])
    ]:
        low, high = (
            f"{'the default ' * pd.isna(tables['units'].frame.at[row, name])}{name} ({units.at[row, name]:g})"
            for name in ("efficiency_min", "efficiency_max")
        )
        blamed = "efficiency_max" if low.startswith("the default") else "efficiency_min"
        tables["units"].warn(row, blamed, f"{low} is above {high}")
    for name, act in (("startup_limit_mw", "start"), ("shutdown_limit_mw", "stop")):
        for row in units.index[units["committable"] & (units[name] < units["p_min_mw"])]:
            tables["units"].warn(row, name, f"is below p_min_mw, so the unit can never {act}")
    for row in units.index[(units["efficiency_max"] < 0.05) & (units["p_max_mw"] > 0)]:
        tables["units"].warn(row, "efficiency_max", f"{units.at[row, 'efficiency_max']:g} is too low for any plant")
    for name in ("loads", "gas_loads"):
        for profile in tables[name].frame["profile"].dropna().unique():
            values, sizes = (
                tables["profiles"].frame[profile],
                tables[name].frame["mw"][tables[name].frame["profile"] == profile],
            )
            if values.median() > 20 and sizes.max() > 1:
                tables["profiles"].warn(values.idxmax(), profile, f"multiplies mw in {name}.csv: is it in per cent?")
    _warn_of_unsupplied(tables)


def _warn_of_unsupplied(tables: dict[str, Table]) -> None:
    frames = {name: table.frame for name, table in tables.items()}

    def both_ways(links: pd.DataFrame) -> list[tuple[str, str]]:
        return [*zip(links["from"], links["to"], strict=True), *zip(links["to"], links["from"], strict=True)]

    infeeds = frames["loads"]["bus"][frames["loads"]["mw"] < 0]
    sources = [
        *frames["units"]["bus"],
        *frames["wind_farms"]["bus"],
        *infeeds,
        *frames["pumped_storage"]["bus"][frames["pumped_storage"]["inflow_mw"] > 0],
    ]
    if len(frames["loads"]) or sources:
        lines = frames["lines"][frames["lines"]["capacity_mw"] > 0]
        _warn_of_unreached(tables["buses"], sources, both_ways(lines), "no unit or wind farm")
    if frames["gas_nodes"].empty:
        return
    sources = [*frames["terminals"]["node"], *frames["gas_storage"]["node"], *frames["power_to_gas"]["node"]]
    links = [*both_ways(frames["pipes"]), *zip(frames["compressors"]["from"], frames["compressors"]["to"], strict=True)]
    valves = fill_defaults("valves", frames["valves"], 0.0)
    links += [*both_ways(valves[~valves["one_way"]]), *zip(valves["from"], valves["to"], strict=True)]
    _warn_of_unreached(tables["gas_nodes"], sources, links, "no terminal or store")


def _warn_of_unreached(places: Table, sources: list[str], links: list[tuple[str, str]], supplier: str) -> None:
    names = places.frame["name"]
    index = {name: position for position, name in enumerate(names)}
    root = len(index)
    arcs = [(root, root), *((root, index[name]) for name in sources), *((index[a], index[b]) for a, b in links)]
    graph = coo_array((np.ones(len(arcs)), tuple(np.array(arcs).T)), shape=(root + 1, root + 1)).tocsr()
    cut_off = names.iloc[np.setdiff1d(np.arange(root), breadth_first_order(graph, root, return_predecessors=False))]
    if len(cut_off):
        listed = ", ".join(map(repr, cut_off[:8])) + (" …" if len(cut_off) > 8 else "")
        places.warn(cut_off.index[0], "name", f"{supplier} can supply {listed}")
