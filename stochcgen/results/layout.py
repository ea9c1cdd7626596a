"""The files and columns of result format 1."""

from typing import Any

from stochcgen.case.case import Case

FORMAT = 1
# A result is judged by the model that it was made under. From revision 2 a store may not pump and generate at once,
# a rounded step length counts as whole minutes, and demand follows the scenarios. From revision 3 a scenario may shed
# no more than 0.01% of its request, and the case's columns of that revision count. From revision 4
# `reserve_within_ramp` binds the upward products too. From revision 5 each connected gas network meets its own end
# condition, a unit that has failed counts as off in users' constraints, and an electric compressor draws no more than
# it needs. results/migrations.py has the defaults that changed with it. From revision 6 an end condition may be
# missed at a cost, a derated compressor's check valve may shut, and no operation foresees a failure.
MODEL_REVISION = 6
# A result's costs and status are those of the release that wrote it. From revision 2 unfuelled output counts as
# unserved. From revision 3 gas that is left in the pipes earns nothing, and 0.01% of firm gas demand is a shortfall.
COST_REVISION = 3

# The accounts that every summary lists, in this order, even where they are 0. A component may declare any other.
LISTED_COSTS = (
    "fuel",
    "variable",
    "startup",
    "shutdown",
    "unserved_power",
    "reserve_shortfall",
    "carbon",
    "gas_supply",
    "gas_storage",
    "linepack",
    "unserved_gas",
    "gas_surplus",
    "renomination",
    "trade",
    "end_shortfall",
    "constraints",
    "extension",
)

SUMMARY = "summary.json"
CAPS = "caps.json"
TOTALS = "scenario_totals.parquet"
TRACE = "trace.json"
CASE = "case"
CHECKPOINT = "checkpoint"
REPORT = "report.html"

POWER_TABLES = {
    "units": ("on", "mw", "fuel_mw", "gas_shed_mw", "cap_mw", "backup_fuel_mw"),
    "wind_farms": ("mw",),
    "lines": ("mw",),
    "pumped_storage": ("mw", "pump_mw", "energy_mwh", "spill_mw"),
    "buses": ("unserved_mw", "surplus_mw", "price"),
    "reserves": ("mw", "shortfall_mw", "price"),
    "reserve_offers": ("mw",),
    "power_to_gas": ("mw", "refused_mw"),
    "interconnectors": ("mw",),
    "load_cuts": ("mw",),
}
GAS_TABLES = {
    "gas_nodes": ("bar", "unserved_mw", "price"),
    "pipes": ("in_mw", "out_mw", "linepack_mwh"),
    "compressors": ("mw", "power_mw", "fuel_mw"),
    "valves": ("mw",),
    "pipe_joints": ("bar", "mw"),
    "terminals": ("mw", "below_min_mw"),
    "gas_storage": ("inject_mw", "withdraw_mw", "level_mwh", "turned_away_mw"),
    "interruptions": ("mw",),
}
OWN_TABLES = {"constraints": ("value", "breach", "price"), "extension": ("value",)}  # a row only where it has a value
TABLES = POWER_TABLES | GAS_TABLES | OWN_TABLES
# On the fine grid, the state a third of the way into each step.
_EARLY = {
    "gas_nodes": ("early_bar",),
    "pipes": ("early_in_mw", "early_out_mw"),
    "compressors": ("early_mw", "early_power_mw", "early_fuel_mw"),
    "valves": ("early_mw",),
    "pipe_joints": ("early_bar", "early_mw"),
}

EVALUATION = "evaluation.json"
WINDOWS = "windows.parquet"
STOCKS = "stocks.parquet"
REPLAY, REPLAYED, BOTTLENECKS = "replay.json", "replay.parquet", "bottlenecks.parquet"
_OF_THE_RUN = (SUMMARY, CAPS, TRACE, TOTALS, WINDOWS, STOCKS, CASE, REPLAY, REPLAYED, BOTTLENECKS)
ENTRIES = (*_OF_THE_RUN, *(f"{name}.parquet" for name in TABLES))


def columns_of(case: Case, table: str) -> tuple[str, ...]:
    """Some are there only in a case that has a use for them."""
    early = _EARLY.get(table, ()) if case.on_fine_grid else ()
    drawn = ("draw_mw",) if table == "compressors" and case.electric.any() else ()
    nominated = ("nominated_mw", "up_mw", "down_mw") if table == "terminals" and case.nominated.any() else ()
    cause = ("lack_of_gas_mw",) if table == "buses" and case.has_gas else ()
    return TABLES[table] + early + drawn + nominated + cause


def schedule_mode(summary: dict[str, Any]) -> str:
    """The mode whose rules the tables obey. A simulation's are one scenario, whichever mode planned it."""
    return "perfect" if "simulation" in summary else str(summary.get("mode"))
