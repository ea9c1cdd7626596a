"""The rows of a gas network as an importer collects them, with the limits on its links' flows."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from stochcgen.importers.common import Notes

Row = dict[str, Any]
Rows = list[Row]

FLOW_LIMIT = "flow limit of "  # how the name of each constraint that an import makes begins
_UNLIMITED_MW = 1e8  # twenty times the world's use of gas. Files write such figures for no limit
_FITTING_KM = 0.05
OPEN_LINK = {"length_km": _FITTING_KM, "diameter_m": 1.5, "friction": 0.01}
_FLOW_QUANTITIES = {"pipes": ("pipes.in_mw", "pipes.out_mw"), "valves": ("valves.mw",)}


class Link(NamedTuple):
    """What joins two nodes. Its flow counts as positive from `start` to `end`."""

    name: str
    start: str
    end: str
    least_mw: float = -math.inf
    most_mw: float = math.inf

    def reversed(self) -> "Link":
        return Link(self.name, self.end, self.start, -self.most_mw, -self.least_mw)


def resistor(drag: float, diameter_m: float, length_km: float = _FITTING_KM) -> Row:
    """The cells of a short pipe that loses as much pressure as a fitting with this drag factor: f·L/D = ζ."""
    return {"length_km": length_km, "diameter_m": diameter_m, "friction": drag * diameter_m / (1000 * length_km)}


class GasTables:
    """`rows` has each table's rows by name."""

    def __init__(self) -> None:
        self.rows: dict[str, dict[str, Row]] = defaultdict(dict)
        self.constraint_terms: Rows = []
        self._forced: list[str] = []
        self._blocked: list[str] = []

    def add(self, table: str, name: str, **cells: Any) -> str:
        """Add a row, and give its name. A name that the table already has gets a number."""
        rows = self.rows[table]
        unique = name
        number = 1
        while unique in rows:
            number += 1
            unique = f"{name} ({number})"
        rows[unique] = {"name": unique, **cells}
        return unique

    def add_compressor(self, link: Link, **cells: Any) -> str:
        """Add one that carries the link's forward flow."""
        if link.least_mw > 0:
            self._forced.append(link.name)
        return self._add_link("compressors", link, max(link.most_mw, 0.0), cells)

    def add_passage(self, table: str, link: Link, **cells: Any) -> str | None:
        """Add a pipe or a valve, unless it may carry nothing. One that may only flow backward is turned round."""
        if link.least_mw > 0 or link.most_mw < 0:
            self._forced.append(link.name)
        if link.most_mw <= 0:
            link = link.reversed()
        if link.most_mw <= 0:
            self._blocked.append(link.name)
            return None

        backward_mw = max(-link.least_mw, 0.0)
        name = self._add_link(table, link, max(link.most_mw, backward_mw), cells | {"one_way": not backward_mw})
        # `max_mw` holds either way, so the lesser of two limits needs a constraint.
        if backward_mw != link.most_mw and 0 < min(backward_mw, link.most_mw) < _UNLIMITED_MW:
            bound = {"max": link.most_mw} if link.most_mw < backward_mw else {"min": -backward_mw}
            for quantity in _FLOW_QUANTITIES[table]:
                self.add_flow_limit(name, {quantity: name}, bound)
        return name

    def add_flow_limit(self, name: str, terms: dict[str, str], bound: dict[str, float]) -> None:
        """Bound a sum of flows. `terms` has the component's name for each quantity."""
        constraint = self.add("constraints", FLOW_LIMIT + name, **bound)
        for quantity, component in terms.items():
            self.constraint_terms.append({"constraint": constraint, "quantity": quantity, "name": component})

    def _add_link(self, table: str, link: Link, max_mw: float, cells: Row) -> str:
        limit = {"max_mw": max_mw} if max_mw < _UNLIMITED_MW else {}
        return self.add(table, link.name, **{"from": link.start, "to": link.end}, **cells, **limit)

    def write_notes(self, notes: Notes) -> None:
        notes.left_out("links that may carry no flow", self._blocked)
        notes.left_out("least flows above zero, as a link may always stand idle", self._forced)
        notes.assumed(
            "a limit on flow that max_mw cannot hold is a row of constraints.csv",
            [name.removeprefix(FLOW_LIMIT) for name in self.rows["constraints"]],
        )
