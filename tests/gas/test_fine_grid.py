"""A coarse plan that a real pipe could not follow is warned of, and a fine one keeps to its limits."""

import json

import pandas as pd
import pytest

import stochcgen
from tests.support.cases import CASES, cli, rich_case, series, solved
from tests.support.peaks import peak_case

pytestmark = pytest.mark.usefixtures("ray")


@pytest.fixture(scope="module")
def fine_peak(ray):
    return solved(CASES / "evening-peak", gap=0.005, gas_grid="fine")


def test_the_coarse_grid_overdraws_an_evening_peak_and_says_so(capsys):
    result = solved(CASES / "evening-peak", gap=0.005)
    assert sum(series(result, "units", "mw", "gt")) > 3400
    (warning,) = result.summary["warnings"]
    assert "'town'" in warning
    assert "--gas-grid fine" in warning
    assert cli("replay", result.folder) == 0
    assert "p_min_bar at town is broken" in capsys.readouterr().out
    assert json.loads((result.folder / "replay.json").read_text())["max_below_bar"] > 3
    assert "town, replayed" in stochcgen.report(result).read_text(encoding="utf-8")


def test_the_fine_grid_keeps_an_evening_peak_within_its_limits(fine_peak):
    assert 3100 <= sum(series(fine_peak, "units", "mw", "gt")) <= 3220
    assert max(fine_peak.summary["replay"][f"max_{side}_bar"] for side in ("below", "above")) < 0.5
    assert not fine_peak.summary["warnings"]
    assert fine_peak.summary["cost_bound"] <= fine_peak.expected_cost


@pytest.mark.parametrize(("table", "column"), [("gas_nodes", "early_bar"), ("pipes", "early_in_mw")])
def test_verify_checks_the_early_instant(fine_peak, tmp_path, table, column):
    folder = fine_peak.save(tmp_path / "copy").folder
    frame = pd.read_parquet(folder / f"{table}.parquet")
    frame.loc[5, column] += 2
    frame.to_parquet(folder / f"{table}.parquet")
    assert not stochcgen.verify(folder)


@pytest.mark.parametrize("seed", range(4))
def test_seeded_pipes_and_meshes_keep_their_limits_on_the_fine_grid(seed):
    result = solved(peak_case(seed), gap=0.005, cost_gap=1, gas_grid="fine")
    figures = stochcgen.replay(result)
    assert max(figures["max_below_bar"], figures["max_above_bar"]) < 0.5
    assert result["gas_nodes"]["bar"].min() < 40.6


def test_a_maximum_broken_on_the_fine_grid_is_warned_of_with_a_cure_that_works():
    case, options = peak_case(37), {"gap": 0.005, "cost_gap": 1, "gas_grid": "fine"}
    summary = solved(case, **options).summary
    (warning,) = summary["warnings"]
    assert all(words in warning for words in ("p_max_bar", "'n0'", "above this limit", "tighten the limit"))
    nodes = case.gas_nodes.copy()
    nodes.loc["n0", "p_max_bar"] -= summary["replay"]["max_above_bar"]
    cured = solved(case.replace(gas_nodes=nodes), **options)
    assert pd.read_parquet(cured.folder / "replay.parquet")["highest_bar"].max() < 70.5


def test_the_studies_take_the_fine_grid(tiny_result, tmp_path):
    stochcgen.evaluate(tiny_result, tmp_path, scenarios="tiny", gas_grid="fine")
    case = rich_case().replace(actuals={"step": [1, 2, 3, 4], "wind": 0.3})
    simulated = stochcgen.simulate(case, window=3, advance=2, mode="perfect", gas_grid="fine")
    for result in (stochcgen.load_result(tmp_path), simulated):
        assert stochcgen.verify(result)
        assert result["gas_nodes"]["early_bar"].notna().all()


def test_linepack_may_be_valued_net():
    cases = {name: stochcgen.load_case(CASES / "linepack-at-spot" / name) for name in ("negative", "terminal-and-spot")}
    assert all("linepack_valuation" in str(case.warnings) for case in cases.values())
    net = {name: solved(case.with_settings(gas={"linepack_valuation": "net"})) for name, case in cases.items()}
    assert not any(
        result.summary["warnings"] and "linepack_valuation" in str(result.summary["warnings"])
        for result in net.values()
    )
    # Gas at 20 fills the pipe, and is valued at the mean spot price of 60. Without that the day costs 25,000.
    linepack = net["negative"]["pipes"].query("step == 2")["linepack_mwh"].mean()
    assert net["negative"].expected_cost == pytest.approx(25_000 - 40 * (linepack - linepack * 60 / 69.955), abs=10)
    cheap, dear = series(net["terminal-and-spot"], "terminals", "mw", "beach")
    assert cheap > dear + 100
