"""PyPSA networks, from netCDF or a CSV folder. Needs the pypsa extra."""

import logging
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.case.case import Case
from stochcgen.errors import InputError, Problem
from stochcgen.importers.common import Imported, Notes, listing, penalty_above, reading
from stochcgen.importers.pypsa_generators import Profiles, generator_tables, mean_over_time

# Attributes that bear on the optimum and have no counterpart. They are reported wherever they are not at their default.
_UNSUPPORTED = {
    "generators": ("marginal_cost_quadratic", "e_sum_min", "e_sum_max", "p_set"),
    "links": (
        "marginal_cost",
        "marginal_cost_quadratic",
        "committable",
        "ramp_limit_up",
        "ramp_limit_down",
        "p_set",
        "delay",
    ),
    "storage_units": (
        "marginal_cost",
        "marginal_cost_storage",
        "marginal_cost_quadratic",
        "standing_loss",
        "inflow",
        "p_set",
        "state_of_charge_set",
    ),
    "transformers": ("phase_shift",),
    "lines": ("v_ang_min", "v_ang_max"),
}
_READ = {"buses", "loads", "carriers", "line_types", "transformer_types", "sub_networks", "shapes", *_UNSUPPORTED}


def import_pypsa(path: Path) -> Imported:
    network, notes = _open(path), Notes()
    with reading(path, "PyPSA"), warnings.catch_warnings(action="ignore"):
        if network.has_scenarios or network.has_periods:
            raise InputError(
                Problem("has scenarios or investment periods; select one of them in PyPSA first", path.name)
            )
        hours = _step_hours(network, path, notes)
        _note_omissions(network, notes)
        network.calculate_dependent_values()
        profiles = Profiles(len(network.snapshots))
        tables = generator_tables(network, hours, profiles, notes)
        demand = network.get_switchable_as_dense("Load", "p_set")
        loads = [
            {"name": name, "bus": load["bus"], "mw": -load["sign"], "profile": profiles.add("load", demand[name])}
            for name, load in network.loads.query("active").iterrows()
        ]
        penalty = penalty_above([unit["variable_cost"] for unit in tables["units"]], 10, 10_000)
        buses = network.buses[["x", "y"]] if network.buses[["x", "y"]].any(axis=None) else network.buses[[]]
        case = Case.from_tables(
            {
                "name": network.name or path.stem,
                "step_hours": hours,
                "power": {"unserved_cost": penalty, "wind_reserve_share": 0},
            },
            buses=buses.rename_axis("name").reset_index(),
            lines=_lines(network, notes),
            loads=loads + tables.pop("loads"),
            pumped_storage=_stores(network, notes),
            profiles=profiles.columns,
            **tables,
        )
    notes.assumed(f"no reserve; unserved energy costs {penalty:,.0f} per MWh; every bus carries electricity")
    return Imported(case, tuple(notes))


def _open(path: Path) -> Any:
    if not path.exists():
        raise InputError(Problem("does not exist", str(path)))
    try:
        import pypsa
    except ImportError:
        raise InputError("importing PyPSA networks needs PyPSA: install stochcgen's pypsa extra") from None
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        # By default PyPSA asks the internet for its latest version whenever it reads a file.
        with pypsa.option_context("general.allow_network_requests", False), warnings.catch_warnings(action="ignore"):
            network = pypsa.Network(path.absolute())
    except Exception as error:
        raise InputError(Problem(f"PyPSA cannot read it: {error}", path.name)) from None
    finally:
        logger.setLevel(level)
    if network.buses.empty:
        raise InputError(Problem("is not a PyPSA network: it has no buses", path.name))
    return network


def _step_hours(network: Any, path: Path, notes: Notes) -> float:
    weights = network.snapshot_weightings
    if (weights["stores"] != weights["stores"].iloc[0]).any() or (
        weights["objective"] != weights["objective"].iloc[0]
    ).any():
        raise InputError(
            Problem(
                "its snapshots have different weightings, and a case has one step length; resample it first", path.name
            )
        )
    hours = float(weights["stores" if len(network.storage_units) else "objective"].iloc[0])
    if weights["objective"].iloc[0] != hours:
        notes.approximated(
            f"a step is {hours:g} h, as for storage, so running costs are not weighted by "
            f"{weights['objective'].iloc[0]:g}"
        )
    return hours


def _note_omissions(network: Any, notes: Notes) -> None:
    for component in network.components:
        kind, static = component.list_name, component.static
        if kind not in _READ:
            notes.left_out(kind.replace("_", " "), static.index)
            continue
        if "active" in static:
            notes.left_out(f"inactive {kind}", static.index[~static["active"]])
        for name in set(_UNSUPPORTED.get(kind, ())) & set(static):
            default = component.defaults.at[name, "default"]
            changed = static.index[(static[name] != default) & static[name].notna()]
            notes.left_out(f"{name} of {kind}", sorted({*changed, *component.dynamic.get(name, ())}))
        for size in (size for size in ("p_nom", "s_nom") if f"{size}_extendable" in static):
            if len(extendable := static.index[static[f"{size}_extendable"]]):
                optimised = static[f"{size}_opt"].any()
                if optimised:
                    static.loc[extendable, size] = static.loc[extendable, f"{size}_opt"]
                notes.approximated(
                    f"extendable {kind} are fixed at {size}{'_opt' * int(optimised)}, without capital "
                    f"costs ({listing(extendable)})"
                )
    notes.left_out(
        "the energy carriers of buses", network.buses.index[~network.buses["carrier"].isin(["AC", "DC", ""])]
    )


def _lines(network: Any, notes: Notes) -> list[dict[str, Any]]:
    rows = []
    for kind, table in (("Line", network.lines), ("Transformer", network.transformers)):
        share = mean_over_time(network, kind, "s_max_pu", notes)
        for name, line in table.query("active").iterrows():
            impedance = line["r_pu_eff" if network.buses.at[line["bus0"], "carrier"] == "DC" else "x_pu_eff"]
            rows.append(
                (kind, name, line, line["s_nom"] * share[name], 100 * impedance or 1e-9)
            )  # on a base of 100 MVA
    links = network.links.query("active")
    low, high, efficiency = (
        mean_over_time(network, "Link", name, notes) for name in ("p_min_pu", "p_max_pu", "efficiency")
    )
    rows += [
        ("Link", name, link, link["p_nom"] * max(abs(low[name]), abs(high[name])), math.nan)
        for name, link in links.iterrows()
    ]
    if unlike := [name for name in links.index if low[name] != -high[name] or efficiency[name] != 1]:
        notes.approximated(f"links are lossless, and carry their larger limit in either direction ({listing(unlike)})")
    ports = links.filter(regex=r"^bus([2-9]|\d\d)")
    notes.left_out("links' third and further buses", links.index[(ports.notna() & (ports != "")).any(axis=1)])
    repeated = pd.Index([name for _, name, *_ in rows]).duplicated()
    return [
        {
            "name": f"{name} ({kind})" if twin else name,
            "from": line["bus0"],
            "to": line["bus1"],
            "capacity_mw": capacity,
            "reactance_pu": reactance,
        }
        for (kind, name, line, capacity, reactance), twin in zip(rows, repeated, strict=True)
    ]


def _stores(network: Any, notes: Notes) -> list[dict[str, Any]]:
    """Energy is counted as it will come out, so both efficiencies fall on pumping."""
    table = network.storage_units.query("active")
    low, high, into, out_of = (
        mean_over_time(network, "StorageUnit", name, notes)
        for name in ("p_min_pu", "p_max_pu", "efficiency_store", "efficiency_dispatch")
    )
    if len(cyclic := table.index[table["cyclic_state_of_charge"]]):
        notes.approximated(
            f"cyclic storage starts and ends half full, or at its initial state if it has one ({listing(cyclic)})"
        )
    if len(table):
        notes.approximated("storage cannot give out in a step what it takes in during that same step")
    stores = []
    for name, store in table.iterrows():
        size = store["p_nom"] * store["max_hours"] * out_of[name]
        initial = store["state_of_charge_initial"] * out_of[name] or (size / 2 if name in cyclic else 0.0)
        stores.append(
            {
                "name": name,
                "bus": store["bus"],
                "p_max_mw": store["p_nom"] * high[name],
                "pump_max_mw": store["p_nom"] * np.abs(low[name]) * (into[name] > 0),
                "energy_max_mwh": size,
                "efficiency": into[name] * out_of[name] or 1.0,
                "initial_mwh": initial,
                "final_mwh": initial if name in cyclic else 0.0,
            }
        )
    return stores
