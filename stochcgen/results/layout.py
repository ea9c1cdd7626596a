"""The files and columns of result format 1."""

FORMAT = 1

SUMMARY = "summary.json"
CAPS = "caps.json"
TOTALS = "scenario_totals.parquet"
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
    "terminals": ("mw",),
    "gas_storage": ("inject_mw", "withdraw_mw", "level_mwh"),
}
TABLES = POWER_TABLES | GAS_TABLES

ENTRIES = (SUMMARY, CAPS, TOTALS, CASE, *(f"{name}.parquet" for name in TABLES))
