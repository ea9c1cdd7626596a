"""matgas files, from GasModels.jl: a gas network for a case, tied to its units by GasPowerModels' link file."""

import math
from pathlib import Path
from typing import Any

from stochcgen.base.rounding import tidy
from stochcgen.case.case import Case
from stochcgen.importers.common import Imported, Notes, listing, reading
from stochcgen.importers.gas_case import NOMINAL_PRICE, SUPPLY_MARGIN, empty_case
from stochcgen.importers.gas_links import link_units
from stochcgen.importers.matgas_file import MatgasFile
from stochcgen.importers.matgas_network import UNLIMITED, network_tables


def import_matgas(path: Path, into: Case | None = None, links: Path | None = None) -> Imported:
    """Without `into`, the case is the gas network alone, for one hour."""
    notes = Notes()
    into = into or empty_case(path, notes)
    with reading(path, "matgas"):
        file = MatgasFile(path, notes)
        heat = into.settings.gas.heating_value_mj_per_kg
    units, fuelling = link_units(into, links, file, notes) if links else (into.units, set())
    with reading(path, "matgas"):
        price = into.settings.gas.spot_price or NOMINAL_PRICE
        tables = network_tables(file, notes)
        tables |= _supply_and_demand(file, heat, price, fuelling, notes) | {"gas_storage": _stores(file, heat, notes)}
        settings = into.settings.content()
        settings["gas"] |= {"sound_speed_m_per_s": tidy(file.sound_speed), "spot_price": price}
        case = Case.from_tables(settings, **into.all_tables() | tidy(tables) | {"units": units})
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


def _supply_and_demand(file: MatgasFile, heat: float, price: float, fuelling: set[str], notes: Notes) -> dict[str, Any]:
    mw = file.kg_per_s * heat
    terminals, loads = [], []
    for row in file.table("receipt"):
        least, most = (
            (row["injection_min"], row["injection_max"])
            if row.get("is_dispatchable")
            else (0.0, row["injection_nominal"])
        )
        sizes = {"min_mw": least * mw, "max_mw": most * mw * (1 + SUPPLY_MARGIN) if most < UNLIMITED else math.inf}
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
        f"a fixed receipt may supply less than its nominal flow, and every receipt {SUPPLY_MARGIN:.0%} "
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
