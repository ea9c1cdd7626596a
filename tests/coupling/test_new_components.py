"""A component is one module, from which every method gets its optimum and a valid bound."""

import itertools

import pytest

import stochcgen
from stochcgen.run.kinds import Plan
from stochcgen.run.options import Options
from stochcgen.run.run import Run
from stochcgen.run.worker import Extras
from tests.coupling.test_loop import gas_limited, plant
from tests.support.cases import link
from tests.support.toy_generator import MILL
from tests.support.toy_source import WELL

LOAD, WINDS = [200, 260], [(0.1 * s, 1 - 0.08 * s) for s in range(10)]


def merit_order():
    """Each supplier's expected cost: the mill, 30 MW on the well's gas, 50 MW on the terminal's, and the backup."""
    costs = [0, 0, 0, 0]
    for load, wind in itertools.chain.from_iterable(zip(LOAD, path, strict=True) for path in WINDS):
        left = load - 200 * wind
        for k, (mw, price) in enumerate(((40, 5), (30, 16), (50, 40), (900, 120))):
            costs[k] += price * min(mw, left) / len(WINDS)
            left -= min(mw, left)
    return costs


def optimum():
    return sum(merit_order())


@pytest.mark.parametrize("method", ["ef", "aggregate", "ph"])
def test_a_toy_generator_and_a_toy_gas_source(method, tmp_path):
    case = gas_limited(LOAD, [plant("only", 0, 300, committable=True)], 100).replace(
        profiles={"step": [1, 2], "demand": LOAD, "wind": 0.5},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 200, "profile": "wind"}],
        scenarios=[
            {"scenario": f"s{s}", "probability": 0.1, "step": t + 1, "wind": wind}
            for s, path in enumerate(WINDS)
            for t, wind in enumerate(path)
        ],
        gas_nodes=[{"name": name, "p_min_bar": 40, "p_max_bar": 70, "initial_bar": 60} for name in ("gate", "far")],
        pipes=[link("pipe", "gate", "far", length_km=0.01, diameter_m=0.1, friction=0.01)],
    )
    Run(case, Options(method=method, gap=1e-4), tmp_path, Plan(), extras=Extras([MILL], [WELL])).solve()
    summary = stochcgen.load_result(tmp_path).summary
    assert summary["expected_cost"] == pytest.approx(optimum(), rel=1e-4)
    assert (summary["costs"]["milling"], summary["costs"]["wells"]) == pytest.approx(merit_order()[:2], rel=1e-3)
    assert 0.995 * optimum() <= summary["cost_bound"] <= optimum() * (1 + 1e-5)
    # `verify` has code of its own, which knows neither. So it must miss just what they gave.
    missed = str(stochcgen.verify(tmp_path))
    assert "by 40 MW" in missed
    assert "by 60 MW" in missed
