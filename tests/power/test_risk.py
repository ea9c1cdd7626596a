"""CVaR in the objective, against arithmetic and against mpi-sppy's own."""

import numpy as np
import pyomo.environ as pyo
import pytest

import stochcgen
from stochcgen.power.model import sppy
from tests.support.cases import one_bus, rich_case, scenario_table, solved

WIND = np.array([[0.5, 0.0], [0.5, 0.5], [0.5, 0.8], [0.5, 0.9], [0.5, 1.0]])


def hedgeable(wind=WIND):
    """A slow unit for step 2, and a store to fill in step 1, are insurance against the calm scenario."""
    slow = {"name": "slow", "committable": True, "p_min_mw": 50, "p_max_mw": 70, "variable_cost": 60, "initial_h": -1}
    store = {"name": "lake", "bus": "a", "p_max_mw": 30, "pump_max_mw": 60, "energy_max_mwh": 30, "efficiency": 0.5}
    return one_bus(
        [50, 100],
        [
            slow | {"startup_costs": 100},
            {"name": "peak", "p_max_mw": 200, "variable_cost": 100},
            {"name": "night", "p_max_mw": 60, "variable_cost": 42, "max_profile": "night"},
        ],
        profiles={"step": [1, 2], "demand": [50, 100], "wind": 0.5, "night": [1, 0]},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"}],
        pumped_storage=[store | {"initial_mwh": 0}],
        scenarios=scenario_table({f"s{s}": path for s, path in enumerate(wind)}),
    )


def mpisppy_optimum(weight, tail):
    from mpisppy.utils.cvar import add_cvar

    def create(name):
        model = pyo.ConcreteModel()
        model.on, model.pumped = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 60))
        model.slow, model.peak, model.stored = (pyo.Var(bounds=(0, None)) for _ in range(3))
        model.rows = pyo.ConstraintList()
        model.rows.add(model.slow + model.peak + model.stored >= 100 - 100 * WIND[int(name[1:]), 1])
        for row in (model.slow >= 50 * model.on, model.slow <= 70 * model.on, model.stored <= model.pumped / 2):
            model.rows.add(row)
        first = 100 * model.on + 42 * model.pumped
        model.cost = pyo.Objective(expr=first + 60 * model.slow + 100 * model.peak)
        model._mpisppy_probability = 0.2
        model._mpisppy_node_list = [sppy.ScenarioNode("ROOT", 1.0, 1, first, [model.on, model.pumped], model)]
        add_cvar(model, cvar_weight=weight, cvar_alpha=1 - tail, cvar_mean_weight=1 - weight)
        return model

    form = sppy.create_EF([f"s{s}" for s in range(5)], create)
    pyo.SolverFactory("appsi_highs").solve(form)
    return pyo.value(form.EF_Obj)


@pytest.mark.parametrize(("weight", "tail"), [(0.3, 0.2), (0.8, 0.3), (1, 0.2)])
@pytest.mark.parametrize("method", ["ef", "aggregate"])
def test_the_optimum_is_mpisppys(weight, tail, method):
    summary, expected = (
        solved(hedgeable(), risk_weight=weight, tail_share=tail, method=method).summary,
        mpisppy_optimum(weight, tail),
    )
    assert summary["cost_bound"] - 1e-6 <= expected <= summary["risk_adjusted_cost"] + 1e-6
    if method == "ef":
        assert (summary["risk_adjusted_cost"], summary["cost_bound"]) == pytest.approx([expected] * 2, rel=1e-4)


@pytest.mark.parametrize("method", ["ef", "aggregate"])
@pytest.mark.parametrize("coupling", ["joint", "unit-caps"])
def test_on_a_fan_the_calm_scenario_buys_the_slow_unit(method, coupling):
    case = hedgeable(WIND + np.outer(np.arange(5), [0.001, 0])).replace(pumped_storage=None)
    result = solved(case, risk_weight=1, tail_share=0.2, method=method, coupling=coupling)
    optimum = 100 + 60 * 70 + 100 * 30
    assert result.summary["risk_adjusted_cost"] == pytest.approx(optimum, rel=1e-4)
    assert 0.995 * optimum <= result.summary["uc_bound"] <= optimum * (1 + 1e-6)
    assert result.expected_cost == pytest.approx((7300 + 4 * 3100) / 5)
    assert result["buses"].query("step == 2")["price"].iloc[[0, -1]].tolist() == pytest.approx([100, 0])


@pytest.mark.parametrize("options", [{"mode": "perfect"}, {"mode": "multistage", "method": "aggregate"}])
def test_other_modes_keep_a_valid_bound(options):
    risk = {"risk_weight": 0.8, "tail_share": 0.2}
    exact, summary = (solved(hedgeable(), **risk | more).summary for more in (options | {"method": "ef"}, options))
    assert (
        summary["cost_bound"] - 1e-6
        <= exact["risk_adjusted_cost"]
        == pytest.approx(summary["risk_adjusted_cost"], rel=0.02)
    )


def test_with_gas():
    summary = solved(rich_case(), risk_weight=0.5, tail_share=0.3).summary
    assert summary["expected_cost"] < summary["cost_bound"] <= summary["risk_adjusted_cost"]


def test_what_is_refused(tmp_path):
    with pytest.raises(stochcgen.InputError, match="ph cannot take a risk_weight"):
        stochcgen.solve(hedgeable(), method="ph", risk_weight=0.5)
    solved(hedgeable(), tmp_path, risk_weight=0.5)
    with pytest.raises(stochcgen.InputError, match="risk was"):
        stochcgen.solve(hedgeable(), tmp_path, gap=0, resume=True)
