"""A plan on the checked or the fine grid keeps a real pipe within its limits, and a coarse one says if it does not."""

import json

import numpy as np
import pandas as pd
import pytest

import stochcgen
from stochcgen.parallel.store import Store
from tests.support.cases import CASES, cli, link, one_bus, rich_case, scenario_table, series, solved
from tests.support.peaks import peak_case

USUAL = {"gap": 0.005}


def breach_bar(result):
    figures = stochcgen.replay(result)
    return max(figures["max_below_bar"], figures["max_above_bar"])


def output_mwh(result, unit):
    return sum(series(result, "units", "mw", unit))


def windy_peak():
    """The evening peak, with a wind farm that takes more or less of it."""
    case = stochcgen.load_case(CASES / "evening-peak")
    return case.replace(
        profiles=case.profiles.assign(wind=0.5),
        wind_farms=[{"name": "hill", "bus": "b", "capacity_mw": 1500, "profile": "wind"}],
        scenarios=scenario_table({"calm": [0] * 24, "breezy": [0.5] * 24}),
        units=case.units.assign(committable=[False, True], startup_costs="100"),
    )


@pytest.fixture(scope="module")
def coarse_peak():
    return solved(CASES / "evening-peak", gas_grid="coarse", **USUAL)


@pytest.fixture(scope="module")
def fine_peak():
    return solved(CASES / "evening-peak", gas_grid="fine", **USUAL)


def test_by_default_an_evening_peak_keeps_the_town_at_its_limit(coarse_peak):
    result = solved(CASES / "evening-peak", **USUAL)
    assert 3000 <= output_mwh(result, "gt") <= 3220
    assert breach_bar(result) < 0.5
    assert (result.status, result.summary["warnings"], result.summary["unsafe_scenarios"]) == ("converged", [], 0)
    # Nothing is committed here, so the same commitment without margins is the coarse grid's plan.
    assert result.summary["margin_cost"] == pytest.approx(result.expected_cost - coarse_peak.expected_cost, rel=0.02)
    assert result.summary["cost_bound"] <= coarse_peak.expected_cost


def test_a_peak_loses_the_load_that_a_real_pipe_would():
    summary = solved(CASES / "peak-loses-load", **USUAL).summary
    assert summary["eens_mwh"] == pytest.approx(774, rel=0.07)
    assert summary["margin_cost"] == pytest.approx(summary["cost_gap_money"], rel=0.02)
    assert (summary["iterations"], summary["cost_gap_met"]) == (1, False)


def test_the_coarse_grid_overdraws_an_evening_peak_and_says_so(coarse_peak, capsys):
    assert output_mwh(coarse_peak, "gt") > 3400
    (warning,) = coarse_peak.summary["warnings"]
    assert "'town'" in warning
    assert "--gas-grid checked" in warning
    assert coarse_peak.summary["unsafe_scenarios"] is None
    assert cli("replay", coarse_peak.folder) == 0
    assert "p_min_bar at town is broken" in capsys.readouterr().out
    assert json.loads((coarse_peak.folder / "replay.json").read_text())["max_below_bar"] > 3
    assert "town, replayed" in stochcgen.report(coarse_peak).read_text(encoding="utf-8")


def test_verify_rejects_a_coarse_plan_that_claims_to_be_checked(coarse_peak, tmp_path):
    folder = coarse_peak.save(tmp_path / "copy").folder
    settings = folder / "case/case.toml"
    settings.write_text(settings.read_text().replace('"coarse"', '"checked"'))
    (folder / "summary.json").write_text(json.dumps(coarse_peak.summary | {"unsafe_scenarios": 0}))
    assert "the simulation breaks a pressure limit in 1" in str(stochcgen.verify(folder))


def test_the_fine_grid_keeps_an_evening_peak_within_its_limits(fine_peak):
    assert 3100 <= output_mwh(fine_peak, "gt") <= 3220
    assert breach_bar(fine_peak) < 0.5
    assert not fine_peak.summary["warnings"]
    assert fine_peak.summary["cost_bound"] <= fine_peak.expected_cost


@pytest.mark.parametrize(("table", "column"), [("gas_nodes", "early_bar"), ("pipes", "early_in_mw")])
def test_verify_checks_the_early_instant(fine_peak, tmp_path, table, column):
    folder = fine_peak.save(tmp_path / "copy").folder
    frame = pd.read_parquet(folder / f"{table}.parquet")
    frame.loc[5, column] += 2
    frame.to_parquet(folder / f"{table}.parquet")
    assert not stochcgen.verify(folder)


@pytest.mark.parametrize("seed", [1, 9, 37])
def test_seeded_pipes_and_meshes_keep_their_limits_and_deliver_what_the_fine_grid_does(seed):
    checked, fine = (solved(peak_case(seed), cost_gap=1, gas_grid=grid, **USUAL) for grid in ("checked", "fine"))
    assert max(breach_bar(checked), breach_bar(fine)) < 0.5
    assert output_mwh(checked, "turbine") >= 0.93 * output_mwh(fine, "turbine")


@pytest.mark.parametrize(
    "options", [{"method": "aggregate"}, {"method": "ph"}, {"coupling": "unit-caps"}, {"coupling": "none"}], ids=str
)
def test_every_method_and_coupling_is_checked(options):
    result = solved(windy_peak(), **options | USUAL)
    assert result.status == "converged"
    assert breach_bar(result) < 0.5


def test_an_evaluation_is_checked_and_so_are_windows_that_part_in_the_peak(tmp_path):
    stochcgen.evaluate(solved(windy_peak(), mode="deterministic", **USUAL), tmp_path, scenarios=windy_peak())
    simulated = stochcgen.simulate(CASES / "evening-peak", window=24, advance=19, mode="perfect")
    for result in (stochcgen.load_result(tmp_path), simulated):
        assert stochcgen.verify(result)
        assert result.summary["unsafe_scenarios"] == 0
        assert breach_bar(result) < 0.5


def test_the_margins_are_in_the_checkpoint(tmp_path):
    solved(CASES / "evening-peak", tmp_path, coupling="unit-caps", max_iterations=1, **USUAL)
    store = Store(tmp_path / "checkpoint/arrays")
    margins = [store.get(key)["margins_bar"].max() for key in store.keys() if key.startswith("start-")]  # noqa: SIM118
    assert max(margins) > 2


def test_a_scenario_that_cannot_be_made_safe_is_counted(tmp_path):
    """Nothing at the town can give way, and its pressure may vary by less than the pipe strays from the plan."""
    case = stochcgen.load_case(CASES / "evening-peak")
    case = case.replace(
        units=case.units.drop("gt"),
        gas_loads=[{"name": "works", "node": "town", "mw": 3499, "profile": "shift"}],
        profiles=case.profiles.assign(shift=[1] * 12 + [0] * 12),
    )
    case = case.edit("gas_nodes", "town", p_min_bar=58.6, p_max_bar=58.7).with_settings(gas={"final_linepack_share": 0})
    case.save(tmp_path / "case")
    assert cli("solve", tmp_path / "case", "--out", tmp_path / "out") == 3
    result = stochcgen.load_result(tmp_path / "out")
    assert (result.status, result.summary["unsafe_scenarios"]) == ("unsafe", 1)
    assert stochcgen.verify(result)
    assert breach_bar(result) > 0.5
    figures = stochcgen.evaluate(result, workers=1)
    assert figures["unsafe_scenarios"] == 1
    assert "UNSAFE" in repr(figures)


def test_a_terminal_that_holds_one_pressure_follows_the_pipe():
    nodes = [{"name": "beach", "p_min_bar": 70, "p_max_bar": 70}, {"name": "town", "p_min_bar": 30, "p_max_bar": 70}]
    case = one_bus(
        [1500, 1500, 300, 300],
        [{"name": "plant", "p_max_mw": 1500, "gas_node": "town", "efficiency_max": 0.5}],
        gas_nodes=nodes,
        pipes=[link("pipe", "beach", "town", length_km=100, diameter_m=0.5, friction=0.01)],
        terminals=[{"name": "beach", "node": "beach", "max_mw": 9000, "price": 20}],
    )
    result = solved(case, **USUAL)
    assert (result.status, result.summary["margin_cost"]) == ("converged", 0)
    assert breach_bar(result) < 0.05


def test_the_studies_take_the_fine_grid(tiny_result, tmp_path):
    stochcgen.evaluate(tiny_result, tmp_path, scenarios="tiny", gas_grid="fine")
    case = rich_case().replace(actuals={"step": [1, 2, 3, 4], "wind": 0.3})
    simulated = stochcgen.simulate(case, window=3, advance=2, mode="perfect", gas_grid="fine")
    for result in (stochcgen.load_result(tmp_path), simulated):
        assert stochcgen.verify(result)
        assert result["gas_nodes"]["early_bar"].notna().all()


def test_a_dead_end_does_not_blind_the_fine_grid_to_a_shortage():
    """Its flow must be 0, which leaves its price unbounded. The coarse grid's plan costs 28.7 million here."""
    result = solved(CASES / "small-country/congested", gas_grid="fine", gap=0.03, cost_gap=1)
    assert result.expected_cost < 28.7e6
    assert np.abs(result["gas_nodes"]["price"].dropna()).max() < 1e5
    page = stochcgen.report(result).read_text(encoding="utf-8")
    assert "Nothing went short" not in page
    assert page.index("Interrupted gas demand") < page.index("expected cost EUR")
    assert series(result, "terminals", "mw", "Corrib")[-1] == pytest.approx(1549, abs=1)  # the field's capacity
