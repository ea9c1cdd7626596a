"""Seeded small coupled cases: a cheap terminal that runs out, a dear one, a thin pipe and part-load curves."""

import numpy as np

from stochcgen import Case


def coupled_case(seed, storage=False, steps=3):
    rng = np.random.default_rng(seed)

    def draw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 2)

    def unit(name, **more):
        p_max, best = round(draw(120, 260)), draw(0.45, 0.6)
        sizes = {"p_max_mw": p_max, "p_min_mw": round(p_max * draw(0.2, 0.5)), "variable_cost": draw(0, 6)}
        curve = {"efficiency_max": best, "efficiency_min": round(best - draw(0.04, 0.12), 2)}
        switching = {"committable": True, "startup_costs": draw(100, 900), "initial_h": -5}
        return {"name": name, "bus": "a", "technology": "other"} | sizes | curve | switching | more

    winds, first = draw(0, 1, (2, steps)), draw(0, 1)
    winds[:, 0] = first
    lake = {"name": "lake", "bus": "a", "p_max_mw": 60, "pump_max_mw": 60, "energy_max_mwh": 150, "efficiency": 0.8}
    return Case.from_tables(
        {"name": f"coupled {seed}", "gas": {"spot_price": 20.0}},
        profiles={"step": range(1, steps + 1), "demand": draw(0.5, 1, steps), "wind": winds.mean(axis=0)},
        scenarios=[
            {"scenario": f"s{s}", "probability": 0.5, "step": t + 1, "wind": share}
            for (s, t), share in np.ndenumerate(winds)
        ],
        buses={"name": ["a"]},
        loads=[{"name": "town", "bus": "a", "mw": round(draw(350, 520)), "profile": "demand"}],
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 150, "profile": "wind"}],
        units=[
            unit("near", gas_node="coast"),
            unit("far", gas_node="inland", fast_start=bool(seed % 2)),
            unit("coal", fuel_price=draw(20, 40)),
            {
                "name": "backup",
                "bus": "a",
                "technology": "other",
                "p_max_mw": 40 if storage else 600,
                "variable_cost": 150,
            },
        ],
        pumped_storage=[lake | {"initial_mwh": 20, "final_mwh": 90}] if storage else None,
        gas_nodes=[
            {"name": "coast", "p_min_bar": 40, "p_max_bar": 70, "initial_bar": 66},
            {"name": "inland", "p_min_bar": 40, "p_max_bar": 70, "initial_bar": 55},
        ],
        pipes=[
            {
                "name": "spur",
                "from": "coast",
                "to": "inland",
                "length_km": 20,
                "diameter_m": draw(0.12, 0.22),
                "friction": 0.01,
            }
        ],
        terminals=[
            {"name": "cheap", "node": "coast", "max_mw": round(draw(200, 450)), "price": draw(12, 20)},
            {"name": "dear", "node": "coast", "max_mw": 60 if storage else 900, "price": draw(28, 60)},
        ],
        gas_loads=[{"name": "homes", "node": "inland", "mw": round(draw(20, 80))}],
    )
