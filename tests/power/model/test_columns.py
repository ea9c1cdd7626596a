"""Each power column changes the answer, by an amount that arithmetic gives."""

import pytest

from tests.support.cases import link, one_bus, scenario_table, series, solved

BACKUP = {"name": "backup", "p_max_mw": 1000, "variable_cost": 100}
UNIT = {"name": "unit", "p_max_mw": 100, "variable_cost": 10, "committable": True}
DIP = {"p_min_mw": 50}
STARTS = {"startup_costs": "100 200 300 400"}


def cost(case, **options):
    return solved(case, **options).expected_cost


# load, the unit's other columns, the column under test, and the cost without and with it
UNIT_COLUMNS = [
    ([100], {}, {"p_max_mw": 60}, 1000, 600 + 4000),
    ([30], {}, {"p_min_mw": 50}, 300, 3000),
    ([100], {}, {"variable_cost": 20}, 1000, 2000),
    ([100], {}, {"fuel_price": 5}, 1000, 1500),
    ([100], {"fuel_price": 5, "efficiency_min": 0.5}, {"efficiency_max": 0.5}, 1500, 2000),
    ([75], {"fuel_price": 6, **DIP}, {"efficiency_min": 0.5}, 750 + 450, 750 + 600),
    ([30], DIP, {"committable": False}, 3000, 500 + 20 * 10_000),
    ([30], DIP, {"must_run": True}, 3000, 500 + 20 * 10_000),
    ([0, 100], DIP, {"technology": "CCGT", "min_up_h": 0}, 1000, 1000 + 4598),
    ([0, 100, 0], DIP, {"min_up_h": 2}, 1000, 10_000),
    ([100, 0, 80], DIP, {"min_down_h": 2}, 1800, 1000 + 8000),
    ([100, 0, 0, 0, 100], DIP, STARTS, 2000, 2300),
    ([100, 0, 0, 0, 100], DIP | STARTS, {"cool_down_h": 2}, 2300, 2200),
    ([100, 0], DIP, {"shutdown_cost": 70}, 1000, 1070),
    ([20, 100], {}, {"ramp_up_mw_per_h": 30}, 1200, 700 + 5000),
    ([100, 20], {}, {"ramp_down_mw_per_h": 30}, 1200, 700 + 5000),
    ([0, 100], DIP | {"ramp_up_mw_per_h": 10}, {"startup_limit_mw": 80}, 500 + 5000, 800 + 2000),
    ([100, 0], DIP | {"ramp_down_mw_per_h": 10}, {"shutdown_limit_mw": 80}, 500 + 5000, 800 + 2000),
    ([100], STARTS, {"initial_h": -1.5}, 1000, 1200),
    ([100, 100], {"min_down_h": 3}, {"initial_h": -2}, 2000, 11_000),
    ([100], {"ramp_up_mw_per_h": 30, "initial_h": 5}, {"initial_mw": 40}, 1000, 700 + 3000),
    ([0], DIP | {"ramp_down_mw_per_h": 30}, {"initial_mw": 90}, 0, 600 + 60 * 10_000),
    ([100], {}, {"cost_curve_mw": "0 60 100", "cost_curve_per_h": "50 350 8350"}, 1000, 600 + 350 + 4000),
]


@pytest.mark.parametrize(
    ("load", "base", "change", "before", "after"), UNIT_COLUMNS, ids=[next(iter(row[2])) for row in UNIT_COLUMNS]
)
def test_unit_column(load, base, change, before, after):
    assert cost(one_bus(load, [UNIT | base, BACKUP])) == pytest.approx(before)
    assert cost(one_bus(load, [UNIT | base | change, BACKUP])) == pytest.approx(after)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 900),
        ({"step_hours": 0.5}, 450),
        ({"power": {"unserved_cost": 4}}, 360),
        ({"power": {"reserve_mw": 30, "reserve_within_ramp": False}}, 700 + 2000),
        ({"power": {"reserve_mw": 30, "reserve_shortfall_cost": 5}}, 900 + 25 * 5),
        ({"power": {"reserve_mw": 0.5, "reserve_profile": "Demand", "reserve_within_ramp": False}}, 550 + 3500),
        ({"power": {"reserve_mw": 10}}, 850 + 500),
    ],
)
def test_setting(settings, expected):
    unit = UNIT | {"initial_h": 1, "initial_mw": 80, "ramp_up_mw_per_h": 15 / settings.get("step_hours", 1)}
    assert cost(one_bus([90], [unit, BACKUP], settings)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "shifted", "pumped"),
    [
        ({}, 40, 50),
        ({"p_max_mw": 20}, 20, 25),
        ({"pump_max_mw": 10}, 8, 10),
        ({"energy_max_mwh": 16}, 16, 20),
        ({"efficiency": 0.5}, 25, 50),
        ({"initial_mwh": 10, "final_mwh": 0}, 50, 50),
        ({"final_mwh": 30}, 10, 50),
    ],
)
def test_pumped_storage_column(change, shifted, pumped):
    store = {
        "name": "lake",
        "bus": "a",
        "p_max_mw": 99,
        "pump_max_mw": 99,
        "energy_max_mwh": 99,
        "efficiency": 0.8,
        "initial_mwh": 0,
    }
    case = one_bus([50, 200], [UNIT, BACKUP], pumped_storage=[store | change])
    assert cost(case) == pytest.approx(10 * (150 + pumped) + 100 * (100 - shifted))


def triangle(**direct):
    lines = [link(a + b, a, b, capacity_mw=500, reactance_pu=0.1) for a, b in ("ab", "bc", "ac")]
    lines[2] |= {"capacity_mw": 40} | direct
    loads = [{"name": "town", "bus": "c", "mw": 100}]
    return one_bus([1], [UNIT, BACKUP | {"bus": "c"}], buses={"name": list("abc")}, lines=lines, loads=loads)


@pytest.mark.parametrize(
    ("change", "sent"),
    [({}, 60), ({"capacity_mw": 50}, 75), ({"reactance_pu": 0.2}, 80), ({"reactance_pu": None}, 100)],
)
def test_line_column(change, sent):
    assert cost(triangle(**change)) == pytest.approx(10 * sent + 100 * (100 - sent))


def test_an_island_serves_only_itself():
    case = triangle().replace(lines=None)
    assert cost(case) == pytest.approx(100 * 100)
    assert cost(case.edit("loads", "town", bus="b")) == pytest.approx(100 * 10_000)
    assert cost(case.edit("loads", "town", bus="a", mw=40)) == pytest.approx(400)
    assert cost(case.edit("units", "unit", bus="c")) == pytest.approx(1000)


def test_prices_match_finite_differences_across_a_congested_line():
    case = triangle().with_settings(step_hours=0.5)
    result = solved(case)
    for bus, expected in zip("abc", (10, 55, 100), strict=True):
        more = case.replace(loads=[{"name": "town", "bus": "c", "mw": 100}, {"name": "more", "bus": bus, "mw": 1}])
        assert series(result, "buses", "price", bus) == pytest.approx([(cost(more) - result.expected_cost) / 0.5])
        assert series(result, "buses", "price", bus) == pytest.approx([expected])


def windy(probabilities=(0.25, 0.75), farm=None, **unit):
    return one_bus(
        [0, 0],
        [UNIT | DIP | unit, BACKUP],
        profiles={"step": [1, 2], "demand": [100, 100], "wind": [0.2, 0.5], "all": [1, 1]},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"} | (farm or {})],
        scenarios=scenario_table({"calm": [0.2, 0], "gale": [0.2, 1]}, list(probabilities)),
    )


def test_wind_columns():
    assert cost(windy()) == pytest.approx(800 + 0.25 * 1000 + 0.75 * 500)
    assert cost(windy((0.5, 0.5))) == pytest.approx(800 + 500 + 250)
    assert cost(windy(fast_start=True)) == pytest.approx(800 + 250)
    assert cost(windy(farm={"capacity_mw": 30})) == pytest.approx(940 + 250 + 0.75 * 700)
    assert cost(windy(farm={"profile": "all"})) == pytest.approx(0)
    assert cost(windy(farm={"min_profile": "all"})) == pytest.approx(800 + 0.25 * 10_000)


def test_wind_reserve_share_counts_only_in_deterministic_mode():
    case = windy().with_settings(power={"wind_reserve_share": 2, "reserve_shortfall_cost": 1})
    assert cost(case) == pytest.approx(cost(windy()))
    assert cost(case, mode="deterministic") == pytest.approx(800 + 500 + (40 - 20) + (100 - 50))


def test_prices_are_not_weighted_by_probability():
    result = solved(windy())
    assert series(result, "buses", "price", "a", "calm")[0] == pytest.approx(10)
    assert series(result, "buses", "price", "a", "gale") == pytest.approx([10, 0])
