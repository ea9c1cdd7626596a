"""The files and columns of result format 1."""

from typing import Any

FORMAT = 1
# A result is judged by the model that it was made under. From revision 2 a store may not pump and generate at once,
# a rounded step length counts as whole minutes, and demand follows the scenarios. From revision 3 a scenario may shed
# no more than 0.01% of its request.
MODEL_REVISION = 3

SUMMARY = "summary.json"
CAPS = "caps.json"
TOTALS = "scenario_totals.parquet"
TRACE = "trace.json"
CASE = "case"
CHECKPOINT = "checkpoint"
REPORT = "report.html"

POWER_TABLES = {
    "units": ("on", "mw", "fuel_mw", "gas_shed_mw", "cap_mw"),
    "wind_farms": ("mw",),
    "lines": ("mw",),
    "pumped_storage": ("mw", "pump_mw", "energy_mwh"),
    "buses": ("unserved_mw", "surplus_mw", "price"),
}
GAS_TABLES = {
    "gas_nodes": ("bar", "unserved_mw", "price"),
    "pipes": ("in_mw", "out_mw", "linepack_mwh"),
    "compressors": ("mw", "power_mw", "fuel_mw"),
    "valves": ("mw",),
    "pipe_joints": ("bar", "mw"),
    "terminals": ("mw",),
    "gas_storage": ("inject_mw", "withdraw_mw", "level_mwh"),
}
TABLES = POWER_TABLES | GAS_TABLES

NEWER_TABLES = ("valves", "pipe_joints")  # which an older result lacks
WINDOWS = "windows.parquet"
ENTRIES = (SUMMARY, CAPS, TRACE, TOTALS, WINDOWS, CASE, *(f"{name}.parquet" for name in TABLES))


def schedule_mode(summary: dict[str, Any]) -> str:
    """The mode whose rules the tables obey. A simulation's are one scenario, whichever mode planned it."""
    return "perfect" if "simulation" in summary else str(summary.get("mode"))
