from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.matrix import extensive_form, stage_starts
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.scenario import build_scenario
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import MODES
from stochcgen.scenarios.paths import scenarios_of
from tests.support import brute_force, cases
from tests.support.cases import SHARED, needs_shared, scenario_table

# These tests are about the exact optimum of a cap rule's MILP, which reads fuel by its chord, as brute force does.
solved = partial(cases.solved, coupling="group-caps", gap=0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", range(3))
def test_optimum_equals_brute_force(seed, mode):
    data = brute_force.random_data(seed, steps=5 if mode == "deterministic" else 3)
    summary = solved(brute_force.case_of(data), mode=mode).summary
    expected = brute_force.optimum(data, mode)
    assert summary["uc_objective"] == pytest.approx(expected, rel=1e-6)
    assert summary["uc_bound"] == pytest.approx(expected, rel=1e-6)


@settings(max_examples=2)
@given(st.integers(100, 10_000), st.booleans())
def test_a_loose_solve_brackets_the_optimum(seed, within_ramp):
    case = brute_force.case_of(brute_force.random_data(seed, steps=8)).with_settings(
        power={"reserve_within_ramp": within_ramp}
    )
    exact, loose = (solved(case, gap=gap).summary for gap in (0, 0.2))
    assert loose["uc_bound"] - 1e-4 <= exact["uc_objective"] <= loose["uc_objective"] + 1e-4
    assert loose["gap"] <= 0.2 + 1e-9


UNBALANCED = {
    "a": [0.5, 0.1, 0.1, 0.0, 0.0],
    "b": [0.2, 0.9, 0.4, 0.4, 0.9],
    "c": [0.5, 0.1, 0.7, 0.9, 0.9],
    "d": [0.5, 0.8, 0.7, 0.9, 0.2],
    "e": [0.5, 0.1, 0.7, 0.9, 0.1],
    "twin of a": [0.5, 0.1, 0.1, 0.0, 0.0],
}


@pytest.mark.parametrize("mode", ["two-stage", "multistage"])
def test_merged_matrix_equals_mpi_sppys_own_extensive_form_on_an_unbalanced_tree(mode):
    case = brute_force.case_of(brute_force.random_data(4, steps=5))
    case = case.replace(scenarios=scenario_table(UNBALANCED)[::-1], lines=case.lines.assign(capacity_mw=float("inf")))
    system = PowerSystem(case, mode)
    instance, subproblems = Instance.uncapped(system, scenarios_of(case)), Subproblems(system)

    def scenario(s):
        """The whole Pyomo model, with this scenario's bounds."""
        builder = build_scenario(system)
        alone = instance.take(np.array([s]))
        milp = subproblems.milp(alone)
        milp.load(alone)
        layout, states = milp.layout, set(milp.layout.index["on"].ravel())
        used = [(j, variable) for j, variable in enumerate(builder.variables) if variable is not None]
        for j, variable in used:
            variable.bounds = milp.lp.lower[j], milp.lp.upper[j]
            variable.domain = pyo.Integers if j in states else pyo.Reals
        builder.model.cost = pyo.Objective(expr=sum(layout.cost[j] * variable for j, variable in used))
        stage = np.searchsorted(stage_starts(instance.nodes), np.where(layout.first_stage, -1, layout.step), "right")
        return builder.model, [[variable for j, variable in used if stage[j] == k] for k in range(case.steps + 2)]

    model = extensive_form(instance, scenario)
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    assert solved(case, mode=mode).summary["uc_objective"] == pytest.approx(pyo.value(model.EF_Obj), rel=1e-6)


@needs_shared
def test_ieee24_agrees_with_an_independent_prototype():
    case = stochcgen.load_case(SHARED / "cases/ieee24-gaslib40").with_settings(formulation="qadrdan")
    summary = solved(case, gap=0.005).summary
    assert (summary["status"], summary["iterations"]) == ("converged", 1)
    assert summary["uc_bound"] <= 1_224_844
    assert 1_219_004 <= summary["uc_objective"] <= 1_224_844 * 1.005


@pytest.mark.parametrize("mode", MODES)
def test_the_exact_curves_cost_no_more_than_the_chords_schedule(mode):
    case = brute_force.case_of(brute_force.random_data(2))
    chords, joint = solved(case, mode=mode).summary, cases.solved(case, mode=mode, gap=1e-4).summary
    assert (
        chords["uc_objective"] <= joint["cost_bound"] <= joint["expected_cost"] <= chords["expected_cost"] * (1 + 1e-4)
    )
    assert joint["cost_gap"] < 1e-3
