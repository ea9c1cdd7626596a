"""The gas NLP against closed forms and pandapipes."""

import math

import numpy as np
import pytest

from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.ipopt import GasFailure
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.request import Request
from stochcgen.gas.solver import GasSolver, steady_pressures_bar
from tests.support.cases import link, one_bus, series, solved

PIPE = {"length_km": 80, "diameter_m": 0.5, "friction": 0.012}


def node(name, low=20, high=70, initial=None):
    return {"name": name, "p_min_bar": low, "p_max_bar": high, "initial_bar": initial}


def gas_case(mw=1000, steps=2, gas=None, **tables):
    defaults = {
        "gas_nodes": [node("source", 60, 60), node("sink")],
        "pipes": [link("pipe", "source", "sink", **PIPE)],
        "terminals": [{"name": "beach", "node": "source", "max_mw": 1e5, "price": 20}],
        "gas_loads": [{"name": "homes", "node": "sink", "mw": mw}],
    }
    return one_bus([0] * steps, [], {"gas": {"spot_price": 20} | (gas or {})}, **defaults | tables)


def outlet_bar(inlet_bar, mw, length_km, diameter_m, friction, heat=50, sound=350):
    area = math.pi * diameter_m**2 / 4
    return math.sqrt(
        inlet_bar**2 - friction * length_km * 1e3 * sound**2 / (diameter_m * area**2) * (mw / heat) ** 2 / 1e10
    )


def steady(case):
    bar = steady_pressures_bar(GasNetwork(case), np.zeros((len(case.gas_nodes), 1)))
    return dict(zip(case.gas_nodes.index, bar, strict=True))


def answer(case, start=None):
    """The whole horizon in this process, from the steady state where the case gives no initial pressures."""
    initial_bar = case.gas_nodes["initial_bar"].fillna(steady(case)).round(9)
    network = GasNetwork(case.replace(gas_nodes=case.gas_nodes.assign(initial_bar=initial_bar)))
    no_gas_for_power = Request.plain(network, np.zeros(network.demand_mw.shape))
    return GasSolver(GasModel(network, COMPONENTS)).solve(no_gas_for_power, start)


def horizon(case):
    return answer(case).tables


@pytest.mark.parametrize("change", [{}, {"length_km": 150}, {"diameter_m": 0.4}, {"friction": 0.02}])
@pytest.mark.parametrize("ends", [("source", "sink"), ("sink", "source")])
def test_one_pipe_in_either_direction(change, ends):
    case = gas_case(pipes=[link("pipe", *ends, **PIPE | change)])
    assert steady(case)["sink"] == pytest.approx(outlet_bar(60, 1000, **PIPE | change), abs=1e-3)


def test_heating_value_and_sound_speed():
    case = gas_case(gas={"heating_value_mj_per_kg": 40, "sound_speed_m_per_s": 380})
    assert steady(case)["sink"] == pytest.approx(outlet_bar(60, 1000, **PIPE, heat=40, sound=380), abs=1e-3)


def test_meshed_steady_state_matches_pandapipes():
    pandapipes = pytest.importorskip("pandapipes")
    sound, kelvin = 350.0, 288.15
    density = 101_325 / sound**2 * kelvin / 273.15  # an ideal gas with this isothermal speed of sound
    fluid = pandapipes.create_constant_fluid(
        "ideal",
        "gas",
        density=density,
        viscosity=1e-12,
        compressibility=1.0,
        der_compressibility=0.0,
        heat_capacity=2200.0,
        molar_mass=18.0,
    )
    net = pandapipes.create_empty_network(fluid=fluid)
    names, demand = "sabcd", {"a": 800, "b": 1800, "c": 600, "d": 1400}
    pandapipes.create_junctions(net, len(names), 59, kelvin)
    pandapipes.create_ext_grid(net, 0, p_bar=60 - 1.01325, t_k=kelvin)
    mesh = [
        ("s", "a", 40, 0.6),
        ("s", "b", 70, 0.5),
        ("b", "a", 30, 0.3),
        ("a", "c", 50, 0.4),
        ("d", "b", 45, 0.4),
        ("c", "d", 20, 0.3),
    ]
    pipes = []
    for a, b, km, diameter in mesh:
        pandapipes.create_pipe_from_parameters(
            net, names.index(a), names.index(b), km, inner_diameter_mm=1000 * diameter, k_mm=0.05
        )
    for name, mw in demand.items():
        pandapipes.create_sink(net, names.index(name), mw / 50)
    pandapipes.pipeflow(net, friction_model="nikuradse", iter=200, use_numba=False)
    for (a, b, km, diameter), friction in zip(mesh, net.res_pipe["lambda"], strict=True):
        pipes.append(link(a + b, a, b, length_km=km, diameter_m=diameter, friction=friction))
    case = gas_case(
        gas_nodes=[node("s", 60, 60), *map(node, demand)],
        pipes=pipes,
        terminals=[{"name": "beach", "node": "s", "max_mw": 1e4, "price": 20}],
        gas_loads=[{"name": name, "node": name, "mw": mw} for name, mw in demand.items()],
    )
    expected = net.res_junction["p_bar"].to_numpy() + 1.01325
    assert expected.min() < 55
    assert list(steady(case).values()) == pytest.approx(expected, abs=0.01)


def test_mass_is_conserved_with_an_idle_pipe_a_reversed_one_and_no_compressor():
    case = gas_case(
        steps=3,
        gas_nodes=[node("source", 60, 60), node("sink"), node("spare", 60, 60)],
        pipes=[link("back", "sink", "source", **PIPE), link("idle", "source", "spare", **PIPE)],
        profiles={"step": [1, 2, 3], "demand": 0, "heat": [1, 1.4, 0.5]},
        gas_loads=[{"name": "homes", "node": "sink", "mw": 1000, "profile": "heat"}],
    )
    result = solved(case)
    packed = (result["pipes"]["in_mw"] - result["pipes"]["out_mw"]).sum()
    assert result["terminals"]["mw"].sum() == pytest.approx(2900 + packed, abs=0.01)
    assert series(result, "pipes", "in_mw", "idle") == pytest.approx([0] * 3, abs=0.01)
    assert max(series(result, "pipes", "in_mw", "back")) < 0
    assert result.expected_cost == pytest.approx((2900 + packed) * 20)  # gas that is left in the pipes earns nothing


def test_a_pipe_between_fixed_pressures_carries_the_weymouth_flow():
    sink_bar = round(outlet_bar(60, 800, **PIPE), 6)
    found = horizon(gas_case(gas_nodes=[node("source", 60, 60, 60), node("sink", sink_bar, sink_bar, sink_bar)]))
    assert found["pipes.in_mw"][0] == pytest.approx([800] * 2, abs=0.1)


def test_a_start_of_another_size_is_ignored():
    afresh = answer(gas_case())
    longer = afresh.start | {name: np.append(afresh.start[name], 0) for name in ("x0", "lam_x0")}
    assert answer(gas_case(), longer).objective == afresh.objective


def test_the_cheapest_gas_is_found_with_as_many_free_variables_as_equations():
    """The second node's balance is empty. The start is feasible, so a solver that only sought that would stop there."""

    def solve(cheap_max_mw, start):
        terminals = [
            {"name": "dear", "node": "sink", "max_mw": 900, "price": 30},
            {"name": "cheap", "node": "sink", "max_mw": cheap_max_mw, "price": 20},
        ]
        nodes = [node("sink", 60, 60, 60), node("apart", 60, 60, 60)]
        network = GasNetwork(gas_case(gas_nodes=nodes, pipes=None, terminals=terminals))
        solver = GasSolver(GasModel(network, COMPONENTS), loose=True)
        return solver.solve(Request.plain(network, np.zeros(network.demand_mw.shape)), start)

    found = solve(900, solve(500, None).start)
    assert found.tables["terminals.mw"][:, 0] == pytest.approx([100, 900], abs=0.1)


def test_a_valve_turns_when_the_demand_moves_to_its_other_side():
    """Each side's terminal gives 600 MW at most, so the valve must carry the rest of the demand each way in turn."""
    case = gas_case(
        gas_nodes=[node("west"), node("east")],
        pipes=None,
        valves=[link("valve", "west", "east")],
        terminals=[{"name": side, "node": side, "max_mw": 600, "price": 20} for side in ("west", "east")],
        profiles={"step": [1, 2], "demand": 0, "west": [0, 1], "east": [1.2, 0]},
        gas_loads=[{"name": side, "node": side, "mw": 1000, "profile": side} for side in ("west", "east")],
    )
    found = horizon(case)
    assert not found["gas_nodes.unserved_mw"].any()
    assert found["valves.mw"][0, 0] == pytest.approx(600, abs=0.01)
    assert -600.01 < found["valves.mw"][0, 1] < -399.99


def station(outlet=60, **change):
    nodes = [node("source", 50, 50), node("sink", outlet, outlet)]
    return gas_case(
        gas_nodes=nodes, pipes=None, compressors=[link("station", "source", "sink", ratio_max=1.5) | change]
    )


SHAFT_MW = 1000 / 50 * 350**2 * 1.3 / 0.3 * (1.2 ** (0.3 / 1.3) - 1) / 1e6


@pytest.mark.parametrize(
    ("change", "fuel", "unserved"),
    [
        ({}, SHAFT_MW / 0.8 / 0.35, 0),
        ({"efficiency": 0.5}, SHAFT_MW / 0.5 / 0.35, 0),
        ({"driver_efficiency": 0.2}, SHAFT_MW / 0.8 / 0.2, 0),
        ({"power_max_mw": SHAFT_MW / 0.8 / 4}, SHAFT_MW / 0.8 / 0.35 / 4, 750),
        ({"ratio_min": 0.5}, SHAFT_MW / 0.8 / 0.35, 0),
        ({"ratio_min": 0.5, "outlet": 40}, 0, 0),
    ],
)
def test_compressor_column(change, fuel, unserved):
    found = horizon(station(**change))
    assert found["compressors.fuel_mw"][0] == pytest.approx([fuel] * 2, abs=1e-3)
    assert found["terminals.mw"][0] == pytest.approx([1000 - unserved + fuel] * 2, abs=0.01)


@pytest.mark.parametrize("change", [{"ratio_max": 1.1}, {"outlet": 40}])
def test_an_impossible_network_is_a_failure_and_not_a_verdict(change):
    with pytest.raises(GasFailure, match="compressors' ratios"):
        horizon(station(**change))


def test_a_regulator_does_not_burn_gas_that_has_a_negative_price():
    found = horizon(station(ratio_min=0.5, outlet=40, power_max_mw=9).edit("terminals", "beach", price=-5))
    assert found["terminals.mw"][0] == pytest.approx([1000] * 2, abs=0.05)


@pytest.mark.parametrize(
    ("change", "supply"), [({}, 400), ({"max_mw": 300}, 300), ({"price": 10}, 1000), ({"min_mw": 700}, 700)]
)
def test_terminal_column(change, supply):
    terminals = [
        {"name": "dear", "node": "sink", "max_mw": 5000, "price": 30} | change,
        {"name": "cheap", "node": "sink", "max_mw": 600, "price": 20},
    ]
    found = horizon(gas_case(gas_nodes=[node("sink")], pipes=None, terminals=terminals))
    assert found["terminals.mw"][0] == pytest.approx([supply] * 2, abs=0.01)


@pytest.mark.parametrize(
    ("change", "withdrawn"),
    [
        ({}, 500),
        ({"capacity_mwh": 300}, 300),
        ({"inject_max_mw": 200}, 200),
        ({"withdraw_max_mw": 100}, 100),
        ({"initial_mwh": 50, "final_mwh": 0}, 550),
        ({"final_mwh": 150}, 350),
        ({"inject_cost": 11}, 0),
        ({"withdraw_cost": 11}, 0),
    ],
)
def test_storage_column(change, withdrawn):
    store = {
        "name": "cavern",
        "node": "sink",
        "capacity_mwh": 900,
        "initial_mwh": 0,
        "inject_max_mw": 900,
        "withdraw_max_mw": 900,
    }
    case = gas_case(
        gas_nodes=[node("sink")],
        pipes=None,
        terminals=[
            {"name": name, "node": "sink", "max_mw": mw, "price": price}
            for name, mw, price in (("cheap", 600, 20), ("dear", 5000, 30))
        ],
        profiles={"step": [1, 2], "demand": 0, "heat": [0.1, 2]},
        gas_loads=[{"name": "homes", "node": "sink", "mw": 1000, "profile": "heat"}],
        gas_storage=[store | {"withdraw_cost": 0.1} | change],
    )
    assert horizon(case)["gas_storage.withdraw_mw"][0, 1] == pytest.approx(withdrawn, abs=0.01)


@pytest.mark.parametrize(
    ("gas", "initial", "final"),
    [
        ({"spot_price": 0}, 55, 55),
        ({"spot_price": 0}, 60, 60),
        ({"spot_price": 0, "final_linepack_share": 0.9}, 60, 54),
        ({"spot_price": 30}, 60, 60),
        ({"spot_price": 30, "linepack_valuation": "stepwise"}, 60, 70),
    ],
)
def test_linepack_ends_where_its_price_and_limit_put_it(gas, initial, final):
    case = gas_case(3000, gas=gas, gas_nodes=[node(name, initial=initial) for name in ("source", "sink")])
    mwh_per_bar = math.pi * 0.25**2 * 80e3 * 1e5 / 350**2 * 50 / 3600
    assert horizon(case.edit("gas_loads", "homes", node="source"))["pipes.linepack_mwh"][0, -1] == pytest.approx(
        final * mwh_per_bar, rel=1e-3
    )


def test_pressure_limits_bound_the_flow_and_unserved_gas_has_its_price():
    floor = outlet_bar(60, 800, **PIPE)
    result = solved(
        gas_case(gas={"unserved_cost": 9000}, gas_nodes=[node("source", 60, 60, 60), node("sink", floor, 70, floor)])
    )
    assert result.status == "gas_shortfall"
    assert result.summary["costs"]["unserved_gas"] == pytest.approx(2 * 200 * 9000, rel=1e-3)


def test_gas_prices_match_finite_differences_across_a_congested_pipe():
    floor = outlet_bar(60, 800, **PIPE)
    terminals = [
        {"name": name, "node": name, "max_mw": 5000, "price": price} for name, price in (("source", 20), ("sink", 50))
    ]
    nodes = [node("source", 60, 60, 60), node("middle", initial=58), node("sink", floor, 70, floor)]
    half = PIPE | {"length_km": 40}
    case = gas_case(
        steps=1,
        gas_nodes=nodes,
        terminals=terminals,
        pipes=[link("up", "source", "middle", **half), link("down", "middle", "sink", **half)],
    )
    # A price holds the margins fixed, while a second solve would find its own. The coarse grid has none.
    case = case.with_settings(step_hours=2, gas={"final_linepack_share": 0.5, "grid": "coarse"})
    result = solved(case)
    more = solved(
        case.replace(
            gas_loads=[{"name": "homes", "node": "sink", "mw": 1000}, {"name": "more", "node": "middle", "mw": 1}]
        )
    )
    prices = [series(result, "gas_nodes", "price", name)[0] for name in ("source", "middle", "sink")]
    assert prices == pytest.approx([20, (more.expected_cost - result.expected_cost) / 2, 50], abs=0.05)
    assert 21 < prices[1] < 49
