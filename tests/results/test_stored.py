"""Folders that earlier versions wrote: the case, result and checkpoint of `tiny`, stopped after one iteration."""

import shutil

import pytest

import stochcgen
from tests.support.cases import CASES, ROOT, cli, series, solved


@pytest.fixture(params=["format-1"])
def stored(request, tmp_path):
    return shutil.copytree(ROOT / "tests/stored" / request.param, tmp_path / "stored")


def test_a_stored_result_opens_whole(stored, tiny_result):
    result = stochcgen.load_result(stored)
    assert stochcgen.verify(result)
    assert (result.status, result.summary["max_shed_mwh"] > 1) == ("stopped", True)
    assert series(result, "units", "step", result.case.units.index[0]) == [1, 2]
    for table in ("units", "buses", "gas_nodes", "pipes", "terminals"):
        assert list(result[table]) == list(tiny_result[table])
    assert (cli("report", stored), cli("export", stored)) == (0, 0)


def test_a_stored_checkpoint_resumes(stored):
    first = stochcgen.load_result(stored).summary["history"][0]
    resumed = solved(stochcgen.load_case("tiny"), stored, resume=True)
    assert resumed.summary["history"][0] == first
    assert resumed.expected_cost == pytest.approx(26_500, abs=1)


def test_a_stored_case_solves(stored):
    assert solved(stored / "case").expected_cost == pytest.approx(26_500, abs=1)


def test_a_joint_checkpoint_with_the_earlier_cuts_resumes_to_the_optimum(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format-1-joint", tmp_path / "stored")
    earlier = stochcgen.load_result(stored).summary
    assert stochcgen.verify(stored)
    resumed = solved(
        stochcgen.load_case(CASES / "forty-eight-steps").with_settings(name="case"), stored, resume=True
    ).summary
    assert resumed["history"][0] == earlier["history"][0]
    assert (resumed["expected_cost"], resumed["cost_bound"]) == pytest.approx((242_885, 242_885), abs=0.5)


def test_a_result_from_before_the_safe_defaults_keeps_its_own(tmp_path):
    """It has reserve, and a gas-fired unit whose blank efficiency was 1. It stopped after one iteration."""
    stored = shutil.copytree(ROOT / "tests/stored/format-1-revision-4", tmp_path / "stored")
    result = stochcgen.load_result(stored)
    assert stochcgen.verify(result)
    assert (result.case.settings.gas.grid, result.case.units.at["turbine", "efficiency_max"]) == ("coarse", 1)
    as_the_user_has_it = stochcgen.load_case(stored / "case")
    assert as_the_user_has_it.settings.gas.grid == "checked"
    resumed = solved(as_the_user_has_it, stored, resume=True)
    assert resumed.summary["history"][0] == result.summary["history"][0]
    assert resumed.expected_cost == pytest.approx(30_250, abs=1)  # what that release went on to
    assert solved(as_the_user_has_it, stored, resume=True).summary == resumed.summary
