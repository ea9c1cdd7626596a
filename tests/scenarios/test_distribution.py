"""The record of a drawn case, the streams of random numbers, and the chain of outages."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen import ErrorModel
from stochcgen.case.outages import share_profile
from stochcgen.scenarios.generate import branch_counts
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.provenance import are_independent_draws, rates_were_drawn, standing_outages
from stochcgen.scenarios.sampler import Sampler
from tests.scenarios.test_scenarios import farms, history
from tests.support.cases import one_bus


def drawn(case, count, seed=0, **options):
    return Sampler(case, **options).draw(case, branch_counts(case.steps, count), seed).outcome


def failing(steps=4, step_hours=1.0, **rates):
    units = [{"name": name, "p_max_mw": 100, "outage_rate": rate} for name, rate in rates.items()]
    return one_bus([50] * steps, units, {"step_hours": step_hours})


def cold_or_mild():
    """Demand is half as high again in 40% of its scenarios, which no model describes."""
    days = {"mild": (0.6, 1.0), "cold": (0.4, 1.5)}
    rows = [
        {"scenario": name, "probability": probability, "step": step, "demand": demand, "p": 0.5}
        for name, (probability, demand) in days.items()
        for step in (1, 2)
    ]
    return farms({"p": [0.5, 0.5]}).replace(scenarios=rows)


@pytest.mark.parametrize(("rate", "step_hours"), [(0.6, 24.0), (0.1, 4.0)])
def test_the_chain_has_its_rate_and_its_chance_of_returning(rate, step_hours):
    is_out = drawn(failing(14, step_hours, old=rate), 4000)[share_profile("units", "old")] == 0
    mixing = 1 - math.exp(-step_hours / (24 * (1 - rate)))
    assert is_out.mean(axis=0) == pytest.approx([rate] * 14, abs=0.025)
    assert (~is_out[:, 1:])[is_out[:, :-1]].mean() == pytest.approx((1 - rate) * mixing, abs=0.015)


@settings(max_examples=8)
@given(st.floats(0.01, 0.5), st.integers(0, 2**40))
def test_a_component_is_drawn_alike_whatever_the_others_and_the_count(rate, seed):
    big = share_profile("units", "big")
    alone = drawn(failing(spare=0, big=0.3), 20, seed)[big]
    assert (drawn(failing(spare=rate, big=0.3), 30, seed)[big][:20] == alone).all()
    assert (drawn(failing(big=0.3 + rate), 20, seed)[big] <= alone).all()


def test_a_record_outlives_its_history_and_a_reduction(tmp_path):
    history(500).to_csv(tmp_path / "history.csv", index=False)
    made = stochcgen.generate_scenarios(farms({"p": [0.6, 0.2], "q": [0.6] * 2}), 9, history=tmp_path / "history.csv")
    stochcgen.reduce_scenarios(made, 3)[0].save(tmp_path / "case")
    (tmp_path / "history.csv").unlink()
    reduced = stochcgen.load_case(tmp_path / "case")
    assert (are_independent_draws(made), are_independent_draws(reduced)) == (True, False)
    assert stochcgen.generate_scenarios(reduced, 9).scenarios.equals(made.scenarios)


def test_an_option_replaces_only_what_it_names():
    wide = stochcgen.generate_scenarios(farms({"p": [0.5]}), 2, error_model=ErrorModel(std=0.4))
    paths = drawn(wide, 3000, error_model=ErrorModel(load_std=0.1))
    assert (paths["p"].std(), paths["demand"].std()) == pytest.approx((0.4, 0.1), rel=0.05)
    paths = drawn(cold_or_mild(), 3000, error_model=ErrorModel(std=0.2))
    assert (paths["p"].std(), (paths["demand"] == 1.5).mean()) == pytest.approx((0.2, 0.4), rel=0.06)
    assert drawn(cold_or_mild(), 50, error_model=ErrorModel(load_std=0.1))["p"].std() == 0


def test_scenarios_that_were_resampled_stay_in_the_record():
    few = stochcgen.generate_scenarios(cold_or_mild(), 1)
    assert (drawn(few, 3000)["demand"] == 1.5).mean() == pytest.approx(0.4, abs=0.03)


def test_a_tree_resamples_only_among_scenarios_with_the_same_past():
    paths = {"a": [1, 2], "b": [1, 3], "c": [4, 5]}
    rows = [{"scenario": s, "probability": 1 / 3, "step": t + 1, "demand": paths[s][t]} for s in paths for t in (0, 1)]
    tree = stochcgen.generate_scenarios(failing(2, only=0).replace(scenarios=rows), branching={1: 10, 2: 5})
    assert {tuple(path) for path in scenarios_of(tree).outcome["demand"].tolist()} == {(1, 2), (1, 3), (4, 5)}


def test_maintenance_is_kept_and_an_outage_that_all_share_by_chance_is_not():
    maintenance = {"scenario": "forecast", "table": "units", "name": "b", "from_step": 2, "to_step": 2}
    once = stochcgen.generate_scenarios(failing(a=0.99, b=0.3).replace(outages=[maintenance]), 1)
    assert "a" in once.outages.index
    assert standing_outages(once) == [("units", "b", 2, 2, 0)]
    again = scenarios_of(stochcgen.generate_scenarios(once.edit("units", "a", outage_rate=0.1), 500)).outcome
    assert again[share_profile("units", "a")].mean() == pytest.approx(0.9, abs=0.04)
    assert again[share_profile("units", "b")].mean(axis=0) == pytest.approx([0.7, 0, 0.7, 0.7], abs=0.06)


def test_an_outage_without_a_rate_stays_with_its_scenario():
    trip = {"scenario": "cold", "table": "units", "name": "plant", "from_step": 2, "to_step": 2}
    case = cold_or_mild().replace(units=failing(plant=0).units, outages=[trip])
    paths = drawn(case, 40)
    assert ((paths[share_profile("units", "plant")][:, 1] == 0) == (paths["demand"][:, 1] == 1.5)).all()


def test_edits_after_the_draw_are_noticed(tmp_path):
    made = stochcgen.generate_scenarios(failing(a=0.3), 10)
    assert rates_were_drawn(made)
    for edited in (made.edit("units", "a", outage_rate=0.5), made.replace(outages=None)):
        assert (rates_were_drawn(edited), are_independent_draws(edited)) == (False, False)
    stochcgen.generate_scenarios(farms({"p": [0.5]}), 2).save(tmp_path / "case")
    assert are_independent_draws(stochcgen.load_case(tmp_path / "case"))
    (tmp_path / "case/scenarios.csv").write_text("scenario,probability,step,p\ns1,0.5,1,0\ns2,0.5,1,1\n")
    edited = stochcgen.load_case(tmp_path / "case")
    assert (edited.drawn, edited.warnings[-1].file) == (None, "drawn.json")
    record = json.loads((tmp_path / "case/drawn.json").read_text())
    (tmp_path / "case/drawn.json").write_text(json.dumps(record | {"independent": "perhaps"}))
    with pytest.raises(stochcgen.InputError, match=r"drawn\.json, column independent"):
        stochcgen.load_case(tmp_path / "case")


@pytest.mark.parametrize(("name", "is_fan"), [("gb", False), ("gb-winter", True), ("island", True)])
def test_the_bundled_cases_have_records(name, is_fan):
    case = stochcgen.load_case(name)
    assert (rates_were_drawn(case), are_independent_draws(case)) == (True, is_fan)
    assert set(Sampler(case).profiles) == set(case.scenarios.columns[3:])
    assert Sampler(case).pool is None
