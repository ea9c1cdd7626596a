"""The joint cost and its prices where gas has a stepped price, against arithmetic and a plain LP."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.support import markets
from tests.support.cases import CASES, link, series, solved
from tests.support.coupled import coupled_case


@pytest.mark.parametrize(
    ("name", "cost"), [("seventeen-scenarios", 60_477), ("forty-eight-steps", 242_885), ("unpaid-shedding", 4_882)]
)
def test_a_kink_in_every_step_is_seen_at_once(name, cost):
    summary = solved(CASES / name).summary
    assert (summary["expected_cost"], summary["cost_bound"]) == pytest.approx((cost, cost), abs=0.5)
    assert (summary["iterations"], summary["stopped_because"]) == (1, "the gap is met")


def test_a_little_linepack_does_not_hide_the_kinks():
    assert solved(CASES / "forty-scenarios-thin-pipe").summary["cost_gap"] <= 0.005


@settings(max_examples=2)
@given(seed=st.integers(0, 9999), count=st.integers(1, 8), steps=st.integers(1, 24))
@example(seed=1, count=70, steps=3)
def test_every_method_finds_the_optimum_of_a_market(seed, count, steps):
    data = markets.market(seed, count, steps)
    data["wind"][:, 0] = np.linspace(0, 1, count)  # so that no two scenarios share a decision
    expected = markets.optimum(data)
    for method in ("ef", "aggregate", "ph")[seed % 3 if count > 20 else 0 :][: 1 if count > 20 else 3]:
        summary = solved(markets.case_of(data), method=method).summary
        assert summary["expected_cost"] == pytest.approx(expected, rel=1e-3)
        assert expected * (1 - 1e-3) <= summary["cost_bound"] <= expected * (1 + 1e-7)


def test_electricity_and_gas_prices_belong_together():
    result = solved(CASES / "stale-prices")
    assert result["buses"]["price"].to_numpy() == pytest.approx(result["gas_nodes"]["price"].to_numpy() / 0.5, rel=1e-4)


def test_a_price_is_the_curves_own_slope():
    result = solved(CASES / "price-on-the-curve")
    assert result["buses"]["price"].tolist()[:2] == pytest.approx([34.57, 24.13], abs=0.01)


def test_where_nothing_flows_a_price_is_the_next_mwhs_or_null():
    result = solved(CASES / "gas-price-when-idle")
    assert series(result, "gas_nodes", "price", "n1") == pytest.approx([20, np.nan], nan_ok=True)
    assert series(result, "buses", "price", "A") == pytest.approx([40, 40])


@pytest.mark.parametrize("seed", [8])
def test_prices_lie_between_finite_differences(seed):
    """Every unit must run, so the on/off states are held."""
    case = coupled_case(seed)
    case = case.replace(units=case.units.assign(committable=False, p_min_mw=20, initial_h=np.nan), scenarios=None)
    case = case.replace(profiles=case.profiles.assign(second=[0, 1, 0]))
    result, step = solved(case), 2.0

    def cost(table, place, mw):
        more = {"name": "more", "mw": abs(mw), "profile": "second"} | place
        rows = [*getattr(case, table).reset_index().to_dict("records"), more]
        return (solved(case.replace(**{table: rows})).expected_cost - result.expected_cost) / mw

    assert series(result, "buses", "price", "a")[1] == pytest.approx(cost("loads", {"bus": "a"}, step), rel=0.02)
    gas_price = series(result, "gas_nodes", "price", "inland")[1]
    assert gas_price == pytest.approx(cost("gas_loads", {"node": "inland"}, step), rel=0.02)


def test_a_thin_spur_of_a_larger_network_binds_in_every_step():
    """The spur carries what its pressures allow, and the backup makes up the rest."""
    case = markets.case_of(markets.market(5, 3, 12))
    trunk, spur = {"length_km": 0.1, "diameter_m": 0.5, "friction": 0.01}, {"length_km": 0.02, "diameter_m": 0.03}
    names = [f"n{k}" for k in range(9)]
    case = case.replace(
        gas_nodes=[{"name": name, "p_min_bar": 40, "p_max_bar": 60} for name in (*names, "hub")],
        pipes=[
            *(link(a, a, b, **trunk) for a, b in pairwise(names)),
            link("spur", "n8", "hub", **trunk | spur),
        ],
        terminals=[{"name": "beach", "node": "n0", "max_mw": 5000, "price": 20}],
        gas_storage=None,
        gas_loads=None,
    ).with_settings(gas={"spot_price": 20})
    result = solved(case)
    flow_mw = 50 * np.sqrt((60e5**2 - 40e5**2) * 0.03 * (np.pi * 0.015**2) ** 2 / (0.01 * 20 * 350**2))
    assert result["pipes"].query("name == 'spur'")["out_mw"].max() == pytest.approx(flow_mw, rel=2e-3)
    assert result.summary["cost_gap"] <= 0.005 + result.summary["margin_cost"] / result.expected_cost
