"""A gas network that pandapipes has saved as JSON. It is read as plain data, so pandapipes need not be installed."""

import math
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import spsolve

from stochcgen.case.case import Case
from stochcgen.importers.common import Imported, Notes, reading
from stochcgen.importers.gas_case import assumed_heating_value, empty_case, gas_price, with_network
from stochcgen.importers.gas_links import link_by_table
from stochcgen.importers.gas_tables import GasTables
from stochcgen.importers.pandapipes_file import Fluid, PandapipesFile
from stochcgen.importers.pandapipes_flow import NO_FLOW_KG_PER_S, OperatingPoint, operating_point
from stochcgen.importers.pandapipes_links import LinkBuilder
from stochcgen.importers.pandapipes_network import Junction, Network

_FLOOR_SHARE = 0.5  # of a junction's own gauge pressure at the operating point
_CEILING_SHARE = 1.1  # of the highest gauge pressure there
_LEAST_HEADROOM_BAR = 0.01
_ANCHORING = 1e-9  # the weight that keeps each group of joined junctions at its mean height
_EXPORT_WORTH = 2  # in prices of gas: an external grid takes what is left, and is no firm demand


def import_pandapipes(path: Path, into: Case | None = None, links: Path | None = None) -> Imported:
    """Without `into`, the case is the gas network alone, for one hour, and it keeps to pandapipes' set points."""
    notes = Notes()
    is_alone = into is None
    into = into or empty_case(path, notes)
    tables = GasTables()
    with reading(path, "pandapipes"), np.errstate(all="ignore"):
        file = PandapipesFile(path, notes)
        network = Network(file, notes)
        point = operating_point(network, file.fluid, file.friction_model)
        mj_per_kg = file.fluid.mj_per_kg or assumed_heating_value(into, file.fluid.relative_density, notes)
        sound_speed = _sound_speed(network, point, file.fluid)

        node_names = _add_nodes(tables, file, network, point, is_alone, notes)
        _adjust_heights(tables, network, point, node_names, sound_speed, notes)
        builder = LinkBuilder(tables, node_names, mj_per_kg, sound_speed, is_alone)
        builder.add_all(network, point, file.friction_model, notes)
        _add_external_grids(tables, network, point, node_names, mj_per_kg, gas_price(into), notes)
        _add_withdrawals(tables, network, node_names, mj_per_kg, is_alone)
    units = link_by_table(into, links, list(node_names.values()), notes)
    gas = {
        "sound_speed_m_per_s": sound_speed,
        "heating_value_mj_per_kg": mj_per_kg,
        "relative_density": round(file.fluid.relative_density, 4),
    }
    with reading(path, "pandapipes"):
        return with_network(into, gas, tables, units, notes)


def _sound_speed(network: Network, point: OperatingPoint, fluid: Fluid) -> float:
    """The one that gives the pipes the gas that they hold at the operating point."""
    bar = dict(zip(network.junctions, point.bar, strict=True))
    weights = [pipe.length_m * pipe.diameter_m**2 * (bar[pipe.start] + bar[pipe.end]) for pipe in network.branches]
    if any(weights):
        return round(float(np.average(1 / point.speed_squared, weights=weights)) ** -0.5, 2)
    kelvin = np.array([junction.kelvin for junction in network.junctions.values()])
    return round(math.sqrt(fluid.speed_squared(point.bar, kelvin).mean()), 2)


def _add_nodes(
    tables: GasTables, file: PandapipesFile, network: Network, point: OperatingPoint, is_alone: bool, notes: Notes
) -> dict[int, str]:
    """Give the name of each junction's node."""
    places = {row.index: row for row in file.table("junction_geodata")}
    operating_bar = dict(zip(network.junctions, point.bar.tolist(), strict=True))
    top_gauge_bar = max(operating_bar[index] - junction.air_bar for index, junction in network.junctions.items())
    ceiling_gauge_bar = max(_CEILING_SHARE * top_gauge_bar, top_gauge_bar + _LEAST_HEADROOM_BAR)
    held = _held_junctions(network, point)
    overloaded = [junction.cells.name for index, junction in network.junctions.items() if not operating_bar[index]]

    names = {}
    for index, junction in network.junctions.items():
        least_bar, most_bar = _limits_bar(junction, operating_bar[index], ceiling_gauge_bar)
        cells = {"p_min_bar": least_bar, "p_max_bar": most_bar}
        if index in held:
            held_bar = min(max(operating_bar[index], least_bar), most_bar)
            cells["p_max_bar"] = held_bar
            # Pipes that began as full as they can be could only end so by shedding any load that had risen since.
            if is_alone and not overloaded:
                cells |= {"p_min_bar": held_bar, "initial_bar": held_bar}
        place = {axis: places[index].get(axis) for axis in "xy"} if index in places else {}
        names[index] = tables.add("gas_nodes", junction.cells.name, **cells, height_m=junction.height_m, **place)

    notes.assumed(
        f"pandapipes has no limits on pressure, so without min_p_bar and max_p_bar a junction keeps between "
        f"{_FLOOR_SHARE:.0%} of its gauge pressure in pandapipes' solution and {ceiling_gauge_bar:.4g} barg: "
        "set your own"
    )
    notes.assumed("the pipes cannot carry the file's flows, which would leave no pressure at these", overloaded)
    if is_alone and not overloaded:
        how = "stays as it is held; lower its p_min_bar to let the pipes' gas be drawn on"
    else:
        how = "is the node's greatest, so that the pipes can be packed and drawn on"
    notes.assumed(f"a pressure that a grid or a controller holds {how}", [names[index] for index in sorted(held)])
    return names


def _adjust_heights(
    tables: GasTables,
    network: Network,
    point: OperatingPoint,
    node_names: dict[int, str],
    sound_speed: float,
    notes: Notes,
) -> None:
    """A case has one speed of sound, so each pipe's rise is scaled to give the gas in it the weight that it has there.

    Round a loop those rises do not quite add up to 0. Least squares leave what remains to the longest pipes.
    """
    place = {index: number for number, index in enumerate(network.junctions)}
    passive = [number for number, branch in enumerate(network.branches) if branch.is_passive]
    if not passive:
        return
    branches = [network.branches[number] for number in passive]
    junctions = sparse.eye_array(len(place), format="csr")
    rise = junctions[[place[branch.end] for branch in branches]]
    rise -= junctions[[place[branch.start] for branch in branches]]
    height_m = np.array([junction.height_m for junction in network.junctions.values()])
    extra_rise_m = (rise @ height_m) * (sound_speed**2 / point.speed_squared[passive] - 1)

    weighted = rise.T @ sparse.diags_array([1 / max(branch.length_m, 1.0) for branch in branches])
    shifts_m = spsolve((weighted @ rise + _ANCHORING * junctions).tocsc(), weighted @ extra_rise_m).round(1)
    for index, shift_m in zip(network.junctions, shifts_m.tolist(), strict=True):
        tables.rows["gas_nodes"][node_names[index]]["height_m"] += shift_m
    if shifts_m.any():
        notes.approximated(
            f"heights differ from the file's by up to {np.abs(shifts_m).max():g} m, so that the gas in each pipe "
            "weighs what it does at its own temperature and compressibility"
        )


def _limits_bar(junction: Junction, operating_bar: float, ceiling_gauge_bar: float) -> tuple[float, float]:
    """The file's own limits, or else ones that leave the operating point well inside."""
    air_bar = junction.air_bar
    if operating_bar > air_bar:
        least_bar = air_bar + _FLOOR_SHARE * (operating_bar - air_bar)
    else:
        least_bar = _FLOOR_SHARE * operating_bar or air_bar
    most_bar = air_bar + ceiling_gauge_bar
    if "min_p_bar" in junction.cells:
        least_bar = air_bar + junction.cells.number("min_p_bar")
        most_bar = max(most_bar, least_bar)
    if "max_p_bar" in junction.cells:
        most_bar = air_bar + junction.cells.number("max_p_bar")
        if "min_p_bar" not in junction.cells:
            least_bar = min(least_bar, (air_bar + most_bar) / 2)
    return least_bar, most_bar


def _held_junctions(network: Network, point: OperatingPoint) -> set[int]:
    """Those whose pressure a controller sets, or an external grid that gives gas.

    A grid that takes gas becomes a load, and a junction cannot be given both its flow and its pressure. So such a grid
    holds its pressure only where nothing else sets the level.
    """
    held = {branch.controls for branch in network.branches if branch.controls is not None}
    taking = []
    for (index, junction), kg_per_s in zip(network.junctions.items(), point.grid_kg_per_s, strict=True):
        if junction.grid and kg_per_s < -NO_FLOW_KG_PER_S:
            taking.append(index)
        elif junction.grid:
            held.add(index)

    zones = DisjointSet(network.junctions)
    for branch in network.branches:
        if not branch.is_controller:
            zones.merge(branch.start, branch.end)
    for index in taking:
        if held.isdisjoint(zones.subset(index)):
            held.add(index)
    return held


def _add_external_grids(
    tables: GasTables,
    network: Network,
    point: OperatingPoint,
    node_names: dict[int, str],
    mj_per_kg: float,
    price: float,
    notes: Notes,
) -> None:
    exports = []
    for (index, junction), kg_per_s in zip(network.junctions.items(), point.grid_kg_per_s, strict=True):
        if junction.grid and kg_per_s < -NO_FLOW_KG_PER_S:
            cells = {"mw": -kg_per_s * mj_per_kg, "unserved_cost": _EXPORT_WORTH * abs(price)}
            exports.append(tables.add("gas_loads", junction.grid, node=node_names[index], **cells))
        elif junction.grid:
            tables.add("terminals", junction.grid, node=node_names[index], max_mw=math.inf)
    notes.approximated(
        "an external grid that takes gas is a load of that size, which may be interrupted at twice the price", exports
    )


def _add_withdrawals(
    tables: GasTables, network: Network, node_names: dict[int, str], mj_per_kg: float, is_alone: bool
) -> None:
    for withdrawal in network.withdrawals:
        node = node_names[withdrawal.junction]
        mw = abs(withdrawal.kg_per_s) * mj_per_kg
        if withdrawal.kg_per_s >= 0:
            tables.add("gas_loads", withdrawal.name, node=node, mw=mw)
        else:
            tables.add("terminals", withdrawal.name, node=node, max_mw=mw, min_mw=mw if is_alone else None)
