"""GasLib's own XML: a network, a nomination for it, and its compressor stations."""

import math
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from stochcgen.base.rounding import tidy
from stochcgen.case.case import Case
from stochcgen.case.gas_properties import AIR_KG_PER_KMOL, sound_speed_m_per_s
from stochcgen.case.settings import GasSettings
from stochcgen.importers.common import Imported, Notes, listing, reading
from stochcgen.importers.gas_case import OPEN_LINK, SUPPLY_MARGIN, Rows, with_network
from stochcgen.importers.gaslib_file import amount, read_xml, value
from stochcgen.importers.gaslib_stations import station_limits

_NODE = ("height", "pressureMin", "pressureMax")
_READ = {
    "source": (*_NODE, "flowMax", "gasTemperature", "calorificValue", "normDensity", "molarMass"),
    "sink": _NODE,
    "innode": _NODE,
    "pipe": ("length", "diameter", "roughness", "pressureMax"),
    "resistor": ("dragFactor", "diameter"),
}


def import_gaslib(
    path: Path,
    into: Case | None = None,
    links: Path | None = None,
    scenario: Path | None = None,
    stations: Path | None = None,
) -> Imported:
    """Without `into`, the case is the gas network alone, for one hour."""
    notes = Notes()
    with reading(path, "GasLib network"):
        network = read_xml(path, "network")
        places, arcs = network.findall("nodes/*"), network.findall("connections/*")
        nodes = {one.attrib["id"]: _node(one) for one in places}
        gas, mj_per_m3 = _gas([one for one in places if one.tag == "source"], notes)
        tables = {"pipes": _pipes(arcs, nodes, notes), "valves": _valves(arcs, notes)}
        supplies = {one.attrib["id"]: value(one, "flowMax") * mj_per_m3 for one in places if one.tag == "source"}
        unread = {
            f"{part.tag} of {one.tag}"
            for one in (*places, *arcs)
            for part in one
            if part.tag not in _READ.get(one.tag, ())
        }
        notes.left_out("other fields", sorted(unread), every=True)
    if scenario is None:
        notes.assumed("no nomination was given, so no exit takes gas, and each entry may give its flowMax")
        tables["terminals"] = [{"name": name, "node": name, "max_mw": mw} for name, mw in supplies.items()]
    else:
        with reading(scenario, "GasLib nomination"):
            tables |= _nomination(read_xml(scenario, "boundaryValue"), nodes, mj_per_m3, notes)
    with reading(stations or path, "GasLib stations"):
        speed = sound_speed_m_per_s(GasSettings.model_validate(gas), pd.DataFrame(nodes.values()))
        described = list(read_xml(stations, "compressorStations")) if stations else []
        limits = {one.attrib["id"]: station_limits(one, speed) for one in described}
    with reading(path, "GasLib network"):
        tables |= {"compressors": _compressors(arcs, nodes, limits, notes), "gas_nodes": list(nodes.values())}
    return with_network(into, path, "GasLib", gas, tables, links, notes)


def _node(place: Element) -> dict[str, Any]:
    limits = {"p_min_bar": value(place, "pressureMin"), "p_max_bar": value(place, "pressureMax")}
    return {"name": place.attrib["id"], "height_m": value(place, "height", 0), **limits} | {
        k: place.get(k) for k in "xy"
    }


def _gas(sources: list[Element], notes: Notes) -> tuple[dict[str, float], float]:
    """The keys of case.toml, and the heat in a normal cubic metre."""
    if not sources:
        raise ValueError("it has no source")
    each = np.array([[value(one, tag) for tag in _READ["source"][-4:]] for one in sources])
    if np.ptp(each, axis=0).any():
        notes.approximated("the gas has the mean temperature, heating value and density of the sources'")
    kelvin, mj_per_m3, kg_per_m3, molar_mass = each.mean(axis=0).tolist()
    gas = {"heating_value_mj_per_kg": mj_per_m3 / kg_per_m3, "relative_density": molar_mass / AIR_KG_PER_KMOL}
    return tidy(gas | {"temperature_c": kelvin - 273.15}), mj_per_m3


def _link(arc: Element, **values: Any) -> dict[str, Any]:
    return {"name": arc.attrib["id"], "from": arc.attrib["from"], "to": arc.attrib["to"], **values}


def _pipes(arcs: list[Element], nodes: dict[str, dict[str, Any]], notes: Notes) -> Rows:
    pipes, opened, dragging = [], [], []
    for arc in arcs:
        if arc.tag == "pipe":
            sizes = {"length_km": value(arc, "length") / 1000, "diameter_m": value(arc, "diameter")}
            pipes.append(_link(arc, **sizes, roughness_mm=1000 * value(arc, "roughness")))
            for end in (nodes[arc.attrib[side]] for side in ("from", "to")):
                end["p_max_bar"] = min(end["p_max_bar"], value(arc, "pressureMax", math.inf))
        elif arc.tag == "resistor" and value(arc, "dragFactor", 0) > 0:
            friction = value(arc, "dragFactor") * value(arc, "diameter") / (1000 * OPEN_LINK["length_km"])
            pipes.append(_link(arc, **OPEN_LINK | {"diameter_m": value(arc, "diameter"), "friction": friction}))
            dragging.append(arc.attrib["id"])
        elif arc.tag in ("shortPipe", "resistor"):
            pipes.append(_link(arc, **OPEN_LINK))
            opened.append(arc.attrib["id"])
        elif arc.tag not in ("valve", "controlValve", "compressorStation"):
            raise ValueError(f"<{arc.tag}> is no kind of connection that is read")
    if dragging:
        notes.assumed(f"a resistor is a pipe of 50 m, whose friction gives its drag ({listing(dragging)})")
    if opened:
        notes.approximated(f"short pipes, and resistors without drag, are open pipes of 50 m ({listing(opened)})")
    return pipes


def _is_bypassed(arc: Element) -> bool:
    return arc.get("internalBypassRequired", "1") in ("1", "true") and value(arc, "flowMin", -1) < 0


def _valves(arcs: list[Element], notes: Notes) -> Rows:
    valves = [
        _link(arc, one_way=arc.tag == "controlValve" and not _is_bypassed(arc))
        for arc in arcs
        if arc.tag in ("valve", "controlValve")
    ]
    if valves:
        notes.approximated(
            "valves and control valves pass any flow towards the lower pressure, and any may throttle; a control "
            f"valve without a bypass is one-way ({listing(one['name'] for one in valves)})"
        )
    return valves


def _compressors(arcs: list[Element], nodes: dict[str, Any], limits: dict[str, dict[str, float]], notes: Notes) -> Rows:
    compressors, stations = [], [arc for arc in arcs if arc.tag == "compressorStation"]
    for arc in stations:
        inlet, outlet, own = nodes[arc.attrib["from"]], nodes[arc.attrib["to"]], limits.get(arc.attrib["id"], {})
        widest = value(arc, "pressureOutMax", outlet["p_max_bar"]) / max(
            value(arc, "pressureInMin", inlet["p_min_bar"]), 1
        )
        ratios = {"ratio_min": 1.0 * _is_bypassed(arc), "ratio_max": max(min(widest, own.get("ratio_max", widest)), 1)}
        compressors.append(forward := _link(arc, **own | ratios))
        if _is_bypassed(arc):
            back = {"name": f"{forward['name']} bypass", "from": forward["to"], "to": forward["from"]}
            compressors.append(forward | back | {"ratio_min": 0.0, "ratio_max": 1.0})
    if stations:
        notes.approximated(
            "a station is one compressor, of efficiency 0.8, that burns gas from its inlet. It has the highest ratio "
            "that its machines or its pressureInMin and pressureOutMax allow, and all its drives' power at 15 °C. "
            "Its bypass is a compressor that only lets gas back"
        )
    names = [arc.attrib["id"] for arc in stations]
    notes.left_out(
        "the limits on power of stations that no .cs file describes", [one for one in names if one not in limits]
    )
    notes.left_out("stations of the .cs file that are not in the network", [one for one in limits if one not in names])
    return compressors


def _nomination(root: Element, nodes: dict[str, dict[str, Any]], mj_per_m3: float, notes: Notes) -> dict[str, Rows]:
    first, *others = root.findall("scenario")
    notes.left_out("every scenario but the first", [one.get("id") for one in others])
    tables, ranges = {"terminals": Rows(), "gas_loads": Rows()}, []
    for place in first.findall("node"):
        node, mw = nodes[name := place.attrib["id"]], dict[str, float]()
        for bound in place:
            sides = ("lower", "upper") if bound.get("bound") == "both" else (bound.get("bound", ""),)
            if bound.tag == "flow":
                mw |= dict.fromkeys(sides, amount(bound) * mj_per_m3)
            elif bound.tag == "pressure":
                node["p_min_bar"] = max(node["p_min_bar"], amount(bound) if "lower" in sides else 0)
                node["p_max_bar"] = min(node["p_max_bar"], amount(bound) if "upper" in sides else math.inf)
        if place.attrib["type"] == "entry":
            tables["terminals"].append({"name": name, "node": name, "max_mw": mw["upper"] * (1 + SUPPLY_MARGIN)})
        else:
            tables["gas_loads"].append({"name": name, "node": name, "mw": mw.get("lower", 0.0)})
            ranges += [name] * (mw.get("lower") != mw.get("upper"))
    unread = {one.tag for one in first.iter()} - {"scenario", "node", "flow", "pressure"}
    notes.left_out("other fields of the nomination", sorted(unread), every=True)
    notes.approximated(f"an entry may give less than its nomination, and {SUPPLY_MARGIN:.0%} more, for compressor fuel")
    if ranges:
        notes.approximated(f"an exit with a range of flows takes the least ({listing(ranges)})")
    return tables
