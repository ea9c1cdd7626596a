"""matgas files, from GasModels.jl: a gas network for a case, tied to its units by GasPowerModels' link file."""

import math
from pathlib import Path
from typing import Any

from stochcgen.case.case import Case
from stochcgen.importers.common import Imported, Notes, listing, reading
from stochcgen.importers.gas_links import link_units
from stochcgen.importers.matgas_file import MatgasFile

_SUPPLY_MARGIN = 0.02
_NOMINAL_PRICE = 20.0
_UNLIMITED = 1e15
_OPEN_LINK = {"length_km": 0.05, "diameter_m": 1.5, "friction": 0.01}


def import_matgas(path: Path, into: Case | None = None, links: Path | None = None) -> Imported:
    """Without `into`, the case is the gas network alone, for one hour."""
    notes = Notes()
    if into is None:
        into = Case.from_tables({"name": path.stem}, profiles={"step": [1]}, buses={"name": ["none"]})
        notes.assumed("one step of one hour, and a power system of one empty bus")
    with reading(path, "matgas"):
        file = MatgasFile(path, notes)
        heat = into.settings.gas.heating_value_mj_per_kg
        units, fuelling = link_units(into, links, file, notes) if links else (into.units, set())
        price = into.settings.gas.spot_price or _NOMINAL_PRICE
        pipes, compressors = file.table("pipe"), file.table("compressor")
        tables = {"gas_nodes": _nodes(file, pipes, compressors), **_connections(file, pipes, compressors, notes)}
        tables |= _supply_and_demand(file, heat, price, fuelling, notes) | {"gas_storage": _stores(file, heat, notes)}
        settings = into.settings.model_dump()
        settings["gas"] |= {"sound_speed_m_per_s": file.sound_speed, "spot_price": price}
        case = Case.from_tables(settings, **into.tables() | tables | {"units": units})
    notes.assumed(
        f"a heating value of {heat:g} MJ/kg; demand that is the same in every step; initial pressures from "
        "a steady state"
    )
    notes.assumed(
        f"gas costs {price:g} per MWh at every terminal, and that is the spot price: matgas prices have no stated unit"
    )
    notes.left_out("prices, bids, operating costs, nominal pressures and slack junctions")
    notes.left_out("other fields", file.unused())
    return Imported(case, tuple(notes))


def _nodes(file: MatgasFile, pipes: list[Any], compressors: list[Any]) -> list[dict[str, Any]]:
    """Pipes' and compressors' own pressure limits tighten those of their junctions."""
    limits = {row["id"]: [row["p_min"], row["p_max"]] for row in file.junctions}
    for rows, prefixes in ((pipes, ("", "")), (compressors, ("inlet_", "outlet_"))):
        for row in rows:
            for end, prefix in zip(("fr_junction", "to_junction"), prefixes, strict=True):
                low, high = limits[row[end]]
                limits[row[end]] = [
                    max(low, row.get(f"{prefix}p_min", low)),
                    min(high, row.get(f"{prefix}p_max", high)),
                ]
    return [
        {"name": row["id"], "p_min_bar": limits[row["id"]][0] * file.bar, "p_max_bar": limits[row["id"]][1] * file.bar}
        | {"x": row.get("lon"), "y": row.get("lat")}
        for row in file.junctions
    ]


def _link(kind: str, row: dict[str, Any], **values: float) -> dict[str, Any]:
    return {"name": f"{kind} {row['id']}", "from": row["fr_junction"], "to": row["to_junction"], **values}


def _connections(file: MatgasFile, pipe_rows: list[Any], compressor_rows: list[Any], notes: Notes) -> dict[str, Any]:
    pipes = [
        _link(
            "pipe",
            row,
            length_km=row["length"] * file.km,
            diameter_m=row["diameter"] * file.metres,
            friction=row["friction_factor"],
        )
        for row in pipe_rows
    ]
    compressors, two_way, unscaled = [], [], []
    for row in compressor_rows:
        power = row.get("power_max", math.inf)
        if power < _UNLIMITED and file.per_unit:
            unscaled.append(row["id"])
        power_mw = power * file.shaft_mw if power < _UNLIMITED and not file.per_unit else math.inf
        unit = _link(
            "compressor", row, ratio_min=row["c_ratio_min"], ratio_max=row["c_ratio_max"], power_max_mw=power_mw
        )
        compressors.append(unit)
        if row.get("flow_min", 0) < 0 and row.get("directionality", 0) != 1:
            two_way.append(row["id"])
            back = {"name": f"{unit['name']} reverse", "from": unit["to"], "to": unit["from"], "ratio_min": 0.0}
            if row.get("directionality", 0) == 0:
                unit["ratio_min"] = 1 / row["c_ratio_max"]
            compressors.append(unit | back)
    regulators = file.table("regulator")
    for row in regulators:
        if row.get("flow_min", 0) >= 0:
            compressors.append(
                _link("regulator", row, ratio_min=row["reduction_factor_min"], ratio_max=row["reduction_factor_max"])
            )
    opened = {kind: file.table(kind) for kind in ("short_pipe", "valve", "resistor", "loss_resistor")}
    opened["two-way regulator"] = [row for row in regulators if row.get("flow_min", 0) < 0]
    for kind, rows in opened.items():
        pipes += [_link(kind, row, **_OPEN_LINK) for row in rows]
        if rows:
            notes.approximated(
                f"each {kind} is an open pipe of 50 m, with next to no pressure drop "
                f"({listing(row['id'] for row in rows)})"
            )
    if two_way:
        notes.approximated(
            "a compressor that lets gas flow back is two, one for each way, and either may regulate "
            f"({listing(two_way)})"
        )
    if weak := [unit["name"] for unit in compressors if unit.get("power_max_mw", math.inf) < 0.1]:
        notes.assumed(
            f"power_max is in watts, as the format says, which leaves these under 0.1 MW: check them ({listing(weak)})"
        )
    notes.left_out("power limits in per unit, whose base the format does not state", unscaled)
    if compressors:
        notes.assumed("compressors have an efficiency of 0.8, and burn gas at 0.35; the ratio of specific heats is 1.3")
        notes.left_out("compressors' and regulators' flow limits")
    return {"pipes": pipes, "compressors": compressors}


def _supply_and_demand(file: MatgasFile, heat: float, price: float, fuelling: set[str], notes: Notes) -> dict[str, Any]:
    mw = file.kg_per_s * heat
    terminals, loads = [], []
    for row in file.table("receipt"):
        least, most = (
            (row["injection_min"], row["injection_max"])
            if row.get("is_dispatchable")
            else (0.0, row["injection_nominal"])
        )
        sizes = {"min_mw": least * mw, "max_mw": most * mw * (1 + _SUPPLY_MARGIN) if most < _UNLIMITED else math.inf}
        terminals.append({"name": f"receipt {row['id']}", "node": row["junction_id"], "price": price, **sizes})
    flexible = []
    for kind in ("delivery", "transfer"):
        for row in file.table(kind):
            place, nominal = {"name": f"{kind} {row['id']}", "node": row["junction_id"]}, row["withdrawal_nominal"] * mw
            if kind == "delivery" and row["id"] in fuelling:
                continue
            flexible += [place["name"]] if row.get("is_dispatchable") else []
            if nominal < 0:
                terminals.append(place | {"price": price, "max_mw": -nominal})
            else:
                loads.append(place | {"mw": nominal})
    notes.approximated(
        f"a fixed receipt may supply less than its nominal flow, and every receipt {_SUPPLY_MARGIN:.0%} "
        "more than its limit, "
        "because compressors burn gas here and not in matgas"
    )
    if flexible:
        notes.approximated(f"dispatchable withdrawals are fixed at their nominal flow ({listing(flexible)})")
    return {"terminals": terminals, "gas_loads": loads}


def _stores(file: MatgasFile, heat: float, notes: Notes) -> list[dict[str, Any]]:
    stores, mwh = [], file.kg * heat / 3600
    for row in file.table("storage"):
        total, cushion = row.get("total_field_capacity", row.get("capacity", 0.0)), row.get("base_gas_capacity", 0.0)
        held = max(0.0, row.get("initial_field_capacity_percent", 0.5) * total - cushion)
        rates = {
            f"{way}_max_mw": row[f"flow_{flow}_rate_max"] * file.kg_per_s * heat
            for way, flow in (("inject", "injection"), ("withdraw", "withdrawal"))
        }
        sizes = {"capacity_mwh": (total - cushion) * mwh, "initial_mwh": held * mwh}
        stores.append({"name": f"storage {row['id']}", "node": row["junction_id"], **sizes, **rates})
    if stores:
        notes.approximated(
            "a store is its working gas and its rate limits, half full unless stated, and ends as it "
            "began; wells and reservoir pressures are left out"
        )
    return stores
