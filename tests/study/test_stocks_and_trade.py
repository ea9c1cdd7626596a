"""An LNG tank with an uncertain cargo, ramps, an interconnector and an interruptible load, in each method and study."""

import pyomo.environ as pyo
import pytest

import stochcgen
from tests.support.cases import one_bus, solved

# The plant's power costs twice its gas. The terminal ramps from 40 MW to 60 and 80, at 20, and the cargo costs 10.
# The cable gives 20 MW at 100, and the smelter's 10 MW can be cut at 300. The two hours need 200 MWh in all.
WITH_CARGO = 200 * 10 + 140 * 20 + 30 * 100
WITHOUT_CARGO = 140 * 20 + 40 * 100 + 20 * 300 + 70 * 10_000
EXPECTED = (WITH_CARGO + WITHOUT_CARGO) / 2


@pytest.fixture(scope="module")
def port():
    tank = {"name": "tank", "node": "gate", "capacity_mwh": 500, "initial_mwh": 0, "inject_max_mw": 0}
    cargo = {"inflow_mw": 200, "inflow_profile": "cargo", "inflow_price": 10}
    return one_bus(
        [0, 0],
        [{"name": "plant", "gas_node": "gate", "p_max_mw": 100, "efficiency_max": 0.5}],
        profiles={"step": [1, 2], "cargo": [1, 0]},
        scenarios=[
            {"scenario": name, "probability": 0.5, "step": step, "cargo": share * (step == 1)}
            for name, share in (("comes", 1), ("diverted", 0))
            for step in (1, 2)
        ],
        actuals={"step": [1, 2], "cargo": 0},
        loads=[{"name": "town", "bus": "a", "mw": 90}, {"name": "smelter", "bus": "a", "mw": 10, "unserved_cost": 300}],
        interconnectors=[{"name": "cable", "bus": "a", "import_max_mw": 20, "export_max_mw": 0, "price": 100}],
        gas_nodes=[{"name": "gate", "p_min_bar": 40, "p_max_bar": 70}],
        terminals=[{"name": "beach", "node": "gate", "max_mw": 99, "price": 20, "ramp_mw_per_h": 20, "initial_mw": 40}],
        gas_storage=[tank | cargo | {"withdraw_max_mw": 200, "ramp_mw_per_h": 50}],
    )


@pytest.fixture(scope="module")
def plan(port):
    return solved(port)


def test_a_plan_and_its_evaluation(plan):
    assert plan.scenario_totals["cost"].tolist() == pytest.approx([WITH_CARGO, WITHOUT_CARGO], rel=1e-5)
    assert stochcgen.evaluate(plan, workers=1)["expected_cost"] == pytest.approx(EXPECTED, rel=1e-5)


@pytest.mark.parametrize("method", ["aggregate", "ph"])
def test_the_decompositions_prove_the_same_cost(port, method):
    summary = solved(port.edit("units", "plant", committable=True, p_min_mw=10), method=method).summary
    assert summary["expected_cost"] == pytest.approx(EXPECTED, rel=1e-5)
    assert 0.995 * EXPECTED <= summary["cost_bound"] <= (1 + 1e-7) * EXPECTED


def test_the_modes_cost_the_same_as_nothing_is_committed(port):
    comparison = stochcgen.compare(port, workers=1)
    assert comparison.table["expected_cost"].tolist() == pytest.approx([EXPECTED] * 4, rel=1e-5)
    assert all(stochcgen.verify(comparison[mode]) for mode in comparison.summaries)
    assert "multistage" in comparison._repr_html_()


def test_an_experiment_resamples_the_cargo(port):
    experiment = stochcgen.experiment(port, counts=[2], replications=2, evaluate=2, workers=1)
    for plan in experiment.plans:
        assert stochcgen.verify(plan)
        comes = plan.case.scenarios.query("step == 1")["cargo"]
        costs = [WITH_CARGO if share else WITHOUT_CARGO for share in comes]
        assert plan.scenario_totals["cost"].tolist() == pytest.approx(costs, rel=1e-5)
    assert "evaluated" in experiment._repr_html_()


def test_a_contingency_study_loses_the_cable_and_the_ramping_terminal(plan):
    """Without the cargo, the cable gives 20 MW in the second hour, and the terminal's gas 40."""
    study = stochcgen.contingencies(plan, at=2, hours=1, only=["interconnectors", "terminals"], workers=1)
    assert stochcgen.verify(study.aftermath())
    assert study.table.set_index("name")["eens_mwh"].to_dict() == pytest.approx({"beach": 40, "cable": 20}, rel=1e-4)
    assert "terminals.beach" in study._repr_html_()


def test_a_sweep_varies_their_columns(port):
    scale = {"interconnectors.import_max_mw": [2], "loads.smelter.unserved_cost": [2], "gas_storage.inflow_mw": [0]}
    table = stochcgen.sweep(port, scale=scale, set={"terminals.ramp_mw_per_h": [10]}, workers=1).table
    assert table["expected_cost"].item() == pytest.approx(110 * 20 + 80 * 100 + 20 * 600 + 45 * 10_000, rel=1e-5)


def test_a_simulation_finds_the_cargo_diverted(port):
    result = stochcgen.simulate(port, window=2, advance=1, mode="deterministic", workers=1)
    assert stochcgen.verify(result)
    assert result.expected_cost == pytest.approx(WITHOUT_CARGO, rel=1e-5)


def test_the_workbook_and_the_exported_model_hold_them(plan, tmp_path):
    workbook = stochcgen.export(plan, tmp_path / "plan.xlsx")
    model = stochcgen.extensive_form(stochcgen.load_case(workbook))
    assert pyo.SolverFactory("appsi_highs").solve(model).problem.upper_bound == pytest.approx(EXPECTED)
