"""GasLib's own XML: a network, a nomination for it, and its compressor stations."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stochcgen.case.case import Case
from stochcgen.case.gas_mixtures import (
    AIR_KG_PER_KMOL,
    KELVIN_AT_0_C,
    isothermal_sound_speed,
    redlich_kwong_compressibility,
)
from stochcgen.case.gas_properties import sound_speed_m_per_s
from stochcgen.case.settings import GasSettings
from stochcgen.importers import gaslib_fields
from stochcgen.importers.common import Imported, Notes, reading
from stochcgen.importers.gas_case import SUPPLY_MARGIN, empty_case, with_network
from stochcgen.importers.gas_links import link_by_table
from stochcgen.importers.gas_tables import GasTables
from stochcgen.importers.gaslib_file import Item, read_xml
from stochcgen.importers.gaslib_links import LinkBuilder
from stochcgen.importers.gaslib_stations import station_limits

_USUAL_AIR_KELVIN = 288.15
_ROUND_OFF_MW = 1e-6  # some of GasLib's own nominations give 0 as −1e-14
_GAS_FIELDS = ("gasTemperature", "calorificValue", "normDensity", "molarMass")
_CRITICAL_FIELDS = ("pseudocriticalPressure", "pseudocriticalTemperature")
_PIPES = ("pipe", "splitPipe")


class _Gas(NamedTuple):
    settings: dict[str, Any]  # keys of case.toml
    mj_per_m3: float
    sound_speed: float


def import_gaslib(
    path: Path,
    into: Case | None = None,
    links: Path | None = None,
    scenario: Path | None = None,
    stations: Path | None = None,
) -> Imported:
    """Without `into`, the case is the gas network alone, for one hour."""
    notes = Notes()
    into = into or empty_case(path, notes)
    tables = GasTables()
    with reading(path, "GasLib network"):
        network = read_xml(path, "network", gaslib_fields.NETWORK, notes)
        places = _by_name(network.inside("nodes"))
        arcs = _by_name(network.inside("connections"))
    if scenario is None:
        notes.assumed("no nomination was given, so each exit takes its flowMin, and each entry may give its flowMax")
    else:
        with reading(scenario, "GasLib nomination"):
            _apply_nomination(read_xml(scenario, "boundaryValue", gaslib_fields.NOMINATION, notes), places, arcs, notes)
    with reading(path, "GasLib network"):
        _add_nodes(tables, places, arcs)
        gas = _gas(places, tables, notes)
        _add_boundaries(tables, places, gas.mj_per_m3, notes)
    with reading(stations or path, "GasLib stations"):
        machine_limits = _machine_limits(stations, arcs, gas.sound_speed, notes)
    units = link_by_table(into, links, list(places), notes)
    with reading(path, "GasLib network"):
        _add_links(tables, arcs, machine_limits, gas.mj_per_m3, notes)
        return with_network(into, gas.settings, tables, units, notes)


def _by_name(items: list[Item]) -> dict[str, Item]:
    named: dict[str, Item] = {}
    for item in items:
        if named.setdefault(item.name, item) is not item:
            raise ValueError(f"the id {item.name!r} is used twice")
    return named


def _apply_nomination(root: Item, places: dict[str, Item], arcs: dict[str, Item], notes: Notes) -> None:
    """Add the first scenario's figures to the network's own nodes and connections."""
    if not root.children:
        raise ValueError("it has no <scenario>")
    scenario, *others = root.children
    notes.left_out("every scenario but the first", [other.attributes.get("id", "scenario") for other in others])
    if scenario.flag("defaultPowerAndFlowZero", default=False):
        for name in places.keys() - {node.name for node in scenario.each("node")}:
            places[name].numbers |= {"flow lower": 0.0, "flow upper": 0.0}

    for item in scenario.children:
        known = places if item.kind in ("node", "innode") else arcs
        if item.name not in known:
            raise ValueError(f"its <{item.kind}> {item.name!r} is not in the network")
        target = known[item.name]
        target.numbers |= item.numbers
        if item.kind == "node":
            target.attributes["type"] = item.attributes["type"]
        if item.kind == "innode":  # whose bounds replace the network's, where a boundary node's only narrow them
            target.numbers["pressureMin"] = item.number("pressure lower", target.number("pressureMin"))
            target.numbers["pressureMax"] = item.number("pressure upper", target.number("pressureMax"))


def _add_nodes(tables: GasTables, places: dict[str, Item], arcs: dict[str, Item]) -> None:
    """A node has the tightest of its own limits, its nomination's, and those of the pipes that end there."""
    for name, place in places.items():
        least_bar = [place.number(field, 0.0) for field in ("pressure lower", "contractPressureMin")]
        most_bar = [place.number(field, math.inf) for field in ("pressure upper", "contractPressureMax")]
        tables.add(
            "gas_nodes",
            name,
            p_min_bar=max(place.number("pressureMin"), *least_bar),
            p_max_bar=min(place.number("pressureMax"), *most_bar),
            height_m=place.number("height", 0.0),
            x=place.attributes.get("x"),
            y=place.attributes.get("y"),
        )
    nodes = tables.rows["gas_nodes"]
    for pipe in (arc for arc in arcs.values() if arc.kind in _PIPES):
        most_bar = [
            pipe.number(field, math.inf) for field in ("pressureMax", "physicalPressureMax", "contractPressureMax")
        ]
        for name in nodes.keys() & {pipe.attributes["from"], pipe.attributes["to"]}:
            nodes[name]["p_max_bar"] = min(nodes[name]["p_max_bar"], *most_bar)


def _gas(places: dict[str, Item], tables: GasTables, notes: Notes) -> _Gas:
    """The blend of the sources' gases, in the proportions that are nominated."""
    sources = [place for place in places.values() if place.kind == "source"]
    if not sources:
        raise ValueError("it has no source")
    has_critical_point = all(source.number(field, 0.0) > 0 for source in sources for field in _CRITICAL_FIELDS)
    fields = _GAS_FIELDS + _CRITICAL_FIELDS if has_critical_point else _GAS_FIELDS
    values = pd.DataFrame([{field: source.number(field) for field in fields} for source in sources])
    volumes = np.array([_nominated_m3_per_s(source) for source in sources])
    mean = dict(
        zip(fields, np.average(values, axis=0, weights=volumes if volumes.any() else None).tolist(), strict=True)
    )
    if (values.nunique() > 1).any():
        notes.approximated("the sources' gases differ, and the whole network has their blend")

    density = mean["molarMass"] / AIR_KG_PER_KMOL
    kelvin = mean["gasTemperature"]
    settings = {
        "heating_value_mj_per_kg": mean["calorificValue"] / mean["normDensity"],
        "relative_density": density,
        "temperature_c": kelvin - KELVIN_AT_0_C,
    }
    nodes = pd.DataFrame(tables.rows["gas_nodes"].values())
    if not has_critical_point:
        speed = sound_speed_m_per_s(GasSettings.model_construct(sound_speed_m_per_s=None, **settings), nodes)
        return _Gas(settings | {"sound_speed_m_per_s": None}, mean["calorificValue"], speed)

    bar = (nodes["p_min_bar"].min() + nodes["p_max_bar"].max()) / 2
    z = redlich_kwong_compressibility(bar / mean["pseudocriticalPressure"], kelvin / mean["pseudocriticalTemperature"])
    speed = round(isothermal_sound_speed(z, density, kelvin), 2)
    notes.approximated(f"a compressibility of {z:.3f} throughout, from the gas's pseudocritical point at {bar:.3g} bar")
    return _Gas(settings | {"sound_speed_m_per_s": speed}, mean["calorificValue"], speed)


def _nominated_m3_per_s(source: Item) -> float:
    by_power = source.number("power upper", 0.0) / source.number("calorificValue")
    return max(source.number("flow upper", by_power), 0.0)


def _nominated_mw(place: Item, side: str, mj_per_m3: float) -> float | None:
    """The lower or upper bound of a node's nomination, which is a flow or a power."""
    if f"flow {side}" in place.numbers:
        mw = place.number(f"flow {side}") * mj_per_m3
    elif f"power {side}" in place.numbers:
        mw = place.number(f"power {side}")
    else:
        return None
    return mw if abs(mw) > _ROUND_OFF_MW else 0.0


def _add_boundaries(tables: GasTables, places: dict[str, Item], mj_per_m3: float, notes: Notes) -> None:
    """A terminal for each entry and a load for each exit. Where a nomination has no bound, the network's holds."""
    with_margin = []
    with_range = []
    beyond_limits = []
    for name, place in places.items():
        role = place.attributes.get("type", {"source": "entry", "sink": "exit"}.get(place.kind))
        if role is None:
            continue
        if role not in ("entry", "exit"):
            raise ValueError(f"the nomination gives {name} the type {role!r}, and not entry or exit")
        lower_mw = _nominated_mw(place, "lower", mj_per_m3)
        upper_mw = _nominated_mw(place, "upper", mj_per_m3)
        least_mw = place.number("flowMin", 0.0) * mj_per_m3
        most_mw = place.number("flowMax", math.inf) * mj_per_m3
        if lower_mw is not None and not least_mw - _ROUND_OFF_MW <= lower_mw <= most_mw + _ROUND_OFF_MW:
            beyond_limits.append(name)

        if role == "exit":
            if lower_mw is not None or least_mw > 0:
                _add_flow(tables, name, supply_mw=-(least_mw if lower_mw is None else lower_mw), is_entry=False)
        elif upper_mw is None:
            tables.add("terminals", name, node=name, max_mw=most_mw, min_mw=least_mw if least_mw > 0 else None)
        else:
            _add_flow(tables, name, supply_mw=min(upper_mw, most_mw), is_entry=True)
            with_margin.append(name)
        if role == "exit" and lower_mw != upper_mw:
            with_range.append(name)
    notes.approximated(
        f"an entry may give less than its nomination, and {SUPPLY_MARGIN:.0%} more, for compressor fuel", with_margin
    )
    notes.approximated("an exit with a range of flows takes the least", with_range)
    notes.assumed(
        "a nomination outside its node's flowMin and flowMax holds, except that an entry's is cut to its flowMax",
        beyond_limits,
    )


def _add_flow(tables: GasTables, name: str, supply_mw: float, is_entry: bool) -> None:
    """A negative nomination turns an entry into a load, and an exit into a terminal."""
    if supply_mw > 0 or (is_entry and supply_mw == 0):
        tables.add("terminals", name, node=name, max_mw=supply_mw * (1 + SUPPLY_MARGIN))
    else:
        tables.add("gas_loads", name, node=name, mw=abs(supply_mw))


def _machine_limits(
    path: Path | None, arcs: dict[str, Item], sound_speed: float, notes: Notes
) -> dict[str, dict[str, float]]:
    """What the .cs file says of each compressor station."""
    stations = {name: arc for name, arc in arcs.items() if arc.kind == "compressorStation"}
    described = read_xml(path, "compressorStations", gaslib_fields.STATIONS, notes).children if path else []
    limits = {}
    electric = []
    for station in (station for station in described if station.name in stations):
        air_kelvin = stations[station.name].number("ambientTemperature", _USUAL_AIR_KELVIN)
        limits[station.name] = station_limits(station, sound_speed, air_kelvin - KELVIN_AT_0_C)
        if any(drive.kind == "electricMotor" for drive in station.inside("drives")):
            electric.append(station.name)
    notes.assumed(
        "drives have their power at 15 °C, where the nomination gives no ambientTemperature",
        [name for name in limits if "ambientTemperature" not in stations[name].numbers],
    )
    notes.approximated("electric drives burn gas, until you give their compressors a bus", electric)
    notes.left_out(
        "the limits on power of stations that no .cs file describes", [name for name in stations if name not in limits]
    )
    notes.left_out(
        "stations of the .cs file that are not in the network",
        [station.name for station in described if station.name not in stations],
    )
    return limits


def _add_links(
    tables: GasTables, arcs: dict[str, Item], machines: dict[str, dict[str, float]], mj_per_m3: float, notes: Notes
) -> None:
    builder = LinkBuilder(tables, mj_per_m3)
    for arc in arcs.values():
        if arc.kind == "valve":
            builder.add_valve(arc)
        elif arc.kind == "controlValve":
            builder.add_control_valve(arc)
        elif arc.kind != "compressorStation":
            builder.add_pipe(arc)
    for arc in arcs.values():  # after the valves, which keep their names if a bypass's is the same
        if arc.kind == "compressorStation":
            builder.add_station(arc, machines.get(arc.name, {}))
    builder.write_notes(notes)
