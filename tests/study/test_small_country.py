"""A peak day of a small country, on which its main terminal, or the compressor behind it, fails in step 17."""

import pytest

import stochcgen
from tests.support.cases import CASES, solved

COUNTRY = CASES / "small-country"
STEPS_BEFORE = 16


@pytest.fixture(scope="module")
def plan():
    return solved(COUNTRY / "case")


def linepack_before_the_failure(result, scenario):
    pipes = result.table("pipes", scenario)
    return pipes.groupby("step")["linepack_mwh"].sum().to_numpy()[:STEPS_BEFORE]


def test_an_evaluation_does_not_pack_the_pipes_beforehand_and_names_the_end_condition(plan, tmp_path):
    figures = stochcgen.evaluate(plan, tmp_path, scenarios=COUNTRY / "failures", exact=True, workers=1)
    assert stochcgen.verify(tmp_path)
    result = stochcgen.load_result(tmp_path)

    without_a_failure = linepack_before_the_failure(result, "normal")
    for scenario in ("moffat", "comp"):
        assert linepack_before_the_failure(result, scenario) == pytest.approx(without_a_failure)

    lost_mwh = result.scenario_totals["unserved_power_mwh"]
    assert lost_mwh["normal"] == pytest.approx(0, abs=0.01)
    assert min(lost_mwh["moffat"], lost_mwh["comp"]) > 1000
    assert figures["eens_mwh"] == pytest.approx(0.001 * lost_mwh.sum())
    assert figures["ends_with_lost_load"][0]["column"] == "final_linepack_share"
    assert "may have been cut to meet it" in repr(figures)
    assert "Chance of unserved power: 0.2%" in stochcgen.report(result).read_text(encoding="utf-8")
