"""A gas network that pandapipes has saved as JSON. It is read as plain data, so pandapipes need not be installed."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.case.case import Case
from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import read_text
from stochcgen.importers.common import Imported, Notes, listing, reading
from stochcgen.importers.gas_case import OPEN_LINK, Rows, with_network

_ATMOSPHERE_BAR, _NORMAL_K, _AIR_KG_PER_M3 = 1.01325, 273.15, 1.2929
_LEAST_SHARE = 0.5  # of the highest pressure, where a junction has no limit of its own
_READ = ("junction", "pipe", "valve", "compressor", "press_control", "flow_control", "ext_grid", "sink", "source")


def import_pandapipes(path: Path, into: Case | None = None, links: Path | None = None) -> Imported:
    """Without `into`, the case is the gas network alone, for one hour."""
    notes = Notes()
    with reading(path, "pandapipes"):
        net = _content(json.loads(read_text(path, Findings())))
        every = {
            name: _rows(one) for name, one in net.items() if isinstance(one, dict) and one.get("_class") == "DataFrame"
        }
        notes.left_out(
            "other tables",
            [
                name
                for name, rows in every.items()
                if rows and name not in _READ and not name.startswith("res_") and "geodata" not in name
            ],
        )
        rows = _in_service({name: every.get(name, []) for name in _READ}, notes)
        nodes, names = _nodes(rows, every.get("junction_geodata", []), notes)
        gas = _gas(_content(net["fluid"]), rows["junction"], nodes, notes)
        tables = _links(rows, names, notes) | _flows(rows, names, gas["heating_value_mj_per_kg"]) | {"gas_nodes": nodes}
    return with_network(into, path, "pandapipes", gas, tables, links, notes)


def _content(wrapped: dict[str, Any]) -> Any:
    return json.loads(wrapped["_object"]) if isinstance(wrapped["_object"], str) else wrapped["_object"]


def _rows(table: dict[str, Any]) -> Rows:
    frame = _content(table)
    return [
        {name: cell for name, cell in zip(frame["columns"], cells, strict=True) if cell is not None} | {"index": index}
        for index, cells in zip(frame["index"], frame["data"], strict=True)
    ]


def _in_service(rows: dict[str, Rows], notes: Notes) -> dict[str, Rows]:
    """Each row gets a name of its own. A valve on a pipe only opens or closes that pipe."""
    on_pipes = [one for one in rows["valve"] if one.get("et") == "pi"]
    rows["valve"] = [
        {"from_junction": one.get("junction"), "to_junction": one.get("element")} | one
        for one in rows["valve"]
        if one not in on_pipes
    ]
    out = {"pipe": {one["element"] for one in on_pipes if not one["opened"]}}
    out["junction"] = {one["index"] for one in rows["junction"] if not one.get("in_service", True)}
    for kind, own in rows.items():
        given = [str(one.get("name", "")).strip() for one in own]
        for one, name in zip(own, given, strict=True):
            unique = name and len(set(given)) == len(given)
            one["name"] = (
                name if unique and kind in ("junction", "pipe") else f"{kind} {name if unique else one['index']}"
            )
            ends = {one.get(end) for end in ("junction", "from_junction", "to_junction")}
            one["used"] = one.get("in_service", True) and one.get("opened", True) and not ends & out["junction"]
            one["used"] &= one["index"] not in out.get(kind, ())
    notes.left_out(
        "what is out of service or closed", [one["name"] for own in rows.values() for one in own if not one["used"]]
    )
    return {kind: [one for one in own if one["used"]] for kind, own in rows.items()}


def _nodes(rows: dict[str, Rows], geodata: Rows, notes: Notes) -> tuple[Rows, dict[int, str]]:
    """Pressures there are above the atmosphere's."""
    held = {one["junction"]: one["p_bar"] for one in rows["ext_grid"] if "p_bar" in one}
    held |= {one["controlled_junction"]: one["controlled_p_bar"] for one in rows["press_control"]}
    nominal = [*held.values(), *(one["pn_bar"] for one in rows["junction"])]
    lift = max((one["pressure_ratio"] for one in rows["compressor"]), default=1.0)
    top, places, nodes = 1.05 * lift * max(nominal), {one["index"]: one for one in geodata}, []
    for one in rows["junction"]:
        most = min(one.get("max_p_bar", top), held.get(one["index"], math.inf))
        least = min(one.get("min_p_bar", _LEAST_SHARE * min(nominal)), most)
        limits = {"p_min_bar": least + _ATMOSPHERE_BAR, "p_max_bar": most + _ATMOSPHERE_BAR}
        place = {axis: places.get(one["index"], {}).get(axis) for axis in "xy"}
        nodes.append({"name": one["name"], "height_m": one.get("height_m", 0), **limits, **place})
    notes.assumed(
        f"pandapipes has no limits on pressure, so without min_p_bar and max_p_bar a junction keeps between "
        f"{_LEAST_SHARE * min(nominal):.4g} and {top:.4g} barg: set your own. A pressure that is held is a maximum"
    )
    return nodes, {one["index"]: one["name"] for one in rows["junction"]}


def _gas(fluid: dict[str, Any], junctions: Rows, nodes: Rows, notes: Notes) -> dict[str, float]:
    if not fluid["is_gas"]:
        raise ValueError(f"its fluid, {fluid['name']}, is not a gas")
    known = {name: _content(one) for name, one in fluid["all_properties"].items()}

    def at(name: str, x: float) -> float:
        own = known[name]
        if "x" in own:
            given, values = (list(map(_number, _content(own[axis]))) for axis in "xy")
            return float(np.interp(x, given, values))
        return float(
            np.ravel(_number(own["value"]))[0] if "value" in own else _number(own["offset"]) + _number(own["slope"]) * x
        )

    kelvin, density = float(np.mean([one["tfluid_k"] for one in junctions])), at("density", _NORMAL_K)
    middle_bar = (min(one["p_min_bar"] for one in nodes) + max(one["p_max_bar"] for one in nodes)) / 2
    speed = math.sqrt(at("compressibility", middle_bar) * 1e5 * _ATMOSPHERE_BAR * kelvin / (density * _NORMAL_K))
    heat = 3.6 * at("hhv", 0) if "hhv" in known else 50.0
    notes.approximated(f"the gas is {fluid['name']} at {kelvin:.1f} K and {middle_bar:.1f} bar, of {heat:.4g} MJ/kg")
    return {
        "sound_speed_m_per_s": round(speed, 2),
        "heating_value_mj_per_kg": round(heat, 4),
        "relative_density": round(density / _AIR_KG_PER_M3, 4),
    }


def _number(cell: Any) -> Any:
    return _content(cell) if isinstance(cell, dict) else cell


def _links(rows: dict[str, Rows], names: dict[int, str], notes: Notes) -> dict[str, Rows]:
    def link(one: dict[str, Any], **values: Any) -> dict[str, Any]:
        return {"name": one["name"], "from": names[one["from_junction"]], "to": names[one["to_junction"]], **values}

    pipes = []
    for one in rows["pipe"]:
        diameter, km = (
            one.get("diameter_m") or one["inner_diameter_mm"] / 1000,
            one["length_km"] or OPEN_LINK["length_km"],
        )
        sizes = {"length_km": km, "diameter_m": diameter, "roughness_mm": one["k_mm"] or 1e-3}
        if loss := one.get("loss_coefficient"):
            sizes["friction"] = (
                2 * math.log10(3710 * diameter / sizes.pop("roughness_mm"))
            ) ** -2 + loss * diameter / (1000 * km)
        pipes.append(link(one, **sizes))
    valves = [
        link(one, one_way=kind != "valve") for kind in ("valve", "press_control", "flow_control") for one in rows[kind]
    ]
    if valves:
        notes.approximated(
            "valves and controllers pass any flow towards the lower pressure, without their losses or set flows "
            f"({listing(one['name'] for one in valves)})"
        )
    if rows["compressor"]:
        notes.approximated("a compressor's ratio is its greatest; it has an efficiency of 0.8, and burns gas at 0.35")
    notes.approximated("friction is Nikuradse's, which leaves out the laminar part; heat transfer is left out")
    compressors = [link(one, ratio_max=one["pressure_ratio"]) for one in rows["compressor"]]
    return {"pipes": pipes, "valves": valves, "compressors": compressors}


def _flows(rows: dict[str, Rows], names: dict[int, str], heat: float) -> dict[str, Rows]:
    terminals = [{"name": one["name"], "node": names[one["junction"]], "max_mw": math.inf} for one in rows["ext_grid"]]
    loads: Rows = []
    for kind, sign in (("sink", 1), ("source", -1)):
        for one in rows[kind]:
            place, mw = (
                {"name": one["name"], "node": names[one["junction"]]},
                sign * heat * one["mdot_kg_per_s"] * one.get("scaling", 1),
            )
            (loads if mw >= 0 else terminals).append(place | {"mw" if mw >= 0 else "max_mw": abs(mw)})
    return {"terminals": terminals, "gas_loads": loads}
