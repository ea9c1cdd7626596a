"""Limits on a link's flow, its direction, and its inlet's and outlet's pressure, against arithmetic."""

import json
from functools import cache

import numpy as np
import pytest

import stochcgen
from stochcgen.case.profiles import pipe_limit_penalty
from stochcgen.results.layout import GAS_TABLES
from stochcgen.run.replay import GasPlan, checked, replay_plans
from stochcgen.scenarios.paths import scenarios_of
from tests.support.cases import link, series, solved
from tests.support.gas_links import gas_case, node, pipe, thin_pipe, thin_pipe_mw

# Each branch leads from the beach, by a hub, to a turbine. It has a link with limits, and a thin pipe.
# name: the link's table, whether it comes first, whether it is listed against the flow, its limits, and the flow
BRANCHES = {
    "compressor outlet": ("compressors", True, False, {"outlet_max_bar": 65}, thin_pipe_mw(65, 40)),
    "compressor inlet": ("compressors", False, False, {"inlet_min_bar": 50}, thin_pipe_mw(60, 50)),
    "compressor flow": ("compressors", False, False, {"max_mw": 60}, 60),
    "valve outlet": ("valves", True, False, {"outlet_max_bar": 50}, thin_pipe_mw(50, 40)),
    "reversed valve inlet": ("valves", False, True, {"inlet_min_bar": 52}, thin_pipe_mw(60, 52)),
    "reversed valve flow": ("valves", False, True, {"max_mw": 70}, 70),
    "reversed pipe flow": ("pipes", False, True, {"max_mw": 80}, 80),
    "one-way pipe": ("pipes", False, True, {"one_way": True}, 0),
}
STEPS = 3


@cache
def solved_branch(name):
    table, comes_first, is_reversed, limits, _ = BRANCHES[name]
    ends, pipe_ends = [("beach", "hub"), ("hub", "end")][:: 1 if comes_first else -1]
    ends = ends[::-1] if is_reversed else ends
    sizes = {"compressors": {"ratio_max": 2}, "pipes": {"length_km": 0.5, "diameter_m": 0.1, "friction": 0.01}}
    tables = {"pipes": [thin_pipe("feeder", *pipe_ends)]}
    tables.setdefault(table, []).append(link("limited", *ends, **sizes.get(table, {}), **limits))
    nodes = [node("beach", 40, 60, 60), node("hub", 40, 70, None), node("end", 40, 70, None)]
    return solved(gas_case(STEPS, 300, {"final_linepack_share": 0}, gas_nodes=nodes, **tables))


@pytest.mark.parametrize("name", BRANCHES)
def test_each_limit_holds_the_turbine_and_the_bound_to_the_flow_that_it_allows(name):
    """Each MW of gas saves 30 an hour, against the diesel."""
    result, allowed_mw = solved_branch(name), BRANCHES[name][-1]
    assert result.status == "converged"
    assert series(result, "units", "fuel_mw", "turbine")[1] == pytest.approx(allowed_mw, rel=0.02, abs=1)
    least_cost = STEPS * (300 * 100 - 30 * allowed_mw)
    assert 0.985 * least_cost < result.summary["cost_bound"] <= result.expected_cost * (1 + 1e-7)


@pytest.mark.parametrize(
    ("name", "stricter", "words"),
    [
        ("compressor outlet", {"outlet_max_bar": 64}, "gas flows with the outlet above outlet_max_bar"),
        ("compressor flow", {"max_mw": 55}, "mw is above"),
        ("reversed valve inlet", {"inlet_min_bar": 54}, "gas flows with the inlet below inlet_min_bar"),
        ("reversed valve flow", {"max_mw": 65}, "mw is below"),
        ("reversed pipe flow", {"one_way": True}, "in_mw is below"),
    ],
)
def test_verify_finds_a_limit_that_is_broken(tmp_path, name, stricter, words):
    result, table = solved_branch(name), BRANCHES[name][0]
    copy = result.save(tmp_path / "copy").folder
    result.case.edit(table, "limited", **stricter).save(tmp_path / "stricter")
    (tmp_path / f"stricter/{table}.csv").replace(copy / f"case/{table}.csv")
    verdict = stochcgen.verify(copy)
    assert words in str(verdict)
    assert {violation.name for violation in verdict.violations} == {"limited"}


def replayed_with(name, **limits):
    """The case with these limits, and the replay in it of a plan that did not know of them."""
    result = solved_branch(name)
    case = result.case.edit(BRANCHES[name][0], "limited", **limits)
    columns = result.arrays(["forecast"], GAS_TABLES)["forecast"]
    return case, replay_plans(case, [GasPlan("forecast", columns, scenarios_of(case).profile_values[0])])


def test_a_simulated_compressor_eases_off_at_its_outlets_limit():
    _, table = replayed_with("compressor outlet", outlet_max_bar=62)
    outlet = table[(table["name"] == "hub") & (table["step"] == 2)]
    assert outlet["highest_bar"].item() == pytest.approx(62, abs=0.05)


def test_a_replay_reports_an_inlet_that_a_plant_draws_below_its_limit(tmp_path):
    case, table = replayed_with("reversed valve inlet", inlet_min_bar=55)
    figures, [warning] = checked(tmp_path, case, table)
    assert figures["max_below_bar"] == pytest.approx(55 - 52, abs=0.4)
    assert "inlet_min_bar" in warning.message
    assert warning.component == "gas node 'hub'"


def test_a_stations_limits_lapse_while_it_is_shut():
    """The trunk starts above the regulator's greatest outlet pressure, and holds enough gas to stay there."""
    case = gas_case(
        2,
        gas={"final_linepack_share": 0},
        gas_nodes=[node("beach", 60, 70, 70), node("outlet", 30, 70, 60), node("end", 30, 70, 60)],
        valves=[link("regulator", "beach", "outlet", outlet_max_bar=50)],
        pipes=[pipe("trunk", "outlet", "end")],
        terminals=[{"name": "beach", "node": "beach", "max_mw": 5000, "price": 10}],
    )
    result = solved(case)
    assert series(result, "valves", "mw", "regulator") == pytest.approx([0, 0], abs=0.05)
    assert result.expected_cost == pytest.approx(400 * 20, rel=1e-3)


def test_gas_that_a_failure_drives_back_through_a_one_way_pipe_is_priced_and_reported(tmp_path):
    """With its terminal lost, the one-way pipe at 50 bar fills from a pipe as large at 60, until both are at 55."""
    case = gas_case(
        1,
        gas={"final_linepack_share": 0, "grid": "coarse"},
        turbine={"p_max_mw": 0},
        gas_nodes=[node("beach", 40, 70, 50), node("hub", 40, 70, 50), node("end", 40, 70, 70)],
        pipes=[pipe("inlet", "beach", "hub", 1, one_way=True), pipe("spur", "hub", "end", 1)],
        outages=[{"scenario": "forecast", "table": "terminals", "name": "beach", "from_step": 1, "to_step": 1}],
    )
    mwh_per_bar = np.pi * 0.45**2 * 1000 * 1e5 / 350**2 * 50 / 3600
    result = solved(case)
    assert result.status == "gas_shortfall"
    assert "one_way" in result.summary["message"]
    assert series(result, "pipes", "out_mw", "inlet") == pytest.approx([-5 * mwh_per_bar], rel=1e-3)
    charge = pipe_limit_penalty(case) * 5 * mwh_per_bar
    assert result.summary["costs"]["pipe_limits"] == pytest.approx(charge, rel=1e-3)

    copy = result.save(tmp_path / "copy").folder
    summary = json.loads((copy / "summary.json").read_text())
    summary["costs"]["pipe_limits"] /= 2
    (copy / "summary.json").write_text(json.dumps(summary))
    assert "pipe_limits" in str(stochcgen.verify(copy))
