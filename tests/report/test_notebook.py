"""What a notebook shows of a case and a result, and the times of their steps."""

import datetime

import pandas as pd
import pytest

import stochcgen
from tests.support.cases import ROOT, one_bus, rich_case, series, solved

UNIT = {"name": "only", "p_max_mw": 9, "variable_cost": 2}
HOSTILE = "<script>alert(1)</script>"


def timed(times):
    return one_bus([1, 2], [UNIT], profiles={"time": times, "demand": [1, 2]})


@pytest.fixture(scope="module")
def with_tank():
    case = rich_case().edit("gas_storage", "cavern", inflow_mw=300, inflow_price=5, ramp_mw_per_h=30)
    return solved(case.with_settings(name=HOSTILE, gas={"grid": "coarse"}), gap=0.05, cost_gap=0.5)


def test_every_chart_of_the_report_is_a_figure(with_tank):
    names = with_tank.chart_names
    assert {"dispatch", "gas_stores", "cargoes", "gas_ramps"} < set(names)
    assert len(names) == stochcgen.report(with_tank).read_text().count('<div class="chart">')
    assert all(with_tank.figure(name).data for name in names)


def test_a_figure_shows_the_scenario_that_is_asked_for(with_tank):
    drawn = {trace.name: trace.y for trace in with_tank.figure("cargoes", scenario="high").data}
    turned_away_mw = series(with_tank, "gas_storage", "turned_away_mw", "cavern", "high")
    assert drawn["turned away"] == pytest.approx(turned_away_mw, abs=0.01)
    assert drawn["taken in"] == pytest.approx([300 - mw for mw in turned_away_mw], abs=0.01)
    with pytest.raises(stochcgen.InputError, match="did you mean 'dispatch'"):
        with_tank.figure("despatch")
    with pytest.raises(stochcgen.InputError, match="no scenario 'calm'"):
        with_tank.figure("dispatch", "calm")


def test_summaries_keep_a_name_as_text(with_tank):
    for shown in (with_tank._repr_html_(), with_tank.case._repr_html_()):
        assert "&lt;script&gt;" in shown
        assert HOSTILE not in shown
    assert f"{with_tank.expected_cost:,.0f}" in with_tank._repr_html_()


def test_a_study_has_a_summary_and_figures():
    made = stochcgen.sweep({HOSTILE: one_bus([1], [UNIT])}, scale={"loads.mw": [1, 3]}, workers=1)
    assert "<td>6</td>" in made._repr_html_()
    assert HOSTILE not in made._repr_html_()
    assert made.figure("expected_cost").data[0].y == (2, 6)


@pytest.mark.parametrize(
    ("given", "first"),
    [
        (["01.03.2025 23:00", "02.03.2025 00:00"], pd.Timestamp("2025-03-01 23:00")),
        (["2025-03-01T23:00+01:00", "2025-03-02T00:00+01:00"], pd.Timestamp("2025-03-01 22:00Z")),
        (["23:00", "00:00"], datetime.time(23)),
    ],
)
def test_a_result_has_the_times_that_the_case_gave(given, first, tmp_path):
    result = solved(timed(given).edit("units", "only", p_max_mw=5).with_settings(name="timed"))
    assert result["units"]["time"].tolist() == list(result.case.times)
    assert result["buses"]["time"][0] == first
    stochcgen.export(result, tmp_path / "tables.xlsx")
    assert str(first) in (stochcgen.export(result) / "units.csv").read_text()


def test_times_follow_a_simulation_and_lapse_with_the_length_of_a_step():
    case = timed(["2025-03-01 23:00", "2025-03-02 00:00"]).replace(actuals={"step": [1, 2], "demand": [2, 2]})
    result = stochcgen.simulate(case, window=1, advance=1, mode="perfect", workers=1)
    assert result["units"]["time"].dt.hour.tolist() == [23, 0]
    assert "time" not in solved(case.with_settings(step_hours=2))["units"]


def test_the_citation_has_the_present_version():
    assert f"\nversion: {stochcgen.__version__}\n" in (ROOT / "CITATION.cff").read_text()
