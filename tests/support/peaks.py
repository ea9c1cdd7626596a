"""Seeded pipes and meshes, in which turbines take all the gas that they can in a peak."""

import numpy as np

from stochcgen.case.pipes import pipe_coefficients
from tests.support.cases import link, one_bus


def peak_case(seed, steps=8):
    """An even seed is one pipe. An odd one is a hilly mesh, which may have a compressor or a valve."""
    rng = np.random.default_rng(seed)
    count = 2 if seed % 2 == 0 else int(rng.integers(3, 6))
    names, diameter = [f"n{k}" for k in range(count)], round(rng.uniform(0.4, 0.9), 2)
    ends = [(names[rng.integers(k)], names[k]) for k in range(1, count)] + [("n0", names[-1])] * (count > 2)
    pipes = [
        link(f"p{k}", *pair, length_km=round(rng.uniform(20, 180)), diameter_m=diameter, roughness_mm=0.03)
        for k, pair in enumerate(ends)
    ]
    nodes = [
        {"name": name, "p_min_bar": 40, "p_max_bar": 70, "height_m": seed % 2 * rng.integers(300)} for name in names
    ]
    nodes.append(nodes[0] | {"name": "beach", "p_max_bar": 55 if seed % 4 == 1 else 70})
    inlet = (
        {"compressors": [link("c", "beach", "n0", ratio_max=1.4)]}
        if seed % 4 == 1
        else {"valves": [link("v", "beach", "n0")]}
    )
    plain = one_bus([0], [], gas_nodes=nodes, pipes=pipes)
    most_mw = round(
        ((70**2 - 40**2) / pipe_coefficients(plain.pipes, plain.gas_nodes, plain.settings.gas)[0].sum()) ** 0.5
    )
    first = rng.integers(1, steps - 4)
    return one_bus(
        [2 * most_mw * (first <= t < first + 3) for t in range(steps)],
        [
            {
                "name": "turbine",
                "p_max_mw": 2 * most_mw,
                "gas_node": names[-1],
                "efficiency_min": 0.4,
                "efficiency_max": 0.4,
            },
            {"name": "diesel", "p_max_mw": 2 * most_mw, "variable_cost": 200},
        ],
        {"step_hours": rng.choice([1, 1, 0.5, 2]).item(), "gas": {"spot_price": 20}},
        gas_nodes=nodes,
        pipes=pipes,
        **inlet,
        terminals=[{"name": "beach", "node": "beach", "max_mw": 3 * most_mw, "price": 20}],
        gas_loads=[{"name": "town", "node": rng.choice(names[1:]), "mw": round(rng.uniform(0.2, 0.6) * most_mw)}],
    )
