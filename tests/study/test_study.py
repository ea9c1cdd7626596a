import json

import numpy as np
import pytest

import stochcgen
from stochcgen.power.milp import search, tuning
from stochcgen.run.kinds import Plan
from stochcgen.run.options import MODES, Options
from stochcgen.run.run import Run
from tests.power.methods.test_methods import drawn
from tests.power.model.test_columns import windy
from tests.support import brute_force
from tests.support.cases import cli, rich_case, scenario_table, solved


def test_the_modes_are_ordered_exactly():
    case = brute_force.case_of(brute_force.random_data(0, steps=6))
    comparison = stochcgen.compare(case, gap=0, coupling="group-caps")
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
    monkeypatch.setattr(search, "_search_neighbourhoods", lambda *_, **__: None)
    Run(case := drawn(12), Options(gap=0, coupling="group-caps"), tmp_path, Plan(), acceptable_gap=0.5).solve()
    summary, exact = (
        stochcgen.load_result(tmp_path).summary,
        solved(case, coupling="group-caps").summary["uc_objective"],
    )
    assert stochcgen.verify(tmp_path)
    assert (summary["status"], summary["gap_met"]) == ("converged", False)
    assert summary["uc_bound"] < exact <= summary["uc_objective"] + 1e-6


def test_a_freer_mode_is_never_dearer_and_keeps_its_own_bound():
    comparison = stochcgen.compare(rich_case(), workers=1, cost_gap=0.05)
    for mode, summary in comparison.summaries.items():
        assert stochcgen.verify(comparison[mode])
        assert (summary["status"], summary["cost_bound"] < summary["expected_cost"]) == ("converged", True)
    assert (np.diff(comparison.table.loc[list(MODES), "expected_cost"]) >= 0).all()
    for mode in ("perfect", "multistage"):
        summary = comparison[mode].summary
        origin = comparison[summary.get("schedule_of", mode)].summary
        assert (summary["options"]["mode"], summary["costs"]) == (mode, origin["costs"])


def test_a_resumed_comparison_keeps_its_evaluations(tmp_path):
    stochcgen.compare(windy(), tmp_path, evaluate=2)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("eval*/**/units.parquet")}
    stochcgen.compare(windy(), tmp_path, evaluate=2, resume=True)
    assert written
    assert written == {path: path.stat().st_mtime_ns for path in written}
