"""No operation depends on a failure that begins later. The values are by arithmetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.results import layout
from tests.support.cases import link, one_bus, scenario_table, series, solved

TURBINE = {"name": "turbine", "p_max_mw": 300, "gas_node": "gate", "efficiency_max": 0.5}
CAVERN = {"name": "cavern", "node": "gate", "capacity_mwh": 400, "initial_mwh": 0, "inject_max_mw": 200}
LAKE = {"name": "lake", "bus": "a", "p_max_mw": 100, "pump_max_mw": 400, "energy_max_mwh": 100, "initial_mwh": 0}


def outage(scenario, table, name, first, last):
    return {"scenario": scenario, "table": table, "name": name, "from_step": first, "to_step": last}


def chances(steps, **probability):
    return [
        {"scenario": name, "probability": chance, "step": step}
        for name, chance in probability.items()
        for step in range(1, steps + 1)
    ]


def terminal_trips(chance, inject_cost=2000):
    """The turbine burns 200 MW. To store the 400 MWh for steps 3 and 4 costs 2,020 a MWh, and saves 5,000."""
    return one_bus(
        [100] * 4,
        [TURBINE],
        {"gas": {"spot_price": 20}},
        gas_nodes=[{"name": "gate", "p_min_bar": 40, "p_max_bar": 70}],
        terminals=[{"name": "beach", "node": "gate", "max_mw": 1000, "price": 20}],
        gas_storage=[CAVERN | {"withdraw_max_mw": 200, "inject_cost": inject_cost}],
        scenarios=chances(4, ok=1 - chance, trip=chance),
        outages=[outage("trip", "terminals", "beach", 3, 4)],
    )


def unit_trips(chance):
    """To store the 100 MWh for step 2 costs 4,000, and saves 1,000,000 if the unit trips, and 1,000 if not."""
    return one_bus(
        [100, 100],
        [{"name": "steam", "p_max_mw": 500, "variable_cost": 10}],
        pumped_storage=[LAKE | {"efficiency": 0.25}],
        scenarios=chances(2, ok=1 - chance, trip=chance),
        outages=[outage("trip", "units", "steam", 2, 2)],
    )


def judged(plan, folder, scenarios):
    figures = stochcgen.evaluate(plan, folder, scenarios=scenarios, workers=1)
    verdict = stochcgen.verify(folder)
    assert verdict, str(verdict)
    return figures, stochcgen.load_result(folder)


@pytest.mark.parametrize("method", ["ef", "aggregate", "ph"])
def test_a_rare_failure_is_not_guarded_against(method):
    result = solved(terminal_trips(0.1), method=method)
    assert result.expected_cost == pytest.approx(0.9 * 16_000 + 0.1 * 2_008_000, rel=1e-5)
    assert result.summary["cost_bound"] == pytest.approx(215_200, rel=1e-5)
    assert result.summary["eens_mwh"] == pytest.approx(20, rel=1e-4)


def test_a_likely_failure_is_guarded_against_in_every_scenario_and_in_an_evaluation(tmp_path):
    case = terminal_trips(0.5)
    plan = solved(case)
    assert plan.expected_cost == pytest.approx(800 * 20 + 400 * 2000, rel=1e-5)
    assert series(plan, "gas_storage", "level_mwh", "cavern", "ok")[:2] == pytest.approx([200, 400], abs=0.1)
    figures, _ = judged(plan, tmp_path, case)
    assert (figures["expected_cost"], figures["eens_mwh"]) == pytest.approx((plan.expected_cost, 0), rel=1e-5, abs=0.01)


def test_perfect_mode_foresees_the_failure():
    result = solved(terminal_trips(0.1), mode="perfect")
    assert result.expected_cost == pytest.approx(16_000 + 0.1 * 400 * 2000, rel=1e-5)


@pytest.mark.parametrize(("chance", "cost"), [(0.001, 2999), (0.5, 5000)])
def test_an_evaluation_keeps_the_plans_guard_in_a_power_store_and_adds_none(tmp_path, chance, cost):
    plan = solved(unit_trips(chance))
    figures, _ = judged(plan, tmp_path, plan.case)
    assert (plan.expected_cost, figures["expected_cost"]) == pytest.approx((cost, cost))


@pytest.mark.parametrize("coupling", ["joint", "group-caps"])
def test_a_failure_that_no_tree_hides_is_planned_with_foresight_and_operated_in_stages(coupling):
    case = terminal_trips(0.5, inject_cost=100).replace(
        profiles={"step": [1, 2, 3, 4], "demand": 100, "wind": 0},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 0, "profile": "wind"}],
        scenarios=scenario_table({"ok": [0] * 4, "trip": [1] * 4}),
        outages=[outage("trip", "terminals", "beach", 3, 4)],
    )
    summary = solved(case, coupling=coupling).summary
    assert summary["expected_cost"] == pytest.approx((16_000 + 2_008_000) / 2, rel=1e-5)
    assert summary["expected_cost"] - summary["surprise_cost"] == pytest.approx(16_000 + 400 * 100 / 2, rel=1e-4)
    assert summary["eens_for_lack_of_gas_mwh"] == pytest.approx(100, rel=1e-4)


def test_a_hard_constraint_that_needs_foresight_is_named():
    """The unit must give 150 MWh in all, and is dearer in step 1, so it would leave too much for step 2."""
    units = [
        {"name": "steam", "p_max_mw": 200, "fuel_price": 10, "fuel_price_profile": "price"},
        {"name": "other", "p_max_mw": 200, "variable_cost": 5},
    ]
    case = one_bus(
        [200, 200],
        units,
        profiles={"step": [1, 2], "demand": 200, "price": [2, 1]},
        constraints=[{"name": "contract", "min": 150, "window_h": 2}],
        constraint_terms=[{"constraint": "contract", "quantity": "units.mw", "name": "steam"}],
        outages=[outage("forecast", "units", "steam", 2, 2)],
    )
    result = solved(case)
    assert series(result, "units", "mw", "steam") == pytest.approx([150, 0])
    assert "only by foreseeing a failure" in result.summary["warnings"][-1]


def test_verify_notices_gas_that_is_stored_for_a_failure_to_come(tmp_path):
    solved(terminal_trips(0.1), tmp_path, mode="perfect")
    summary = tmp_path / layout.SUMMARY
    summary.write_text(summary.read_text().replace('"perfect"', '"two-stage"'))
    assert "no failure has yet told apart" in str(stochcgen.verify(tmp_path))


@pytest.fixture(scope="module")
def piped_plan():
    nodes = [{"name": name, "p_min_bar": 40, "p_max_bar": 70} for name in ("coast", "gate")]
    case = terminal_trips(0.1, inject_cost=1).replace(
        scenarios=None,
        profiles={"step": range(1, 6), "demand": [80, 120, 150, 90, 140]},
        gas_nodes=nodes,
        pipes=[link("main", "coast", "gate", length_km=40, diameter_m=0.4, friction=0.01)],
        terminals=[{"name": "beach", "node": "coast", "max_mw": 600, "price": 20}],
        pumped_storage=[LAKE | {"efficiency": 0.8, "initial_mwh": 30}],
    )
    return solved(case)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(
    component=st.sampled_from([("terminals", "beach"), ("units", "turbine"), ("gas_storage", "cavern")]),
    first=st.integers(2, 4),
    earlier_failure=st.booleans(),
)
def test_moving_a_failure_later_leaves_the_earlier_steps_of_an_evaluation(
    piped_plan, tmp_path_factory, component, first, earlier_failure
):
    results = []
    for step in (first, first + 1):
        outages = [outage("draw", *component, step, 5)]
        if earlier_failure:
            outages.append(outage("draw", "terminals", "beach", 1, 1) | {"share": 0.5})
        draws = piped_plan.case.replace(scenarios=chances(5, draw=0.5, calm=0.5), outages=outages)
        results.append(judged(piped_plan, tmp_path_factory.mktemp("moved"), draws)[1])
    for table in layout.TABLES:
        frames = [result[table].drop(columns="lack_of_gas_mw", errors="ignore") for result in results]
        before = [frame[frame["step"] < first] for frame in frames]
        pd.testing.assert_frame_equal(*before, atol=1e-6)
    assert not np.allclose(*(result["units"]["mw"] for result in results)) or component[0] != "units"
