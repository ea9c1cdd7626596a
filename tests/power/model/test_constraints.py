"""Users' constraints from tables. docs/constraints.md has further cases by arithmetic, which test_docs.py runs."""

import shutil

import numpy as np
import pandas as pd
import pytest

import stochcgen
from stochcgen.case import quantities
from tests.coupling.test_joint import two_terminals
from tests.coupling.test_loop import plant
from tests.power.model.test_columns import windy
from tests.support.cases import CASES, cli, one_bus, rich_case, series, solved
from tests.support.extensions import constrained

CHEAP, DEAR = ({"name": name, "p_max_mw": 300, "variable_cost": cost} for name, cost in (("cheap", 10), ("dear", 50)))
CURVED = {"name": "curved", "p_min_mw": 50, "p_max_mw": 250, "efficiency_min": 0.3, "efficiency_max": 0.5}


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ef"},
        {"method": "aggregate"},
        {"method": "ph"},
        {"mode": "perfect"},
        {"mode": "multistage", "method": "aggregate"},
        {"coupling": "unit-caps"},
    ],
    ids=str,
)
def test_a_window_holds_in_every_scenario(options):
    """The calm scenario needs 180 MWh, and the gale 80 or, with the unit at its minimum, 130."""
    case = windy()
    name, backup = case.units.index
    result = solved(constrained(case, {"max": 150, "window_h": 2, "terms": [("units.mw", name, 1)]}), **options)
    free = solved(case, **options).expected_cost
    dearer = case.units.at[backup, "variable_cost"] - case.units.at[name, "variable_cost"]
    assert result.expected_cost == pytest.approx(free + 0.25 * 30 * dearer)
    calm = result.table("constraints", ["calm"])
    assert calm[["step", "value", "breach", "price"]].to_numpy().tolist() == [pytest.approx([2, 150, 0, dearer])]


@pytest.mark.parametrize("coupling", ["joint", "group-caps"])
@pytest.mark.parametrize(("side", "price"), [("max", 1), ("min", 90)])
def test_fuel_is_bounded_on_the_exact_curve(side, price, coupling):
    """150 MW burn 375 MW at an efficiency of 0.4. The chord would say 333."""
    case = one_bus([280], [CURVED | {"fuel_price": price}, DEAR])
    result = solved(constrained(case, {side: 375, "terms": [("units.fuel_mw", "curved", 1)]}), coupling=coupling)
    assert series(result, "units", "mw", "curved") == pytest.approx([150], abs=0.02)
    assert result.expected_cost == pytest.approx(375 * price + 130 * 50, rel=1e-4)


def test_a_penalty_is_per_hour_in_a_step_and_a_profile_moves_the_bound():
    case = one_bus([0, 0], [CHEAP, DEAR], {"step_hours": 0.5}, profiles={"step": [1, 2], "demand": 100, "room": [1, 3]})
    result = solved(
        constrained(case, {"max": 40, "profile": "room", "penalty": 7, "terms": [("units.mw", "cheap", 1)]})
    )
    assert result.summary["costs"]["constraints"] == pytest.approx(0.5 * 60 * 7)
    assert result["constraints"][["breach", "price"]].to_numpy().ravel() == pytest.approx([60, 7, 0, 0])
    assert "Constraints that bind" in stochcgen.report(result).read_text(encoding="utf-8")


def test_a_hard_constraint_that_cannot_hold_is_named():
    case = constrained(
        windy(),
        {"name": "easy", "min": 0, "terms": [("wind_farms.mw", "hill", 1)]},
        {"name": "green", "min": 15, "terms": [("wind_farms.mw", "hill", 1)]},
    )
    for method in ("ef", "aggregate"):
        with pytest.raises(stochcgen.SolveError, match=r"'calm' .* constraint 'green' in step 2, by 15$"):
            stochcgen.solve(case, method=method)


@pytest.mark.parametrize(
    ("constraint", "error"),
    [
        ({"terms": [("units.mv", "cheap", 1)]}, r"constraint_terms.csv, row 2.*quantity.*did you mean 'units.mw'"),
        ({"terms": [("units.mw", "cheep", 1)]}, r"constraint_terms.csv, row 2.*name.*did you mean 'cheap'"),
        ({"terms": []}, r"constraints.csv, row 2.*has no row in constraint_terms"),
        ({"max": None}, "give a min, a max or both"),
        ({"min": 9}, r"min \(9\) is above max"),
        ({"window_h": 1.5}, "whole number of steps"),
        ({"window_h": 2, "profile": "demand"}, "without a window_h"),
    ],
)
def test_bad_tables_are_refused(constraint, error):
    with pytest.raises(stochcgen.InputError, match=error):
        constrained(one_bus([1], [CHEAP]), {"max": 5, "terms": [("units.mw", "cheap", 1)]} | constraint)


def test_the_tables_survive_a_folder_and_a_workbook_and_verify_reads_them(tmp_path):
    limit = {"max": 60, "terms": [("units.mw", "cheap", 1), ("units.on", "cheap", 10)]}
    case = constrained(one_bus([100], [CHEAP, DEAR]), limit)
    for name in ("folder", "book.xlsx"):
        assert stochcgen.load_case(stochcgen.export(case, tmp_path / name)).fingerprint() == case.fingerprint()
    result = solved(tmp_path / "book.xlsx", tmp_path / "out")
    assert (result.expected_cost, cli("export", result.folder)) == (pytest.approx(50 * 10 + 50 * 50), 0)
    shutil.rmtree(result.folder / "case")
    constrained(case, limit | {"max": 59}).save(result.folder / "case")
    assert "a hard constraint is broken, by 1" in str(stochcgen.verify(result.folder))


def test_a_simulation_carries_what_a_window_has_used():
    """Each plan sees three of the window's four hours. The cheap unit may give 200 MWh in each whole window."""
    case = one_bus([100] * 8, [CHEAP, DEAR], actuals={"step": range(1, 9), "demand": 100})
    case = constrained(case, {"max": 200, "window_h": 4, "terms": [("units.mw", "cheap", 1)]})
    result = stochcgen.simulate(case, window=3, advance=1, mode="deterministic", gap=0)
    assert stochcgen.verify(result)
    assert result.expected_cost == pytest.approx(400 * 10 + 400 * 50)
    assert result["constraints"][["step", "value"]].to_numpy().ravel() == pytest.approx([4, 200, 8, 200])


def test_one_start_a_day_allows_a_start_in_half_a_day():
    assert solved(CASES / "window-budget-short-horizon").expected_cost == pytest.approx(12 * 100 * 10)


def test_take_or_pay_at_a_terminal():
    """The plant burns 400 MWh. The dear terminal's 300 must be taken, or paid for at 40."""
    contract = {"min": 300, "window_h": 2, "penalty": 40, "terms": [("terminals.mw", "dear", 1)]}
    case = constrained(two_terminals([100, 100], [plant("only", 0, 200)], 900), contract)
    for coupling in ("joint", "group-caps"):
        result = solved(case, coupling=coupling)
        assert result.expected_cost == pytest.approx(300 * 50 + 100 * 20, rel=1e-5)
        assert result["constraints"]["price"].item() == pytest.approx(30, rel=1e-3)
    with pytest.raises(stochcgen.SolveError, match="cannot keep to constraint 'c0'"):
        stochcgen.solve(constrained(case, contract | {"min": 9000, "penalty": None}))


@pytest.mark.parametrize("side", [quantities.POWER, quantities.GAS], ids=["power", "gas"])
def test_every_quantity_can_be_bounded(side, rich_result):
    """Each is priced where it strays from a known schedule's. `verify` then works out every sum on its own."""
    case, constraints = rich_result.case, []
    for quantity in side:
        table, column = quantity.split(".")
        for name in getattr(case, table).index[-2:]:
            known = rich_result[table].query("name == @name").get(column, pd.Series([0.0]))
            bounds = {"max": 0.9 * known.max()} if len(constraints) % 2 else {"min": known.mean(), "window_h": 1}
            constraints.append(bounds | {"penalty": 3, "terms": [(quantity, name, 1)]})
    result = solved(constrained(case, *constraints), cost_gap=0.02)
    assert result.summary["costs"]["constraints"] > 100
    assert result.summary["cost_gap"] < 0.05


def test_a_limit_on_a_pipe_is_as_a_limit_on_what_lies_behind_it():
    case = rich_case().replace(gas_storage=None).with_settings(gas={"final_linepack_share": 0.9})
    by_pipe = solved(constrained(case, {"max": 480, "terms": [("pipes.out_mw", "spur", 1)]}), gap=0.002)
    profiles = case.profiles.assign(room=480 - 250 * case.profiles["heat"])
    limit = {"max": 1, "profile": "room", "terms": [("units.fuel_mw", "far", 1)]}
    by_fuel = solved(constrained(case.replace(profiles=profiles, gas_nodes=by_pipe.case.gas_nodes), limit), gap=0.002)
    assert np.max(series(by_pipe, "pipes", "out_mw", "spur")) == pytest.approx(480, abs=0.5)
    assert by_pipe.expected_cost == pytest.approx(by_fuel.expected_cost, rel=0.005)
    assert by_pipe.summary["cost_bound"] <= by_fuel.expected_cost
