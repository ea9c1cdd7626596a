"""MATPOWER case files: a DC network and one hour's economic dispatch."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.errors import InputError, Problem
from stochcgen.importers.common import Imported, Notes, imported_case, listing, penalty_above, reading
from stochcgen.importers.matlab import Block, label, read_blocks, records
from stochcgen.importers.matpower_units import generator_tables, in_service

_COLUMNS = {
    "bus": (["id", "type", "Pd", "Qd", "Gs"], 5),
    "gen": (["bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status", "Pmax", "Pmin"], 10),
    "branch": (["from", "to", "r", "x", "b", "rateA", "rateB", "rateC", "ratio", "angle", "status"], 11),
    "gencost": (["model", "startup", "shutdown", "n"], 4),
    "dcline": (["from", "to", "status", "Pf", "Pt", "Qf", "Qt", "Vf", "Vt", "Pmin", "Pmax"], 11),
}
_ISOLATED = 4
_LEAST_REACTANCE = 1e-6


def import_matpower(path: Path, all_units: bool = False) -> Imported:
    """With `all_units`, generators that are out of service are kept, as units that are off."""
    notes = Notes()
    with reading(path, "MATPOWER"):
        assigned = sorted(read_blocks(path).items(), key=lambda item: "." in item[0])  # mpc.bus comes before bus
        blocks = {name.split(".", 1)[-1]: block for name, block in assigned}
        for name in ("bus", "gen", "branch"):
            if name not in blocks:
                raise InputError(Problem(f"has no mpc.{name} table", path.name))
        tables = {name: records(blocks.get(name), *columns, path.name) for name, columns in _COLUMNS.items()}
        every = {bus["id"] for bus in tables["bus"]}
        for row in (*tables["gen"], *tables["branch"], *tables["dcline"]):
            for key in {"bus", "from", "to"} & row.keys():
                if row[key] not in every:
                    raise InputError(Problem(f"unknown bus {label(row[key])}", path.name, row["line"], key))
        buses = _buses(tables["bus"], blocks.get("bus_geo"), notes)
        live = {bus["name"] for bus in buses}
        made = generator_tables(tables, live, blocks, all_units, notes)
        made["loads"] += [
            {
                "name": f"load {label(bus['id'])}",
                "bus": label(bus["id"]),
                "mw": bus["Pd"] + bus["Gs"],
                "profile": "demand",
            }
            for bus in tables["bus"]
            if bus["Pd"] + bus["Gs"] and label(bus["id"]) in live
        ]
        slopes = [
            unit["variable_cost"] + max(np.diff(unit["cost_curve_per_h"]) / np.diff(unit["cost_curve_mw"]), default=0)
            for unit in made["units"]
        ]
        penalty = penalty_above(slopes, 3, 10_000)
        case = imported_case(
            {"name": path.stem, "power": {"unserved_cost": penalty, "wind_reserve_share": 0}},
            profiles={"step": [1], "demand": [1]} | {farm["profile"]: [1] for farm in made["wind_farms"]},
            buses=buses,
            lines=_lines(tables, live, blocks["baseMVA"].value if "baseMVA" in blocks else 100.0, notes),
            **made,
        )
    notes.assumed(
        f"one step of one hour, to which rows of profiles.csv add more; no reserve; "
        f"unserved energy costs {penalty:,.0f} per MWh"
    )
    notes.assumed(
        "other generators in service run throughout, as in an optimal power flow; gN is row N of mpc.gen, and "
        "lN of mpc.branch"
    )
    notes.approximated("DC power flow: resistance, charging, reactive power and voltages have no effect")
    notes.left_out("generators' ramp rates and capability curves, and ratings B and C")
    notes.left_out(
        "other fields",
        sorted(
            {name.split(".", 1)[1] for name, _ in assigned if "." in name}
            - {*_COLUMNS, "version", "baseMVA", "bus_geo", "genfuel", "gentype", "gen_name"}
        ),
    )
    return Imported(case, tuple(notes))


def _buses(rows: list[dict[str, Any]], places: Block | None, notes: Notes) -> list[dict[str, Any]]:
    notes.left_out(
        "isolated buses, with all that is connected to them",
        [label(bus["id"]) for bus in rows if bus["type"] == _ISOLATED],
    )
    if shunts := [label(bus["id"]) for bus in rows if bus["Gs"]]:
        notes.approximated(f"shunt conductance is load at 1 per unit voltage (buses {listing(shunts)})")
    spots = places.rows if places and len(places.rows) == len(rows) else [[None, None]] * len(rows)
    return [
        {"name": label(bus["id"]), "y": y, "x": x, "zone": label(bus["cells"][6]) if bus["cells"][6:] else None}
        for bus, (y, x, *_) in zip(rows, spots, strict=True)
        if bus["type"] != _ISOLATED
    ]


def _lines(tables: dict[str, Any], live: set[str], base_mva: float, notes: Notes) -> list[dict[str, Any]]:
    branches = in_service(tables["branch"], "l", "branches", live, notes)
    links = in_service(tables["dcline"], "dc", "DC lines", live, notes)
    notes.left_out("phase shifts", [name for name, row in branches.items() if row["angle"]])
    if shorts := [name for name, row in branches.items() if row["x"] == 0]:
        notes.approximated(f"a reactance of 0 is {_LEAST_REACTANCE:g} ({listing(shorts)})")
    notes.left_out(
        "DC lines' losses, LOSS0 and LOSS1", [name for name, row in links.items() if any(row["cells"][15:17])]
    )
    lines, forced, by_angle = [], [], []
    for name, row in (branches | links).items():
        line: dict[str, Any] = {"name": name, "from": label(row["from"]), "to": label(row["to"])}
        if name in links:
            least, most = row["Pmin"], row["Pmax"]
        else:
            line["reactance_pu"] = reactance = (row["x"] or _LEAST_REACTANCE) * (row["ratio"] or 1)
            rating = row["rateA"] or math.inf
            low, high = sorted(base_mva * angle / reactance for angle in _angle_limits(row["cells"][11:13]))
            least, most = max(low, -rating), min(high, rating)
            by_angle += [name] if (least, most) != (-rating, rating) else []
        forced += [name] if least > 0 or most < 0 else []
        reverse = {} if least == -most else {"reverse_capacity_mw": max(0.0, -least)}
        lines.append(line | {"capacity_mw": max(0.0, most)} | reverse)
    if by_angle:
        notes.assumed(
            f"ANGMIN and ANGMAX are limits on the flow, where they are tighter than RATE_A ({listing(by_angle)})"
        )
    notes.left_out("limits that force a flow, in PMIN, PMAX, ANGMIN or ANGMAX: a line may always be idle", forced)
    return lines


def _angle_limits(degrees: list[float]) -> tuple[float, float]:
    """In radians. Two zeros, or a full turn, mean no limit."""
    low, high = degrees if len(degrees) == 2 and any(degrees) else (-360, 360)
    return math.radians(low) if low > -360 else -math.inf, math.radians(high) if high < 360 else math.inf
