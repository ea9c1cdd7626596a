"""Adequacy, stress tests, the value of coordination, and sweeps."""

import json
import shutil

import numpy as np
import pytest
from filelock import FileLock

import stochcgen
from stochcgen.base.locks import LOCK
from tests.power.model.test_columns import windy
from tests.results.test_bottlenecks import TURBINE, nodes
from tests.support.cases import cli, one_bus, scenario_table, solved


def short(**settings):
    """The turbine could give 300 MW. Homes leave it gas for 250 MW in the mild scenario, and for 150 MW in the cold."""
    heat = {"mild": 1, "cold": 3}
    return one_bus(
        [200, 340],
        [TURBINE],
        settings | {"power": {"unserved_cost": 1000}, "gas": {"unserved_cost": 2000}},
        profiles={"step": [1, 2], "demand": [200, 340], "heat": 1},
        gas_nodes=nodes(end=(40, 70, 50)),
        terminals=[{"name": "beach", "node": "end", "max_mw": 600, "price": 20}],
        gas_loads=[{"name": "homes", "node": "end", "mw": 100, "profile": "heat"}],
        scenarios=[{"scenario": s, "probability": 0.5, "step": t, "heat": h} for s, h in heat.items() for t in (1, 2)],
    )


def figures(summary):
    return [summary[key] for key in ("lolh", "eens_mwh", "eens_for_lack_of_gas_mwh", "unserved_gas_mwh")]


SHORT = [(1 + 2) / 2, (90 + 50 + 190) / 2, (50 + 50 + 150) / 2, 0]  # 40 MWh would be lost with any amount of gas


def test_adequacy_by_arithmetic(tmp_path, capsys):
    short().save(tmp_path / "case")
    assert cli("solve", tmp_path / "case", "--out", tmp_path / "plan", "--gap", 0) == 0
    assert "terminal beach" in capsys.readouterr().out.partition("ottleneck")[2]
    plan = stochcgen.load_result(tmp_path / "plan")
    assert stochcgen.verify(plan)
    assert figures(plan.summary) == pytest.approx(SHORT, abs=0.1)
    assert plan.summary["eens_mwh_interval"] is None  # nothing says that its two scenarios were drawn
    exact = stochcgen.evaluate(plan, scenarios=short(), exact=True)
    assert figures(exact) == pytest.approx(SHORT, abs=0.1)
    assert (exact["expected_cost_interval"], exact["lolh_interval"], exact["warnings"]) == (None, None, [])


def test_a_simulation_counts_what_was_lost():
    case = one_bus([80, 120, 130, 90], [{"name": "g", "p_max_mw": 100, "variable_cost": 10}])
    result = stochcgen.simulate(case, window=2, advance=2)
    assert stochcgen.verify(result)
    assert figures(result.summary) == pytest.approx([2, 50, 0, 0])


def test_evaluate_says_what_it_leaves_out_and_can_take_a_whole_case(tmp_path, capsys):
    plan, colder = solved(windy()), windy().edit("loads", "town", mw=2)
    colder.save(tmp_path / "colder")
    assert cli("evaluate", plan.folder, "--scenarios", tmp_path / "colder", "--out", tmp_path / "a") == 0
    assert "--case" in capsys.readouterr().err
    assert "loads.csv" in json.loads((tmp_path / "a/evaluation.json").read_text())["warnings"][0]
    stressed = stochcgen.evaluate(plan, tmp_path / "b", case=colder, scenarios=colder)
    assert stochcgen.verify(tmp_path / "b")
    assert stressed["warnings"] == []
    assert stressed["expected_cost"] == pytest.approx(solved(colder).expected_cost)
    with pytest.raises(stochcgen.InputError, match="units"):
        stochcgen.evaluate(plan, case=short())


def test_an_evaluation_resumes_and_the_tail_share_has_one_meaning(tmp_path):
    fresh = windy().replace(scenarios=scenario_table({f"s{k}": [0.1 * k, 0.2 * k] for k in range(4)}))
    plan = solved(windy())
    assert stochcgen.evaluate(plan, tmp_path, scenarios=fresh, tail_share=0.25)["cvar"] == pytest.approx(2000)
    written = (tmp_path / "summary.json").stat().st_mtime_ns
    with pytest.raises(stochcgen.InputError, match="--resume"):
        stochcgen.evaluate(plan, tmp_path, scenarios=fresh)
    resumed = stochcgen.evaluate(plan, tmp_path, scenarios=fresh, tail_share=0.5, resume=True)
    assert resumed["cvar"] == pytest.approx(1850)
    assert (tmp_path / "summary.json").stat().st_mtime_ns == written
    assert solved(fresh, risk_weight=1, tail_share=0.25).summary["risk_adjusted_cost"] == pytest.approx(2000)


def test_the_value_of_coordination(tmp_path, capsys):
    """Gas for 50 MW can be had. A plan that takes gas for granted leaves the slow coal unit off, and loses 50 MW."""
    coal = {"name": "coal", "technology": "coal", "p_min_mw": 20, "p_max_mw": 100, "variable_cost": 60}
    one_bus(
        [100],
        [TURBINE, coal | {"startup_costs": "0", "initial_h": -99}],
        {"power": {"unserved_cost": 1000}},
        gas_nodes=nodes(end=(40, 70, 50)),
        terminals=[{"name": "beach", "node": "end", "max_mw": 100, "price": 20}],
    ).save(tmp_path / "case")
    assert cli("compare", tmp_path / "case", "--out", tmp_path / "out", "--couplings", "--gap", 0) == 0
    assert "value of coordination" in capsys.readouterr().out.lower()
    comparison = stochcgen.Comparison(tmp_path / "out")
    assert all(stochcgen.verify(comparison[name]) for name in ("none", "joint"))
    assert [comparison[name].expected_cost for name in ("none", "joint")] == pytest.approx([52_000, 5000], rel=1e-4)
    assert comparison.differences["value_of_coordination"]["cost_interval"] == pytest.approx([47_000] * 2, rel=1e-4)


def test_a_sweep_gives_one_table_and_resumes(tmp_path, capsys):
    short().save(tmp_path / "case")
    out, changes = tmp_path / "out", ("--scale", "loads.mw=0.5,1", "--set", "terminals.beach.max_mw=600,2000")
    command = "sweep", tmp_path / "case", "--out", out, "--gap", 0
    assert cli(*command, *changes) == 0
    made = stochcgen.Sweep(out)
    assert all(map(stochcgen.verify, made.plans))
    assert made.table[["loads.mw", "terminals.beach.max_mw"]].to_numpy().tolist() == [
        [factor, mw] for factor in (0.5, 1) for mw in (600, 2000)
    ]
    assert made.table["eens_mwh"].tolist() == pytest.approx([10, 0, 165, 40], abs=0.1)
    assert made.table["bottleneck"][2] == "terminals.beach.max_mw"
    written = (made[0].folder / "summary.json").stat().st_mtime_ns
    shutil.rmtree(made[3].folder)
    assert (cli(*command, *changes), cli(*command, "--scale", "loads.mw=2", "--resume")) == (2, 2)
    with FileLock(out / LOCK):
        assert cli(*command, *changes, "--overwrite") == 2
    assert cli(*command, *changes, "--resume") == 0
    assert (made[0].folder / "summary.json").stat().st_mtime_ns == written
    assert stochcgen.verify(made[3])
    assert cli("sweep", tmp_path / "case", "--out", tmp_path / "typo", "--scale", "loads.mww=1") == 2
    assert "'mw'" in capsys.readouterr().err.splitlines()[-1]


def test_labelled_cases_share_their_draws():
    made = stochcgen.sweep(
        {"as it is": windy(), "dearer": windy(variable_cost=20)}, evaluate=6, gap=0, error_model=stochcgen.ErrorModel()
    )
    assert stochcgen.verify(made["dearer"])
    draws = [stochcgen.load_result(made.folder / "evaluations" / k).case.scenarios["wind"] for k in "12"]
    assert np.ptp(draws[0]) > 0
    assert draws[0].equals(draws[1])
    assert made.table["evaluated_cost"][1] == pytest.approx(2 * made.table["evaluated_cost"][0])


def test_a_sweep_with_no_work_for_actors_starts_none(monkeypatch):
    monkeypatch.delattr("stochcgen.run.pools.started_pool")
    case = one_bus([40, 60], [{"name": "only", "p_max_mw": 200, "variable_cost": 10, "fuel_price": 0}])
    made = stochcgen.sweep(case, scale={"loads.mw": [1, 2]}, gap=0)
    assert all(map(stochcgen.verify, made.plans))
    assert made.table["expected_cost"].tolist() == pytest.approx([1000, 2000])
