import json
import logging
import math
import os
import re
import signal

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen import InputError
from stochcgen.base.errors import Interrupted
from stochcgen.parallel.store import Store
from tests.support.cases import CASES, ROOT, cli, link, one_bus, series, solved

PRICE, UNSERVED_POWER, UNSERVED_GAS = 20, 10_000, 20_000
COAL = {"name": "coal", "p_max_mw": 100, "fuel_price": 30}
CCGT = {"name": "ccgt", "p_max_mw": 100, "gas_node": "town", "efficiency_max": 0.5}
BEACH = {"name": "beach", "node": "beach", "max_mw": 10_000, "price": PRICE}


def screened(plan, out=None, **options):
    study = stochcgen.contingencies(plan, out, **{"workers": 1} | options)
    for aftermath in study.plans:
        verdict = stochcgen.verify(aftermath)
        assert verdict, str(verdict)
    return study


def row_of(study, name):
    return study.table.set_index("name").loc[name]


def one_node(units, homes_mw=100, step_hours=1.0, **tables):
    """A load of 50 MW, and a gas network without pipes, for three steps."""
    defaults = {
        "gas_nodes": [{"name": "town", "p_min_bar": 40, "p_max_bar": 70}],
        "terminals": [BEACH | {"node": "town"}],
        "gas_loads": [{"name": "homes", "node": "town", "mw": homes_mw}],
    }
    return one_bus([50] * 3, units, {"step_hours": step_hours}, **defaults | tables)


def cavern(level_mwh, **more):
    sizes = {"capacity_mwh": 10_000, "initial_mwh": level_mwh, "inject_max_mw": 0, "withdraw_max_mw": 1000}
    return [{"name": "cavern", "node": "town", **sizes, **more}]


@pytest.fixture(scope="module")
def pipeline():
    """A town that takes 2,000 MW through one wide pipe, and a village that takes 100 MW through its own."""
    nodes = {"beach": 60, "town": 60, "village": 60}
    case = one_bus(
        [50] * 3,
        [COAL],
        gas_nodes=[{"name": name, "p_min_bar": 40, "p_max_bar": 60, "initial_bar": bar} for name, bar in nodes.items()],
        pipes=[
            link("trunk", "beach", "town", length_km=50, diameter_m=1.0, friction=1e-4),
            link("<b>spur", "town", "village", length_km=1, diameter_m=0.5, friction=1e-4),
        ],
        terminals=[BEACH],
        gas_loads=[{"name": "homes", "node": "town", "mw": 2000}, {"name": "farms", "node": "village", "mw": 100}],
    )
    return solved(case)


@pytest.fixture(scope="module")
def pipeline_study(pipeline, tmp_path_factory):
    return screened(pipeline, tmp_path_factory.mktemp("pipeline") / "study", at=2, hours=8)


def test_the_survival_time_is_the_linepack_over_the_demand(pipeline, pipeline_study):
    (bar, *_) = series(pipeline, "gas_nodes", "bar", "town")
    volume_m3 = math.pi / 4 * (50_000 * 1.0**2 + 1000 * 0.5**2)
    linepack_mwh = volume_m3 * (bar - 40) * 1e5 / 350**2 * 50 / 3600
    unserved_mwh = 8 * 2100 - linepack_mwh
    row = row_of(pipeline_study, "beach")
    assert row["survival_h"] == linepack_mwh // 2100 == 4
    assert row["linepack_drawn_mwh"] == pytest.approx(linepack_mwh, rel=0.01)
    assert row["unserved_gas_mwh"] == pytest.approx(unserved_mwh, rel=0.01)
    cost = UNSERVED_GAS * unserved_mwh + 2 * PRICE * linepack_mwh - PRICE * 8 * 2100
    assert row["extra_cost"] == pytest.approx(cost, rel=0.01)
    assert (row["eens_mwh"], row["status"]) == (0, "gas_shortfall")


def test_a_pipe_that_is_out_keeps_its_gas_and_the_worst_comes_first(pipeline_study):
    table = pipeline_study.table
    assert table["name"].tolist() == ["trunk", "<b>spur", "beach"]
    assert table["survival_h"].tolist() == [0, 0, 4]
    assert table["unserved_gas_mwh"][1] == pytest.approx(8 * 100, abs=1)


@settings(max_examples=3)
@given(st.integers(0, 9), st.floats(0.1, 0.9), st.sampled_from([0.5, 1.0, 2.0]), st.integers(1, 3))
def test_a_store_lasts_longer_than_the_cheapest_way_keeps_the_lights_on(steps, part, step_hours, at):
    """The homes and the plant each burn 100 MW. Lost load is the cheaper, so the cheapest way cuts it first."""
    level_mwh = (steps + part) * 200 * step_hours
    plan = solved(one_node([CCGT], step_hours=step_hours, gas_storage=cavern(level_mwh)))
    hours = 8 * step_hours
    row = row_of(screened(plan, at=at, hours=hours, only="terminals"), "beach")
    assert row["survival_h"] == min(steps, 8) * step_hours
    for_homes_mwh = min(level_mwh, 100 * hours)
    assert row["unserved_gas_mwh"] == pytest.approx(100 * hours - for_homes_mwh, abs=0.1)
    assert row["eens_mwh"] == pytest.approx(max(50 * hours - (level_mwh - for_homes_mwh) / 2, 0), abs=0.1)


def test_load_that_is_cheaper_to_lose_than_to_serve_need_not_be_lost():
    spare = {"name": "spare", "p_max_mw": 100, "committable": True, "initial_h": -5, "startup_costs": "1e7"}
    row = row_of(screened(solved(one_bus([50] * 3, [COAL, spare])), at=2, hours=4, only="units.coal"), "coal")
    assert row["survival_h"] == 4
    assert row["eens_mwh"] == pytest.approx(200)
    assert row["extra_cost"] == pytest.approx(200 * (UNSERVED_POWER - 30))


def test_no_demand_is_cut_so_as_to_drain_the_pipes():
    """A bar in the trunk holds 8,700 MWh, and is worth about 3 MW to the village. Nothing that fails touches gas."""
    spare = {"name": "spare", "p_max_mw": 100, "committable": True, "initial_h": -5, "startup_costs": "1e7"}
    case = one_bus(
        [50] * 3,
        [COAL, spare],
        gas_nodes=[{"name": name, "p_min_bar": 40, "p_max_bar": 70} for name in ("beach", "town", "village")],
        pipes=[
            link("trunk", "beach", "town", length_km=170, diameter_m=2.4, friction=0.01),
            link("spur", "town", "village", length_km=3, diameter_m=0.075, friction=0.01),
        ],
        terminals=[BEACH | {"max_mw": 40_000}],
        gas_loads=[{"name": "homes", "node": "town", "mw": 30_000}, {"name": "inn", "node": "village", "mw": 135}],
    )
    row = row_of(screened(solved(case), at=2, hours=4, only="units.coal"), "coal")
    assert (row["survival_h"], row["unserved_gas_mwh"]) == (4, 0)


def test_what_the_reference_cuts_too_does_not_end_the_survival():
    """The load is 10 MW more than the plant can give. The store then covers its 80 MW of gas for 3 hours."""
    plan = solved(one_node([CCGT | {"p_max_mw": 40}], homes_mw=0, gas_storage=cavern(260)))
    study = screened(plan, at=1, hours=5, only=["terminals", "gas_storage"])
    assert row_of(study, "beach")["survival_h"] == 3
    assert row_of(study, "beach")["eens_mwh"] == pytest.approx(5 * 40 - 260 / 2, abs=0.01)
    assert row_of(study, "cavern")[["survival_h", "extra_cost"]].tolist() == [5, 0]


def test_a_stock_falls_as_it_does_in_the_plan_and_beyond_that_is_the_last_supply():
    """The store may give 30 MWh in 3 hours, so 60 in 6. The dear terminal gives 360, and the store the other 180."""
    terminals = [BEACH | {"node": "town"}, {"name": "dear", "node": "town", "max_mw": 60, "price": 50}]
    plan = solved(one_node([COAL], terminals=terminals, gas_storage=cavern(1000, final_mwh=970)))
    study = screened(plan, at=3, hours=6, only="terminals")
    assert row_of(study, "beach")["extra_cost"] == pytest.approx(360 * 50 + 180 * 2 * 50 - 540 * PRICE, rel=1e-4)
    assert row_of(study, "dear")["extra_cost"] == 0


def test_the_scenario_repeats_with_its_earlier_outages_and_without_its_budgets():
    units = [COAL, COAL | {"name": "oil", "fuel_price": 50}, COAL | {"name": "diesel", "fuel_price": 90}]
    demands = {"mild": [10, 10, 10], "cold": [10, 20, 30]}
    case = one_bus(
        [10] * 3,
        units,
        scenarios=[
            {"scenario": name, "probability": 0.5, "step": step, "demand": mw}
            for name, path in demands.items()
            for step, mw in enumerate(path, 1)
        ],
        outages=[
            {"scenario": "cold", "table": "units", "name": "oil", "from_step": 1, "to_step": 2},
            {"scenario": "cold", "table": "units", "name": "diesel", "from_step": 2, "to_step": 3},
        ],
        constraints=[{"name": "permit", "max": 1, "window_h": 3}],
        constraint_terms=[{"constraint": "permit", "quantity": "units.mw", "name": "diesel"}],
    )
    plan = solved(case, mode="perfect")
    dearest = screened(plan, at=2, hours=4, only="units.coal")
    assert series(dearest.aftermath(), "units", "mw", "diesel", "units.coal") == pytest.approx([20, 0, 0, 0])
    assert series(dearest.aftermath(), "units", "mw", "oil", "units.coal") == pytest.approx([0, 30, 10, 20])
    both = screened(plan, at=2, hours=4, only="units.coal", scenarios=["mild", "cold"]).table
    assert both["scenario"].tolist() == ["cold", "mild"]
    assert both["extra_cost"].tolist() == pytest.approx([20 * 60 + 60 * 20, 40 * 20])


def test_output_that_cannot_stop_and_has_no_gas_is_lost_load(capsys):
    plan = solved(one_node([CCGT | {"p_min_mw": 20}, COAL], homes_mw=0))
    study = screened(plan, at=2, hours=3, only="terminals")
    row = row_of(study, "beach")
    assert (row["survival_h"], row["eens_mwh"], row["status"]) == (0, pytest.approx(3 * 20), "gas_shortfall")
    assert "cannot be fuelled" in row["message"]
    assert cli("verify", study.folder) == 0
    assert "stopped" not in capsys.readouterr().out


def test_a_line_may_fail():
    case = one_bus(
        [50] * 3,
        [COAL | {"bus": "b"}],
        buses={"name": ["a", "b"]},
        lines=[link(name, "b", "a", capacity_mw=40, reactance_pu=0.1) for name in ("north", "south")],
    )
    row = row_of(screened(solved(case), at=2, hours=2, only="lines.north"), "north")
    assert (row["survival_h"], row["eens_mwh"]) == (0, pytest.approx(20))


def test_a_failure_that_cannot_be_solved_does_not_end_the_study(tmp_path, capsys):
    case = one_bus(
        [50] * 3,
        [COAL, COAL | {"name": "oil", "fuel_price": 50}],
        constraints=[{"name": "voltage", "min": 10}],
        constraint_terms=[{"constraint": "voltage", "quantity": "units.mw", "name": "oil"}],
    )
    plan, out = solved(case), tmp_path / "study"
    assert cli("contingencies", plan.folder, "--at", 1, "--hours", 2, "--only", "units", "--out", out) == 3
    assert "units.oil in forecast is failed" in capsys.readouterr().out
    table = pd.read_parquet(out / "contingencies.parquet")
    assert table[["name", "status"]].to_numpy().tolist() == [["coal", "converged"], ["oil", "failed"]]
    assert table["extra_cost"][0] == pytest.approx(2 * 40 * 20)
    assert [cli(command, out) for command in ("verify", "export", "report")] == [0, 0, 0]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "already exists"),
        ({"resume": True, "at": 1}, "--at has changed"),
        ({"resume": True, "only": "terminals"}, "--only has changed"),
        ({"overwrite": True, "at": 4}, "1 to 3"),
        ({"overwrite": True, "hours": 0}, "--hours must be above 0"),
        ({"overwrite": True, "only": "pipe"}, "did you mean 'pipes'"),
        ({"overwrite": True, "only": "pipes.trank"}, "did you mean 'trunk'"),
        ({"overwrite": True, "only": "valves"}, "no rows in valves.csv"),
        ({"overwrite": True, "scenarios": "cold"}, "no scenario 'cold'"),
    ],
)
def test_a_refusal_changes_nothing(pipeline, pipeline_study, changes, words):
    before = contents(pipeline_study.folder)
    with pytest.raises(InputError, match=words):
        stochcgen.contingencies(pipeline, pipeline_study.folder, **{"at": 2, "hours": 8} | changes)
    assert contents(pipeline_study.folder) == before


def test_a_resumed_study_keeps_the_failures_that_it_had_solved(pipeline, pipeline_study, tmp_path, caplog):
    def interrupt(record):
        if "(1 of 3)" in record.getMessage():
            os.kill(os.getpid(), signal.SIGTERM)
        return True

    caplog.set_level(logging.INFO, "stochcgen")
    with caplog.filtering(interrupt), pytest.raises(Interrupted, match="--resume"):
        screened(pipeline, tmp_path, at=2, hours=8)
    with pytest.raises(InputError, match="--resume goes on"):
        stochcgen.Contingencies(tmp_path)
    kept = Store(tmp_path / "aftermaths/1/checkpoint/arrays").get("task-1")["seconds"]

    table = screened(pipeline, tmp_path, at=2, hours=8, resume=True).table
    assert kept in table["seconds"].to_numpy()
    pd.testing.assert_frame_equal(table.drop(columns="seconds"), pipeline_study.table.drop(columns="seconds"))


def test_the_report_and_the_notebook_keep_names_as_text(pipeline_study):
    page = stochcgen.report(pipeline_study).read_text(encoding="utf-8")
    titles = ["Survival time", "Extra cost", "Failures in the gas network", "Pressure after", "Linepack after"]
    assert all(f"<h2>{title}" in page for title in titles)
    (charts,) = json.loads(re.search(r'id="figures">(.*?)</script>', page)[1])
    assert charts[0]["data"][0]["x"] == [0, 0, 4]
    for text in (page, pipeline_study._repr_html_()):
        assert "&lt;b&gt;spur" in text
        assert "<b>spur" not in text


def test_the_small_country_survives_the_loss_of_moffat_past_midnight():
    plan = solved(CASES / "small-country/case")
    study = screened(plan, at=17, hours=12, only="terminals.Moffat")
    assert row_of(study, "Moffat")["survival_h"] > 24 - 16
    before = plan.table("gas_nodes").query("step == 16")["bar"]
    assert study.aftermath().case.gas_nodes["initial_bar"].tolist() == pytest.approx(before.tolist())


def test_the_tutorial_runs_on_one_pipe(tmp_path, monkeypatch):
    """The homes take 15,000 MW, which the tutorial's store of 200,000 MWh gives for 13 whole hours."""
    case = one_bus(
        [50] * 17,
        [COAL],
        gas_nodes=[{"name": name, "p_min_bar": 40, "p_max_bar": 70} for name in ("Bacton", "Cambridge")],
        pipes=[link("Bacton - Cambridge", "Bacton", "Cambridge", length_km=10, diameter_m=1.0, friction=0.01)],
        terminals=[{"name": "Bacton", "node": "Bacton", "max_mw": 20_000, "price": PRICE}],
        gas_loads=[{"name": "homes", "node": "Cambridge", "mw": 15_000}],
    )
    monkeypatch.setattr(stochcgen, "load_case", {"gb": case}.get)
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/worst-failure.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    study, remedied = names["study"], names["remedied"]
    assert all(map(stochcgen.verify, [names["plan"], names["new_plan"], *study.plans, *remedied.plans]))
    assert [row_of(made, "Bacton - Cambridge")["survival_h"] for made in (study, remedied)] == [0, 13]
    assert remedied.table["unserved_gas_mwh"][0] == pytest.approx(24 * 15_000 - 200_000, abs=1)


def test_on_actors_each_failure_is_one_task_with_the_same_figures(pipeline, pipeline_study, pool):
    study = screened(pipeline, at=2, hours=8, workers=2)
    pd.testing.assert_frame_equal(study.table.drop(columns="seconds"), pipeline_study.table.drop(columns="seconds"))
    events = json.loads((study.folder / "trace.json").read_text())["traceEvents"]
    seconds = [event["dur"] / 1e6 for event in events if event["name"] == "solve_failure"]
    assert len(seconds) == 3
    side_by_side_s = sum(seconds) - max(seconds)
    assert max(seconds) < study.summary["critical_path_seconds"] < study.summary["work_seconds"] - 0.99 * side_by_side_s
