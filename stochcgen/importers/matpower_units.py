"""MATPOWER's generators, as units, wind farms and loads."""

import math
from typing import Any

import numpy as np

from stochcgen.case.schema import TECHNOLOGIES
from stochcgen.importers.common import Notes, listing
from stochcgen.importers.matlab import Block, label
from stochcgen.importers.matpower_costs import running_cost

FARMS = ("wind", "solar")
_LONG_H = 168  # for which each generator has been in or out of service
_GASES = ("ng", "gas", "natural gas", "natural_gas")
_COMBINED, _TURBINES = ("CC", "CA", "CT", "CS"), ("GT", "IC", "JE")  # the EIA's codes for prime movers
Rows = list[dict[str, Any]]


def in_service(
    rows: list[dict[str, Any]], prefix: str, what: str, live: set[str], notes: Notes
) -> dict[str, dict[str, Any]]:
    named = {f"{prefix}{number}": row for number, row in enumerate(rows, 1)}
    kept = {
        name: row
        for name, row in named.items()
        if row["status"] > 0 and all(label(row[key]) in live for key in {"bus", "from", "to"} & row.keys())
    }
    notes.left_out(f"{what} out of service", [name for name in named if name not in kept])
    return kept


def generator_tables(
    tables: dict[str, Any], live: set[str], blocks: dict[str, Block], all_units: bool, notes: Notes
) -> dict[str, Rows]:
    generators, costs = tables["gen"], tables["gencost"]
    if not costs:
        notes.assumed("the file has no mpc.gencost, so generation is free")
    elif len(costs) < len(generators):
        raise ValueError(f"mpc.gencost has {len(costs)} rows for {len(generators)} generators")
    elif len(costs) > len(generators):
        notes.left_out("the costs of reactive power")
    for row, cost, technology in zip(
        generators, costs or [None] * len(generators), _technologies(blocks, len(generators)), strict=False
    ):
        row |= {"cost": cost, "technology": technology, "off": row["status"] <= 0, "status": all_units or row["status"]}
    kept = in_service(generators, "g", "generators", live, notes)
    most = sum(abs(bus["Pd"]) + abs(bus["Gs"]) for bus in tables["bus"])
    most += sum(abs(row["Pmin"]) for row in kept.values() if math.isfinite(row["Pmin"]))
    made: dict[str, Rows] = {"units": [], "wind_farms": [], "loads": []}
    remarks: dict[str, list[str]] = {}
    for name, row in kept.items():
        for remark in filter(None, _add(made, name, row, most)):
            remarks.setdefault(remark, []).append(name)
    for remark, names in remarks.items():
        notes.approximated(f"{remark} ({listing(names)})")
    if switching := [unit["name"] for unit in made["units"] if "initial_h" in unit]:
        notes.assumed(
            f"coal, ccgt and ocgt units bring their technology's defaults. They, and any out of service, switch on and "
            f"off, and have been on or off for {_LONG_H} h ({listing(switching)})"
        )
    return made


def _add(made: dict[str, Rows], name: str, row: dict[str, Any], most: float) -> list[str]:
    """Gives remarks on what is approximated."""
    place, technology = {"name": name, "bus": label(row["bus"])}, row["technology"]
    low, high = (
        max(row["Pmin"], 0 if row["off"] else -most),
        min(row["Pmax"], most) if math.isinf(row["Pmax"]) else row["Pmax"],
    )
    high = max(high, low) if row["off"] else high
    remarks = [f"an unlimited output is {most:g} MW, the whole demand" * math.isinf(row["Pmax"] - row["Pmin"])]
    if technology in FARMS and low >= 0:
        slope, outputs, per_hour, _ = running_cost(row["cost"], 0, high, most)
        slope += (per_hour[-1] - per_hour[0]) / high if len(outputs) > 1 else 0
        made["wind_farms"].append(place | {"capacity_mw": high, "profile": technology, "variable_cost": slope or None})
        return [*remarks, "wind and solar are farms, which may be curtailed to 0, and pay only their mean cost per MWh"]
    if shift := max(0.0, -low):
        remarks.append("a generator that can draw power is a fixed load and a unit that offsets it")
        made["loads"].append({"name": f"load {name}", "bus": place["bus"], "mw": shift})
    slope, outputs, per_hour, remark = running_cost(row["cost"], low, high, most)
    unit = place | {"technology": f"{technology} generator" if shift and technology in TECHNOLOGIES else technology}
    unit |= {"p_min_mw": low + shift, "p_max_mw": high + shift, "variable_cost": slope}
    unit |= {"cost_curve_mw": np.asarray(outputs) + shift, "cost_curve_per_h": per_hour}
    if row["off"] or unit["technology"] in TECHNOLOGIES:
        unit |= {"committable": True, "initial_h": -_LONG_H if row["off"] else _LONG_H}
    if row["cost"]:  # a 0 here mostly means that nobody knew, so it gives way to a default
        unit |= {"startup_costs": row["cost"]["startup"] or None, "shutdown_cost": row["cost"]["shutdown"] or None}
    made["units"].append(unit)
    return [*remarks, remark]


def _technologies(blocks: dict[str, Block], count: int) -> list[str]:
    def words(name: str, place: int = 0) -> list[str]:
        block = blocks.get(name)
        cells = (
            [row[place] for row in block.rows]
            if block and len(block.rows) == count
            else block.rows[0]
            if block and block.rows
            else []
        )
        return [str(cell).strip() for cell in cells] if len(cells) == count else [""] * count

    named = "gen_name" in blocks and blocks["gen_name"].titles[1:2] == ["fuel_type"]
    fuels = words("gen_name", 1) if named and "genfuel" not in blocks else words("genfuel")
    return [_technology(fuel.lower(), mover.upper()) for fuel, mover in zip(fuels, words("gentype"), strict=True)]


def _technology(fuel: str, mover: str) -> str:
    if fuel == "wind" or mover in ("WT", "WS", "W1", "W2", "W3", "W4"):
        return "wind"
    if fuel == "solar" or mover == "PV":
        return "solar"
    if fuel in ("coal", "lignite"):
        return "coal"
    if mover in _TURBINES:
        return "ocgt"
    if fuel in _GASES or mover in _COMBINED:
        return "ccgt"
    return fuel or "generator"
