"""The part of a pandapipes network that pandapipes would solve: what is in service and joined to an external grid."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from statistics import fmean

from stochcgen.importers.common import Notes
from stochcgen.importers.pandapipes_file import SEA_LEVEL_BAR, Cells, PandapipesFile

_USUAL_BORE_M = 0.1  # of a fitting that states none
_BRANCH_TABLES = ("pipe", "valve", "heat_exchanger", "compressor", "pump", "press_control", "flow_control")
_FLOW_SIGNS = {"sink": 1, "mass_storage": 1, "source": -1}


@dataclass
class Junction:
    """Pressures are absolute. `grid` names the external grid that holds this junction at `grid_bar`."""

    cells: Cells
    kelvin: float
    height_m: float
    grid: str | None = None
    grid_bar: float = math.nan

    @property
    def air_bar(self) -> float:
        """The international standard atmosphere, above which pandapipes counts its pressures."""
        return float(SEA_LEVEL_BAR * (1 - 0.0065 * self.height_m / 288.15) ** 5.255)


@dataclass
class Branch:
    """Whatever joins two junctions, which go by their indices in the file. `drag` is its loss coefficient.

    An active controller has either a `set_kg_per_s`, or a `set_bar` for the junction that it `controls`.
    """

    name: str
    start: int
    end: int
    diameter_m: float
    drag: float
    length_m: float = 0.0
    roughness_m: float = 0.0
    ratio: float | None = None
    pump_curve: list[float] = field(default_factory=list)
    set_kg_per_s: float | None = None
    controls: int | None = None
    set_bar: float = math.nan
    supplies_its_start: bool = True  # whether a junction counts as supplied if it is only joined by this one's start

    @property
    def is_machine(self) -> bool:
        return self.ratio is not None or bool(self.pump_curve)

    @property
    def is_controller(self) -> bool:
        return self.set_kg_per_s is not None or self.controls is not None

    @property
    def is_passive(self) -> bool:
        return not (self.is_machine or self.is_controller)


@dataclass
class Withdrawal:
    name: str
    junction: int
    kg_per_s: float  # below 0 for a source


class Network:
    def __init__(self, file: PandapipesFile, notes: Notes) -> None:
        self._file = file
        self._unused: list[str] = []
        self.junctions = {
            row.index: Junction(row, row.number("tfluid_k", above=0), _height_m(row)) for row in file.table("junction")
        }
        self._add_external_grids()
        self._valves_on_pipes = self._read_valves_on_pipes()
        self.branches = [self._branch(row) for table in _BRANCH_TABLES for row in self._open_rows(table)]
        self.withdrawals = [self._withdrawal(row) for table in _FLOW_SIGNS for row in self._in_service(table)]
        notes.left_out("what is out of service or closed", self._unused)
        self._keep_what_is_supplied(notes)

    def _in_service(self, table: str) -> list[Cells]:
        rows = self._file.table(table)
        self._unused += [row.name for row in rows if not row.get("in_service", True)]
        return [row for row in rows if row.get("in_service", True)]

    def _junction(self, row: Cells, column: str) -> int:
        if row[column] not in self.junctions:
            raise row.error(column, f"there is no junction {row[column]}")
        return int(row[column])

    def _add_external_grids(self) -> None:
        """A grid of the type `t` only sets a temperature. Several at one junction hold it at their mean."""
        gauge_bar = defaultdict(list)
        for row in self._in_service("ext_grid"):
            index = self._junction(row, "junction")
            junction = self.junctions[index]
            kind = row.get("type", "pt")
            if kind in ("t", "pt"):
                junction.kelvin = row.number("t_k", junction.kelvin, above=0)
            if kind in ("p", "pt") and junction.cells.get("in_service", True):
                gauge_bar[index].append(row.number("p_bar", above=-junction.air_bar))
                junction.grid = junction.grid or row.name
                junction.grid_bar = junction.air_bar + fmean(gauge_bar[index])
        if not gauge_bar:
            raise ValueError("no external grid in service holds a pressure, so pandapipes could not solve it either")

    def _read_valves_on_pipes(self) -> dict[int, dict[int, list[Cells]]]:
        """For each pipe and each of its junctions, the valves between the two."""
        valves: dict[int, dict[int, list[Cells]]] = defaultdict(lambda: defaultdict(list))
        for row in self._file.table("valve"):
            if row.get("et") == "pi":
                valves[row["element"]][row["junction"]].append(row)
        return valves

    def _open_rows(self, table: str) -> list[Cells]:
        rows = []
        for row in self._in_service(table):
            ends = self._valves_on_pipes[row.index].values() if table == "pipe" else []
            if row.get("opened", True) and all(any(valve["opened"] for valve in valves) for valves in ends):
                rows.append(row)
            else:
                self._unused.append(row.name)
        return [row for row in rows if row.get("et") != "pi"]

    def _branch(self, row: Cells) -> Branch:
        start = self._junction(row, "junction" if "et" in row else "from_junction")
        end = self._junction(row, "element" if "et" in row else "to_junction")
        branch = Branch(row.name, start, end, _bore_m(row), row.number("loss_coefficient", 0.0))
        is_active = row.get("control_active", True)
        if row.table == "pipe":
            branch.length_m = 1000 * row.number("length_km")
            branch.roughness_m = row.number("k_mm") / 1000
            branch.drag *= row.number("sections", 1)  # pandapipes gives each section the whole coefficient
            for valves in self._valves_on_pipes[row.index].values():
                branch.drag += _drag_in_parallel([valve for valve in valves if valve["opened"]], branch.diameter_m)
        elif row.table == "compressor":
            branch.ratio = row.number("pressure_ratio", above=0)
        elif row.table == "pump":
            branch.pump_curve = self._file.pump_curve(row)
        elif row.table == "flow_control" and is_active:
            branch.set_kg_per_s = row.number("controlled_mdot_kg_per_s")
        elif row.table == "press_control":
            branch.supplies_its_start = False
            if is_active:
                branch.controls = self._junction(row, "controlled_junction")
                branch.set_bar = self.junctions[branch.controls].air_bar + row.number("controlled_p_bar")
        return branch

    def _withdrawal(self, row: Cells) -> Withdrawal:
        """pandapipes takes a blank flow as 0."""
        kg_per_s = _FLOW_SIGNS[row.table] * row.number("mdot_kg_per_s", 0.0) * row.number("scaling", 1.0)
        return Withdrawal(row.name, self._junction(row, "junction"), kg_per_s)

    def _keep_what_is_supplied(self, notes: Notes) -> None:
        """As in pandapipes, branches in service bring a junction that is out of service back into it."""
        neighbours = defaultdict(list)
        for branch in (branch for branch in self.branches if branch.set_kg_per_s is None):
            neighbours[branch.start].append(branch.end)
            if branch.supplies_its_start:
                neighbours[branch.end].append(branch.start)
        to_visit = [index for index, junction in self.junctions.items() if junction.grid]
        supplied = set(to_visit)
        while to_visit:
            reached = set(neighbours[to_visit.pop()]) - supplied
            supplied |= reached
            to_visit += reached

        cut_off = [junction.cells.name for index, junction in self.junctions.items() if index not in supplied]
        unserved = [flow.name for flow in self.withdrawals if flow.junction not in supplied]
        notes.left_out("junctions that no external grid supplies, with their branches, as in pandapipes", cut_off)
        notes.left_out("the sinks and sources at those junctions", unserved)
        self.junctions = {index: junction for index, junction in self.junctions.items() if index in supplied}
        self.branches = [branch for branch in self.branches if {branch.start, branch.end} <= supplied]
        self.withdrawals = [flow for flow in self.withdrawals if flow.junction in supplied]
        notes.assumed(
            "as in pandapipes, a junction that is out of service is used if its branches are in service",
            [junction.cells.name for junction in self.junctions.values() if not junction.cells.get("in_service", True)],
        )
        for branch in self.branches:
            if branch.controls is not None and branch.controls not in supplied:
                raise ValueError(f"{branch.name} controls a junction that no external grid supplies")


def _height_m(junction: Cells) -> float:
    height_m = junction.number("height_m", 0.0)
    if not -11_000 <= height_m <= 9000:
        raise junction.error("height_m", "must lie between -11,000 and 9,000")
    return height_m


def _bore_m(row: Cells) -> float:
    if "diameter_m" in row:
        return row.number("diameter_m", above=0)
    default_mm = None if row.table == "pipe" else 1000 * _USUAL_BORE_M
    return row.number("inner_diameter_mm", default_mm, above=0) / 1000


def _drag_in_parallel(valves: list[Cells], diameter_m: float) -> float:
    """The loss coefficient of valves side by side, as it would be in a pipe of this diameter."""
    drags = [valve.number("loss_coefficient", 0.0) * (diameter_m / _bore_m(valve)) ** 4 for valve in valves]
    return float(sum(drag**-0.5 for drag in drags) ** -2) if min(drags) > 0 else 0.0
