"""The outages that come about in a simulation are facts, and no part of a case's distribution."""

import pytest

import stochcgen
from tests.support.cases import one_bus, scenario_table, solved

TRIP = {"scenario": "actual", "table": "units", "name": "coal", "from_step": 2, "to_step": 2}


def with_a_trip(scenarios):
    return one_bus(
        [50, 50],
        [{"name": "coal", "p_max_mw": 100, "fuel_price": 30}],
        profiles={"step": [1, 2], "demand": 50, "wind": 0.5},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 10, "profile": "wind"}],
        scenarios=scenarios,
        outages=[TRIP],
    )


@pytest.mark.parametrize("scenarios", [None, scenario_table({"calm": [0, 0], "windy": [1, 1]})])
def test_they_are_kept_but_never_drawn(scenarios):
    drawn = stochcgen.generate_scenarios(with_a_trip(scenarios), 3)
    reduced, _ = stochcgen.reduce_scenarios(drawn, 2)
    for case in (drawn, reduced):
        assert case.outages.reset_index()[list(TRIP)].to_dict("records") == [TRIP]
    assert stochcgen.evaluate(solved(with_a_trip(scenarios)), count=2, workers=1)["lolh"] == 0
