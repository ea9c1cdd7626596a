"""A matgas file's junctions, and what joins them."""

import math

from stochcgen.importers.common import Notes
from stochcgen.importers.gas_tables import OPEN_LINK, GasTables, Link, Row, resistor
from stochcgen.importers.matgas_file import MatgasFile

_PA_PER_BAR = 1e5
_P_MIN_FOR_NEGATIVE_BAR = 13.7  # what GasModels puts in place of a negative least pressure
_SLACK = 1  # the junction_type of one whose pressure is held at p_nominal
_COMPRESSES_BOTH_WAYS = 0  # a compressor's directionality. With 2, gas may flow back uncompressed
_NO_FLOW_BACK = 1
_WEAK_MW = 0.1
_GREATEST_HEIGHT_M = 9000  # that a case may have. Some of GasModels' own examples go higher
# GasModels limits the power of a compression without losses. So the losses go to the drive, where they only cost fuel.
_EFFICIENCIES = {"efficiency": 1.0, "driver_efficiency": 0.28}


def add_network(tables: GasTables, file: MatgasFile, mj_per_kg: float, is_alone: bool, notes: Notes) -> None:
    _add_junctions(tables, file, is_alone, notes)
    _add_pipes(tables, file, mj_per_kg, notes)
    _add_valves(tables, file, mj_per_kg, notes)
    _add_compressors(tables, file, mj_per_kg, notes)
    notes.assumed(
        "a link with is_bidirectional 0, a flow_direction, or limits on flow of one sign, lets gas through one way",
        [name for table in ("pipes", "valves") for name, row in tables.rows[table].items() if row["one_way"]],
    )


def _least_bar(pascals: float) -> float:
    return pascals / _PA_PER_BAR if pascals >= 0 else _P_MIN_FOR_NEGATIVE_BAR


def _add_junctions(tables: GasTables, file: MatgasFile, is_alone: bool, notes: Notes) -> None:
    """Only a network that `is_alone` starts at its slack's pressure. Beside power, its pipes need room to be packed."""
    slack = []
    excess_m = max([0.0, *(row.get("elevation", 0.0) - _GREATEST_HEIGHT_M for row in file.table("junction"))])
    if excess_m:
        notes.assumed(f"heights are {excess_m:g} m below the file's elevations, as only their differences matter")
    for row in file.table("junction"):
        cells = {"p_min_bar": _least_bar(row["p_min"]), "p_max_bar": row["p_max"] / _PA_PER_BAR}
        if row.get("junction_type") == _SLACK and "p_nominal" in row:
            held_bar = min(max(row["p_nominal"] / _PA_PER_BAR, cells["p_min_bar"]), cells["p_max_bar"])
            cells |= {"p_max_bar": held_bar, "initial_bar": held_bar if is_alone else None}
            slack.append(row["id"])
        cells["height_m"] = row.get("elevation", 0.0) - excess_m
        tables.add("gas_nodes", row["id"], **cells, x=row.get("lon"), y=row.get("lat"))
    notes.approximated("a slack junction may fall below its p_nominal, but not rise above it", slack)
    notes.assumed(
        f"a negative p_min is {_P_MIN_FOR_NEGATIVE_BAR} bar, as in GasModels.jl",
        [row["id"] for row in file.table("junction") if row["p_min"] < 0],
    )


def _link(kind: str, row: Row, mj_per_kg: float) -> Link:
    """A link, with the range of flow that its limits, its design and its flow_direction leave."""
    least_mw = row.get("flow_min", -math.inf) * mj_per_kg
    most_mw = row.get("flow_max", math.inf) * mj_per_kg
    if row.get("is_bidirectional") == 0 or row.get("flow_direction") == 1:
        least_mw = max(least_mw, 0.0)
    if row.get("flow_direction") == -1:
        most_mw = min(most_mw, 0.0)
    return Link(f"{kind} {row['id']}", row["fr_junction"], row["to_junction"], least_mw, most_mw)


def _add_pipes(tables: GasTables, file: MatgasFile, mj_per_kg: float, notes: Notes) -> None:
    junctions = {row["id"]: row for row in file.table("junction")}
    tighter = []
    opened = []
    dragging = []
    for kind in ("pipe", "short_pipe", "resistor", "loss_resistor"):
        for row in file.table(kind):
            link = _link(kind, row, mj_per_kg)
            if kind == "pipe" and row["friction_factor"] != 0:
                cells = {"length_km": row["length"] / 1000, "diameter_m": row["diameter"]}
                cells["friction"] = row["friction_factor"]
            elif row.get("drag", 0) > 0:
                cells = resistor(row["drag"], row["diameter"])
                dragging.append(link.name)
            else:
                cells = OPEN_LINK
                opened.append(link.name)
            tables.add_passage("pipes", link, **cells)
            ends = junctions[link.start], junctions[link.end]
            if any(row.get("p_min", 0) > end["p_min"] or row.get("p_max", math.inf) < end["p_max"] for end in ends):
                tighter.append(row["id"])
    notes.approximated("short pipes, and other links without friction or drag, are open pipes of 50 m", opened)
    notes.approximated(
        "a resistor is a pipe of 50 m, whose friction gives its drag at the gas's real density", dragging
    )
    notes.left_out("p_min and p_max of pipes, where they are tighter than the junctions' own", tighter)


def _add_valves(tables: GasTables, file: MatgasFile, mj_per_kg: float, notes: Notes) -> None:
    for kind in ("regulator", "valve"):
        for row in file.table(kind):
            tables.add_passage("valves", _link(kind, row, mj_per_kg))
    notes.approximated(
        "regulators and valves pass gas only towards the lower pressure, and any may throttle", tables.rows["valves"]
    )


def _add_compressors(tables: GasTables, file: MatgasFile, mj_per_kg: float, notes: Notes) -> None:
    junctions = {row["id"]: row for row in file.table("junction")}
    two_way = []
    tighter = []
    weak = []
    for row in file.table("compressor"):
        link = _link("compressor", row, mj_per_kg)
        directionality = row.get("directionality", _COMPRESSES_BOTH_WAYS)
        flows_back = "flow_min" in row and link.least_mw < 0 and directionality != _NO_FLOW_BACK
        power_max_mw = row.get("power_max", math.inf) / 1e6
        rating = _EFFICIENCIES | {"ratio_max": row["c_ratio_max"], "power_max_mw": power_max_mw}
        limits = {
            "inlet_min_bar": _least_bar(row.get("inlet_p_min", 0.0)),
            "outlet_max_bar": row.get("outlet_p_max", math.inf) / _PA_PER_BAR,
        }
        if not flows_back:
            tables.add_compressor(link, **rating, **limits, ratio_min=row["c_ratio_min"])
        else:
            # Both ratios hold at all times, so the least of each must leave room for the other's greatest.
            compresses_back = directionality == _COMPRESSES_BOTH_WAYS
            ratio_min = 1 / row["c_ratio_max"] if compresses_back else min(row["c_ratio_min"], 1.0)
            name = tables.add_compressor(link, **rating, **limits, ratio_min=ratio_min)
            tables.add_compressor(link.reversed()._replace(name=f"{name} reverse"), **rating, ratio_min=0.0)
            two_way.append(row["id"])

        inlet_is_capped = row.get("inlet_p_max", math.inf) < junctions[link.start]["p_max"]
        if inlet_is_capped or row.get("outlet_p_min", 0) > junctions[link.end]["p_min"]:
            tighter.append(row["id"])
        if power_max_mw < _WEAK_MW:
            weak.append(row["id"])
    notes.approximated(
        "a compressor that lets gas flow back is two, one for each way, and either may regulate", two_way
    )
    notes.left_out("inlet_p_max and outlet_p_min of compressors, where they are tighter than the junctions'", tighter)
    notes.assumed(
        f"power_max is in watts, as the format says, which leaves these under {_WEAK_MW} MW: check them", weak
    )
    if file.table("compressor"):
        notes.assumed(
            "as in GasModels.jl, power_max limits a compression without losses. Each compressor burns that power over "
            f"{_EFFICIENCIES['driver_efficiency']} as gas, and the ratio of specific heats is 1.3"
        )
