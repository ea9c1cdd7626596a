import json

import numpy as np
import pandas as pd
import pytest

import stochcgen
from stochcgen.power.milp import search, tuning
from stochcgen.run.options import MODES, Options
from stochcgen.run.run import Run
from stochcgen.study.evaluate import statistics
from tests.power.methods.test_methods import drawn
from tests.power.model.test_columns import windy
from tests.support import brute_force
from tests.support.cases import cli, rich_case, scenario_table, solved


@pytest.mark.parametrize("seed", range(6))
def test_the_modes_are_ordered_exactly(seed):
    comparison = stochcgen.compare(
        brute_force.case_of(brute_force.random_data(seed, steps=6)), gap=0, coupling="group-caps"
    )
    assert all(stochcgen.verify(comparison[mode]) for mode in MODES)
    assert (np.diff(comparison.table.loc[list(MODES), "uc_objective"]) >= -1e-6).all()


def test_the_deterministic_plan_is_judged_on_the_scenarios(tmp_path, capsys):
    # The forecast's 80 MW of wind make the plan stop the unit in step 2, which the calm scenario pays for.
    case = windy(variable_cost=50).with_settings(power={"wind_reserve_share": 0})
    case.replace(
        profiles=case.profiles.assign(wind=[0.2, 0.8]),
        scenarios=scenario_table({"calm": [0.2, 0], "gale": [0.2, 1]}, [0.6, 0.4]),
    ).save(tmp_path / "case")
    assert cli("compare", tmp_path / "case", "--out", tmp_path / "out") == 0
    costs = {
        mode: summary["expected_cost"]
        for mode, summary in json.loads((tmp_path / "out/comparison.json").read_text()).items()
    }
    assert costs == pytest.approx({"perfect": 7000, "multistage": 7000, "two-stage": 8000, "deterministic": 10_000})
    differences = stochcgen.Comparison(tmp_path / "out").differences
    assert differences["value_of_stochastic_solution"]["uc_interval"] == pytest.approx([2000, 2000])
    assert differences["value_of_perfect_information"]["expected_cost"] == pytest.approx(1000)
    assert "value of stochastic solution" in capsys.readouterr().out
    assert [cli(command, tmp_path / "out") for command in ("verify", "export", "report")] == [0, 0, 0]
    assert cli("compare", tmp_path / "case", "--out", tmp_path / "out") == 2


def test_a_difference_inside_the_gaps_is_not_resolved():
    comparison = stochcgen.compare(brute_force.case_of(brute_force.random_data(1, steps=8)), gap=0.5)
    for difference in comparison.differences.values():
        low, high = difference["uc_interval"]
        assert low <= difference["uc_objective"] <= high
        low, high = difference["cost_interval"]
        assert low <= difference["expected_cost"] <= high
        assert difference["resolved"] != (low < 0 < high)
    assert not all(difference["resolved"] for difference in comparison.differences.values())


def test_a_run_that_settles_for_a_wider_gap_converges_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "NODE_WORK", 0)
    monkeypatch.setattr(search, "_nearby", lambda *_: None)
    Run(case := drawn(12), Options(gap=0, coupling="group-caps"), tmp_path, enough=0.5).solve()
    summary, exact = (
        stochcgen.load_result(tmp_path).summary,
        solved(case, coupling="group-caps").summary["uc_objective"],
    )
    assert stochcgen.verify(tmp_path)
    assert (summary["status"], summary["gap_met"]) == ("converged", False)
    assert summary["uc_bound"] < exact <= summary["uc_objective"] + 1e-6


def test_each_mode_starts_from_the_caps_of_the_one_before(ray):
    comparison = stochcgen.compare(rich_case(), workers=1, cost_gap=0.05)
    for mode, summary in comparison.summaries.items():
        assert stochcgen.verify(comparison[mode])
        assert (summary["status"], summary["history"][0]["caps"] > 0) == ("converged", True)
    assert (np.diff(comparison.table.loc[list(MODES), "expected_cost"]) >= 0).all()


def test_evaluation_on_given_scenarios(ray, tmp_path):
    fresh = windy().replace(scenarios=scenario_table({f"s{k}": [0.1 * k, 0.2 * k] for k in range(4)}))
    figures = stochcgen.evaluate(solved(windy()), tmp_path, scenarios=fresh, tail=0.5, workers=1)
    costs = [2000, 1700, 1400, 1200]  # the unit stays on, so it never gives less than 50 MW
    assert stochcgen.verify(tmp_path)
    assert (figures["expected_cost"], figures["cvar"]) == pytest.approx((np.mean(costs), 1850))
    assert figures["expected_cost_interval"][1] == pytest.approx(np.mean(costs) + 3.18245 * np.std(costs, ddof=1) / 2)


def test_evaluation_finds_the_gas_that_an_uncapped_plan_would_shed(ray, tmp_path, capsys):
    solved("tiny", tmp_path / "plan", mode="deterministic", gap=0.01)
    assert cli("evaluate", tmp_path / "plan", "--count", 20, "--out", tmp_path / "out", "--workers", 1) == 0
    assert stochcgen.verify(tmp_path / "out")
    tried = stochcgen.load_result(tmp_path / "out")
    first, second = tried.case.scenarios["wind"].to_numpy().reshape(-1, 2).T
    # The plant can burn gas for 500 MWh in all, and its start holds it to 250 MW in step 1.
    windless = (np.minimum(250, 300 - 100 * first) + 300 - 100 * second > 500.5).mean()
    assert 0 < windless < 1
    assert f"Chance of shed gas: {windless:.1%}" in capsys.readouterr().out


def test_chances_have_wilson_intervals():
    totals = pd.DataFrame(
        {
            "probability": 0.1,
            "cost": range(10),
            "unserved_power_mwh": [5] * 2 + [0] * 8,
            "shed_mwh": 0,
            "unserved_gas_mwh": 0,
        }
    )
    assert statistics(totals, 0.85)["unserved_power"]["interval"] == pytest.approx([0.0567, 0.5098], abs=1e-4)
    assert statistics(totals, 0.85)["cvar"] == pytest.approx((9 * 0.1 + 8 * 0.05) / 0.15)


def test_evaluation_draws_outages(ray, tiny_result, tmp_path):
    terminal = tiny_result.case.terminals.index[0]
    figures = stochcgen.evaluate(tiny_result, tmp_path, count=4, outages=[f"{terminal}:1"])
    assert stochcgen.verify(tmp_path)
    assert figures["unserved_gas"]["chance"] + figures["unserved_power"]["chance"] + figures["shed_gas"]["chance"] > 0
    assert stochcgen.load_result(tmp_path)["terminals"].query("step == 2")["mw"].max() < 0.01
