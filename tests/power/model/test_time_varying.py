"""Each field that varies in time, by arithmetic, in every mode."""

import pytest

import stochcgen
from stochcgen.run.options import MODES
from tests.coupling.test_loop import gas_limited, plant
from tests.support.cases import one_bus, series, solved

DEAR = {"name": "dear", "p_max_mw": 500, "variable_cost": 100}


def shaped(case, **profiles):
    return case.replace(profiles=case.profiles.assign(**profiles))


@pytest.mark.parametrize("mode", MODES)
def test_fuel_prices_and_an_outage_that_is_ramped_down_to(mode):
    unit = {
        "name": "coal",
        "committable": True,
        "p_min_mw": 20,
        "p_max_mw": 100,
        "ramp_down_mw_per_h": 30,
        "fuel_price": 10,
    }
    case = shaped(one_bus([100] * 5, [unit, DEAR]), up=[1, 1, 0.1, 0.5, 1], price=[1, 2, 1, 3, 1])
    result = solved(case.edit("units", "coal", max_profile="up", fuel_price_profile="price"), mode=mode)
    assert series(result, "units", "mw", "coal") == pytest.approx([60, 30, 0, 50, 100])
    assert result.expected_cost == pytest.approx(600 + 600 + 1500 + 1000 + 100 * 260)


@pytest.mark.parametrize(
    "held", [{"must_run": True, "committable": True}, {"initial_h": 1, "min_up_h": 9, "committable": True}, {}]
)
def test_availability_wins_over_what_holds_a_unit(held):
    unit = {"name": "base", "p_min_mw": 50, "p_max_mw": 100, "initial_mw": 100, "ramp_down_mw_per_h": 10} | held
    case = shaped(one_bus([100] * 2, [unit, DEAR]), up=[1, 0.2]).edit("units", "base", max_profile="up")
    assert series(solved(case), "units", "mw", "base") == pytest.approx([90, 0] if held else [90, 20])


def uncertain():
    """Gas makes power at 40 and then at 60. Scenario `cold` has more demand of both kinds, and half the supply."""
    case = gas_limited([100, 100], [plant("only", 0, 300)], 400, homes_mw=50)
    case = shaped(case, heat=1.0, up=1.0, price=[1, 1.5]).edit("gas_loads", "homes", profile="heat")
    case = case.edit("terminals", "beach", max_profile="up", price_profile="price")
    paths = [("mild", 1, 100, 1, 1), ("mild", 2, 100, 1, 1), ("cold", 1, 100, 1, 1), ("cold", 2, 150, 2, 0.5)]
    rows = [
        dict(zip(("scenario", "step", "demand", "heat", "up"), row, strict=True)) | {"probability": 0.5}
        for row in paths
    ]
    return case.with_settings(gas={"spot_price_profile": "price"}).replace(scenarios=rows)


@pytest.mark.parametrize(
    "options",
    [
        *({"mode": mode} for mode in MODES),
        {"method": "aggregate"},
        {"method": "ph"},
        {"coupling": "group-caps"},
        {"coupling": "unit-caps"},
    ],
    ids=str,
)
def test_uncertain_demand_and_supply(options):
    mild, cold = 250 * 20 + 250 * 30, 250 * 20 + 200 * 30 + 100 * 120
    summary = solved(uncertain(), **options).summary
    expected = mild if options.get("mode") == "deterministic" else (mild + cold) / 2
    assert (summary["status"], summary["expected_cost"]) == ("converged", pytest.approx(expected, rel=2e-3))
    assert "coupling" in options or expected * 0.995 <= summary["cost_bound"] <= expected + 0.1


def test_a_price_may_not_differ_between_scenarios():
    case = uncertain()
    with pytest.raises(stochcgen.InputError, match=r"scenarios.csv, row 1, column price: only wind.*price_profile"):
        case.replace(scenarios=case.scenarios.assign(price=1))


def test_the_spot_price_steers_the_cap_rules():
    case = shaped(gas_limited([100, 100], [plant("only", 0, 300)], 400), spot=[1, 4])
    result = solved(case.with_settings(gas={"spot_price_profile": "spot"}), coupling="group-caps")
    assert series(result, "units", "mw", "only") == pytest.approx([100, 0])


@pytest.mark.parametrize(("simultaneous", "surplus_mw"), [(False, 10), (True, 0)])
def test_a_store_pumps_or_generates(simultaneous, surplus_mw):
    store = {"name": "lake", "bus": "a", "p_max_mw": 90, "pump_max_mw": 90, "energy_max_mwh": 50, "initial_mwh": 50}
    stores = [store | {"efficiency": 0.5, "simultaneous": simultaneous}]
    case = one_bus([40], [{"name": "base", "p_min_mw": 50, "p_max_mw": 50}], pumped_storage=stores)
    assert solved(case).expected_cost == pytest.approx(10_000 * surplus_mw)


def test_a_rounded_step_adds_no_step_to_a_duration():
    unit = {"name": "cheap", "committable": True, "p_min_mw": 60, "p_max_mw": 60, "min_up_h": 1, "initial_h": -9}
    result = solved(one_bus([60, 60, 60, 0], [unit, DEAR], {"step_hours": 0.333333}))
    assert series(result, "units", "on", "cheap") == [1, 1, 1, 0]
