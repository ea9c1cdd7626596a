"""Cells, settings and tables that are filled in and have no effect."""

from typing import Any

from stochcgen.case.defaults import fill_defaults
from stochcgen.case.reading.table import Table
from stochcgen.case.settings import FILE, Settings
from stochcgen.errors import Problem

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
    _warn(table, ("fuel_price_profile",), units["fuel_price"] == 0, "it multiplies a fuel_price of 0")
    terminals = tables["terminals"]
    _warn(terminals, ("price_profile",), terminals.frame["price"] == 0, "it multiplies a price of 0")
    if len(units) and len(tables["gas_nodes"].frame) and units["gas_node"].isna().all():
        table.warn(table.header_row, "gas_node", "no unit has one, so the gas network has no effect on the commitment")
    power, gas = settings.power, settings.gas
    for key, idle, why in (
        ("power.reserve_profile", power.reserve_profile and not power.reserve_mw, "it multiplies a reserve_mw of 0"),
        ("gas.spot_price_profile", gas.spot_price_profile and not gas.spot_price, "it multiplies a spot_price of 0"),
        ("gas.segment_km", gas.segment_km and tables["pipes"].frame.empty, "there are no pipes"),
        (
            "power.reserve_mw",
            power.reserve_mw and not units["committable"].any(),
            "only committable units offer reserve, so all of it falls short",
        ),
    ):
        if idle:
            table.findings.warnings.append(Problem(f"has no effect on the schedule: {why}", FILE, column=key))
    scenarios = tables["scenarios"]
    if scenarios.frame["scenario"].nunique() > 1 and scenarios.frame.shape[1] == 3:
        scenarios.warn(scenarios.header_row, None, "holds no profile, so all its scenarios are the same")


def _warn(table: Table, columns: tuple[str, ...], idle: Any, why: str) -> None:
    """One warning for all the idle rows that fill any of these columns with more than a zero."""
    cells = table.frame.loc[idle, list(columns)]
    filled = cells.notna() & cells.map(lambda value: any(value) if isinstance(value, tuple) else bool(value))
    if len(rows := filled.index[filled.any(axis=1)]):
        first, *others = filled.columns[filled.any()]
        also = f", nor has {', '.join(others)}" if others else ""
        more = f" (and {len(rows) - 1} more rows)" if len(rows) > 1 else ""
        table.warn(filled.index[filled[first]][0], first, f"has no effect{also}: {why}{more}")
