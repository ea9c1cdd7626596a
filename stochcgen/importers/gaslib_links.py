"""GasLib's connections, as pipes, valves and compressors.

A control valve or a compressor station is active, closed or bypassed. Its limits on pressure hold only while it is
active, and its bypass lets gas through either way at one pressure.
"""

import math
from collections import defaultdict

from stochcgen.importers.common import Notes
from stochcgen.importers.gas_tables import OPEN_LINK, GasTables, Link, Row, resistor
from stochcgen.importers.gaslib_file import Item

_SMOOTHEST_MM = 1e-6  # a roughness of 0 has no friction factor
_LEAST_INLET_BAR = 1.0

_OPEN = "short pipes, and resistors without drag, are open pipes of 50 m"
_DRAG = "a resistor is a pipe of 50 m, whose friction gives its drag"
_VALVE = "valves and control valves pass gas only towards the lower pressure, and any may throttle"
_WIDENED = "a control valve's limits on pressure are widened to what its bypass would pass"
_STATION = (
    "a station is one compressor, of efficiency 0.8, that burns gas from its inlet. It has the highest ratio that its "
    "machines or its limits on pressure allow, and all its drives' power"
)
_REGULATES = (
    "so that it can shut, a station has a ratio_min of 0, which also lets it lower the pressure as a regulator does. "
    "Even when it is shut, its outlet keeps below ratio_max times its inlet"
)
_BYPASS = "a station's bypass is a valve beside it"


class LinkBuilder:
    """Adds connections to tables that already have their nodes and terminals."""

    def __init__(self, tables: GasTables, mj_per_m3: float) -> None:
        self._tables = tables
        self._nodes = tables.rows["gas_nodes"]
        self._mj_per_m3 = mj_per_m3
        self._supply_mw = sum(terminal["max_mw"] for terminal in tables.rows["terminals"].values())
        self._remarks: dict[str, list[str]] = defaultdict(list)

    def add_pipe(self, arc: Item) -> None:
        """Add a pipe, a short pipe or a resistor."""
        cells: Row
        if arc.kind in ("pipe", "splitPipe") and arc.number("length") != 0:
            cells = {
                "length_km": arc.number("length") / 1000,
                "diameter_m": arc.number("diameter"),
                "roughness_mm": 1000 * arc.number("roughness") or _SMOOTHEST_MM,
            }
        elif arc.number("dragFactor", 0) > 0:
            cells = resistor(arc.number("dragFactor"), arc.number("diameter"))
            self._remarks[_DRAG].append(arc.name)
        else:
            cells = OPEN_LINK
            self._remarks[_OPEN].append(arc.name)
        self._tables.add_passage("pipes", self._link(arc), **cells)

    def add_valve(self, arc: Item) -> None:
        self._tables.add_passage("valves", self._link(arc))
        self._remarks[_VALVE].append(arc.name)

    def add_control_valve(self, arc: Item) -> None:
        """Our valves all throttle, so a bypass beside this one would undo its limits. One valve stands for both."""
        link = self._link(arc)
        inlet_min_bar = arc.number("pressureInMin", 0.0)
        outlet_max_bar = min(arc.number("pressureOutMax", math.inf), arc.number("pressureSet", math.inf))
        if self._may_be_bypassed(arc):
            least_bar, most_bar = self._common_range_bar(link)
            if least_bar < inlet_min_bar or most_bar > outlet_max_bar:
                self._remarks[_WIDENED].append(arc.name)
            inlet_min_bar = min(inlet_min_bar, least_bar)
            outlet_max_bar = max(outlet_max_bar, most_bar)
        else:
            link = link._replace(least_mw=max(link.least_mw, 0.0))
        self._tables.add_passage("valves", link, inlet_min_bar=inlet_min_bar, outlet_max_bar=outlet_max_bar)
        self._remarks[_VALVE].append(arc.name)

    def add_station(self, arc: Item, machine_limits: dict[str, float]) -> None:
        link = self._link(arc)
        inlet_min_bar = arc.number("pressureInMin", 0.0)
        outlet_max_bar = arc.number("pressureOutMax", math.inf)
        # A ratio holds even while no gas flows, so it must not stand in for the limits on pressure.
        widest_ratio = self._nodes[link.end]["p_max_bar"] / max(self._nodes[link.start]["p_min_bar"], _LEAST_INLET_BAR)
        ratio_max = max(min(widest_ratio, machine_limits.get("ratio_max", math.inf)), 1.0)
        cells = machine_limits | {"ratio_min": 0.0, "ratio_max": ratio_max}
        name = self._tables.add_compressor(link, **cells, inlet_min_bar=inlet_min_bar, outlet_max_bar=outlet_max_bar)
        self._remarks[_STATION].append(arc.name)
        self._remarks[_REGULATES].append(arc.name)
        if not self._may_be_bypassed(arc):
            return

        least_bar, most_bar = self._common_range_bar(link)
        passes_outside_limits = least_bar < inlet_min_bar or most_bar > outlet_max_bar
        if not passes_outside_limits:  # the compressor itself passes gas forward at a ratio of 1
            link = link._replace(least_mw=min(link.least_mw, 0.0), most_mw=0.0)
        if link.least_mw == link.most_mw == 0:
            return
        bypass = self._tables.add_passage("valves", link._replace(name=f"{name} bypass"))
        self._remarks[_BYPASS].append(arc.name)
        if bypass and 0 < link.most_mw < self._supply_mw:
            self._tables.add_flow_limit(name, {"compressors.mw": name, "valves.mw": bypass}, {"max": link.most_mw})

    def write_notes(self, notes: Notes) -> None:
        for remark, names in self._remarks.items():
            notes.approximated(remark, names)

    def _link(self, arc: Item) -> Link:
        for end in ("from", "to"):
            if arc.attributes[end] not in self._nodes:
                raise ValueError(f"{arc.name} joins {arc.attributes[end]!r}, which is not a node")
        least_mw = arc.number("flowMin", -math.inf) * self._mj_per_m3
        most_mw = arc.number("flowMax", math.inf) * self._mj_per_m3
        return Link(arc.name, arc.attributes["from"], arc.attributes["to"], least_mw, most_mw)

    def _common_range_bar(self, link: Link) -> tuple[float, float]:
        """The least and the greatest pressure that both ends of a link can have."""
        ends = self._nodes[link.start], self._nodes[link.end]
        return max(node["p_min_bar"] for node in ends), min(node["p_max_bar"] for node in ends)

    def _may_be_bypassed(self, arc: Item) -> bool:
        least_bar, most_bar = self._common_range_bar(self._link(arc))
        return arc.flag("internalBypassRequired", default=True) and least_bar <= most_bar
