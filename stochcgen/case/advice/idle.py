"""Cells, settings and tables that are filled in and have no effect."""

import math
from typing import Any

import pandas as pd

from stochcgen.base.errors import Problem, find_lazy_constraints
from stochcgen.case.defaults import fill_defaults
from stochcgen.case.graphs import bridges
from stochcgen.case.reading.table import Table
from stochcgen.case.schema import FAILING, TECHNOLOGIES
from stochcgen.case.settings import FILE, Settings

_SWITCHING = (
    "min_up_h",
    "min_down_h",
    "cool_down_h",
    "startup_costs",
    "shutdown_cost",
    "fast_start",
    "startup_limit_mw",
    "shutdown_limit_mw",
)


def warn_of_idle_input(settings: Settings, tables: dict[str, Table]) -> None:
    table = tables["units"]
    units = fill_defaults("units", table.frame, settings.gas.spot_price)
    free = (units["fuel_price"] == 0) & units["gas_node"].isna()
    _warn(table, _SWITCHING, ~units["committable"], "committable is false, so the unit runs in every step")
    _warn(
        table,
        ("efficiency_min", "efficiency_max"),
        free & (units["efficiency_min"] < 1),
        "the unit has no fuel_price or gas_node",
    )
    unpriced = (
        free & table.frame["fuel_price"].isna() & (units["variable_cost"] == 0) & ~units["cost_curve_mw"].astype(bool)
    )
    if len(rows := units.index[unpriced & units["technology"].isin(list(TECHNOLOGIES))]):
        message = "is blank, and the unit has no gas_node or other running cost, so it burns free fuel"
        table.warn(rows[0], "fuel_price", message + find_lazy_constraints(len(rows)))
    _warn(table, ("fuel_price_profile",), units["fuel_price"] == 0, "it multiplies a fuel_price of 0")
    _warn(table, ("backup_fuel_mwh",), units["backup_fuel_price"].isna(), "the unit has no backup_fuel_price")
    stores = tables["pumped_storage"]
    _warn(stores, ("inflow_profile",), ~(stores.frame["inflow_mw"] > 0), "it multiplies an inflow_mw of 0")
    terminals = tables["terminals"]
    _warn(terminals, ("price_profile",), terminals.frame["price"] == 0, "it multiplies a price of 0")
    fixed = terminals.frame[["up_cost", "down_cost"]].isna().all(axis=1)
    _warn(terminals, ("up_max_mw", "down_max_mw", "nomination_profile"), fixed, "there is no up_cost or down_cost")
    for name in FAILING:
        _warn(
            tables[name],
            ("repair_h", "outage_profile"),
            tables[name].frame["outage_rate"].isna(),
            "there is no outage_rate",
        )
    if len(units) and len(tables["gas_nodes"].frame) and units["gas_node"].isna().all():
        table.warn(table.header_row, "gas_node", "no unit has one, so the gas network has no effect on the commitment")
    power, gas = settings.power, settings.gas
    for key, idle, why in (
        ("power.reserve_profile", power.reserve_profile and not power.reserve_mw, "it multiplies a reserve_mw of 0"),
        ("gas.spot_price_profile", gas.spot_price_profile and not gas.spot_price, "it multiplies a spot_price of 0"),
        ("power.co2_price", power.co2_price and not units["co2_t_per_mwh"].any(), "no unit has a co2_t_per_mwh"),
        (
            "gas.relative_density",
            gas.relative_density and gas.sound_speed_m_per_s == 350,
            "sound_speed_m_per_s is given too; remove that for it to follow from the density",
        ),
        ("gas.segment_km", gas.segment_km and tables["pipes"].frame.empty, "there are no pipes"),
        (
            "power.reserve_mw",
            power.reserve_mw and not units["committable"].any(),
            "only committable units offer reserve, so all of it falls short",
        ),
    ):
        if idle:
            table.findings.warnings.append(Problem(f"has no effect on the schedule: {why}", FILE, column=key))
    _warn(tables["pipes"], ("roughness_mm",), tables["pipes"].frame["friction"].notna(), "the pipe has a friction")
    scenarios = tables["scenarios"]
    if scenarios.frame["scenario"].nunique() > 1 and scenarios.frame.shape[1] == 3 and tables["outages"].frame.empty:
        scenarios.warn(scenarios.header_row, None, "holds no profile, so all its scenarios are the same")


def warn_of_outages_left_out(tables: dict[str, Table]) -> None:
    table, buses = tables["lines"], pd.Index(tables["buses"].frame["name"])
    lines, passive = table.frame, table.frame["reactance_pu"].notna()
    if not lines["contingency"].any():
        return _warn(table, ("emergency_capacity_mw",), lines["name"].notna(), "no line is marked as a contingency")
    splitting = lines.index[passive][
        bridges(len(buses), *(buses.get_indexer(lines[end][passive]) for end in ("from", "to")))
    ]
    _warn(table, ("contingency",), ~passive, "the line is controllable, so its outage is left out")
    _warn(table, ("contingency",), lines.index.isin(splitting), "its loss would split an island, so it is left out")


def _says_something(cell: Any) -> bool:
    return any(cell) if isinstance(cell, tuple) else bool(cell) and cell != math.inf


def _warn(table: Table, columns: tuple[str, ...], idle: Any, why: str) -> None:
    """One warning for all the idle rows that fill any of these columns with more than a zero or no limit."""
    if not (idle.any() and any(table.frame[name].notna().any() for name in columns)):
        return
    cells = table.frame.loc[idle, list(columns)]
    filled = cells.notna() & cells.map(_says_something)
    if len(rows := filled.index[filled.any(axis=1)]):
        first, *others = filled.columns[filled.any()]
        also = f", nor has {', '.join(others)}" if others else ""
        more = find_lazy_constraints(len(rows))
        table.warn(filled.index[filled[first]][0], first, f"has no effect{also}: {why}{more}")
