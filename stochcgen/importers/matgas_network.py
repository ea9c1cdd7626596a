"""A matgas file's junctions, and what joins them."""

import math
from typing import Any

from stochcgen.importers.common import Notes, listing
from stochcgen.importers.gas_case import OPEN_LINK, Rows
from stochcgen.importers.matgas_file import MatgasFile

UNLIMITED = 1e15
_ENDS = ("fr_junction", "to_junction")


def network_tables(file: MatgasFile, notes: Notes) -> dict[str, Rows]:
    pipe_rows, compressor_rows = file.table("pipe"), file.table("compressor")
    nodes = _nodes(file, pipe_rows, compressor_rows, notes)
    pipes, checks = _pipes(file, pipe_rows, nodes, notes)
    compressors = _compressors(file, compressor_rows, notes) + checks
    return {
        "gas_nodes": list(nodes.values()),
        "pipes": pipes,
        "compressors": compressors,
        "valves": _valves(file, notes),
    }


def _nodes(file: MatgasFile, pipes: Rows, compressors: Rows, notes: Notes) -> dict[str, dict[str, Any]]:
    """A compressor's own pressure limits tighten those of its junctions. As in GasModels.jl, a pipe's do not."""
    limits = {row["id"]: (row["p_min"], row["p_max"]) for row in file.junctions}

    def tightened(row: dict[str, Any], end: str, prefix: str) -> tuple[float, float]:
        low, high = limits[row[end]]
        return max(low, row.get(f"{prefix}p_min", low)), min(high, row.get(f"{prefix}p_max", high))

    narrow = [row["id"] for row in pipes if any(tightened(row, end, "") != limits[row[end]] for end in _ENDS)]
    notes.left_out("p_min and p_max of pipes, where they are tighter than the junctions' own", narrow)
    applied, closing = {}, {}
    for row in compressors:
        for end, prefix in zip(_ENDS, ("inlet_", "outlet_"), strict=True):
            if (new := tightened(row, end, prefix)) != limits[row[end]]:
                if new[0] < new[1]:
                    limits[row[end]] = applied[row[end]] = new
                else:
                    closing[row["id"]] = new
    if applied:
        notes.assumed(f"compressors' inlet and outlet pressure limits hold at their junctions ({listing(applied)})")
    notes.left_out("compressors' inlet and outlet pressure limits that leave a junction no range", closing)
    return {
        row["id"]: {"name": row["id"], "x": row.get("lon"), "y": row.get("lat")}
        | {"p_min_bar": limits[row["id"]][0] * file.bar, "p_max_bar": limits[row["id"]][1] * file.bar}
        for row in file.junctions
    }


def _link(kind: str, row: dict[str, Any], **values: float) -> dict[str, Any]:
    return {"name": f"{kind} {row['id']}", "from": row["fr_junction"], "to": row["to_junction"], **values}


def _pipes(file: MatgasFile, rows: Rows, nodes: dict[str, dict[str, Any]], notes: Notes) -> tuple[Rows, Rows]:
    """The pipes, and a compressor that cannot compress before each one-way pipe, whose node is added to `nodes`."""
    sized = [
        (
            row,
            _link(
                "pipe",
                row,
                length_km=row["length"] * file.km,
                diameter_m=row["diameter"] * file.metres,
                friction=row["friction_factor"],
            ),
        )
        for row in rows
    ]
    for kind, lost in (
        ("short_pipe", ""),
        ("resistor", ", whatever its drag"),
        ("loss_resistor", ", whatever its p_loss"),
    ):
        if opened := file.table(kind):
            sized += [(row, _link(kind, row, **OPEN_LINK)) for row in opened]
            names = listing(row["id"] for row in opened)
            notes.approximated(f"each {kind} is an open pipe of 50 m, with next to no pressure drop{lost} ({names})")
    checks, one_way = [], [pipe for row, pipe in sized if not row.get("is_bidirectional", 1)]
    for pipe in one_way:
        inlet = f"{pipe['name']} inlet"
        nodes[inlet] = nodes[pipe["from"]] | {"name": inlet}
        checks.append({"name": f"{pipe['name']} check", "from": pipe["from"], "to": inlet, "ratio_max": 1.0})
        pipe["from"] = inlet
    if one_way:
        notes.assumed(
            "a link with is_bidirectional 0 starts with a compressor of ratio 1, which lets gas through one way "
            f"({listing(pipe['name'] for pipe in one_way)})"
        )
    return [pipe for _, pipe in sized], checks


def _valves(file: MatgasFile, notes: Notes) -> Rows:
    regulators = file.table("regulator")
    valves = [
        _link(kind, row, one_way=row.get("flow_min", -(kind == "valve")) >= 0 or not row.get("is_bidirectional", 1))
        for kind, rows in (("regulator", regulators), ("valve", file.table("valve")))
        for row in rows
    ]
    if valves:
        notes.approximated(
            "regulators and valves pass any flow from the higher pressure to the lower, without flow_min and flow_max, "
            f"and an open valve may throttle ({listing(valve['name'] for valve in valves)})"
        )
    notes.left_out(
        "reduction_factor_min and reduction_factor_max of regulators",
        [row["id"] for row in regulators if (row["reduction_factor_min"], row["reduction_factor_max"]) != (0, 1)],
    )
    return valves


def _compressors(file: MatgasFile, compressor_rows: Rows, notes: Notes) -> Rows:
    compressors, two_way, unscaled = [], [], []
    for row in compressor_rows:
        power = row.get("power_max", math.inf)
        if power < UNLIMITED and file.per_unit:
            unscaled.append(row["id"])
        power_mw = power * file.shaft_mw if power < UNLIMITED and not file.per_unit else math.inf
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
        notes.left_out("flow_min and flow_max of compressors", [row["id"] for row in compressor_rows])
    return compressors
