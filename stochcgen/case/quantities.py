"""What a user's constraint may add up, named "table.column" as in a result, and the rules for their two tables."""

from typing import Any

import numpy as np

from stochcgen.base.errors import suggestion
from stochcgen.case.durations import clock_hours
from stochcgen.case.reading.table import Table


def _named(**tables: str) -> tuple[str, ...]:
    return tuple(f"{table}.{name}" for table, names in tables.items() for name in names.split())


POWER = _named(
    units="on start mw fuel_mw backup_fuel_mw co2_t_per_h",
    wind_farms="mw",
    lines="mw",
    pumped_storage="mw pump_mw energy_mwh spill_mw",
    buses="unserved_mw surplus_mw",
    reserves="mw",
    power_to_gas="mw",
    interconnectors="mw",
    load_cuts="mw",
)
GAS = _named(
    gas_nodes="bar unserved_mw",
    pipes="in_mw out_mw linepack_mwh",
    compressors="mw power_mw fuel_mw",
    valves="mw",
    terminals="mw",
    gas_storage="inject_mw withdraw_mw level_mwh",
)
OF_GAS_SOURCES = tuple(name for name in GAS if name.split(".")[0] in ("terminals", "gas_storage"))
SIGNED = ("lines.mw", "interconnectors.mw")  # those of the power system that may be negative
OF_FUEL = ("units.fuel_mw", "units.co2_t_per_h")
ADDED = "extension.value"  # a variable that `extend` added


def steps_of(hours: Any, step_hours: float) -> Any:
    return np.vectorize(clock_hours, otypes=[float])(hours) / clock_hours(step_hours)


def check_constraints(tables: dict[str, Table], step_hours: float) -> None:
    own, terms = tables["constraints"], tables["constraint_terms"]
    if any(table.missing and len(table.frame) for table in (own, terms)):
        return
    sides: dict[str, bool] = {}
    loads = tables["loads"].frame
    frames = {name: table.frame for name, table in tables.items()} | {
        "load_cuts": loads[loads["unserved_cost"].notna()]
    }
    names = {table: dict.fromkeys(frames[table]["name"].dropna()) for table in {q.split(".")[0] for q in POWER + GAS}}
    terms.frame["quantity"] = terms.frame["quantity"].map(str.lower, na_action="ignore").astype(object)
    for row, constraint, quantity, name in terms.frame[["constraint", "quantity", "name"]].dropna().itertuples():
        if quantity not in POWER + GAS:
            hint = suggestion(quantity, POWER + GAS) or f"; it may be {', '.join(POWER + GAS)}"
            terms.error(row, "quantity", f"unknown quantity {quantity[:60]!r}{hint}")
        elif quantity == "load_cuts.mw" and name not in names["load_cuts"]:
            hint = suggestion(name, names["load_cuts"])
            terms.error(row, "name", f"loads.csv has no row named {name[:60]!r} with an unserved_cost{hint}")
        elif name not in names[table := quantity.split(".")[0]]:
            terms.error(row, "name", f"{table}.csv has no row named {name[:60]!r}{suggestion(name, names[table])}")
        elif sides.setdefault(constraint, quantity in GAS) != (quantity in GAS):
            terms.error(row, "quantity", f"the terms of {constraint!r} must be all of power or all of gas")
    used = set(terms.frame["constraint"])
    for one in own.frame[["name", "min", "max", "profile", "window_h", "elapsed_h", "used"]].itertuples():
        if one.Index in own.faulty:
            continue
        if one.name not in used:
            own.error(one.Index, "name", "has no row in constraint_terms.csv")
        if np.isnan(one.min) and np.isnan(one.max):
            own.error(one.Index, "max", "give a min, a max or both")
        if np.isnan(one.window_h):
            for column in (column for column in ("elapsed_h", "used") if np.nan_to_num(getattr(one, column))):
                own.error(one.Index, column, "is for a constraint with a window_h")
            continue
        if one.profile:
            own.error(one.Index, "profile", "is for a constraint that holds in each step, without a window_h")
        if one.elapsed_h >= one.window_h:
            own.error(one.Index, "elapsed_h", f"must be less than window_h ({one.window_h:g})")
        for column in ("window_h", "elapsed_h"):
            steps = steps_of(np.nan_to_num(getattr(one, column)), step_hours)
            if abs(steps - round(float(steps))) > 1e-9 * steps:
                own.error(one.Index, column, f"must be a whole number of steps of {step_hours:g} h")
