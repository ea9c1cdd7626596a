"""What the component tables must satisfy, beyond each cell being readable."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.errors import suggestion
from stochcgen.case.defaults import fill_defaults
from stochcgen.case.pipes import segment_counts
from stochcgen.case.reading.cells import BLANKS
from stochcgen.case.reading.table import Table
from stochcgen.case.schema import MAX_ROWS, TABLES
from stochcgen.case.settings import Settings
from stochcgen.case.stores import fullest_mwh

_SINGULAR = {"buses": "bus", "gas_nodes": "gas node", "profiles": "profile", "constraints": "constraint"}
_MAX_SUGGESTIONS = 50
_NOT_ABOVE = {
    "units": [
        ("p_min_mw", "p_max_mw"),
        ("initial_mw", "p_max_mw"),
    ],
    "pumped_storage": [
        ("initial_mwh", "energy_max_mwh"),
        ("final_mwh", "energy_max_mwh"),
        ("energy_min_mwh", "initial_mwh"),
    ],
    "gas_nodes": [("p_min_bar", "p_max_bar"), ("p_min_bar", "initial_bar"), ("initial_bar", "p_max_bar")],
    "constraints": [("min", "max")],
    "compressors": [("ratio_min", "ratio_max")],
    "terminals": [("min_mw", "max_mw")],
    "gas_storage": [("initial_mwh", "capacity_mwh"), ("final_mwh", "capacity_mwh")],
}


def check_names(table: Table) -> None:
    first: dict[str, int] = {}
    for row, name in table.frame["name"].dropna().items():
        if first.setdefault(name, row) != row:
            table.error(row, "name", f"duplicate name {name!r}, first used in row {first[name]}")


def resolve_links(name: str, table: Table, known: dict[str, list[str]]) -> None:
    """Check each reference. Profiles are headers, so they match in any letter case and take the header's spelling."""
    for column in TABLES[name]:
        if column.refers_to not in known:
            continue
        fold = str.casefold if column.refers_to == "profiles" else str
        targets = {fold(target): target for target in known[column.refers_to]}
        resolved = {}
        for row, value in table.frame[column.name].dropna().items():
            if fold(value) in targets:
                resolved[row] = targets[fold(value)]
            elif column.required or value.lower() not in BLANKS:
                hint = suggestion(value, targets.values()) if len(table.findings.errors) < _MAX_SUGGESTIONS else ""
                table.error(row, column.name, f"unknown {_SINGULAR[column.refers_to]} {value!r}{hint}")
        values = [resolved.get(row) for row in table.frame.index]
        table.frame[column.name] = pd.Series(values, index=table.frame.index, dtype=object)


def check_values(name: str, table: Table, settings: Settings, steps: int | None) -> None:
    frame = fill_defaults(name, table.frame, settings.gas.spot_price)
    for low, high in _NOT_ABOVE.get(name, []):
        for row in frame.index[(frame[low] > frame[high]) & (table.frame[low].notna() | (low != "final_mwh"))]:
            blamed = low if pd.notna(table.frame.at[row, low]) else high  # and not a blank, which took its default
            table.error(row, blamed, f"{low} ({frame.at[row, low]:g}) is above {high} ({frame.at[row, high]:g})")
    if name in ("lines", "pipes", "compressors", "valves"):
        for row in frame.index[frame["from"].notna() & (frame["from"] == frame["to"])]:
            table.error(row, "to", "both ends are the same")
    if name == "terminals":
        for row in frame.index[np.isinf(frame["max_mw"]) & frame["max_profile"].notna()]:
            table.error(row, "max_profile", "needs a finite max_mw to multiply")
    if name == "reserves":
        table.frame["direction"] = table.frame["direction"].map(str.lower, na_action="ignore").astype(object)
        for row, word in table.frame["direction"].dropna().items():
            if word not in ("up", "down"):
                table.error(row, "direction", f"must be up or down, not {word[:40]!r}")
    if name == "pipes":
        _check_segments(table, frame, settings.gas.segment_km)
    if name == "lines":
        for row in frame.index[frame["reactance_pu"] == 0]:
            table.error(row, "reactance_pu", "must not be 0; leave it blank for a controllable line")
    if name in ("pumped_storage", "gas_storage") and steps:
        inflow_mw = np.zeros((len(frame), steps))
        # What a profile brings is not known here.
        inflow_mw += np.where(frame["inflow_profile"].isna(), frame["inflow_mw"], np.inf)[:, None]
        reach = fullest_mwh(name, frame, inflow_mw, settings.step_hours)[:, -1]
        overfull = frame["initial_mwh"] > frame["capacity_mwh" if name == "gas_storage" else "energy_max_mwh"]
        for key in ("final_mwh", "energy_min_mwh")[: 1 + (name == "pumped_storage")]:
            for row, mwh in zip(frame.index, reach, strict=True):
                if frame.at[row, key] > mwh + 1e-9 and not overfull[row]:
                    how = "cannot be reached" if pd.notna(table.frame.at[row, key]) else "is initial_mwh, out of reach"
                    table.error(row, key, f"{how}: filling in every step gives {mwh:g}")
    if name == "units" and not table.missing:
        for unit in frame[list(dict.fromkeys(column.name for column in TABLES[name]))].itertuples():
            if unit.Index not in table.faulty:
                for column, message in (*_unit_faults(unit), *_curve_faults(unit)):
                    table.error(unit.Index, column, message)


def check_across(tables: dict[str, Table]) -> None:
    """The rules that join two tables, beyond their links."""
    reserves, plants = tables["reserves"], tables["power_to_gas"]
    zones = set(tables["buses"].frame["zone"].dropna())
    for row, zone in reserves.frame["zone"].dropna().items():
        if zone not in zones:
            reserves.error(row, "zone", f"no bus is in zone {zone!r}{suggestion(zone, zones)}")
    for row in plants.frame.index[plants.frame["name"].isin(tables["units"].frame["name"].dropna())]:
        plants.error(row, "name", "is also the name of a unit, so a cap could not tell them apart")


def _check_segments(table: Table, frame: pd.DataFrame, segment_km: float | None) -> None:
    counts, sound = segment_counts(frame, segment_km), ~frame.index.isin(table.faulty)
    for row in frame.index[table.frame[["friction", "roughness_mm"]].isna().all(axis=1) & sound]:
        table.error(row, "friction", "needs a value, unless roughness_mm has one")
    for row in frame.index[frame["roughness_mm"] > 100 * frame["diameter_m"]]:
        table.error(row, "roughness_mm", "is more than a tenth of the diameter; is it in micrometres?")
    for row in frame.index[frame["segment_count"] % 1 > 0]:
        table.error(row, "segment_count", "must be a whole number")
    if counts.sum() > MAX_ROWS:
        table.error(None, "length_km", f"the pipes are cut into more than the limit of {MAX_ROWS:,} segments")
    for (row, given), count in zip(frame["initial_joint_bar"].items(), counts, strict=True):
        if len(given) not in (0, count - 1):
            table.error(row, "initial_joint_bar", f"has {len(given)} entries, but the pipe has {count - 1} joints")
    for row, given in frame["initial_shut_bar"].items():
        if len(given) not in (0, 2):
            table.error(row, "initial_shut_bar", f"has {len(given)} entries, but a pipe has 2 ends")


def _unit_faults(unit: Any) -> Iterator[tuple[str, str]]:
    if (np.diff(unit.startup_costs) < 0).any():
        yield "startup_costs", "must not fall: a colder start cannot be cheaper"
    if unit.initial_h == 0:
        yield "initial_h", "0 is neither on nor off; give hours on (+), hours off (−), or leave it blank"
    if unit.initial_h < 0 and unit.initial_mw > 0:
        yield "initial_mw", "must be 0 or blank, as initial_h says that the unit is off"
    elif unit.initial_mw < unit.p_min_mw and (unit.initial_mw > 0 or unit.initial_h > 0):
        yield "initial_mw", f"a running unit gives at least p_min_mw ({unit.p_min_mw:g})"
    if pd.notna(unit.backup_fuel_price) and pd.isna(unit.gas_node):
        yield "backup_fuel_price", "is for a unit with a gas_node; any other has its fuel_price"
    if unit.must_run and unit.committable and unit.initial_h < 0 and unit.startup_limit_mw < unit.p_min_mw:
        yield "must_run", "the unit cannot start: startup_limit_mw is below p_min_mw"
    if unit.must_run and unit.committable and 0 < -unit.initial_h < unit.min_down_h:
        yield "must_run", "the unit cannot run in step 1: it has been off for less than min_down_h"


def _curve_faults(unit: Any) -> Iterator[tuple[str, str]]:
    outputs, costs = np.array(unit.cost_curve_mw), np.array(unit.cost_curve_per_h)
    if len(outputs) != len(costs):
        yield "cost_curve_per_h", f"has {len(costs)} entries, but cost_curve_mw has {len(outputs)}"
    elif len(outputs):
        if (np.diff(outputs) <= 0).any() or not np.allclose(outputs[[0, -1]], [unit.p_min_mw, unit.p_max_mw]):
            yield "cost_curve_mw", "must rise from p_min_mw to p_max_mw"
            return
        slopes = np.diff(costs) / np.diff(outputs)
        if (np.diff(slopes) < -1e-7 * np.abs(slopes[1:]) - 1e-12).any():
            yield "cost_curve_per_h", "must be convex: the cost of one more MW may not fall"
