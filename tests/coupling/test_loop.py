import itertools

import numpy as np
import pytest

import stochcgen
from stochcgen import GroupCap, UnitCap
from tests.support.cases import one_bus, rich_case, series, solved


@pytest.fixture(scope="module")
def tiny_under_caps():
    return solved("tiny", coupling="group-caps", gap=0)


@pytest.fixture(scope="module")
def rich_under_caps():
    return solved(rich_case(), coupling="unit-caps", gap=0)


def test_tiny_is_the_arithmetic_in_its_docs(tiny_under_caps):
    assert tiny_under_caps.status == "converged"
    assert tiny_under_caps.scenario_totals["cost"].tolist() == pytest.approx([30_000, 23_000], abs=0.5)
    assert tiny_under_caps.history["max_shed_mwh"].tolist() == pytest.approx([100, 0, 0], abs=0.01)
    (cap,) = tiny_under_caps.caps.to_dict("records")
    assert (cap["units"], cap["steps"], cap["nodes"]) == (["gas plant"], [1, 2], ["city gate"])
    assert cap["limit_mwh"] == pytest.approx(1000, abs=0.1)


def test_a_request_that_has_not_changed_is_not_solved_again(tiny_under_caps):
    """Of the two scenarios, the caps change only the calm one's."""
    assert tiny_under_caps.history["gas_solves"].tolist()[1] == 1


def test_unit_caps_converge_and_bind_every_scenario_at_a_node(rich_under_caps):
    assert rich_under_caps.status == "converged"
    assert rich_under_caps.summary["iterations"] > 1
    caps = (
        rich_under_caps["units"]
        .pivot(index=["name", "step"], columns="scenario", values="cap_mw")
        .fillna(-1)
        .loc["far"]
    )
    assert caps.loc[2, "low"] == caps.loc[2, "mid"] >= 0


def test_group_caps_are_no_dearer_than_unit_caps(rich_under_caps):
    result = solved(rich_case(), gap=0.001, coupling="group-caps")
    assert result.status == "converged"
    assert result.summary["iterations"] <= 6
    assert result.expected_cost <= rich_under_caps.expected_cost * 1.001


def gas_limited(load, units, supply_mw, homes_mw=0, **tables):
    return one_bus(
        load,
        [*units, {"name": "backup", "p_max_mw": 900, "variable_cost": 120}],
        {"gas": {"spot_price": 20}},
        gas_nodes=[{"name": "gate", "p_min_bar": 40, "p_max_bar": 70}],
        terminals=[{"name": "beach", "node": "gate", "max_mw": supply_mw, "price": 20}],
        gas_loads=[{"name": "homes", "node": "gate", "mw": homes_mw}],
        **tables,
    )


def plant(name, p_min, p_max, low=0.5, high=0.5, **more):
    sizes = {"p_min_mw": p_min, "p_max_mw": p_max, "efficiency_min": low, "efficiency_max": high}
    return {"name": name, "gas_node": "gate", "committable": True, **sizes, **more}


def test_group_caps_reach_the_cheapest_schedule_that_enumeration_finds():
    units = [plant("big", 100, 250, 0.48, 0.58, variable_cost=3), plant("small", 40, 120, 0.38, 0.45, variable_cost=1)]
    load, supply = [330, 180, 290], 480

    def options(unit):
        mw = np.linspace(unit["p_min_mw"], unit["p_max_mw"], 1501)
        return np.append(0, mw), np.append(0, mw / np.linspace(unit["efficiency_min"], unit["efficiency_max"], 1501))

    (big, big_fuel), (small, small_fuel) = map(options, units)
    mw, fuel = np.add.outer(big, small), np.add.outer(big_fuel, small_fuel)
    running = 20 * fuel + np.add.outer(3 * big, small)
    cheapest = sum((running + 120 * (need - mw))[(mw <= need + 1e-9) & (fuel <= supply)].min() for need in load)
    result = solved(gas_limited(load, units, supply), coupling="group-caps")
    assert result.status == "converged"
    assert result.expected_cost == pytest.approx(cheapest, rel=1e-3)


def test_a_capped_unit_offers_reserve_only_up_to_its_cap():
    case = gas_limited([150], [plant("only", 0, 300)], 200).with_settings(power={"reserve_mw": 30})
    result = solved(case, coupling="unit-caps")
    assert series(result, "units", "cap_mw", "only") == pytest.approx([100], abs=0.01)
    assert series(result, "units", "mw", "only") == pytest.approx([70], abs=0.01)


@pytest.mark.parametrize("coupling", ["unit-caps", "group-caps", "joint"])
def test_a_unit_held_on_is_explained(coupling):
    result = solved(gas_limited([200] * 3, [plant("held", 100, 300, initial_h=1, min_up_h=3)], 150), coupling=coupling)
    assert result.status == "stopped"
    assert "unit 'held' in step 1 cannot go below 100 MW and lacks 50.0 MW" in result.summary["message"]
    assert series(result, "units", "mw", "held") == pytest.approx([100, 100, 0])


def test_free_units_give_way_to_a_held_one():
    units = [plant("held", 100, 100, must_run=True), plant("free", 0, 200)]
    result = solved(gas_limited([300], units, 300), coupling="unit-caps")
    assert (result.status, result.summary["iterations"]) == ("converged", 2)
    assert series(result, "units", "mw", "free") == pytest.approx([50], abs=0.01)


@pytest.mark.parametrize("coupling", ["unit-caps", "group-caps", "joint"])
def test_gas_shortfall_names_nodes_and_steps(coupling):
    result = solved(gas_limited([100, 100], [plant("only", 20, 200)], 300, homes_mw=350), coupling=coupling)
    assert result.status == "gas_shortfall"
    (entry,) = result.summary["shortfalls"]
    assert (entry["kind"], entry["name"], entry["steps"]) == ("unserved_gas", "gate", [1, 2])
    assert entry["worst_mwh"] == pytest.approx(100, abs=0.01)


def test_an_iteration_limit_writes_the_schedule_and_can_be_resumed(tmp_path):
    stopped = solved("tiny", tmp_path, max_iterations=1, coupling="group-caps")
    assert (stopped.status, round(stopped.summary["max_shed_mwh"])) == ("stopped", 100)
    with pytest.raises(stochcgen.InputError, match="the case has changed"):
        stochcgen.solve(stopped.case.edit("loads", "town", mw=301), tmp_path, gap=0, resume=True)
    resumed = solved("tiny", tmp_path, resume=True)
    assert (resumed.status, resumed.summary["iterations"]) == ("converged", 3)
    assert not (tmp_path / "checkpoint").exists()
    assert solved("tiny", tmp_path, resume=True).summary == resumed.summary


def test_a_researchers_own_rule():
    class Ration:
        name = "ration"

        def tighten(self, caps, feedback):
            assert feedback.shedding == ["calm"]
            assert feedback.delivery("calm").shed_mw.sum() == pytest.approx(100, abs=0.01)
            return [*caps, GroupCap(weights={("gas plant", 1): 1, ("gas plant", 2): 1}, limit_mwh=900)]

    result = solved("tiny", coupling=Ration())
    assert result.summary["coupling"] == "ration"
    assert result.scenario_totals["gas_for_power_mwh"].tolist() == pytest.approx([900, 900])


def test_a_rule_that_does_nothing_falls_back_to_unit_caps():
    class Idle:
        def tighten(self, caps, feedback):
            return caps

    result = solved("tiny", coupling=Idle())
    assert (result.status, set(result.caps["kind"])) == ("converged", {"unit"})


def test_a_rules_invalid_cap_is_refused():
    class Wrong:
        def tighten(self, caps, feedback):
            return [UnitCap(scenario="calm", unit="nobody", step=1, mw=1)]

    with pytest.raises(stochcgen.InputError, match="nobody"):
        stochcgen.solve("tiny", coupling=Wrong(), workers=1)


def test_a_failed_gas_solve_is_reported_and_leaves_no_result(tmp_path):
    """The compressor must lift by half, between two nodes whose limits forbid it."""
    nodes = [{"name": name, "p_min_bar": 50, "p_max_bar": 60, "initial_bar": 55} for name in ("gate", "outlet")]
    station = {"name": "station", "from": "gate", "to": "outlet", "ratio_min": 1.5, "ratio_max": 1.6}
    case = gas_limited([50], [plant("only", 0, 50)], 900).replace(gas_nodes=nodes, compressors=[station])
    with pytest.raises(stochcgen.SolveError, match=r"gas solve of scenario '\w+': no state of the gas network"):
        stochcgen.solve(case, tmp_path, workers=1, coupling="group-caps")
    assert not (tmp_path / "summary.json").exists()


def test_all_scenarios_start_from_the_pressures_that_the_result_records(rich_under_caps):
    assert rich_under_caps.case.gas_nodes["initial_bar"].between(40, 70).all()
    first = rich_under_caps["pipes"].query("step == 1")
    before = (first["linepack_mwh"] - first["in_mw"] + first["out_mw"]).groupby(first["name"])
    assert all(np.ptp(values) < 1e-6 for _, values in before)
    assert list(itertools.islice(rich_under_caps.summary["versions"], 2)) == ["stochcgen", "python"]
    assert rich_under_caps.summary["case_hash"] == rich_case().fingerprint()
