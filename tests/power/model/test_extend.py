"""A user's function of the Pyomo model."""

import pyomo.environ as pyo
import pytest

import stochcgen
from tests.power.model.test_constraints import CHEAP, DEAR
from tests.support.cases import one_bus, scenario_table, series, solved


def calm_or_gale(chance):
    """The load is 100 MW, and a gale in step 2 would cover it."""
    return one_bus(
        [0, 0],
        [DEAR | {"committable": True}],
        profiles={"step": [1, 2], "demand": 100, "wind": [0, 0.5]},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"}],
        scenarios=scenario_table({"calm": [0, 0], "gale": [0, 1]}, [chance, 1 - chance]),
    ).with_settings(power={"wind_reserve_share": 0})


def hired_generator(model):
    """For 900, paid ahead, it gives up to 40 MW in step 2, at 10 a MWh in place of 50."""
    model.hire, model.output = pyo.Var(domain=pyo.Binary), pyo.Var(model.steps, bounds=(0, 40))
    model.first_stage(model.hire)
    model.output[1].fix(0)
    model.needs_hire = pyo.Constraint(expr=model.output[2] <= 40 * model.hire)
    model.inject("a", 2, model.output[2])
    model.add_cost(900 * model.hire + 10 * model.output[2])


@pytest.mark.parametrize(
    ("method", "chance"), [("ef", 0.5), ("ef", 0.75), ("aggregate", 0.5), ("aggregate", 0.75), ("ph", 0.75)]
)
def test_a_binary_first_stage_decision(method, chance):
    cost = 5000 + min(chance * 5000, 900 + chance * 3400)
    summary = solved(calm_or_gale(chance), method=method, extend=hired_generator).summary
    assert (summary["expected_cost"], summary["cost_bound"]) == pytest.approx((cost, cost))


def test_studies_hold_the_first_stage_and_foresight_frees_it(tmp_path):
    compared = stochcgen.compare(calm_or_gale(0.5), extend=hired_generator, gap=0)
    costs = {mode: compared[mode].expected_cost for mode in compared.summaries if stochcgen.verify(compared[mode])}
    expected = {"perfect": 5000 + 0.5 * 4300, "multistage": 7500, "two-stage": 7500, "deterministic": 5900 + 0.5 * 3400}
    assert costs == pytest.approx(expected)
    judged = stochcgen.evaluate(compared["two-stage"], tmp_path, scenarios=calm_or_gale(0.75))
    assert stochcgen.verify(tmp_path)
    assert judged["expected_cost"] == pytest.approx(5000 + 0.75 * 5000)


def test_what_was_added_is_stored_checked_and_must_match(tmp_path):
    result = solved(calm_or_gale(0.75), tmp_path, extend=hired_generator)
    assert series(result, "extension", "value", "output", "calm") == [0, 40]
    assert result.table("extension", ["gale"]).query("name == 'hire'")[["step", "value"]].to_numpy().tolist() == [
        [2, 1]
    ]
    assert solved(tmp_path / "case").expected_cost == pytest.approx(result.expected_cost)
    assert solved(calm_or_gale(0.75), tmp_path, extend=hired_generator, resume=True).summary == result.summary
    with pytest.raises(stochcgen.InputError, match="cannot be resumed"):
        stochcgen.solve(calm_or_gale(0.75), tmp_path, gap=0, resume=True)
    table = result["extension"]
    table.assign(value=table["value"].mask(table["name"] == "hire", 0.0)).to_parquet(tmp_path / "extension.parquet")
    assert "'needs_hire', scenario 'calm': the constraint is broken, by 40" in str(stochcgen.verify(tmp_path))


def test_a_simulation_carries_a_state_from_window_to_window():
    def tank(model):
        """It holds 50 MWh, which replace the dear unit's."""
        model.left = pyo.Var(model.steps, bounds=(0, 50))
        for t in model.steps:
            given = (model.left[t - 1] if t > 1 else 50) - model.left[t]
            model.add_component(f"rate{t}", pyo.Constraint(expr=(0, given, 20)))
            model.inject("a", t, given)
            model.add_cost(given + 3)

    case = one_bus([100] * 5, [DEAR], actuals={"step": range(1, 6), "demand": 100})
    result = stochcgen.simulate(case, window=2, advance=1, mode="deterministic", extend=tank, gap=0)
    assert stochcgen.verify(result)
    assert result.expected_cost == pytest.approx(450 * 50 + 50 + 5 * 3)


def test_to_fix_a_variable_of_the_model_is_to_constrain_it():
    result = solved(one_bus([100], [CHEAP, DEAR]), extend=lambda model: model.mw["dear", 1].fix(30))
    assert result.expected_cost == pytest.approx(70 * 10 + 30 * 50)


@pytest.mark.parametrize(
    ("extend", "error"),
    [
        (lambda m: m.add_cost(m.mw["cheap", 1] ** 2), "the cost is not linear"),
        (
            lambda m: m.add_component("c", pyo.Constraint(expr=m.mw["cheap", 1] * m.on["cheap", 1] <= 1)),
            "c is not linear",
        ),
        (lambda m: m.add_component("o", pyo.Objective(expr=0)), "give costs to model.add_cost"),
        (lambda m: m.add_component("n", pyo.Var(domain=pyo.Integers)), "n is an integer"),
        (lambda m: m.inject("b", 1, 5), "unknown bus 'b'"),
        (lambda m: m.inject("a", 0, 5), "steps count from 1"),
        (lambda m: m.mw["cheep", 1], "cheep"),
        (lambda m: m.first_stage(m.mw), "the model's own"),
    ],
)
def test_what_cannot_be_added_is_a_clear_error(extend, error):
    with pytest.raises(stochcgen.InputError, match=error):
        stochcgen.solve(one_bus([100], [CHEAP]), extend=extend)
