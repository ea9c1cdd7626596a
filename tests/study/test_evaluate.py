import json

import numpy as np
import pandas as pd
import pytest

import stochcgen
from stochcgen.results.adequacy import FIGURES, Tails
from stochcgen.study.figures import Judgement, statistics
from tests.power.model.test_columns import windy
from tests.support.cases import CASES, cli, scenario_table, solved


def test_given_scenarios(tmp_path):
    fresh = windy().replace(scenarios=scenario_table({f"s{k}": [0.1 * k, 0.2 * k] for k in range(4)}))
    figures = stochcgen.evaluate(solved(windy()), tmp_path, scenarios=fresh, tail_share=0.5, workers=1)
    costs = [2000, 1700, 1400, 1200]  # the unit stays on, so it never gives less than 50 MW
    assert stochcgen.verify(tmp_path)
    assert (figures["expected_cost"], figures["cvar"]) == pytest.approx((np.mean(costs), 1850))
    assert (figures["basis"], figures["expected_cost_interval"]) == ("conditional", None)


@pytest.mark.parametrize(
    ("name", "other", "coupling", "figures"),
    [
        ("evaluate-gas-price", "", "joint", (13_000, 16_000)),
        ("evaluate-shed", "outage", "joint", (50_000, 60_000)),
        ("evaluate-shed", "outage", "group-caps", (50_000, 60_000)),
    ],
)
def test_gas_is_priced_and_replaced_as_solve_would(tmp_path, name, other, coupling, figures):
    plan = solved(CASES / name / ("case" if other else ""), coupling=coupling)
    found = stochcgen.evaluate(plan, tmp_path, scenarios=CASES / name / other)
    assert stochcgen.verify(tmp_path)
    assert (found["expected_cost"], found["cvar"]) == pytest.approx(figures, rel=1e-5)


def test_forced_output_without_gas_is_priced_as_unserved(tmp_path):
    case = stochcgen.load_case(CASES / "evaluate-shed/case").edit("units", "gas", committable=True, p_min_mw=50)
    figures = stochcgen.evaluate(solved(case), tmp_path, scenarios=CASES / "evaluate-shed/outage")
    assert stochcgen.verify(tmp_path)
    assert (figures["expected_cost"], figures["shed_gas"]["chance"]) == pytest.approx(
        (50 * 10_000 + 200 * 200, 1), rel=1e-5
    )


def test_other_steps_are_refused_and_a_weighted_set_is_no_sample():
    plan, other = solved(CASES / "evaluate-other-step/case"), stochcgen.load_case(CASES / "evaluate-other-step/other")
    with pytest.raises(stochcgen.InputError, match="but the plan has"):
        stochcgen.evaluate(plan, scenarios=other)
    figures = stochcgen.evaluate(plan, scenarios=other.with_settings(step_hours=plan.case.settings.step_hours))
    assert (figures["expected_cost_interval"], figures["cvar_interval"]) == (None, None)


def test_plans_are_compared_draw_by_draw(tmp_path, capsys):
    case = windy(variable_cost=50).with_settings(power={"wind_reserve_share": 0})
    calm = scenario_table({"calm": [0.2, 0], "gale": [0.2, 1]}, [0.6, 0.4])
    case.replace(profiles=case.profiles.assign(wind=[0.2, 0.8]), scenarios=calm).save(tmp_path / "case")
    out = tmp_path / "out"
    assert cli("compare", tmp_path / "case", "--out", out, "--evaluate", 12, "--std", 0.1) == 0
    assert "On 12 fresh draws, two-stage planning saves" in capsys.readouterr().out
    assert "On 12 fresh draws" in stochcgen.report(out).read_text()
    plans = out / "two-stage", out / "deterministic-plan"
    assert cli("evaluate", *plans, "--count", 12, "--std", 0.1, "--out", tmp_path / "again") == 0
    (difference,) = json.loads((tmp_path / "again/evaluation.json").read_text())["differences"]
    assert difference == stochcgen.Comparison(out).evaluation["differences"][0]
    lacking_mw = 100 - 100 * stochcgen.load_result(tmp_path / "again").case.scenarios["wind"].to_numpy()[1::2]
    more = case.units["variable_cost"].max() * lacking_mw - 50 * np.maximum(lacking_mw, 50)
    assert difference["cost"] == pytest.approx(more.mean())
    assert difference["interval"][0] < more.mean() < difference["interval"][1]


def test_outages_are_drawn(tiny_result, tmp_path):
    figures = stochcgen.evaluate(tiny_result, tmp_path, count=2, outages=[f"{tiny_result.case.terminals.index[0]}:1"])
    assert stochcgen.verify(tmp_path)
    assert figures["expected_cost"] > tiny_result.expected_cost
    assert stochcgen.load_result(tmp_path)["terminals"].query("step == 2")["mw"].max() < 0.01


def test_a_refusal_to_resume_says_if_an_earlier_release_drew_the_scenarios(tmp_path):
    plan = solved(windy())
    stochcgen.evaluate(plan, tmp_path, scenarios=plan.case)
    with pytest.raises(stochcgen.InputError, match=r"its scenarios have changed\. Use another folder$"):
        stochcgen.evaluate(plan, tmp_path, count=2, error_model=stochcgen.ErrorModel(), resume=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    del summary["identity"]["defaults"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(stochcgen.InputError, match="an earlier release began it"):
        stochcgen.evaluate(plan, tmp_path, count=2, error_model=stochcgen.ErrorModel(), resume=True)


def test_chances_have_clopper_pearson_intervals_and_lost_hours_end_with_the_horizon():
    lost = {"unserved_power_mwh": [5] * 2 + [0] * 8, "loss_of_load_h": [4] * 2 + [0] * 8}
    totals = pd.DataFrame({"probability": 0.1, "cost": range(10), "shed_mwh": 0, "unserved_gas_mwh": 0} | lost)
    tails = Tails(pd.DataFrame(), dict.fromkeys(["cost", *FIGURES.values()], 90), horizon_h=4)
    figures = statistics(Judgement(totals, tails), 0.15)
    assert figures["unserved_power"]["interval"] == pytest.approx([0.0252, 0.5561], abs=1e-4)
    assert figures["cvar"] == pytest.approx((9 * 0.1 + 8 * 0.05) / 0.15)
    assert figures["lolh_interval"] == [0, 4]
