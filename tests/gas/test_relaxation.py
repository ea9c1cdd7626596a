"""The envelopes, the relaxation, its cuts and the zones, against states that the nonlinear equations allow."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochcgen.coupling.relaxed_gas import GasLp
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.cuts import cut_from
from stochcgen.gas.hull import facets
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.relaxation import relax
from stochcgen.gas.request import Penalties, Request
from stochcgen.gas.solver import GasSolver
from stochcgen.gas.zones import zones_of
from stochcgen.linking.linear_gas import LocalCut, ValidCut
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import forecast_of
from tests.coupling.test_loop import plant
from tests.gas.test_physics import PIPE, node
from tests.support.cases import link, one_bus


def meshed(**tables):
    """A compressor feeds a loop of three pipes, and a valve leads on to the town."""
    names = ["beach", "head", "gate", "east", "town"]
    loop = [("head", "gate", 60), ("gate", "east", 30), ("east", "head", 90)]
    return one_bus(
        [0] * 3,
        [plant("only", 0, 900)],
        {"gas": {"spot_price": 20}},
        **{
            "gas_nodes": [node(name, 40, 55 if name == "beach" else 70, 52) for name in names],
            "pipes": [link(a + b, a, b, length_km=km, diameter_m=0.25, friction=0.01) for a, b, km in loop],
            "compressors": [link("lift", "beach", "head", ratio_max=1.5)],
            "valves": [link("tap", "east", "town")],
            "terminals": [
                {"name": "cheap", "node": "beach", "max_mw": 5000, "price": 20},
                {"name": "dear", "node": "gate", "max_mw": 2000, "price": 45},
            ],
            "gas_loads": [{"name": "homes", "node": "town", "mw": 500}],
        }
        | tables,
    )


@pytest.fixture(scope="module")
def model():
    return GasModel(GasNetwork(meshed()), COMPONENTS)


@pytest.fixture(scope="module")
def states(model):
    """Ipopt's, for requests from slack to congested."""
    net = model.network
    solver = GasSolver(model)
    found = []
    for mw in np.random.default_rng(0).uniform(0, 1800, (8, 3)):
        request = Request.plain(net, net.node_request_mw(mw[None]))._replace(penalties=Penalties(900, 900, 9000))
        found.append(solver.solve(request))
        assert not found[-1].tables["shed_mw"].any()
    return found


@pytest.mark.parametrize("kind", range(3), ids=["pipe", "compressor", "valve"])
@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_an_envelope_holds_every_point_of_its_law_and_is_not_just_the_box(model, kind, seed):
    rng = np.random.default_rng(seed)
    bars = np.sort(rng.uniform([[40], [56]], [[52], [70]], (2, 2)), axis=0)
    inlet, outlet = rng.uniform(*bars, (4000, 2)).T
    flow = rng.uniform(-3000, 3000, 4000)
    least = rng.uniform(-900, 300)
    most = rng.uniform(600, 3000)
    if kind == 0:
        drop = (inlet**2 - outlet**2) / model.network.resistance[0]
        points = np.column_stack([np.sign(drop) * np.abs(drop) ** 0.5, inlet, outlet])
    elif kind == 1:
        efficiency = model.network.compressors["efficiency"].iloc[0]
        power = flow / 50 * 350**2 * 1.3 / 0.3 * ((outlet / inlet) ** (0.3 / 1.3) - 1) / efficiency / 1e6
        least = 0
        points = np.column_stack([flow, inlet, outlet, power])[(outlet >= inlet) & (outlet <= 1.5 * inlet)]
    else:
        points = np.column_stack([flow, inlet, outlet])[flow * (inlet - outlet) >= 0]
    lower = np.array([least, *bars[0], 0])[: points.shape[1]]
    upper = np.array([most, *bars[1], 5])[: points.shape[1]]
    points = points[((points >= lower) & (points <= upper)).all(axis=1)]
    planes = facets(lambda along: model.envelopes[kind].edges(0, lower, upper, along), lower, upper)
    assert len(points) > 50
    assert (points @ planes[:, :-1].T <= planes[:, -1] + 1e-7).all()
    anywhere = rng.uniform(lower, upper, (4000, len(lower)))
    assert (anywhere @ planes[:, :-1].T > planes[:, -1]).any()


@pytest.mark.parametrize("zone", [[0, 1, 2, 3, 4], [0, 0, 1, 1, 1], [0] * 5])
def test_every_real_state_is_in_the_relaxation_at_the_same_cost(model, states, zone):
    gas = relax(model, np.array(zone))
    lower, upper = gas.column_bounds(gas.declared_bounds(model.network.forecast, 0))
    for state in states:
        values = gas.pooling @ state.values
        assert ((lower - 1e-3 <= values) & (values <= upper + 1e-3)).all()
        assert ((gas.row_lower - 1e-2 <= gas.rows @ values) & (gas.rows @ values <= gas.row_upper + 1e-2)).all()
        assert not list(gas.broken_planes(values, 1e-2))
        assert gas.cost @ values == pytest.approx(model.columns.cost @ state.values, abs=0.1)


def test_a_valid_cut_holds_in_every_real_state_and_binds(model, states):
    net = model.network
    zoned = relax(model, np.zeros(5, dtype=int))
    whole = GasLp(relax(model), interior=True)
    declared = zoned.declared_bounds(net.forecast, 0)
    room = []
    for state in states:
        offtake_mw = state.values[model.index["offtake_mw"]]
        cost = whole.solve(net.forecast, offtake_mw, Deadline())
        assert GasLp(zoned).solve(net.forecast, offtake_mw, Deadline()) - 0.1 <= cost
        assert cost <= model.columns.cost @ state.values + 0.1
        values = whole.gas.unpooled(whole.lp.values)
        price = whole.lp.duals()
        cut = cut_from(ValidCut, "", model, zoned, values, price, whole.lp.duality_gap())
        assert min(cut.factors @ zoned.pooling @ other.values for other in states) >= cut.limit_at(declared)
        free = GasLp(zoned)
        free.solve(net.forecast, offtake_mw, Deadline())
        room.append(cut.factors @ free.lp.values - cut.limit_at(declared))
    assert min(room) < -100  # where the loop is full, it cuts off what one zone would allow


def test_only_valid_cuts_reach_the_bound(model, states):
    zoned = relax(model, np.zeros(5, dtype=int))
    cuts = [
        cut_from(kind, kind.__name__, model, zoned, states[0].values, states[0].duals) for kind in (LocalCut, ValidCut)
    ]
    case = model.network.case
    instance = Instance.uncapped(PowerSystem(case, "deterministic"), forecast_of(case)).with_gas_cuts(cuts)
    assert [type(cut) for cut in instance.relaxed().gas_cuts] == [ValidCut]


def test_zones_part_at_a_thin_spur_and_not_within_a_mesh():
    ring = [link(f"p{k}", f"n{k}", f"n{(k + 1) % 7}", **PIPE) for k in range(7)]
    spurs = [link("thin", "n3", "gate", **PIPE | {"diameter_m": 0.2}), link("wide", "n5", "town", **PIPE)]
    case = meshed(
        gas_nodes=[node(name) for name in (*(f"n{k}" for k in range(7)), "town", "gate")],
        pipes=ring + spurs,
        compressors=None,
        valves=None,
        terminals=[{"name": "beach", "node": "n0", "max_mw": 5000, "price": 20}],
    )
    assert zones_of(GasNetwork(case)).tolist() == [0] * 8 + [1]
    assert zones_of(GasNetwork(meshed())).tolist() == [0, 0, 1, 2, 2]  # so few pipes are all kept
