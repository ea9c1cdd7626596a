"""PyPSA networks, from netCDF or a CSV folder. Needs the pypsa extra."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case
from stochcgen.case.stores import fullest_mwh
from stochcgen.importers.common import Imported, Notes, imported_case, listing, penalty_above, reading
from stochcgen.importers.pypsa_costs import Piecewise, add_piecewise_costs, add_start_costs
from stochcgen.importers.pypsa_generators import HUGE, Profiles, generator_tables, greatest_mw, mean_over_time
from stochcgen.importers.pypsa_limits import add_limits
from stochcgen.importers.pypsa_omissions import note_omissions


def import_pypsa(path: Path) -> Imported:
    (network, piecewise), notes = _open(path), Notes()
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
        demand = network.get_switchable_as_dense("Load", "p_set").fillna(0)
        loads = [
            {"name": name, "bus": load["bus"], "mw": -load["sign"], "profile": profiles.add("load", demand[name])}
            for name, load in network.loads.query("active").iterrows()
        ]
        tables |= {"loads": loads + tables["loads"], "pumped_storage": _stores(network, hours, profiles, notes)}
        add_limits(network, tables, hours, notes)
        add_piecewise_costs(network, piecewise, tables, notes)
        add_start_costs(network, tables, hours, profiles, notes)
        costs = network.get_switchable_as_dense("Generator", "marginal_cost").abs().max() / network.generators["sign"]
        curves = [frame.filter(like="marginal_cost").abs().max(axis=None) for frame in piecewise.values()]
        costs = pd.concat([costs, pd.Series(curves, dtype=float)])
        penalty = min(
            penalty_above([*costs[np.isfinite(costs)], *network.storage_units["marginal_cost"]], 10, 10_000), 1e12
        )
        buses = network.buses[["x", "y"]] if network.buses[["x", "y"]].any(axis=None) else network.buses[[]]
        power = {"unserved_cost": penalty, "wind_reserve_share": 0}
        others = {
            "buses": buses.rename_axis("name").reset_index(),
            "lines": _lines(network, notes),
            "profiles": profiles.columns,
        }
        case = _without_the_unreadable(
            {"name": network.name or path.stem, "step_hours": hours, "power": power}, tables | others, notes
        )
    notes.assumed(f"no reserve; unserved energy costs {penalty:,.0f} per MWh; every bus carries electricity")
    return Imported(case, tuple(notes))


def _open(path: Path) -> tuple[Any, Piecewise]:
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
            network, piecewise = _read(pypsa, path.absolute())
    except Exception as error:
        raise InputError(Problem(f"PyPSA cannot read it: {error}", path.name)) from None
    finally:
        logger.setLevel(level)
    if network.buses.empty:
        raise InputError(Problem("is not a PyPSA network: it has no buses", path.name))
    return network, piecewise


def _read(pypsa: Any, path: Path) -> tuple[Any, Piecewise]:
    """A netCDF file's piecewise data are taken out first, as an earlier PyPSA fails on them."""
    if path.suffix != ".nc":
        network = pypsa.Network(path)
        own = {
            (one.list_name, name): frame
            for one in network.components
            for name, frame in getattr(one, "piecewise", {}).items()
        }
        return network, {key: frame for key, frame in own.items() if not frame.empty}
    import xarray

    network, content, piecewise = pypsa.Network(), xarray.load_dataset(path), Piecewise()
    for name in [str(name) for name in content.data_vars if "_pw_" in str(name)]:
        kind, _, attribute = name.partition("_pw_")
        piecewise[kind, attribute] = content[name].stack(column=content[name].dims[1:]).to_pandas()
    network.import_from_netcdf(content.drop_vars([name for name in content.variables if "_pw_" in str(name)]))
    return network, piecewise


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


def _limit(size: float, share: float) -> float:
    return 0.0 if share <= 0 else size * share if size < HUGE else np.inf


def _lines(network: Any, notes: Notes) -> list[dict[str, Any]]:
    rows, absent = [], []
    for kind, table in (("Line", network.lines), ("Transformer", network.transformers)):
        share = mean_over_time(network, kind, "s_max_pu", notes)
        for name, line in table.query("active").iterrows():
            impedance = line["r_pu_eff" if network.buses.at[line["bus0"], "carrier"] == "DC" else "x_pu_eff"]
            if np.isfinite(impedance) and line["bus0"] != line["bus1"]:
                reactance = 100 * impedance or 1e-9  # of 100 MVA
                rows.append(
                    (kind, name, line, {"capacity_mw": _limit(line["s_nom"], share[name]), "reactance_pu": reactance})
                )
            else:
                absent.append(name)
    notes.left_out(
        "lines and links that are not built, or lead from a bus to itself",
        [*absent, *network.links.query("bus0 == bus1").index],
    )
    links = network.links.query("active and bus0 != bus1")
    low, high = (mean_over_time(network, "Link", name, notes) for name in ("p_min_pu", "p_max_pu"))
    for name, link in links.iterrows():
        forward, reverse = (_limit(link["p_nom"], share) for share in (high[name], -low[name]))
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


def _stores(network: Any, hours: float, profiles: Profiles, notes: Notes) -> list[dict[str, Any]]:
    table, most_mw = network.storage_units.query("active"), greatest_mw(network)
    low, high, into, out_of, loss, cost = (
        mean_over_time(network, "StorageUnit", name, notes)
        for name in (
            "p_min_pu",
            "p_max_pu",
            "efficiency_store",
            "efficiency_dispatch",
            "standing_loss",
            "marginal_cost",
        )
    )
    inflows = network.get_switchable_as_dense("StorageUnit", "inflow").fillna(0)
    if len(cyclic := table.index[table["cyclic_state_of_charge"]]):
        notes.approximated(
            f"cyclic storage starts and ends half full, or at its initial state if it has one ({listing(cyclic)})"
        )
    if len(table):
        notes.approximated(
            f"storage cannot give out in a step what it takes in during that same step ({listing(table.index)})"
        )
    notes.left_out("negative inflows", table.index[(inflows[table.index] < 0).any()])
    notes.left_out("the part of an efficiency above 1", table.index[(np.maximum(into, out_of) > 1)[table.index]])
    stores = []
    for name, store in table.iterrows():
        mw, kept = store["p_nom"] if store["p_nom"] < HUGE else most_mw, (1 - loss[name]) ** hours
        size = min(np.nan_to_num(store["p_nom"] * store["max_hours"]), 10 * HUGE)
        inflow = np.maximum(inflows[name].to_numpy(), 0)
        given = store["state_of_charge_initial"] or (size / 2 if name in cyclic else 0.0)
        initial = min(given if name in cyclic else given / max(kept, 1e-9), size)  # PyPSA loses none of it in step 1
        if name not in cyclic and (beyond := given - kept * initial) > 1e-9:
            inflow[0] += beyond / hours
            notes.approximated(f"what {name} starts with beyond its size flows in during step 1, and may be spilt")
        row = {
            "name": name,
            "bus": store["bus"],
            "p_max_mw": mw * max(high[name], 0) * (out_of[name] > 0),
            "pump_max_mw": mw * max(-low[name], 0) * (into[name] > 0),
            "energy_max_mwh": size,
            "efficiency": min(into[name], 1) or 1.0,
            "discharge_efficiency": min(out_of[name], 1) or 1.0,
            "standing_loss_per_h": loss[name],
            "variable_cost": cost[name],
            "initial_mwh": initial,
            "simultaneous": True,
        }
        reach = fullest_mwh("pumped_storage", pd.DataFrame([row]), inflow[None], hours)[0, -1]
        row["final_mwh"] = min(initial, (1 - 1e-9) * reach if reach < initial else reach) if name in cyclic else 0.0
        stores.append(
            row | ({"inflow_mw": 1, "inflow_profile": profiles.add("inflow", inflow)} if inflow.any() else {})
        )
    return stores


def _without_the_unreadable(settings: dict[str, Any], tables: dict[str, Any], notes: Notes) -> Case:
    """One odd component does not cost the whole network: it is left out, and the notes say why."""
    try:
        return imported_case(settings, **tables)
    except InputError as error:
        faults: dict[str, dict[int, str]] = {}
        for problem in error.problems:
            table = problem.file.removesuffix(".csv")
            if table == "profiles" and problem.column != "step":
                tables["profiles"].pop(problem.column, None)  # and whatever uses it goes next
            elif isinstance(tables.get(table), list) and problem.row and problem.row > 1:
                faults.setdefault(table, {})[problem.row - 2] = (
                    f"{problem.component}, as {problem.column} {problem.message}"
                )
            else:
                raise
    for table, rows in faults.items():
        tables[table] = [row for number, row in enumerate(tables[table]) if number not in rows]
        notes += [f"left out: {why}" for why in rows.values()]
    return _without_the_unreadable(settings, tables, notes)
