"""Capacity cuts raise the LP's bound, and cut off no schedule."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from stochcgen.base.work import tallied
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.capacity_cuts import CapacityCuts, Knapsack, deepest_cut
from stochcgen.power.milp.search import prove, relaxation, search
from stochcgen.power.milp.solvers.highs import Simplex
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import scenarios_of
from tests.support import brute_force
from tests.support.cases import one_bus
from tests.support.mixed import failing_case
from tests.support.outages import troubled_case

CASES = {
    "lines and a store": lambda seed: brute_force.case_of(brute_force.random_data(seed, steps=5)),
    "planned outages": lambda seed: troubled_case(seed, steps=5),
    "failures and reserve products": lambda seed: failing_case(seed)[0],
}


def loaded(case, mode="two-stage"):
    system = PowerSystem(case, mode)
    instance = Instance.uncapped(system, scenarios_of(case, mode))
    milp = Subproblems(system).milp(instance)
    milp.load(instance)
    return milp


@settings(max_examples=100)
@given(st.integers(0, 10_000))
def test_a_rounded_knapsack_keeps_every_whole_point(seed):
    """Five states, and a shortfall that is as small as each choice of them allows."""
    rng = np.random.default_rng(seed)
    capacities = rng.integers(10, 200, 5).astype(float)
    states = np.clip(rng.uniform(-0.5, 1.5, 5), 0, 1)
    need = capacities @ states
    knapsack = Knapsack(np.append(capacities, 1), need, np.zeros(6), np.append(np.ones(5), np.inf), np.arange(6) < 5)
    cut = deepest_cut(knapsack, np.append(states, 0))
    if cut:
        assert cut.factors @ np.append(states, 0) < cut.need
        for whole in product((0, 1), repeat=5):
            shortfall = max(0, need - capacities @ whole)
            assert cut.factors @ [*whole, shortfall] >= cut.need - 1e-6


def test_a_fraction_of_a_unit_no_longer_serves_the_load():
    """150 MW need two units of 100 MW, each with a start of 1,000. The LP alone starts one and a half."""
    unit = {"p_min_mw": 10, "p_max_mw": 100, "committable": True, "initial_h": -9, "startup_costs": (1000,)}
    milp = loaded(one_bus([150], [unit | {"name": name, "fuel_price": 0} for name in "abc"]), "deterministic")
    assert relaxation(milp, 0.0, Deadline()) == pytest.approx(1500)
    cuts = CapacityCuts(milp)
    assert cuts.add_violated(milp.lp.values) == 1
    assert milp.relax(Deadline()) == pytest.approx(2000)
    cuts.switch_off()
    assert milp.relax(Deadline()) == pytest.approx(1500)
    assert prove(milp, np.inf, 0.0, 1, Deadline())[0] == pytest.approx(2000)


@pytest.mark.parametrize("within_ramp", [False, True])
@pytest.mark.parametrize("kind", CASES)
def test_no_schedule_of_the_model_breaks_a_cut(within_ramp, kind):
    """SciPy minimises each cut's left side over the whole MILP."""
    checked = 0
    for seed in range(40):
        if checked >= 5:
            break
        case = CASES[kind](seed)
        milp = loaded(case.with_settings(power={"reserve_within_ramp": within_ramp, "reserve_mw": 25}))
        relaxation(milp, 0.0, Deadline())
        lp = milp.lp
        problem, free, constants = lp.mip(milp.integers)
        for cut in CapacityCuts(milp).violated(lp.values):
            factors = np.bincount(cut.columns, cut.factors, len(lp.cost))
            least = optimize.milp(
                factors[free],
                integrality=np.isin(np.arange(len(free)), problem.integers),
                bounds=optimize.Bounds(problem.lower, problem.upper),
                constraints=optimize.LinearConstraint(problem.rows, problem.row_lower, problem.row_upper),
            )
            assert least.mip_dual_bound + factors @ constants >= cut.lower - 1e-2
            assert factors @ lp.values < cut.lower
            checked += 1
    assert checked >= 5


def test_a_proof_branches_only_where_that_could_bring_its_goal_nearer():
    milp = loaded(CASES["lines and a store"](1))
    schedule = search(milp, 0.0, Deadline())
    for goal, branches in ((schedule.objective, True), (10 * schedule.objective, False)):
        milp.load(milp.instance)
        with tallied(Counter()) as work:
            bound, _ = prove(milp, goal, 0.0, 30, Deadline(), schedule.values)
        assert bound <= schedule.objective + 1e-6
        assert bool(work["milps"]) == branches


def test_a_dive_ends_though_the_solver_strays_from_the_states_that_are_fixed(monkeypatch):
    """HiGHS does so by a little more than its tolerance, on a badly scaled LP."""
    unit = {"p_min_mw": 10, "p_max_mw": 100, "committable": True, "initial_h": -9, "startup_costs": (1000,)}
    milp = loaded(one_bus([150], [unit | {"name": name, "fuel_price": 0} for name in "ab"]), "deterministic")
    exact = Simplex.values
    monkeypatch.setattr(Simplex, "values", lambda simplex: exact(simplex) * (1 - 3e-6))
    assert search(milp, 0.01, Deadline(20), nodes=0).objective == pytest.approx(2000, rel=1e-4)
