"""Seeded cases in which outages and deratings run into everything that holds a unit."""

import numpy as np

from tests.support.cases import one_bus


def troubled_case(seed, steps):
    rng, hours = np.random.default_rng(seed), 1.0 if seed % 3 else 0.5

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def unit(name):
        committable, p_min, state = pick(True, True, False), pick(0, 30, 60), pick(None, 1, 9, -1, -9)
        must_run = committable and pick(True, False, False)
        row = {"name": name, "p_max_mw": 100, "p_min_mw": p_min, "variable_cost": pick(10, 30, 90), "max_profile": name}
        row |= {f"ramp_{way}_mw_per_h": pick(None, 15, 40) for way in ("up", "down")}
        row |= {"initial_h": state, "initial_mw": None if (state or 0) < 0 else pick(None, p_min, 100)}
        times = {"min_up_h": pick(0, 2, 3), "min_down_h": 0 if must_run and state == -1 else pick(0, 2, 3)}
        switching = times | {"must_run": must_run, "fast_start": pick(True, False), "startup_costs": "50 90 200"}
        return row | {"committable": committable} | (switching if committable else {})

    names, load = ["u", "v", "w"], rng.uniform(60, 260, steps).round()
    lake = {"name": "lake", "bus": "a", "p_max_mw": 30, "pump_max_mw": 20, "energy_max_mwh": 80, "efficiency": 0.8}
    profile_values = {name: rng.choice([1, 1, 1, 1, 0.7, 0.4, 0.1, 0], steps) for name in names}
    return one_bus(
        load,
        [*map(unit, names), {"name": "backup", "p_max_mw": 400, "variable_cost": 150}],
        {"step_hours": hours, "power": {"reserve_mw": pick(0, 40), "reserve_within_ramp": pick(True, False)}},
        profiles={"step": range(1, steps + 1), "demand": load, "wind": 0.5} | profile_values,
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 60, "profile": "wind"}],
        pumped_storage=[lake | {"initial_mwh": 10, "final_mwh": pick(0, 10, 10 + 7 * steps * hours * 0.9)}],
        actuals={"step": range(1, steps + 1), "wind": rng.random(steps).round(2)},
    )
