"""A matgas file's tables, and its numbers in this project's units."""

import math
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem
from stochcgen.importers.common import Notes
from stochcgen.importers.matlab import label, read_blocks, records

_LINK = "id fr_junction to_junction"
_FLOW = "id junction_id {0}_min {0}_max {0}_nominal is_dispatchable status"
# Each table's columns where the file does not name them, and how many of them must be there.
COLUMNS = {
    "junction": ("id p_min p_max p_nominal junction_type status pipeline_name edi_id lat lon", 3),
    "pipe": (f"{_LINK} diameter length friction_factor p_min p_max status is_bidirectional", 6),
    "compressor": (
        f"{_LINK} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max outlet_p_min "
        "outlet_p_max "
        "status operating_cost directionality",
        5,
    ),
    "regulator": (f"{_LINK} reduction_factor_min reduction_factor_max flow_min flow_max status is_bidirectional", 5),
    "short_pipe": (f"{_LINK} status is_bidirectional", 3),
    "valve": (f"{_LINK} status", 3),
    "resistor": (f"{_LINK} drag diameter status is_bidirectional", 3),
    "loss_resistor": (f"{_LINK} p_loss status is_bidirectional", 3),
    "receipt": (_FLOW.format("injection") + " offer_price", 5),
    "delivery": (_FLOW.format("withdrawal") + " bid_price", 5),
    "transfer": (_FLOW.format("withdrawal") + " bid_price offer_price", 5),
    "storage": (
        "id junction_id well_diameter well_depth well_friction_factor reservoir_p_max base_gas_capacity "
        "total_field_capacity initial_field_capacity_percent reduction_factor_max c_ratio_max status "
        "flow_injection_rate_min flow_injection_rate_max flow_withdrawal_rate_min flow_withdrawal_rate_max",
        2,
    ),
}
_EARLIER_STORAGE = (  # of GasModels before it had wells, whose rows have fewer than 16 numbers
    "id junction_id pressure_nominal flow_injection_rate_min flow_injection_rate_max flow_withdrawal_rate_min "
    "flow_withdrawal_rate_max capacity status"
)
_AIR_KG_PER_MOL = 0.02896
_ATMOSPHERE_PA = 101_325.0
_M3_PER_CUBIC_FOOT = 0.0283168


class MatgasFile:
    """`bar`, `km`, `metres`, `kg_per_s`, `kg` and `shaft_mw` are what one of the file's units comes to."""

    def __init__(self, path: Path, notes: Notes) -> None:
        self.name, self._notes = path.name, notes
        blocks = read_blocks(path)
        if "mgc.junction" not in blocks:
            raise InputError(Problem("has no mgc.junction table", path.name))
        self._blocks = {name.removeprefix("mgc."): block for name, block in blocks.items() if name.startswith("mgc.")}
        notes.left_out("assignments that are not to mgc", [name for name in blocks if not name.startswith("mgc.")])
        self._used = {*COLUMNS, *(f"{name}_data" for name in COLUMNS)}
        self._read_units()
        self._nodes: set[str] | None = None
        self.junctions = self.table("junction")
        self._nodes = {row["id"] for row in self.junctions}

    def scalar(self, name: str, default: Any = None) -> Any:
        self._used.add(name)
        if name not in self._blocks and default is None:
            raise InputError(Problem(f"needs mgc.{name}", self.name))
        return self._blocks[name].value if name in self._blocks else default

    def unused(self) -> list[str]:
        return sorted(self._blocks.keys() - self._used)

    def _read_units(self) -> None:
        system = str(self.scalar("units", "si")).lower()
        if system not in ("si", "usc", "us", "english"):
            raise InputError(
                Problem(f"units must be 'si' or 'usc', not {system!r}", self.name, self._blocks["units"].line)
            )
        molar_mass = self.scalar("gas_molar_mass", self.scalar("gas_specific_gravity", 0.6) * _AIR_KG_PER_MOL)
        thermal = self.scalar("R", 8.314) * self.scalar("temperature", 288.706) / molar_mass
        self.sound_speed = self.scalar("sound_speed", math.sqrt(thermal))
        self._used.add("compressibility_factor")
        if "sound_speed" not in self._blocks:
            self._notes.assumed(
                f"sound_speed is {self.sound_speed:.1f} m/s, as in GasModels.jl: "
                "√(R·T/M), without compressibility_factor"
            )
        self.bar, self.km, self.metres, self.kg_per_s, self.kg, self.shaft_mw = 1e-5, 1e-3, 1.0, 1.0, 1.0, 1e-6
        if system != "si":  # psi, miles, inches, million standard cubic feet (a day), and horsepower
            self.kg = 1e6 * _M3_PER_CUBIC_FOOT * _ATMOSPHERE_PA / thermal
            self.bar, self.km, self.metres, self.kg_per_s, self.shaft_mw = (
                0.0689475729,
                1.609344,
                0.0254,
                self.kg / 86400,
                745.7e-6,
            )
            self._notes.assumed(
                f"a million standard cubic feet is {self.kg:,.0f} kg, at one atmosphere and the file's temperature"
            )
        self.per_unit = bool(self.scalar("is_per_unit", self.scalar("per_unit", 0)))
        self._used |= {"base_pressure", "base_length", "base_flow"}
        if self.per_unit:
            self.bar *= self.scalar("base_pressure")
            self.km *= self.scalar("base_length")
            self.metres *= self.scalar("base_diameter", 1.0)
            self.kg_per_s *= self.scalar("base_flow")
            seconds = self.scalar("base_time", 1000 * self.km / self.sound_speed)
            self.kg = self.kg_per_s * seconds
            if "base_time" not in self._blocks and "storage" in self._blocks:
                self._notes.assumed(f"base_time is {seconds:.4g} s, as in GasModels.jl: base_length over sound_speed")
            self.shaft_mw = math.nan

    def table(self, name: str) -> list[dict[str, Any]]:
        """A table's rows that are in service, with ids as names."""
        block, (usual, required) = self._blocks.get(name), COLUMNS[name]
        titles = usual.split()
        if (
            name == "storage"
            and block
            and block.rows
            and not all(isinstance(cell, float) for cell in [*block.rows[0], *[None] * 16][:16])
        ):
            titles = _EARLIER_STORAGE.split()
        if block and set(titles[:required]) <= set(block.titles):
            titles, required = block.titles, 1 + max(block.titles.index(title) for title in titles[:required])
        kept: list[dict[str, Any]] = []
        dropped: list[dict[str, Any]] = []
        rows = records(block, titles, required, self.name)
        if more := self._blocks.get(f"{name}_data"):  # further columns of the same rows
            if len(more.rows) != len(rows):
                message = f"mgc.{name}_data has {len(more.rows)} rows, and mgc.{name} has {len(rows)}"
                raise InputError(Problem(message, self.name, more.line))
            rows = [
                row | dict(zip(more.titles, cells, strict=False)) for row, cells in zip(rows, more.rows, strict=True)
            ]
        for row in rows:
            ends = [key for key in ("junction_id", "fr_junction", "to_junction") if key in row]
            row |= {key: label(row[key]) for key in ("id", *ends)}
            for key in ends:
                if row[key] not in self._every_node:
                    raise InputError(Problem(f"unknown junction {row[key]}", self.name, row["line"], key))
            live = row.get("status", 1) and all(row[key] in (self._nodes or ()) for key in ends)
            (kept if live else dropped).append(row)
        if name == "junction":
            self._every_node: set[str] = {row["id"] for row in (*kept, *dropped)}
        self._notes.left_out(f"rows of mgc.{name} that are out of service", [row["id"] for row in dropped])
        return kept
