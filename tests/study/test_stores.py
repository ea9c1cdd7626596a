"""Stores that meet a dry scenario, or a horizon that goes on past the window."""

import pytest

import stochcgen
from tests.support.cases import CASES, cli, solved


@pytest.mark.parametrize(("name", "cost"), [("simulate-spills-with-room", 0), ("simulate-floor-and-loss", 6000)])
def test_a_window_leaves_the_next_what_it_needs(name, cost):
    result = stochcgen.simulate(CASES / name, window=2, advance=2, mode="perfect")
    assert stochcgen.verify(result)
    assert result.expected_cost == pytest.approx(cost, rel=1e-4, abs=0.1)


def test_a_dry_draw_ends_as_near_its_target_as_it_can(tmp_path):
    plan = solved(CASES / "evaluate-dry-draw/case")
    found = stochcgen.evaluate(plan, scenarios=CASES / "evaluate-dry-draw/draws", out=tmp_path)
    assert stochcgen.verify(tmp_path)
    assert found["expected_cost"] == pytest.approx(3500)


def test_a_dry_scenario_is_named(capsys):
    cli("check", CASES / "dry-scenario-unnamed")
    said = "".join(capsys.readouterr())
    assert "final_mwh" in said
    assert "'dry'" in said
    missed_mwh = solved(CASES / "dry-scenario-unnamed").scenario_totals["end_shortfall_mwh"]
    assert missed_mwh.index[missed_mwh > 0].tolist() == ["dry"]
