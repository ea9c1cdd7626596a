"""PyPSA networks, from netCDF or a CSV folder. Needs the pypsa extra."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.case.case import Case
from stochcgen.errors import InputError, Problem
from stochcgen.importers.common import Imported, Notes, listing, penalty_above, reading
from stochcgen.importers.pypsa_generators import Profiles, generator_tables, mean_over_time
from stochcgen.importers.pypsa_omissions import note_omissions


def import_pypsa(path: Path) -> Imported:
    network, notes = _open(path), Notes()
    with reading(path, "PyPSA"), warnings.catch_warnings(action="ignore"):
        if network.has_scenarios or network.has_periods:
            raise InputError(
                Problem("has scenarios or investment periods; select one of them in PyPSA first", path.name)
            )
        hours = _step_hours(network, path, notes)
        note_omissions(network, notes)
        network.calculate_dependent_values()
        profiles = Profiles(len(network.snapshots))
        tables = generator_tables(network, hours, profiles, notes)
        demand = network.get_switchable_as_dense("Load", "p_set")
        loads = [
            {"name": name, "bus": load["bus"], "mw": -load["sign"], "profile": profiles.add("load", demand[name])}
            for name, load in network.loads.query("active").iterrows()
        ]
        costs = network.get_switchable_as_dense("Generator", "marginal_cost").abs().max()
        penalty = penalty_above(costs, 10, 10_000)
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


def _lines(network: Any, notes: Notes) -> list[dict[str, Any]]:
    rows = []
    for kind, table in (("Line", network.lines), ("Transformer", network.transformers)):
        share = mean_over_time(network, kind, "s_max_pu", notes)
        for name, line in table.query("active").iterrows():
            impedance = line["r_pu_eff" if network.buses.at[line["bus0"], "carrier"] == "DC" else "x_pu_eff"]
            sizes = {"capacity_mw": line["s_nom"] * share[name], "reactance_pu": 100 * impedance or 1e-9}  # of 100 MVA
            rows.append((kind, name, line, sizes))
    links = network.links.query("active")
    low, high = (mean_over_time(network, "Link", name, notes) for name in ("p_min_pu", "p_max_pu"))
    for name, link in links.iterrows():
        forward, reverse = (link["p_nom"] * max(0.0, share) for share in (high[name], -low[name]))
        rows.append(
            (
                "Link",
                name,
                link,
                {"capacity_mw": forward, "reverse_capacity_mw": None if reverse == forward else reverse},
            )
        )
    forced = [name for name in links.index if low[name] > 0 or high[name] < 0]
    notes.left_out("p_min_pu and p_max_pu of links, where they force a flow", forced)
    losses = (1 - network.get_switchable_as_dense("Link", "efficiency")[links.index]).abs().max()
    if losses.any():
        notes.approximated(
            f"links have an efficiency of 1, off by up to {losses.max():.3g} ({listing(links.index[losses > 0])})"
        )
    ports = links.filter(regex=r"^bus([2-9]|\d\d)")
    notes.left_out("links' third and further buses", links.index[(ports.notna() & (ports != "")).any(axis=1)])
    repeated = pd.Index([name for _, name, *_ in rows]).duplicated()
    return [
        {"name": f"{name} ({kind})" if twin else name, "from": line["bus0"], "to": line["bus1"], **sizes}
        for (kind, name, line, sizes), twin in zip(rows, repeated, strict=True)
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
        notes.approximated(
            f"storage cannot give out in a step what it takes in during that same step ({listing(table.index)})"
        )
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
                "simultaneous": True,
            }
        )
    return stores
