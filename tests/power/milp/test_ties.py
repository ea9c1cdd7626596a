"""Among equally cheap dispatches, lost load falls late, and then stores stay near their starting levels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.power.milp import ties
from tests.support.cases import CASES, one_bus, scenario_table, series, solved

COAL = {"name": "coal", "p_max_mw": 100, "variable_cost": 10}
BATTERY = {"name": "battery", "bus": "a", "p_max_mw": 30, "pump_max_mw": 30, "energy_max_mwh": 40, "efficiency": 0.9}
FULL = BATTERY | {"initial_mwh": 40, "final_mwh": 0}
EVENING = [110, 110, 110, 130, 110, 80]


@pytest.mark.parametrize("energy_max_mwh", [40, 400])
def test_a_battery_is_emptied_before_any_load_is_lost(energy_max_mwh):
    case = stochcgen.load_case(CASES / "lolh-depends-on-tie")
    result = solved(case.edit("pumped_storage", "battery", energy_max_mwh=energy_max_mwh))
    assert series(result, "buses", "unserved_mw", "b") == pytest.approx([0, 0, 0, 20, 10, 0])
    assert result.summary["lolh"] == 2
    assert result.summary["cost_bound"] == pytest.approx(30 * 10_000 + 580 * 10)


@pytest.mark.parametrize("method", ["ef", "aggregate"])
def test_load_is_not_lost_at_a_shared_node_if_it_can_be_lost_later(method):
    # The scenarios part only in the last step, and are too many for one subtree.
    case = one_bus(
        EVENING,
        [COAL | {"committable": True, "p_min_mw": 10}],
        profiles={"step": range(1, 7), "demand": EVENING, "wind": 0},
        scenarios=scenario_table({f"s{k}": [0] * 5 + [k / 20] for k in range(20)}),
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 10, "profile": "wind"}],
        pumped_storage=[FULL],
    )
    assert series(solved(case, method=method), "buses", "unserved_mw", "a") == pytest.approx([0, 0, 0, 20, 10, 0])


@pytest.mark.parametrize("efficiency_min", [0.5, 0.4])
def test_a_gas_store_is_emptied_before_any_load_is_lost(efficiency_min):
    turbine = {"name": "turbine", "gas_node": "hub", "p_max_mw": 100, "efficiency_max": 0.5}
    cavern = {"name": "cavern", "node": "hub", "capacity_mwh": 600, "initial_mwh": 600, "final_mwh": 0}
    case = one_bus(
        [100] * 6,
        [turbine | {"efficiency_min": efficiency_min}],
        gas_nodes=[{"name": "hub", "p_min_bar": 40, "p_max_bar": 70}],
        gas_storage=[cavern | {"inject_max_mw": 0, "withdraw_max_mw": 500}],
    )
    assert series(solved(case), "buses", "unserved_mw", "a") == pytest.approx([0, 0, 0, 100, 100, 100], abs=0.01)


def test_a_failure_finds_a_store_filled_no_sooner_than_it_had_to_be():
    # The peak in step 5 needs 28 MWh more in store, and steps 3 and 4 can add 27 each. So step 3 begins with 10.
    store = BATTERY | {"energy_max_mwh": 100, "initial_mwh": 10}
    trip = {"scenario": "forecast", "table": "units", "name": "coal", "from_step": 3, "to_step": 3}
    result = solved(one_bus([50, 50, 50, 50, 128, 100], [COAL], pumped_storage=[store], outages=[trip]))
    assert series(result, "pumped_storage", "energy_mwh", "battery")[:2] == pytest.approx([10, 10])


def test_a_case_that_loses_no_load_and_has_no_failures_solves_no_further_lp(monkeypatch):
    monkeypatch.setattr(ties, "_minimum", lambda *_: pytest.fail("a tie was broken"))
    result = solved(one_bus([50, 128], [COAL], pumped_storage=[FULL]))
    assert result.expected_cost == pytest.approx(10 * (50 + 128 - 40))


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.integers(70, 145), min_size=6, max_size=6), st.sampled_from([0.8, 1.0]))
def test_load_is_lost_as_by_an_operator_who_cannot_see_ahead(load, efficiency):
    level_mwh = 40.0
    unserved_mw = []
    for lacking_mw in np.subtract(load, 100):
        given_mw = np.clip(lacking_mw, 0, min(30, level_mwh))
        level_mwh = min(40, level_mwh - given_mw + efficiency * np.clip(-lacking_mw, 0, 30))
        unserved_mw.append(max(lacking_mw, 0) - given_mw)
    result = solved(one_bus(load, [COAL], pumped_storage=[FULL | {"efficiency": efficiency}]))
    assert series(result, "buses", "unserved_mw", "a") == pytest.approx(unserved_mw, abs=1e-6)
