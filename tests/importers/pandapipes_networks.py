"""Seeded pandapipes networks with heights, compressors, valves and controllers, and pandapipes' own solution."""

from typing import NamedTuple

import numpy as np
import pandapipes as pp

from stochcgen.importers.pandapipes_net import import_pandapipes
from tests.support.cases import solved

SOLVE = {"max_iter_hyd": 300, "use_numba": False, "tol_p": 1e-8, "tol_m": 1e-8, "max_iter_colebrook": 100}


def seeded_network(seed):
    """A meshed trunk, a second zone behind a compressor, and a third behind a pressure controller."""
    random = np.random.default_rng(seed)
    fluid = str(random.choice(["hgas", "lgas", "hydrogen"]))
    bar = float(random.choice([4, 16, 60]))
    net = pp.create_empty_network(fluid=fluid)
    pp.set_user_pf_options(net, friction_model=str(random.choice(["nikuradse", "colebrook", "swamee-jain"])))
    typical_kg_per_s = bar * (0.006 if fluid == "hydrogen" else 0.02)

    def junction(height_m=None):
        height_m = random.uniform(0, 400) if height_m is None else height_m
        return pp.create_junction(net, bar, random.uniform(278, 293), height_m=height_m)

    def beside(other):
        return junction(net.junction.at[other, "height_m"])

    def pipe(start, end):
        ends = random.permutation([start, end])
        sizes = {"inner_diameter_mm": random.uniform(250, 400), "k_mm": random.uniform(0.02, 0.3)}
        more = {"loss_coefficient": random.choice([0, 20]), "sections": random.integers(1, 4)}
        return pp.create_pipe_from_parameters(net, *ends, random.uniform(5, 25), **sizes, **more)

    def zone(root, count):
        members = [root]
        for _ in range(count):
            members.append(junction())
            pipe(random.choice(members[:-1]), members[-1])
            pp.create_sink(net, members[-1], typical_kg_per_s * random.uniform(0.2, 1))
        pipe(*random.choice(members, 2, replace=False))
        return members

    trunk = zone(junction(), 4)
    pp.create_ext_grid(net, trunk[0], bar, 283.15)
    pp.create_source(net, trunk[2], typical_kg_per_s * random.uniform(0, 0.5))
    if random.random() < 0.4:
        pp.create_ext_grid(net, trunk[4], bar * random.uniform(0.88, 1), 283.15)

    boosted = zone(beside(trunk[3]), 2)
    ends = (trunk[3], boosted[0]) if random.random() < 0.8 else (boosted[0], trunk[3])
    pp.create_compressor(net, *ends, random.uniform(1.05, 1.4))

    reduced = zone(beside(trunk[1]), 2)
    set_bar = bar * random.choice([0.6, 0.6, 1.1])
    pp.create_pressure_control(net, trunk[1], reduced[0], reduced[0], set_bar, control_active=random.random() < 0.8)

    behind_valve = beside(trunk[2])
    pp.create_valve(net, trunk[2], behind_valve, "ju", 200, random.random() < 0.8, random.choice([0, 50]))
    pp.create_valve(net, trunk[4], pipe(behind_valve, trunk[4]), "pi", 150, loss_coefficient=5)
    if random.random() < 0.5:
        behind_control = beside(boosted[1])
        pp.create_flow_control(net, boosted[1], behind_control, 0.1 * typical_kg_per_s)
        pipe(behind_control, reduced[2])
    return net


def solved_bar(net):
    """The absolute pressure at each junction, which is NaN where pandapipes supplies none."""
    pp.pipeflow(net, **SOLVE)
    air_bar = 1.01325 * (1 - 0.0065 * net.junction["height_m"] / 288.15) ** 5.255
    return net.res_junction["p_bar"] + air_bar


def imported(net, folder, into=None, links=None):
    pp.to_json(net, str(folder / "net.json"))
    return import_pandapipes(folder / "net.json", into, links)


class Comparison(NamedTuple):
    """`drop_bar` is the greatest along one pipe in pandapipes, and `error_bar` the greatest at any junction."""

    status: str
    unserved_mwh: float
    drop_bar: float
    error_bar: float


def compared(net, folder, **options):
    """Import a network by itself and solve it, beside pandapipes' own solution."""
    case = imported(net, folder).case
    result = solved(case, **options)
    bar = result["gas_nodes"].set_index("name")["bar"][case.gas_nodes.index].to_numpy()
    expected_bar = solved_bar(net)
    drops_bar = expected_bar[net.pipe["from_junction"]].to_numpy() - expected_bar[net.pipe["to_junction"]].to_numpy()
    return Comparison(
        status=result.status,
        unserved_mwh=result["gas_nodes"]["unserved_mw"].sum(),
        drop_bar=np.nanmax(np.abs(drops_bar[net.pipe["in_service"]])),
        error_bar=np.abs(bar - expected_bar.dropna().to_numpy()).max(),
    )
