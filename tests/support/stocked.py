"""Seeded small cases whose stocks must last through several windows, and a simulation that always verifies."""

import numpy as np
import pandas as pd

import stochcgen
from tests.support.mixed import mixed_case

STEPS, WINDOW, ADVANCE = 16, 6, 4


def simulated(case, out=None, **options):
    """With the default options, in this process."""
    result = stochcgen.simulate(case, out, **{"workers": 1} | options)
    verdict = stochcgen.verify(result)
    assert verdict, str(verdict)
    return result


def stocked_case(seed, steps=STEPS):
    """The networks of a mixed case in steps of three hours, with stocks that can each last for a day or so.

    Every case has a power store and a gas store. Some have an LNG tank, a budget, a ramp, trade or a priced load.
    """
    base, _ = mixed_case(seed)
    rng = np.random.default_rng([seed, 2])

    def draw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 2)

    def sometimes(rows):
        return rows if rng.random() < 0.5 else []

    def bus():
        return rng.choice(base.buses.index)

    def node():
        return rng.choice(base.gas_nodes.index)

    step = np.arange(1, steps + 1)
    first_cold_step = rng.integers(1, steps)
    is_cold = (first_cold_step <= step) & (step < first_cold_step + steps // 3)
    profiles = {
        "step": step,
        "load": draw(0.6, 1.1, steps) + 0.2 * is_cold,
        "wind": draw(0, 1, steps) * np.where(is_cold, 0.25, 1),
        "heat": draw(0.6, 1.0, steps) + 0.4 * is_cold,
        "price": draw(0.7, 1.3, steps) + 0.5 * is_cold,
        "supply": np.where(is_cold, rng.choice([1, 0.6]), 1),
        "cargo": 1.0 * (step == rng.integers(1, steps + 1)),
    }
    lake = {"name": "lake", "bus": bus(), "p_max_mw": 60, "pump_max_mw": rng.choice([0, 50]), "efficiency": 0.8}
    lake |= {"energy_max_mwh": 1200, "initial_mwh": draw(0, 1200), "inflow_mw": draw(0, 15)}
    cavern = {"name": "cavern", "node": node(), "capacity_mwh": 4000, "initial_mwh": draw(500, 4000)}
    cavern |= {"final_mwh": draw(0, 500), "inject_max_mw": 80, "withdraw_max_mw": 150, "withdraw_cost": 1}
    tank = {"name": "tank", "node": node(), "capacity_mwh": 3000, "initial_mwh": draw(0, 1500), "final_mwh": 0}
    tank |= {"inject_max_mw": 0, "withdraw_max_mw": 200, "ramp_mw_per_h": rng.choice([40, np.inf])}
    tank |= {"inflow_mw": 700, "inflow_profile": "cargo", "inflow_price": draw(10, 45)}
    cable = {"name": "cable", "bus": bus(), "import_max_mw": 70, "export_max_mw": 40, "price": draw(40, 120)}
    smelter = {"name": "smelter", "bus": bus(), "mw": 40, "profile": "load", "unserved_cost": draw(60, 250)}
    budget = sometimes([{"name": "permit", "max": draw(20, 100) * 3 * steps, "window_h": 3 * steps}])
    return base.replace(
        profiles=pd.DataFrame(profiles),
        scenarios=None,
        outages=None,
        pumped_storage=[lake],
        gas_storage=[cavern, *sometimes([tank])],
        interconnectors=sometimes([cable | {"price_profile": "price"}]),
        loads=[*base.loads.reset_index().to_dict("records"), *sometimes([smelter])],
        constraints=budget,
        constraint_terms=[{"constraint": "permit", "quantity": "units.mw", "name": "solid"} for _ in budget],
    ).with_settings(name=f"stocked {seed}", step_hours=3)
