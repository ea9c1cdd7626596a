"""Interconnectors, and loads that have their own cost of going unserved."""

import pandas as pd
import pyomo.environ as pyo
import pytest

import stochcgen
from stochcgen.cli.summaries import of_result
from tests.support.cases import link, one_bus, series, solved

COAL = {"name": "coal", "p_max_mw": 100, "variable_cost": 30}
CABLE = {"name": "cable", "bus": "a", "import_max_mw": 40, "export_max_mw": 25, "price": 1, "price_profile": "abroad"}


def trading(**tables):
    profiles = {"step": [1, 2, 3], "demand": [60, 60, 130], "abroad": [10, 50, 80]}
    return one_bus([0] * 3, [COAL], profiles=profiles, interconnectors=[CABLE], **tables)


def load(name, mw, cost=None, bus="a"):
    return {"name": name, "bus": bus, "mw": mw, "profile": "demand", "unserved_cost": cost}


def short_of_power(demand, **tables):
    loads = [load("smelter", 20, 500), load("town", 60), load("hospital", 20, 50_000)]
    return one_bus(demand, [COAL], loads=loads, **tables)


def test_an_interconnector_imports_when_it_is_cheap_and_exports_when_it_is_dear():
    result = solved(trading())
    assert series(result, "interconnectors", "mw", "cable") == pytest.approx([40, -25, 30])
    assert series(result, "buses", "price", "a") == pytest.approx([30, 30, 80])
    assert result.summary["costs"]["trade"] == pytest.approx(40 * 10 - 25 * 50 + 30 * 80)
    savings = result.bottlenecks.set_index("column")["saving"].to_dict()
    assert savings == pytest.approx({"import_max_mw": 0.4 * (30 - 10), "export_max_mw": 0.25 * (50 - 30)})
    assert result.figure("trade").data[1].y == pytest.approx([40, -25, 30])
    layers = {trace.name: trace.y for trace in result.figure("dispatch").data}
    assert (layers["imports"], layers["exports"]) == ((40, 0, 30), (0, -25, 0))


@pytest.mark.parametrize("method", ["ef", "aggregate", "ph"])
def test_every_method_trades_and_interrupts_through_an_outage(method):
    case = trading(
        loads=[load("town", 0.9), load("smelter", 0.1, 500)],
        scenarios=[{"scenario": name, "probability": 0.5, "step": t} for name in ("ok", "fault") for t in (1, 2, 3)],
        outages=[
            {
                "scenario": "fault",
                "table": "interconnectors",
                "name": "cable",
                "from_step": 2,
                "to_step": 3,
                "share": 0.2,
            }
        ],
    ).edit("units", "coal", committable=True, p_min_mw=10)
    result = solved(case, method=method)
    assert series(result, "interconnectors", "mw", "cable", "fault") == pytest.approx([40, -5, 8])
    without_fault = 30 * (20 + 85 + 100) + 40 * 10 - 25 * 50 + 30 * 80
    with_fault = 30 * (20 + 65 + 100) + 40 * 10 - 5 * 50 + 8 * 80 + 13 * 500 + 9 * 10_000
    assert result.summary["expected_cost"] == pytest.approx((without_fault + with_fault) / 2)
    assert result.summary["cost_bound"] <= (without_fault + with_fault) / 2 + 1e-3
    assert result.summary["interrupted_mwh"] == pytest.approx(13 / 2)
    assert result.summary["eens_mwh"] == pytest.approx(9 / 2)


def test_loads_are_cut_in_the_order_of_their_costs_and_only_the_cheap_one_is_not_lost():
    result = solved(short_of_power([1.1, 2, 6]))
    assert series(result, "load_cuts", "mw", "smelter") == pytest.approx([10, 40, 120])
    assert series(result, "load_cuts", "mw", "hospital") == pytest.approx([0, 0, 20])
    assert series(result, "buses", "unserved_mw", "a") == pytest.approx([0, 60, 360 + 20])
    assert series(result, "buses", "price", "a")[:2] == pytest.approx([500, 10_000])
    summary = result.summary
    assert (summary["interrupted_mwh"], summary["eens_mwh"], summary["lolh"]) == pytest.approx((170, 440, 2))
    assert summary["costs"]["unserved_power"] == pytest.approx(170 * 500 + 420 * 10_000 + 20 * 50_000)
    assert result.figure("interrupted_load").data[1].y == pytest.approx([10, 40, 120])
    assert "Interrupted load 170 MWh" in of_result(summary | {"adequacy_unknown_because": "no outage was drawn"})
    assert "Interrupted power at smelter, step 1-3: up to 170.0 MWh" in of_result(summary)


def test_loads_of_one_cost_share_a_cut_in_proportion():
    loads = [load("mill", 10, 500), load("mine", 30, 500, "b"), load("town", 40), load("city", 60, 10_000, "b")]
    line = link("tie", "a", "b", capacity_mw=500, reactance_pu=0.1)
    result = solved(one_bus([0.8, 2], [COAL], buses={"name": ["a", "b"]}, lines=[line], loads=loads))
    assert series(result, "load_cuts", "mw", "mine") == pytest.approx([9, 60])
    assert series(result, "buses", "unserved_mw", "b") == pytest.approx([0, 60])


def test_constraints_may_limit_trade_and_interruptions():
    case = trading(
        loads=[load("town", 0.9), load("smelter", 0.1, 500)],
        constraints=[{"name": "imports", "max": 20}, {"name": "contract", "max": 4, "window_h": 3}],
        constraint_terms=[
            {"constraint": "imports", "quantity": "interconnectors.mw", "name": "cable"},
            {"constraint": "contract", "quantity": "load_cuts.mw", "name": "smelter"},
        ],
    )
    result = solved(case)
    assert series(result, "interconnectors", "mw", "cable") == pytest.approx([20, -25, 20])
    assert series(result, "load_cuts", "mw", "smelter") == pytest.approx([0, 0, 4])
    model = stochcgen.extensive_form(case)
    optimum = pyo.SolverFactory("appsi_highs").solve(model).problem.upper_bound
    assert optimum == pytest.approx(result.summary["expected_cost"])


def test_a_constraint_on_the_cut_of_a_load_without_a_cost_is_refused():
    terms = [{"constraint": "limit", "quantity": "load_cuts.mw", "name": "town"}]
    with pytest.raises(stochcgen.InputError, match=r"constraint_terms\.csv.*'town' with an unserved_cost"):
        short_of_power([1], constraints=[{"name": "limit", "max": 1}], constraint_terms=terms)


@pytest.mark.parametrize(("table", "name"), [("interconnectors", "cable"), ("load_cuts", "smelter")])
def test_verify_sees_a_limit_that_is_passed(tmp_path, table, name):
    result = solved(trading(loads=[load("town", 0.9), load("smelter", 0.1, 500)]), tmp_path / "result")
    path = result.folder / f"{table}.parquet"
    pd.read_parquet(path).assign(mw=41.0).to_parquet(path)
    rules = {(violation.name, violation.rule) for violation in stochcgen.verify(result.folder).violations}
    assert (name, "mw is above its upper limit") in rules
