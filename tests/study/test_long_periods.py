"""Stocks that must outlast a window, and failures that come in the middle of one."""

import numpy as np
import pytest

import stochcgen
from tests.support.cases import CASES, link, one_bus, series
from tests.support.outages import troubled_case
from tests.support.stocked import simulated

ONE_SOLVE_OF_THE_COLD_SPELL = 85.1e6


def failing(case, table, name, from_step):
    """The component is out from this step to the end."""
    steps = range(1, case.steps + 1)
    return case.replace(
        scenarios=[{"scenario": "actual", "probability": 1, "step": step} for step in steps],
        outages=[{"scenario": "actual", "table": table, "name": name, "from_step": from_step, "to_step": case.steps}],
    )


def test_a_store_is_kept_for_a_peak_beyond_the_window_and_priced_at_what_it_saves_there():
    """Only the last step needs the dear unit, for 80 MWh, and the store holds 50."""
    units = [
        {"name": "cheap", "p_max_mw": 100, "variable_cost": 10},
        {"name": "dear", "p_max_mw": 100, "variable_cost": 70},
    ]
    dam = {"name": "dam", "bus": "a", "p_max_mw": 100, "pump_max_mw": 0, "efficiency": 1, "energy_max_mwh": 200}
    case = one_bus([100, 100, 100, 180], units, pumped_storage=[dam | {"initial_mwh": 50, "final_mwh": 0}])
    result = simulated(case, window=2, advance=2, mode="perfect")
    assert result.expected_cost == pytest.approx(400 * 10 + 30 * 70)
    stocks = result.stocks
    assert stocks["amount"].tolist() == pytest.approx([50, 50, 50, 0], abs=1e-3)
    assert stocks["price"].tolist() == pytest.approx([np.nan, 70, np.nan, np.nan], nan_ok=True)
    assert stocks["has_run_out"].tolist() == [False, False, False, True]
    level, price = result.figure("pumped_storage.dam").data
    assert (list(level.y), list(price.x), list(price.y)) == ([50, 50, 50, 0], [2], [70])


def test_the_guide_counts_on_no_gas_that_cannot_flow_back():
    """The homes need the whole cavern in step 2, as the terminal lies beyond a one-way valve. So diesel runs first."""
    turbine = {"name": "turbine", "p_max_mw": 100, "gas_node": "town", "efficiency_max": 0.5}
    cavern = {"name": "cavern", "node": "town", "capacity_mwh": 200, "initial_mwh": 200, "final_mwh": 0}
    case = one_bus(
        [100, 0],
        [turbine, {"name": "diesel", "p_max_mw": 100, "variable_cost": 90}],
        profiles={"step": [1, 2], "demand": [100, 0], "heat": [0, 1]},
        gas_nodes=[{"name": name, "p_min_bar": 40, "p_max_bar": 70} for name in ("town", "coast")],
        valves=[link("check", "town", "coast", one_way=True)],
        terminals=[{"name": "beach", "node": "coast", "max_mw": 500, "price": 20}],
        gas_storage=[cavern | {"inject_max_mw": 0, "withdraw_max_mw": 200}],
        gas_loads=[{"name": "homes", "node": "town", "mw": 200, "profile": "heat"}],
    )
    assert simulated(case, window=1, advance=1, mode="perfect").expected_cost == pytest.approx(100 * 90, rel=1e-3)


def test_the_cold_spell_costs_what_one_solve_does_and_cuts_no_gas():
    result = simulated(CASES / "small-country/cold-spell", window=16, advance=8, mode="deterministic")
    assert result.status == "converged"
    assert result.expected_cost == pytest.approx(ONE_SOLVE_OF_THE_COLD_SPELL, rel=0.02)
    assert result.summary["unserved_gas_mwh"] == 0
    # A dispatch is accepted within a share of the gap, which the interruption of a few MWh does not reach.
    assert result.summary["costs"]["unserved_gas"] < 1e-4 * result.expected_cost
    assert series(result, "gas_storage", "level_mwh", "LNGtank")[-1] < 2000


def test_a_terminals_loss_is_not_packed_for_and_the_end_condition_is_named():
    case = stochcgen.load_case(CASES / "small-country/case")
    case = case.replace(units=case.units.assign(outage_rate=0))
    options = {"window": 24, "advance": 24, "mode": "deterministic", "gap": 0.05, "cost_gap": 0.05}
    calm = simulated(case, **options)
    failed = simulated(failing(case, "terminals", "Moffat", 17), **options)
    linepack_mwh = [result["pipes"].groupby("step")["linepack_mwh"].sum()[16] for result in (calm, failed)]
    assert linepack_mwh[1] == pytest.approx(linepack_mwh[0], abs=1)
    assert failed.summary["eens_mwh"] > 0
    assert "final_linepack_share" in [end["column"] for end in failed.summary["ends_with_lost_load"]]


def test_a_failure_that_comes_later_leaves_the_earlier_steps_as_they_were():
    """The sooner failure splits the first window. The later one lies beyond it, in the guide's steps."""
    case = troubled_case(1, steps=4)
    sooner, later = (
        simulated(failing(case, "units", "backup", first_step), window=3, advance=3, mode="deterministic")
        for first_step in (3, 4)
    )
    for table in ("units", "pumped_storage"):
        assert sooner[table].query("step < 3").equals(later[table].query("step < 3"))
