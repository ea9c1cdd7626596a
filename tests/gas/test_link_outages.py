"""Pipes, valves and compressors that fail, against arithmetic."""

import numpy as np
import pytest

import stochcgen
from tests.support.cases import link, series, solved
from tests.support.gas_links import gas_case, node, pipe, thin_pipe, thin_pipe_mw


def failing(table, name, first, last, steps, chance=0.4, share=0):
    """The tables of two scenarios, in the second of which this fails."""
    chances = {"sound": 1 - chance, "failed": chance}
    return {
        "scenarios": [
            {"scenario": scenario, "probability": probability, "step": step}
            for scenario, probability in chances.items()
            for step in range(1, steps + 1)
        ],
        "outages": [
            {"scenario": "failed", "table": table, "name": name, "from_step": first, "to_step": last, "share": share}
        ],
    }


def always_out(table, name, first, last):
    return {"outages": [{"scenario": "forecast", "table": table, "name": name, "from_step": first, "to_step": last}]}


def behind_a_compressor(station=None, **tables):
    return gas_case(
        3,
        gas_nodes=[node("beach", 30, 45, 45), node("outlet", 30, 70, 60), node("end", 30, 70, 60)],
        compressors=[link("station", "beach", "outlet", ratio_max=2, **station or {})],
        pipes=[pipe("trunk", "outlet", "end")],
        **tables,
    )


@pytest.mark.parametrize("grid", ["checked", "fine"])
def test_a_tripped_compressor_shuts_its_check_valve_and_linepack_stands_in(grid):
    """Each MW that is lifted from 45 to 60 bar burns 0.26% of itself, so 600 MWh at 20 cost 12,031."""
    case = behind_a_compressor(**failing("compressors", "station", 2, 2, steps=3))
    result = solved(case, gas_grid=grid)
    assert result.summary["status"] == "converged"
    assert result.summary["expected_cost"] == pytest.approx(12_031, abs=2)
    assert 12_000 - 1 <= result.summary["cost_bound"] <= result.expected_cost * (1 + 1e-7)
    assert series(result, "compressors", "mw", "station", "failed")[1] == pytest.approx(0, abs=0.05)
    assert series(result, "gas_nodes", "bar", "outlet", "failed")[1] > 59


def test_compressors_that_trip_by_rate_can_be_evaluated():
    """No draw loses load. At worst the diesel serves it all, as the linepack could not be made up again."""
    plan = solved(behind_a_compressor({"outage_rate": 0.3, "repair_h": 2}))
    evaluation = stochcgen.evaluate(plan, count=3, seed=1, workers=1)
    assert evaluation["eens_mwh"] == 0
    assert 12_030 < evaluation["expected_cost"] < 30_001


def test_gas_passes_a_tripped_compressor_once_the_outlet_has_fallen_to_the_inlet():
    case = gas_case(
        4,
        load_mw=300,
        gas={"final_linepack_share": 0},
        gas_nodes=[node("beach", 30, 45, 45), node("outlet", 30, 70, 60), node("end", 40, 70, 60)],
        compressors=[link("station", "beach", "outlet", ratio_max=2)],
        pipes=[pipe("trunk", "outlet", "end", 20, 0.6)],
        **always_out("compressors", "station", 1, 4),
    )
    result = solved(case)
    assert series(result, "units", "mw", "turbine") == pytest.approx([300] * 4, abs=0.1)
    mw = series(result, "compressors", "mw", "station")
    assert mw[0] == pytest.approx(0, abs=0.05)
    assert mw[-1] > 100
    assert series(result, "compressors", "power_mw", "station") == pytest.approx([0] * 4, abs=0.01)


def two_pipes(steps, gas=None, **tables):
    return gas_case(
        steps,
        load_mw=300,
        gas=gas,
        gas_nodes=[node("beach", 40, 70, 60), node("end", 40, 70, 55)],
        pipes=[pipe("wide", "beach", "end", 50, 0.5), thin_pipe("thin", "beach", "end")],
        **tables,
    )


@pytest.mark.parametrize("gas", [{"segment_km": 20, "linepack_valuation": "stepwise"}, {"grid": "fine"}])
def test_a_pipe_that_is_out_keeps_its_gas_and_brings_it_back(gas):
    result = solved(two_pipes(5, gas, **always_out("pipes", "wide", 2, 4)))
    assert result.summary["status"] == "converged"
    for column in ("in_mw", "out_mw"):
        assert series(result, "pipes", column, "wide")[1:4] == [0, 0, 0]
    linepack_mwh = series(result, "pipes", "linepack_mwh", "wide")
    assert linepack_mwh[1:4] == pytest.approx([linepack_mwh[0]] * 3, abs=0.01)
    turbine_mw = series(result, "units", "mw", "turbine")
    assert turbine_mw[2] == pytest.approx(thin_pipe_mw(70, 40) / 2, rel=0.02)
    assert [turbine_mw[0], turbine_mw[4]] == pytest.approx([300, 300], abs=0.1)
    replayed = stochcgen.replay(result, workers=1)
    assert max(replayed["max_below_bar"], replayed["max_above_bar"]) < 0.5


@pytest.mark.parametrize(("table", "method"), [("pipes", "aggregate"), ("valves", "ef")])
def test_a_node_that_is_cut_off_goes_without_gas(table, method):
    links = {"pipes": [pipe("trunk", "beach", "hub")]}
    links.setdefault(table, []).append(pipe("spur", "hub", "end") if table == "pipes" else link("spur", "hub", "end"))
    case = gas_case(
        3,
        gas_nodes=[node(name, 40, 70, 60) for name in ("beach", "hub", "end")],
        gas_loads=[{"name": "homes", "node": "end", "mw": 10}],
        **links,
        **failing(table, "spur", 2, 2, steps=3),
    )
    result = solved(case, method=method)
    sound = 3 * 210 * 20
    failed = 2 * 210 * 20 + 100 * 100 + 10 * 20_000
    assert result.summary["expected_cost"] == pytest.approx(0.6 * sound + 0.4 * failed, rel=1e-4)
    assert -1e-7 < result.summary["cost_gap"] < 0.005


@pytest.mark.parametrize("method", ["ef", "aggregate", "ph"])
def test_the_bound_holds_where_losing_a_pipe_lowers_the_cost(method):
    """A wide pipe ties the beach to a node that can take only 45 bar. Without it the beach can rise to 70."""
    case = gas_case(
        2,
        load_mw=300,
        gas={"grid": "coarse", "final_linepack_share": 0},
        gas_nodes=[node("beach", 40, 70, 45), node("weak", 40, 45, 45), node("end", 40, 70, 40)],
        pipes=[pipe("tie", "beach", "weak", 0.5, 0.3), thin_pipe("thin", "beach", "end")],
        **failing("pipes", "tie", 1, 2, steps=2, chance=0.5),
    )
    result = solved(case, method=method)
    turbine_mw = np.array([thin_pipe_mw(bar, 40) / 2 for bar in (45, 70)])
    assert series(result, "units", "mw", "turbine", "failed")[1] == pytest.approx(turbine_mw[1], rel=0.01)
    expected_cost = 2 * np.mean(40 * turbine_mw + 100 * (300 - turbine_mw))
    assert result.summary["expected_cost"] == pytest.approx(expected_cost, rel=0.003)
    assert result.summary["cost_bound"] <= result.expected_cost * (1 + 1e-7)


@pytest.mark.parametrize(("table", "max_mw"), [("valves", np.inf), ("pipes", 5000)])
def test_reserve_counts_only_the_gas_that_open_links_can_bring(table, max_mw):
    """Behind the spur a well has 260 MW. With 100 kept for 50 MW of reserve, the diesel must give 20 MW in step 2."""
    links = {"pipes": [pipe("trunk", "beach", "hub")]}
    links.setdefault(table, []).append(pipe("spur", "hub", "end") if table == "pipes" else link("spur", "hub", "end"))
    case = gas_case(
        2,
        power={"reserve_mw": 50},
        turbine={"committable": True},
        gas_nodes=[node(name, 40, 70, 60) for name in ("beach", "hub", "end")],
        terminals=[
            {"name": "beach", "node": "beach", "max_mw": max_mw, "price": 20},
            {"name": "well", "node": "end", "max_mw": 260, "price": 20},
        ],
        **links,
        **always_out(table, "spur", 2, 2),
    )
    result = solved(case)
    assert result.expected_cost == pytest.approx(180 * 40 + 20 * 100, rel=1e-3)
    assert result.summary["cost_gap"] < 0.005


def test_a_store_with_a_ramp_stops_at_once_when_its_only_way_out_fails():
    """It gives the turbine 200 MW, and can fall by only 50. The other 150 MWh are a surplus, at 100."""
    tank = {"name": "tank", "node": "hub", "capacity_mwh": 900, "initial_mwh": 900, "final_mwh": 0}
    case = gas_case(
        2,
        gas={"unserved_cost": 100},
        gas_nodes=[node(name, 40, 70, 60) for name in ("beach", "hub", "end")],
        valves=[link("outlet", "hub", "end"), link("main", "beach", "end", one_way=True)],
        gas_storage=[tank | {"inject_max_mw": 0, "withdraw_max_mw": 200, "ramp_mw_per_h": 50}],
        **always_out("valves", "outlet", 2, 2),
    )
    result = solved(case)
    assert series(result, "gas_storage", "withdraw_mw", "tank") == pytest.approx([200, 0], abs=0.1)
    assert result.expected_cost == pytest.approx(150 * 100 + 200 * 20, rel=1e-3)


def test_verify_finds_gas_that_passes_a_link_which_is_out(tmp_path):
    case = gas_case(
        2,
        gas_nodes=[node("beach", 30, 45, 45), *(node(name, 55, 70, 60) for name in ("outlet", "hub", "end"))],
        compressors=[link("station", "beach", "outlet", ratio_max=2)],
        pipes=[pipe("trunk", "outlet", "hub", 5, 0.3)],
        valves=[link("gate", "hub", "end")],
    )
    solved(case, tmp_path / "result")
    for table, name, words in [
        ("compressors", "station", "the ratio is above ratio_max"),
        ("pipes", "trunk", "gas flows in a pipe that is out"),
        ("valves", "gate", "gas flows through a valve that is out"),
    ]:
        case.replace(**always_out(table, name, 2, 2)).save(tmp_path / table)
        (tmp_path / table / "outages.csv").replace(tmp_path / "result/case/outages.csv")
        assert words in str(stochcgen.verify(tmp_path / "result"))
