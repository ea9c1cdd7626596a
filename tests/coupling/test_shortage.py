"""Days on which gas is short, or forced in. The values are by arithmetic, or the extensive form's proven ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.coupling.state import State
from tests.coupling.test_loop import gas_limited, plant
from tests.support.cases import CASES, link, one_bus, series, solved
from tests.support.mixed import mixed_case


@pytest.mark.parametrize(
    ("name", "optimum", "status"),
    [
        ("cheap-unserved-gas", 14_000, "gas_shortfall"),
        ("terminal-min-with-pipes", 8_000, "converged"),
        ("terminal-min-fuel-curve", 5_818.18, "converged"),
        ("uncertain-minimum", 5_550, "converged"),
        ("p2g-fuel-curve", -2_666.67, "converged"),
        ("negative-fuel-price-curve", -2_871.80, "converged"),
    ],
)
def test_the_milp_and_the_nlp_share_one_optimum(name, optimum, status):
    summary = solved(CASES / name).summary
    assert (summary["expected_cost"], summary["status"]) == (pytest.approx(optimum, rel=1e-4), status)
    assert optimum - 0.005 * abs(optimum) <= summary["cost_bound"] <= optimum + 0.01


@pytest.mark.parametrize(
    ("name", "options", "optimum"),
    [
        ("aggregate-gap", {"method": "aggregate", "risk_weight": 1}, 57_758.5),
        ("aggregate-fails", {"method": "aggregate"}, 9_643.71),
        ("hedging-gap", {"method": "ph"}, 69_633),
    ],
)
def test_a_decomposition_ends_near_the_extensive_form(name, options, optimum):
    summary = solved(CASES / name, **options).summary
    assert summary["risk_adjusted_cost"] == pytest.approx(optimum, rel=0.01)
    assert summary["cost_bound"] <= optimum + 1


def test_short_steps_on_long_pipes_leave_a_narrow_gap():
    summary = solved(CASES / "wide-gap").summary
    assert summary["cost_gap"] <= 0.02
    assert summary["cost_gap_money"] == pytest.approx(summary["expected_cost"] - summary["cost_bound"])


def test_the_gap_is_also_given_without_other_users_gas():
    """Homes take 100 MW at 20. The stepped fuel curve leaves a little open at so loose a gap."""
    case = gas_limited([150], [plant("only", 50, 300, 0.3, 0.6)], 900, homes_mw=100)
    summary = solved(case, gap=0.2, cost_gap=0.5).summary
    assert summary["other_gas_cost"] == pytest.approx(2000)
    assert summary["cost_gap_money"] > 1
    share = summary["cost_gap_money"] / (summary["expected_cost"] - 2000)
    assert summary["cost_gap_without_other_gas"] == pytest.approx(share)


def test_a_terminal_that_must_give_more_than_is_wanted_pays_for_the_rest():
    case = gas_limited([50], [plant("only", 0, 50)], 900).edit("terminals", "beach", min_mw=300)
    result = solved(case.with_settings(gas={"unserved_cost": 70}))
    assert (result.status, result.expected_cost) == ("gas_shortfall", pytest.approx(100 * 20 + 200 * 70, rel=1e-5))
    assert series(result, "terminals", "below_min_mw", "beach") == pytest.approx([200], abs=0.01)


def test_a_network_with_no_real_state_says_what_it_had_to_make_up():
    """The pipe's ends must keep a drop in pressure, and nothing feeds or takes that flow."""
    nodes = [{"name": "gate", "p_min_bar": 60, "p_max_bar": 60}, {"name": "end", "p_min_bar": 50, "p_max_bar": 50}]
    case = gas_limited([50], [plant("only", 0, 50)], 10).replace(
        gas_nodes=[node | {"initial_bar": node["p_min_bar"]} for node in nodes],
        pipes=[link("main", "gate", "end", length_km=20, diameter_m=0.3, friction=0.01)],
    )
    for coupling in ("joint", "group-caps"):
        with pytest.raises(stochcgen.SolveError, match=r"MWh.* at node '(gate|end)' in step 1"):
            stochcgen.solve(case, coupling=coupling, workers=1)


def test_unfuelled_output_is_unserved_in_every_figure(tmp_path):
    folder = CASES / "unfuelled-is-not-counted"
    judged = stochcgen.evaluate(solved(folder / "case"), tmp_path, scenarios=folder / "outage")
    summary = stochcgen.load_result(tmp_path).summary
    assert stochcgen.verify(tmp_path)
    assert (judged["unserved_power"]["chance"], summary["expected"]["unserved_power_mwh"]) == pytest.approx((1, 320))
    assert (judged["expected_cost"], summary["expected_cost"]) == pytest.approx((3_218_200,) * 2, rel=1e-6)


def test_lost_load_is_shared_by_load_and_priced_at_its_cost():
    case = one_bus(
        [1],
        [plant("only", 0, 900)],
        {"power": {"unserved_cost": 5000}},
        buses={"name": ["a", "b", "c"]},
        lines=[link("ab", "a", "b", capacity_mw=900, reactance_pu=0.1), link("bc", "b", "c", capacity_mw=900)],
        loads=[{"name": bus, "bus": bus, "mw": mw} for bus, mw in zip("abc", (100, 200, 300), strict=True)],
        gas_nodes=[{"name": "gate", "p_min_bar": 40, "p_max_bar": 70}],
        terminals=[{"name": "beach", "node": "gate", "max_mw": 600, "price": 20}],
    )
    for capacity_mw, lost_mw in ((900, [50, 100, 150]), (60, [20, 40, 240])):
        buses = solved(case.edit("lines", "bc", capacity_mw=capacity_mw))["buses"].sort_values("name")
        assert buses["unserved_mw"].tolist() == pytest.approx(lost_mw, abs=0.05)
        assert buses["price"].tolist() == pytest.approx([5000] * 3)


def test_prices_in_a_cold_spell_go_with_its_dispatch(cold_spell):
    result = cold_spell
    short = result["buses"].query("unserved_mw > 0.01")
    assert short["price"].tolist() == pytest.approx([5000] * len(short))
    assert short.groupby("step").size().min() == result.case.loads["bus"].nunique()


def test_a_bound_above_the_cost_is_an_error(monkeypatch):
    prove = State.prove
    monkeypatch.setattr(State, "prove", lambda state, bound: prove(state, bound + 100))
    with pytest.raises(stochcgen.SolveError, match=r"bound of 26,600\.00 lies above a schedule that costs 26,500"):
        stochcgen.solve("tiny")


@settings(max_examples=2)
@given(seed=st.integers(0, 9999))
def test_the_methods_agree_on_cases_that_mix_every_component(seed):
    case, options = mixed_case(seed)
    methods = ("ef", "aggregate", "ph")[: 2 if options["risk_weight"] else 3]
    summaries = [solved(case, method=method, **options).summary for method in methods]
    costs, bounds = np.array([(one["risk_adjusted_cost"], one["cost_bound"]) for one in summaries]).T
    assert "stopped" not in {one["status"] for one in summaries}
    assert bounds.max() <= costs.min() + 1e-5 * abs(costs.min())
    assert costs.max() <= costs[0] + 0.01 * abs(costs[0])


@pytest.mark.parametrize(
    ("seed", "method", "widest_gap"),
    [
        pytest.param(45, "ef", 0.01, id="no power for an idle compressor makes up for a lost terminal"),
        pytest.param(111, "aggregate", 0.005, id="ef takes over, and meets the optimum only in its proof"),
        pytest.param(132, "aggregate", 0.03, id="a steering master is first needed in the second iteration"),
        pytest.param(201, "ef", 0.07, id="a derated unit may hold a reserve product"),
    ],
)
def test_a_rare_mix_is_solved_and_proved(seed, method, widest_gap):
    case, options = mixed_case(seed)
    summary = solved(case, method=method, **options).summary
    cost_as_planned = summary["expected_cost"] - summary["surprise_cost"]
    assert 1 - summary["cost_bound"] / cost_as_planned < widest_gap
