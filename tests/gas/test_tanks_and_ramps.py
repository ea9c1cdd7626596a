"""LNG tanks, and the ramps of terminals and stores. The values are by arithmetic, or from an LP written out here."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.coupling.obbt import propagated_bounds
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import forecast_of
from tests.coupling.test_loop import gas_limited, plant
from tests.support.cases import series, solved

TANK = {
    "name": "tank",
    "node": "gate",
    "capacity_mwh": 150,
    "initial_mwh": 0,
    "inject_max_mw": 0,
    "withdraw_max_mw": 100,
}


def homes_case(demand_mw, tanks=None, **beach):
    """Homes, and a terminal of 100 MW at 20."""
    steps = len(demand_mw)
    case = gas_limited([0] * steps, [plant("only", 0, 50)], 100, 1, gas_storage=tanks)
    case = case.replace(profiles=case.profiles.assign(heat=demand_mw, cargo=[1] + [0] * (steps - 1)))
    return case.edit("gas_loads", "homes", profile="heat").edit("terminals", "beach", **beach)


def with_cargo(case, **cells):
    return case.edit("gas_storage", "tank", inflow_mw=400, inflow_profile="cargo", **cells)


def test_a_tank_pays_for_what_it_takes_in_and_turns_the_rest_away():
    """It gives 100 MW as the cargo arrives, and keeps 150 MWh of the other 300."""
    result = solved(with_cargo(homes_case([100] * 3, [TANK]), inflow_price=5))
    assert series(result, "gas_storage", "turned_away_mw", "tank") == pytest.approx([150, 0, 0], abs=0.01)
    assert result.summary["costs"]["gas_supply"] == pytest.approx(250 * 5 + 50 * 20, rel=1e-5)
    assert result.bottlenecks.set_index("column")["saving"]["capacity_mwh"] == pytest.approx(1.5 * 15, rel=1e-3)


@pytest.mark.parametrize("options", [{"method": "ef"}, {"method": "aggregate"}, {"coupling": "unit-caps"}], ids=str)
def test_without_its_cargo_a_tank_pays_the_spot_price_for_its_target(options):
    """With the cargo it gives 200 MWh and keeps 50. Without, the terminal gives all 300, and 50 are missed at 20."""
    case = with_cargo(homes_case([100] * 3, [TANK]), inflow_price=5, final_mwh=50)
    scenarios = [
        {"scenario": name, "probability": 0.5, "step": step, "cargo": share * (step == 1)}
        for name, share in (("comes", 1), ("diverted", 0))
        for step in (1, 2, 3)
    ]
    result = solved(case.replace(scenarios=scenarios), **options)
    assert result.scenario_totals["cost"].tolist() == pytest.approx([250 * 5 + 100 * 20, 350 * 20], rel=1e-5)
    assert result.scenario_totals["end_shortfall_mwh"].tolist() == pytest.approx([0, 50], abs=0.01)


def test_a_terminal_ramps_up_from_its_initial_flow_and_what_it_cannot_shed_is_a_surplus():
    case = homes_case([100, 100, 0], ramp_mw_per_h=30, initial_mw=50).with_settings(gas={"unserved_cost": 500})
    result = solved(case.edit("gas_loads", "homes", unserved_cost=2000))
    assert series(result, "terminals", "mw", "beach") == pytest.approx([80, 100, 0], abs=0.01)
    assert series(result, "terminals", "below_min_mw", "beach") == pytest.approx([0, 0, 70], abs=0.01)


def test_no_ramp_binds_as_a_terminal_fails_but_one_does_as_it_returns():
    outage = {"scenario": "forecast", "table": "terminals", "name": "beach", "from_step": 2, "to_step": 2}
    result = solved(homes_case([100] * 4, ramp_mw_per_h=30).replace(outages=[outage]), mode="perfect")
    assert series(result, "terminals", "mw", "beach") == pytest.approx([100, 0, 30, 60], abs=0.01)
    assert result.summary["costs"]["gas_surplus"] == 0


def test_a_simulation_carries_the_ramp_from_one_window_to_the_next():
    """The second window begins as the terminal's limit falls, so there it may rise freely."""
    case = homes_case([10, 10, 80, 10, 90, 90], ramp_mw_per_h=30).with_settings(gas={"unserved_cost": 500})
    case = case.replace(profiles=case.profiles.assign(limit=[1, 1, 0.9, 0.9, 0.9, 0.9]))
    case = case.edit("terminals", "beach", max_profile="limit").edit("gas_loads", "homes", unserved_cost=2000)
    case = case.replace(actuals=case.profiles[["heat"]].reset_index())
    result = stochcgen.simulate(case, window=2, advance=2, mode="perfect", workers=1)
    assert stochcgen.verify(result)
    assert series(result, "terminals", "mw", "beach") == pytest.approx([10, 10, 80, 10, 40, 70], abs=0.01)


def test_an_empty_store_may_stop_at_once_at_the_cost_of_a_surplus():
    result = solved(homes_case([50, 50], [TANK | {"ramp_mw_per_h": 10, "initial_mw": 70}]))
    assert (result.status, result.expected_cost) == ("gas_shortfall", pytest.approx(100 * 20 + 60 * 20_000))


def test_the_bound_does_not_hold_a_terminal_to_a_ramp_that_only_the_tank_has():
    case = homes_case([150, 150], [TANK | {"initial_mwh": 150, "ramp_mw_per_h": 10}]).edit(
        "gas_nodes", "gate", initial_bar=50
    )
    model = GasModel(GasNetwork(case), COMPONENTS)
    _, upper = propagated_bounds(model, Instance.uncapped(PowerSystem(case, "two-stage"), forecast_of(case)))
    assert upper[model.index["terminals.mw"][0]] == pytest.approx([100, 100])


def test_reserve_has_only_the_gas_that_a_ramp_could_bring():
    """The terminal could rise by 30 MW, which fuels 15 of the 40 MW that are wanted."""
    case = homes_case([10, 10], ramp_mw_per_h=30, initial_mw=10).with_settings(power={"reserve_mw": 40})
    summary = solved(case).summary
    assert summary["cost_bound"] == pytest.approx(summary["expected_cost"], rel=0.01)
    assert summary["costs"]["reserve_shortfall"] == pytest.approx(2 * 25 * 1000, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "name", "cells", "rule"),
    [
        ("terminals", "beach", {"ramp_mw_per_h": 10}, "mw rises faster than ramp_mw_per_h"),
        ("gas_storage", "tank", {"ramp_mw_per_h": 10}, "the flow changes faster than ramp_mw_per_h"),
        ("gas_storage", "tank", {"inflow_mw": 300}, "the store does not balance"),
    ],
)
def test_verify_holds_a_result_to_the_ramps_and_the_cargo(table, name, cells, rule):
    result = solved(with_cargo(homes_case([0, 200], [TANK]), inflow_price=5))
    result.case = result.case.edit(table, name, **cells)
    assert rule in {violation.rule for violation in stochcgen.verify(result).violations}


def least_cost(case, share):
    """The gas of `homes_case`, as an LP. `share` is what outages leave of the terminal."""
    tank, beach = case.filled("gas_storage").iloc[0], case.filled("terminals").iloc[0]
    hours, steps = case.settings.step_hours, range(case.steps)
    arriving_mw = tank["inflow_mw"] * case.profiles["cargo"].to_numpy()
    model = pyo.ConcreteModel()
    model.supply = pyo.Var(steps, bounds=lambda _, t: (0, 100 * share[t]))
    model.flow = pyo.Var(steps, bounds=(-tank["inject_max_mw"], tank["withdraw_max_mw"]))
    model.taken = pyo.Var(steps, bounds=lambda _, t: (0, arriving_mw[t]))
    model.unserved = pyo.Var(steps, bounds=lambda _, t: (0, case.profiles["heat"].iloc[t]))
    model.surplus = pyo.Var(steps, bounds=(0, None))
    model.miss = pyo.Var(bounds=(0, None))
    rows = model.rows = pyo.ConstraintList()
    level = reach = tank["initial_mwh"]
    for t in steps:
        level = level + hours * (model.taken[t] - model.flow[t])
        reach = min(reach + hours * (arriving_mw[t] + tank["inject_max_mw"]), tank["capacity_mwh"])
        rows.add((0, level, tank["capacity_mwh"]))
        rows.add(model.supply[t] + model.flow[t] + model.unserved[t] == case.profiles["heat"].iloc[t])
    for before, t in itertools.pairwise(steps):
        ramp = hours * tank["ramp_mw_per_h"]
        rows.add((-ramp, model.flow[t] - model.flow[before], ramp))
        if share[t] >= share[before]:
            rows.add(model.supply[t] - model.supply[before] <= hours * beach["ramp_mw_per_h"])
            rows.add(model.supply[before] - model.supply[t] - model.surplus[t] <= hours * beach["ramp_mw_per_h"])
    target = min(tank["final_mwh"], reach)
    rows.add(level + model.miss >= target)
    per_hour = sum(
        20 * model.supply[t] + tank["inflow_price"] * model.taken[t] + 20_000 * (model.unserved[t] + model.surplus[t])
        for t in steps
    )
    model.cost = pyo.Objective(expr=hours * per_hour + 40_000 * model.miss + 20 * (tank["final_mwh"] - target))
    pyo.SolverFactory("appsi_highs").solve(model)
    return pyo.value(model.cost)


@given(st.integers(0, 10**6))
@settings(max_examples=4, derandomize=True, deadline=None)
def test_a_tank_and_a_failing_terminal_cost_what_the_lp_says(seed):
    random = np.random.default_rng(seed)
    case = homes_case(random.uniform(0, 180, 5), [TANK], ramp_mw_per_h=random.uniform(5, 60))
    case = with_cargo(
        case.replace(profiles=case.profiles.assign(cargo=random.choice([0, 0, 0.1, 0.5], 5))),
        initial_mwh=random.uniform(0, 150),
        final_mwh=random.uniform(0, 150),
        inject_max_mw=random.choice([0, 15]),
        inflow_price=random.uniform(0, 40),
        ramp_mw_per_h=random.uniform(5, 60),
    )
    step, left = random.integers(1, 6), random.choice([0, 0.4])
    outage = pd.DataFrame([{"scenario": "forecast", "table": "terminals", "name": "beach", "share": left}])
    case = case.replace(outages=outage.assign(from_step=step, to_step=step)).with_settings(step_hours=2)
    summary = solved(case.edit("units", "only", p_max_mw=0), mode="perfect").summary  # which could burn a surplus
    optimum = least_cost(case, np.where(np.arange(1, 6) == step, left, 1))
    assert (summary["expected_cost"], summary["cost_bound"]) == pytest.approx((optimum, optimum), rel=1e-4)
