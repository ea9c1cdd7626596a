"""The rows that keep a cluster's mean from hiding its calm hours."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.aggregate.master import Master, Shape
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import scenarios_of
from tests.support import brute_force
from tests.support.cases import one_bus, rich_case, scenario_table


def bounds(case):
    """The LP bounds of the mean wind alone, of one cluster of all the scenarios, and of the extensive form."""
    system = PowerSystem(case, "two-stage")
    instance, subproblems = Instance.uncapped(system, scenarios_of(case)), Subproblems(system)
    everyone = [np.arange(len(instance))]

    def relaxed(part):
        milp = subproblems.milp(part)
        milp.load(part)
        return milp.relax(Deadline())

    master = Master(system, instance, Shape(everyone, [np.array([0])]))
    return relaxed(instance.merge(everyone)), master.milp.relax(Deadline()), relaxed(instance)


@pytest.mark.parametrize(("reserve_mw", "shortfall_cost"), [(0, 0), (50, 0.25 * 30 * 200)])
def test_one_cluster_pays_for_the_calm_scenario(reserve_mw, shortfall_cost):
    """The load is 100 MW. With probability 1/4 there is no wind, and otherwise 80 MW, so the mean is 60 MW."""
    fast = {"committable": True, "fast_start": True}
    case = one_bus(
        [100],
        [
            {"name": "cheap", "p_max_mw": 50, "variable_cost": 10, **fast},
            {"name": "dear", "p_max_mw": 70, "variable_cost": 90, **fast},
        ],
        {"power": {"reserve_mw": reserve_mw, "reserve_shortfall_cost": 200}},
        profiles={"step": [1], "demand": [100], "wind": [0.6]},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"}],
        scenarios=scenario_table({"calm": [0.0], "windy": [0.8]}, [0.25, 0.75]),
    )
    exact = 0.25 * (50 * 10 + 50 * 90) + 0.75 * 20 * 10 + shortfall_cost
    assert bounds(case) == pytest.approx((40 * 10, exact, exact))


@settings(max_examples=8)
@given(seed=st.integers(0, 10_000), rich=st.booleans(), within_ramp=st.booleans())
def test_the_rows_never_cut_off_the_optimum(seed, rich, within_ramp):
    case = rich_case() if rich else brute_force.case_of(brute_force.random_data(seed, steps=4))
    case = case.with_settings(power={"reserve_within_ramp": within_ramp})
    case = stochcgen.generate_scenarios(case, 6, seed=seed, error_model=stochcgen.ErrorModel(std=0.4))
    mean, cluster, whole = bounds(case)
    assert mean - 1e-4 <= cluster <= whole + 1e-4
