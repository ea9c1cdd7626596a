"""PGLib-UC JSON. Format 1 holds all of its model, so the optimum is the same."""

import json
from pathlib import Path
from typing import Any

from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import read_text
from stochcgen.importers.common import (
    Imported,
    Notes,
    convex_curve,
    costs_by_hours_off,
    imported_case,
    penalty_above,
    reading,
)

_BUS = "system"
_KEYS = {"time_periods", "demand", "reserves", "thermal_generators", "renewable_generators"}
_UNIT_KEYS = {
    *("name", "must_run", "startup", "piecewise_production", "unit_on_t0"),
    *(f"power_output_{end}" for end in ("minimum", "maximum", "t0")),
    *(f"ramp_{way}_limit" for way in ("up", "down", "startup", "shutdown")),
    *(f"time_{way}_{end}" for way in ("up", "down") for end in ("minimum", "t0")),
}


def import_pglib_uc(path: Path) -> Imported:
    notes = Notes()
    with reading(path, "PGLib-UC"):
        data = json.loads(read_text(path, Findings()))
        steps, thermal = int(data["time_periods"]), data["thermal_generators"]
        if len(data["demand"]) != steps:
            raise ValueError(f"demand has {len(data['demand'])} entries for {steps} time_periods")
        profiles = {"step": range(1, steps + 1), "demand": data["demand"], "reserve": data.get("reserves", [0] * steps)}
        farms = []
        for number, (name, farm) in enumerate(data.get("renewable_generators", {}).items(), 1):
            capacity = max(farm["power_output_maximum"]) or 1.0
            farms.append({"name": name, "bus": _BUS, "capacity_mw": capacity, "profile": f"available_{number}"})
            profiles[f"available_{number}"] = [mw / capacity for mw in farm["power_output_maximum"]]
            if any(farm["power_output_minimum"]):
                farms[-1]["min_profile"] = f"least_{number}"
                profiles[f"least_{number}"] = [mw / capacity for mw in farm["power_output_minimum"]]
        units = [_unit(name, unit, notes) for name, unit in thermal.items()]
        full_hour = [
            (unit["cost_curve_per_h"][-1] + unit["startup_costs"][-1]) / max(unit["p_max_mw"], 1e-3) for unit in units
        ]
        penalty = round(penalty_above(full_hour, 100, 1.0))
        power = {"unserved_cost": penalty, "reserve_shortfall_cost": penalty, "wind_reserve_share": 0}
        power |= {"reserve_mw": 1, "reserve_profile": "reserve", "reserve_within_ramp": True}  # type: ignore[dict-item]
        case = imported_case(
            {"name": path.stem, "power": power},
            profiles=profiles,
            buses={"name": [_BUS]},
            loads=[{"name": "demand", "bus": _BUS, "mw": 1, "profile": "demand"}],
            units=units,
            wind_farms=farms,
        )
        notes.assumed("one bus and steps of one hour; all renewables are listed as wind farms")
        notes.assumed(
            f"demand and reserve, which PGLib-UC must meet, may fall short at {penalty:,} per MWh: 100 "
            "times the dearest "
            "unit's cost for a start and an hour at full load. The optimum is the same if the result shows no shortfall"
        )
        notes.left_out(
            "unknown keys",
            sorted({*data.keys() - _KEYS, *(key for unit in thermal.values() for key in unit.keys() - _UNIT_KEYS)}),
        )
    return Imported(case, tuple(notes))


def _unit(name: str, unit: dict[str, Any], notes: Notes) -> dict[str, Any]:
    p_min, p_max = unit["power_output_minimum"], unit["power_output_maximum"]
    by_hour = costs_by_hours_off(*([start[key] for start in unit["startup"]] for key in ("lag", "cost")))
    *curve, error = convex_curve(*([point[key] for point in unit["piecewise_production"]] for key in ("mw", "cost")))
    if error > 1e-6:
        notes.approximated(f"the cost of {name} is not convex, and is lowered by up to {error:.3g} an hour")
    on = bool(unit["unit_on_t0"])
    return {
        "name": name,
        "bus": _BUS,
        "technology": "thermal",
        "committable": True,
        "must_run": bool(unit["must_run"]),
        "p_min_mw": p_min,
        "p_max_mw": p_max,
        "min_up_h": unit["time_up_minimum"],
        "min_down_h": unit["time_down_minimum"],
        "ramp_up_mw_per_h": unit["ramp_up_limit"],
        "ramp_down_mw_per_h": unit["ramp_down_limit"],
        # PGLib-UC's ramps also bind the output above the minimum across a start or a stop.
        "startup_limit_mw": min(unit["ramp_startup_limit"], p_min + unit["ramp_up_limit"]),
        "shutdown_limit_mw": min(unit["ramp_shutdown_limit"], p_min + unit["ramp_down_limit"]),
        "startup_costs": by_hour,
        "initial_h": max(unit["time_up_t0"], 1e-10) if on else -max(unit["time_down_t0"], 1e-10),
        "initial_mw": unit["power_output_t0"] if on else 0,
        "cost_curve_mw": curve[0],
        "cost_curve_per_h": curve[1],
    }
