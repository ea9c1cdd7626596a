"""Every scenario has an answer: what cannot be met is priced and reported. The values are by arithmetic."""

import json

import pytest

import stochcgen
from stochcgen.cli.summaries import of_result
from tests.coupling.test_loop import gas_limited, plant
from tests.support.cases import CASES, link, one_bus, series, solved

LAKE = {"name": "lake", "bus": "a", "p_max_mw": 9, "pump_max_mw": 9, "energy_max_mwh": 90, "efficiency": 1}
CAVERN = {"name": "cavern", "node": "gate", "capacity_mwh": 900, "inject_max_mw": 90, "withdraw_max_mw": 90}


def figures(result):
    return result.summary["end_shortfall_mwh"], result.summary["costs"]["end_shortfall"]


def lake_case(**power):
    """The lake should gain 9 MWh, and the town takes 1 MWh, from a unit that has 2."""
    unit = {"name": "only", "p_max_mw": 2}
    return one_bus([1], [unit], {"power": power}, pumped_storage=[LAKE | {"initial_mwh": 0, "final_mwh": 9}])


def cavern_case(outages=None, **store):
    """The homes take 50 of the terminal's 100 MW, for two hours."""
    return gas_limited([0, 0], [plant("only", 0, 50)], 100, 50, gas_storage=[CAVERN | store], outages=outages)


def pipe_case(**gas):
    """The town takes 100 MW from a full pipe, and the terminal has 60."""
    nodes = [{"name": name, "p_min_bar": 30, "p_max_bar": 70, "initial_bar": 60} for name in ("gate", "town")]
    return (
        gas_limited([0, 0], [plant("only", 0, 50)], 60, 100)
        .replace(gas_nodes=nodes, pipes=[link("main", "gate", "town", length_km=20, diameter_m=0.8, friction=0.01)])
        .edit("gas_loads", "homes", node="town")
        .with_settings(gas=gas)
    )


def test_load_is_cut_before_a_store_misses_its_target():
    result = solved(lake_case())
    assert figures(result) == pytest.approx((7, 7 * 20_000))
    assert result.summary["cost_bound"] == pytest.approx(10_000 + 7 * 20_000)
    assert "cut to meet it: final_mwh of store lake" in of_result(result.summary)
    assert result.bottlenecks["saving"].tolist() == pytest.approx([0.09 * 20_000])


def test_a_cheap_miss_comes_before_lost_load():
    result = solved(lake_case(end_shortfall_cost=30))
    assert (result.summary["eens_mwh"], *figures(result)) == pytest.approx((0, 8, 240))
    assert "end condition binds" not in of_result(result.summary)


def test_a_store_may_leak_below_its_floor_but_not_generate_there():
    """With no power to pump, it falls from 10 to 5 and 2.5 MWh, and the town is not served from it."""
    lake = LAKE | {"initial_mwh": 10, "final_mwh": 0, "energy_min_mwh": 10, "standing_loss_per_h": 0.5}
    case = one_bus([1, 1], [{"name": "none", "p_max_mw": 0}], pumped_storage=[lake])
    result = solved(case.with_settings(power={"end_shortfall_cost": 4}))
    assert series(result, "pumped_storage", "energy_mwh", "lake") == pytest.approx([5, 2.5])
    assert figures(result) == pytest.approx((7.5, 30))


def test_a_dry_draw_lowers_the_target_of_a_dam_that_leaks(tmp_path):
    folder = CASES / "dry-draw-with-leak"
    found = stochcgen.evaluate(solved(folder / "case"), tmp_path, scenarios=folder / "draws", workers=1)
    assert stochcgen.verify(tmp_path)
    assert found["expected_cost"] == pytest.approx(8400, abs=1)


@pytest.mark.parametrize("method", ["ef", "aggregate"])
def test_a_plan_may_have_a_dry_scenario(method):
    result = solved(CASES / "dry-draw-with-leak/draws", method=method, gap=1e-5)
    assert result.summary["cost_bound"] - 1e-3 <= result.expected_cost == pytest.approx(8400, abs=1)
    assert figures(result) == pytest.approx((0.1 * 500 * 3e-5, 0), rel=1e-3)


@pytest.mark.parametrize("coupling", ["joint", "group-caps"])
def test_gas_is_cut_before_a_store_misses_its_target(coupling):
    case = cavern_case(initial_mwh=0, final_mwh=170).edit("terminals", "beach", max_mw=80)
    result = solved(case, coupling=coupling)
    assert (result.summary["unserved_gas_mwh"], *figures(result)) == pytest.approx((100, 10, 400_000), rel=1e-4)


@pytest.mark.parametrize(("step", "final_mwh", "missed_mwh"), [(1, 100, 10), (2, 100, 100)])
def test_what_an_outage_puts_out_of_reach_pays_the_spot_price(step, final_mwh, missed_mwh):
    """Out in step 1, the store must take all that it can in step 2. Still out at the end, it need take nothing."""
    outage = {"scenario": "forecast", "table": "gas_storage", "name": "cavern", "from_step": step, "to_step": step}
    case = cavern_case([outage], initial_mwh=0, final_mwh=final_mwh).edit("terminals", "beach", max_mw=200, price=25)
    result = solved(case, mode="perfect")
    assert figures(result) == pytest.approx((missed_mwh, 20 * missed_mwh), rel=1e-4)
    assert result.summary["cost_bound"] == pytest.approx(25 * (200 - missed_mwh) + 20 * missed_mwh, rel=1e-4)


def test_linepack_is_kept_unless_missing_it_is_cheaper_than_unserved_gas():
    kept = solved(pipe_case())
    assert (kept.summary["unserved_gas_mwh"], *figures(kept)) == pytest.approx((80, 0, 0), rel=1e-4)
    assert "final_linepack_share of the gas network of node gate" in of_result(kept.summary)

    drawn = solved(pipe_case(end_shortfall_cost=100))
    assert (drawn.summary["unserved_gas_mwh"], *figures(drawn)) == pytest.approx((0, 80, 8000), rel=1e-4)
    assert drawn.summary["cost_bound"] == pytest.approx(120 * 20 + 80 * (100 + 20), rel=1e-4)


def test_the_saving_of_the_linepack_target_agrees_with_a_finite_difference():
    result = solved(pipe_case())
    saving = result.bottlenecks.set_index("column")["saving"]["final_linepack_share"]
    eased = solved(pipe_case(final_linepack_share=0.999))
    assert saving == pytest.approx(10 * (result.expected_cost - eased.expected_cost), rel=1e-3)


def test_a_linepack_target_above_the_pressure_limits_is_missed():
    case = pipe_case(final_linepack_share=2, grid="coarse").edit("terminals", "beach", max_mw=5000)
    result = solved(case.edit("gas_loads", "homes", mw=0))
    full_mwh = series(result, "pipes", "linepack_mwh", "main")[-1]
    assert figures(result)[0] == pytest.approx(full_mwh * (2 * 60 / 70 - 1), rel=1e-3)


def test_nominated_gas_that_cannot_be_taken_is_a_surplus(tmp_path):
    """Whenever the unit is out, the terminal may hold back only 50 of the 200 MW that were nominated."""
    stochcgen.evaluate(solved(CASES / "nomination-forces-gas-in"), tmp_path, count=6, workers=1)
    assert stochcgen.verify(tmp_path)
    judged = stochcgen.load_result(tmp_path)
    hours_out = (judged["units"].query("name == 'g'")["mw"] == 0).groupby(judged["units"]["scenario"]).sum()
    assert hours_out.any()
    assert judged.scenario_totals["gas_surplus"].to_dict() == pytest.approx((20_000 * 150 * hours_out).to_dict())


def test_verify_notices_a_miss_that_is_not_paid_for(tmp_path):
    summary = solved(lake_case(), tmp_path).summary
    summary["costs"]["end_shortfall"] = summary["end_shortfall_mwh"] = 0
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert {found.name for found in stochcgen.verify(tmp_path).violations} == {
        "costs.end_shortfall",
        "end_shortfall_mwh",
    }
