"""The joint optimum and its bound, against enumeration and arithmetic."""

import numpy as np
import pytest

import stochcgen
from stochcgen.base.errors import Interrupted
from stochcgen.coupling.joint import JointLoop
from tests.coupling.test_loop import gas_limited, plant
from tests.support.cases import cli, link, one_bus, solved
from tests.support.coupled import coupled_case


def two_terminals(load, units, cheap_mw, dear_price=50):
    terminals = [("cheap", cheap_mw, 20), ("dear", 2000, dear_price)]
    rows = [{"name": name, "node": "gate", "max_mw": mw, "price": price} for name, mw, price in terminals]
    return gas_limited(load, units, 0).replace(terminals=rows)


@pytest.mark.parametrize("cheap_mw", [250, 420])
def test_the_optimum_and_its_bound_are_those_of_enumeration(cheap_mw):
    units = [plant("big", 100, 250, 0.48, 0.58, variable_cost=3), plant("small", 40, 120, 0.38, 0.45, variable_cost=1)]
    load = [330, 140, 290]

    def options(unit):
        mw = np.linspace(unit["p_min_mw"], unit["p_max_mw"], 2401)
        return np.append(0, mw), np.append(0, mw / np.linspace(unit["efficiency_min"], unit["efficiency_max"], 2401))

    (big, big_fuel), (small, small_fuel) = map(options, units)
    mw, fuel = np.add.outer(big, small), np.add.outer(big_fuel, small_fuel)
    running = 20 * fuel + 45 * np.maximum(fuel - cheap_mw, 0) + np.add.outer(3 * big, small)
    cheapest = sum((running + 120 * (need - mw))[mw <= need + 1e-9].min() for need in load)
    summary = solved(two_terminals(load, units, cheap_mw, 65), gap=1e-4, cost_gap=1e-3).summary
    assert summary["expected_cost"] == pytest.approx(cheapest, rel=5e-4)
    assert cheapest * (1 - 2e-3) <= summary["cost_bound"] <= cheapest * (1 + 1e-7)


def test_gas_is_not_free_without_a_spot_price():
    case = gas_limited([100], [plant("only", 0, 200)], 900).edit("terminals", "beach", price=70)
    case = case.with_settings(gas={"spot_price": 0})
    assert solved(case).expected_cost == pytest.approx(120 * 100)
    capped = solved(case, coupling="group-caps").summary
    assert (round(capped["expected_cost"]), capped["cost_bound"]) == (140 * 100, None)
    assert "gas.spot_price" in capped["warnings"][0]


def test_gas_that_is_dearer_than_the_weight_for_shedding_is_delivered():
    case = two_terminals([100], [plant("only", 100, 100, must_run=True)], 50, dear_price=3000)
    result = solved(case, coupling="group-caps")
    assert (result.status, result.expected_cost) == ("converged", pytest.approx(50 * 20 + 150 * 3000, rel=1e-5))


def test_the_commitments_bound_holds_under_its_caps():
    """Gas for 400 MW. The chords read low, so allowances are needed, which are no part of a cap."""
    units = [plant("a", 50, 300, 0.3, 0.6), plant("b", 50, 200, 0.45, 0.52, variable_cost=9)]
    result = solved(gas_limited([260], units, 400), coupling="group-caps")
    (cap,) = result.caps.to_dict("records")
    grids = [np.append(0, np.linspace(50, unit["p_max_mw"], 2001)) for unit in units]
    fuels = [
        mw / np.interp(mw, [50, mw[-1]], [unit["efficiency_min"], unit["efficiency_max"]])
        for mw, unit in zip(grids, units, strict=True)
    ]
    chords = [np.append(0, np.linspace(fuel[1], fuel[-1], 2001)) for fuel in fuels]
    mw = np.add.outer(*grids)
    cost = 20 * np.add.outer(*chords) + 9 * grids[1] + 120 * (260 - mw)
    obeys = (mw <= 260) & (cap["weights"]["a"]["1"] * np.add.outer(*fuels) <= cap["limit_mwh"])
    assert result.summary["uc_bound"] <= cost[obeys].min() + 1e-6


@pytest.mark.parametrize(("seed", "mode"), [(1, "multistage")])
def test_no_methods_bound_passes_anothers_cost(seed, mode):
    case = coupled_case(seed, storage=True)
    summaries = [solved(case, mode=mode, method=method, cost_gap=0.05).summary for method in ("ef", "aggregate", "ph")]
    assert {summary["status"] for summary in summaries} == {"converged"}
    unpaid = 10_000 * max(summary["max_shed_mwh"] for summary in summaries) + 1
    assert max(one["cost_bound"] for one in summaries) <= min(one["expected_cost"] for one in summaries) + unpaid


def test_aggregation_spends_nothing_on_a_bound_that_is_not_asked_for():
    summary = solved(coupled_case(0, storage=True), method="aggregate", cost_gap=1).summary
    assert (summary["status"], summary["cost_bound"]) == ("converged", None)
    assert summary["uc_bound"] <= summary["uc_objective"]


@pytest.mark.parametrize("seed", [0])
def test_aggregation_copes_with_storage_behind_a_tight_terminal(seed):
    case = stochcgen.generate_scenarios(coupled_case(seed, storage=True), 5, error_model=stochcgen.ErrorModel(std=0.35))
    assert solved(case, method="aggregate", coupling="group-caps", gap=0.01).status == "converged"


def test_a_joint_run_resumes_and_leads_with_its_gap(tmp_path, capsys, monkeypatch):
    def interrupt(*_):
        raise Interrupted("SIGTERM was received")

    with monkeypatch.context() as patch:
        patch.setattr(JointLoop, "prepare_next_iteration", interrupt)
        assert solved("tiny", tmp_path).status == "stopped"
    assert cli("solve", "tiny", "--out", tmp_path, "--resume") == 0
    assert stochcgen.verify(tmp_path)
    cost, proof = capsys.readouterr().out.splitlines()[1:3]
    assert (cost.split()[2], proof.split(" (")[0]) == ("26,500", "  proven gap on the expected cost 0.000%")


def test_the_bound_sees_a_pipes_pressures():
    """Each of two pipes in a row could take the whole drop in pressure, but not both at once."""
    pipe = {"length_km": 0.01, "diameter_m": 0.04, "friction": 0.01}
    nodes = [("in", 60, 60), ("middle", 40, 60), ("gate", 40, 60)]
    case = one_bus(
        [400],
        [plant("only", 0, 400), {"name": "backup", "p_max_mw": 900, "variable_cost": 120}],
        gas_nodes=[{"name": n, "p_min_bar": low, "p_max_bar": high} for n, low, high in nodes],
        pipes=[link("first", "in", "middle", **pipe), link("second", "middle", "gate", **pipe)],
        terminals=[{"name": "beach", "node": "in", "max_mw": 2000, "price": 20}],
    ).with_settings(gas={"final_linepack_share": 0})
    flow_mw = 50 * np.sqrt((60e5**2 - 40e5**2) * 0.04 * (np.pi * 0.02**2) ** 2 / (0.01 * 20 * 350**2))
    summary, optimum = solved(case).summary, 20 * flow_mw + 120 * (400 - flow_mw / 2)
    assert summary["expected_cost"] == pytest.approx(optimum, rel=2e-3)
    assert 0.995 * optimum <= summary["cost_bound"] <= optimum + 1


def test_a_stray_within_the_tolerance_gets_no_margin():
    """The source starts at its greatest pressure, so any margin there would shed load to restore the linepack."""
    case = one_bus(
        [100],
        [{"name": "g", "p_max_mw": 200, "gas_node": "town", "efficiency_min": 0.45, "efficiency_max": 0.45}],
        {"gas": {"spot_price": 20}},
        gas_nodes=[
            {"name": "source", "p_min_bar": 36, "p_max_bar": 71, "initial_bar": 71},
            {"name": "town", "p_min_bar": 36, "p_max_bar": 78},
        ],
        pipes=[link("main", "source", "town", length_km=80, diameter_m=0.4, friction=0.013)],
        terminals=[{"name": "entry", "node": "source", "max_mw": 1e4, "price": 20}],
    )
    assert solved(case).expected_cost == pytest.approx(20 * 100 / 0.45, rel=1e-4)
