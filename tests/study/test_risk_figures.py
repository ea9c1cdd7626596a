"""Studies judge a plan on its own distribution, and give no figure that they cannot know."""

import json

import numpy as np
import pytest

import stochcgen
from stochcgen import ErrorModel
from stochcgen.case.outages import share_profile
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.study.variations import grid
from tests.support.cases import CASES, cli, one_bus, solved


def load(name):
    return stochcgen.load_case(CASES / name)


def test_a_case_without_a_record_is_judged_on_its_own_scenarios():
    (row,) = stochcgen.sweep(
        CASES / "evaluate-drops-risk/case", scale={"loads.mw": [1]}, evaluate=20
    ).table.itertuples()
    assert (row.eens_mwh, row.evaluated_cost) == pytest.approx((39.6, 397_994))
    assert (row.basis, np.isnan(row.eens_mwh_high)) == ("in-sample", True)


def test_a_plan_is_judged_at_the_spread_that_it_was_drawn_with(tmp_path, capsys):
    case = load("evaluate-drops-risk/wide_wind")
    in_sample = stochcgen.evaluate(solved(case), count=40)
    assert (in_sample["basis"], in_sample["expected_cost"]) == ("in-sample", pytest.approx(5757, abs=1))
    plan = solved(stochcgen.generate_scenarios(case, 2, error_model=ErrorModel(std=0.4)))
    assert cli("evaluate", plan.folder, "--count", 12, "--out", tmp_path) == 0
    assert "12 fresh draws with seed 0: w from stated errors (std 0.4, " in capsys.readouterr().out
    assert stochcgen.load_result(tmp_path).case.scenarios["w"].std() == pytest.approx(0.4, abs=0.08)
    with pytest.raises(stochcgen.InputError, match="different distributions"):
        stochcgen.evaluate([plan, solved(case)])


def test_rates_that_were_not_drawn_give_no_figures_and_a_sweep_draws_them(tmp_path, capsys):
    assert cli("solve", CASES / "outage-rate-ignored/case", "--out", tmp_path / "plan") == 0
    assert "stochcgen evaluate" in capsys.readouterr().out
    assert stochcgen.load_result(tmp_path / "plan").summary["eens_mwh"] is None
    table = stochcgen.sweep(CASES / "outage-rate-ignored/case", set={"units.outage_rate": [0, 0.2, 0.5]}).table
    assert table["eens_mwh"][0] == 0
    assert (table["eens_mwh_low"][1:] < [40, 100]).all()
    assert (table["eens_mwh_high"][1:] > [40, 100]).all()
    assert (table["eens_mwh_high"] - table["eens_mwh_low"]).max() < 45


def test_a_deterministic_plan_does_not_hide_the_load_that_listed_outages_lose():
    outage = {"scenario": "forecast", "table": "units", "name": "steam", "from_step": 1, "to_step": 2}
    case = one_bus([100] * 3, [{"name": "steam", "p_max_mw": 200}], outages=[outage])
    plan = solved(case, mode="deterministic")
    assert plan.summary["eens_mwh"] is None
    assert "outages.csv" in plan.summary["adequacy_unknown_because"]
    assert stochcgen.evaluate(plan, workers=1)["eens_mwh"] == pytest.approx(200)


def test_only_independent_draws_have_an_interval():
    case, tree = load("false-intervals/case"), load("false-intervals/tree")
    assert [solved(unrecorded).summary["eens_mwh_interval"] for unrecorded in (case, tree)] == [None, None]
    assert solved(stochcgen.generate_scenarios(tree, branching={2: 2, 3: 2})).summary["eens_mwh_interval"] is None
    fan = stochcgen.generate_scenarios(case, 20, seed=1)
    low, high = solved(fan).summary["eens_mwh_interval"]
    assert low <= 2 <= high
    assert solved(fan, mode="deterministic").summary["eens_mwh"] is None


def test_the_points_of_a_sweep_differ_only_by_what_was_changed():
    changes = {"units.spare.outage_rate": [0, 0.01]}
    first, second = stochcgen.sweep(CASES / "sweep-draws-differ/case", set=changes, evaluate=20).table["eens_mwh"]
    assert 0 < first <= second <= first + 4


def test_a_rate_holds_where_a_step_is_as_long_as_a_repair():
    drawn = stochcgen.generate_scenarios(load("outage-rate-capped/case"), 1000)
    assert 1 - scenarios_of(drawn).profile_values.mean() == pytest.approx(0.6, abs=0.02)


def test_a_blank_setting_is_scaled_from_what_it_comes_to():
    case = load("sweep-scales-blank/case")
    speeds = [point.sound_speed_m_per_s for _, point in grid(case, {"gas.sound_speed_m_per_s": [1, 1.1]}, {})]
    assert speeds == pytest.approx([case.sound_speed_m_per_s, 1.1 * case.sound_speed_m_per_s])
    assert speeds[0] > 300
    with pytest.raises(stochcgen.InputError, match="nothing to scale"):
        grid(case, {"gas.segment_km": [2]}, {})


def test_one_scenario_can_be_named_and_another_case_needs_no_further_option():
    units = [{"name": "plant", "p_max_mw": 100, "variable_cost": 10}]
    plan = solved(one_bus([60, 80], units))
    trip = {"scenario": "forecast", "table": "units", "name": "plant", "from_step": 2, "to_step": 2}
    tripped = plan.case.replace(outages=[trip])
    for option, basis in (("scenarios", "conditional"), ("case", "in-sample")):
        figures = stochcgen.evaluate(plan, **{option: tripped})
        assert (figures["scenarios"], figures["basis"]) == (1, basis)
        assert (figures["eens_mwh"], figures["lolh"]) == pytest.approx((80, 1))
    assert "energy not served 80 MWh" in repr(figures)
    assert json.loads(json.dumps(figures)) == figures


def test_another_case_keeps_the_risk_of_the_plan():
    case = load("evaluate-drops-risk/case")
    larger = case.replace(scenarios=None).edit("units", "u", p_max_mw=120)
    assert stochcgen.evaluate(solved(case), case=larger)["eens_mwh"] == pytest.approx(0.4 * 2 * (150 - 120.5))


def test_lost_load_agrees_with_the_convolution_of_an_outage_table(tmp_path):
    sizes_mw, rates = [20, 30, 50, 80, 100] * 4, np.repeat([0.04, 0.08, 0.12, 0.16], 5)
    load_mw = np.array([905, 965, 1025])
    units = [
        {"name": f"u{k}", "p_max_mw": mw, "variable_cost": 10 + k, "outage_rate": rate, "repair_h": 2}
        for k, (mw, rate) in enumerate(zip(sizes_mw, rates, strict=True))
    ]
    chance_of_capacity = np.ones(1)  # by MW available
    for mw, rate in zip(sizes_mw, rates, strict=True):
        chance_of_capacity = np.convolve(chance_of_capacity, np.r_[rate, np.zeros(mw - 1), 1 - rate])
    short_mw = np.maximum(load_mw[:, None] - np.arange(len(chance_of_capacity)), 0)
    truth = {"eens_mwh": (short_mw @ chance_of_capacity).sum(), "lolh": ((short_mw > 0) @ chance_of_capacity).sum()}

    case = one_bus(load_mw.tolist(), units)
    figures = stochcgen.evaluate(solved(case), tmp_path, count=30)
    assert stochcgen.verify(tmp_path)

    def short_in(drawn):
        shares = scenarios_of(drawn).outcome
        available_mw = sum(unit["p_max_mw"] * shares[share_profile("units", unit["name"])] for unit in units)
        return np.maximum(load_mw - available_mw, 0)

    judged, many = short_in(stochcgen.load_result(tmp_path).case), short_in(stochcgen.generate_scenarios(case, 3000))
    for key, of_draws in (("eens_mwh", lambda mw: mw.sum(axis=1)), ("lolh", lambda mw: (mw > 0).sum(axis=1))):
        assert figures[key] == pytest.approx(of_draws(judged).mean())
        assert figures[f"{key}_interval"][0] < truth[key] < figures[f"{key}_interval"][1]
        assert of_draws(many).mean() == pytest.approx(truth[key], rel=0.06)


def test_the_tuned_baseline_is_the_best_reserve_and_lost_load_is_paired(tmp_path, capsys):
    """Blocks of 20 MW are started ahead, for 100 each. Whatever they and the wind leave uncovered is lost."""
    blocks = [
        {"name": f"b{k}", "committable": True, "p_max_mw": 20, "startup_costs": 100 + k, "initial_h": -1}
        for k in range(5)
    ]
    case = one_bus(
        [100],
        blocks,
        {"power": {"unserved_cost": 50, "wind_reserve_share": 0}},
        profiles={"step": [1], "demand": 100, "wind": 0.6},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"}],
    )
    stochcgen.generate_scenarios(case, 10, error_model=ErrorModel(std=0.2)).save(tmp_path / "case")
    assert cli("compare", tmp_path / "case", "--out", tmp_path / "out", "--evaluate", 12, "--tune-reserve", 10) == 0
    assert "Against that plan, two-stage planning saves" in capsys.readouterr().out
    figures = stochcgen.Comparison(tmp_path / "out").evaluation

    def wind_mw(folder):
        return 100 * stochcgen.load_result(folder).case.scenarios["wind"].to_numpy()

    def lost_mw(started, wind):
        return np.maximum(100 - 20 * started - wind, 0)

    def started_by(plan):
        return stochcgen.load_result(plan["result"])["units"].groupby("name")["on"].first().sum()

    tuning, fresh = wind_mw(next(tmp_path.glob("out/reserves/plan-*"))), wind_mw(tmp_path / "out/evaluation")
    assert not set(tuning) & set(fresh)
    costs = {n: 100 * n + n * (n - 1) / 2 + 50 * lost_mw(n, tuning).mean() for n in range(2, 6)}
    stochastic, untuned, tuned = map(started_by, figures["plans"])
    assert (untuned, tuned) == (2, min(costs, key=costs.get))
    more_lost = (lost_mw(untuned, fresh) - lost_mw(stochastic, fresh)).mean()
    low, high = figures["differences"][0]["eens_mwh_interval"]
    assert low < figures["differences"][0]["eens_mwh"] == pytest.approx(more_lost)
    assert high > more_lost > 0
