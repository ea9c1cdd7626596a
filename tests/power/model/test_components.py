"""Each further component by arithmetic, and all of them together under every way to solve."""

import numpy as np
import pandas as pd
import pytest

import stochcgen
from stochcgen import Case
from tests.support.cases import CASES, cli, link, one_bus, rich_case, scenario_table, series, solved

CHEAP, DEAR = (
    {"name": "cheap", "p_max_mw": 100, "variable_cost": 10},
    {"name": "dear", "p_max_mw": 200, "variable_cost": 50},
)
HUB = {"gas_nodes": [{"name": "hub", "p_min_bar": 40, "p_max_bar": 70, "initial_bar": 60}]}
COUPLINGS = ["joint", "group-caps", "unit-caps"]


def rejects(result, table, column, change):
    frame = pd.read_parquet(path := result.folder / f"{table}.parquet")
    frame.assign(**{column: frame[column] + change}).to_parquet(path)
    return str(stochcgen.verify(result))


def two_lines(**more):
    return one_bus(
        [120],
        [CHEAP | {"bus": "b", "p_max_mw": 200}, DEAR],
        buses={"name": ["a", "b", "spur"]},
        lines=[
            link("east", "b", "a", capacity_mw=70, reactance_pu=0.1, contingency=True),
            link("west", "b", "a", capacity_mw=70, reactance_pu=0.1, **more),
            link("spur", "a", "spur", capacity_mw=9, reactance_pu=0.1, contingency=True),
        ],
    )


@pytest.mark.parametrize(("emergency_mw", "sent_mw"), [(None, 70), (90, 90)])
def test_the_other_line_must_carry_it_all(emergency_mw, sent_mw):
    result = solved(case := two_lines(emergency_capacity_mw=emergency_mw))
    assert result.expected_cost == pytest.approx(10 * sent_mw + 50 * (120 - sent_mw))
    assert result["buses"]["price"].tolist() == pytest.approx([50, 10, 50])
    assert ["would split an island" in str(warning) for warning in case.warnings] == [True]
    assert "<td>east</td><td>west</td>" in stochcgen.report(result).read_text()
    assert "is overloaded after the loss of 'east'" in rejects(result, "lines", "mw", 1)


def test_a_reservoir_loses_spills_and_pays():
    lake = {"name": "lake", "bus": "a", "p_max_mw": 40, "pump_max_mw": 0, "energy_max_mwh": 60, "efficiency": 1}
    lake |= {"initial_mwh": 50, "final_mwh": 0, "energy_min_mwh": 10, "inflow_mw": 100, "inflow_profile": "rain"}
    lake |= {"discharge_efficiency": 0.8, "standing_loss_per_h": 0.1, "variable_cost": 2}
    profiles = {"step": [1, 2], "demand": 100, "rain": [1, 0]}
    result = solved(one_bus([100] * 2, [DEAR], profiles=profiles, pumped_storage=[lake]))
    later_mw = 0.8 * (0.9 * 60 - 10)
    assert series(result, "pumped_storage", "spill_mw", "lake") == pytest.approx([45 + 100 - 40 / 0.8 - 60, 0])
    assert result.expected_cost == pytest.approx(50 * 200 - 48 * (40 + later_mw))
    assert "the reservoir does not balance" in rejects(result, "pumped_storage", "spill_mw", 1)


def test_a_product_comes_from_its_zone_within_its_minutes():
    """The north's unit can ramp by 20 MW in time, and the battery's 6 MWh last for one step at 6 MW."""
    running = {"committable": True, "must_run": True}
    battery = {"name": "cell", "bus": "a", "p_max_mw": 30, "pump_max_mw": 0, "energy_max_mwh": 6, "efficiency": 0.9}
    case = one_bus(
        [150],
        [CHEAP | running | {"ramp_up_mw_per_h": 120}, DEAR | running | {"bus": "b", "p_min_mw": 45}],
        buses={"name": ["a", "b"], "zone": ["north", "south"]},
        lines=[link("tie", "a", "b", capacity_mw=500)],
        pumped_storage=[battery | {"initial_mwh": 6}],
        reserves=[
            {
                "name": "fast",
                "direction": "up",
                "mw": 30,
                "zone": "north",
                "response_minutes": 10,
                "shortfall_cost": 300,
            },
            {"name": "foot", "direction": "Down", "mw": 28, "zone": "south"},
        ],
    )
    result = solved(case)
    assert result.expected_cost == pytest.approx(10 * 77 + 50 * 73 + 300 * 4)
    assert result["reserves"][["mw", "shortfall_mw", "price"]].to_numpy() == pytest.approx(
        np.array([[26, 4, 300], [28, 0, 40]])
    )
    assert "holds more upward reserve than it could give" in rejects(result, "reserve_offers", "mw", 1)


def test_one_mw_serves_one_product():
    products = [{"name": "spare", "direction": "up", "mw": 30, "shortfall_cost": 5000}]
    case = one_bus([60], [CHEAP | {"committable": True}], {"power": {"reserve_mw": 25}}, reserves=products)
    assert solved(case).summary["costs"]["reserve_shortfall"] == pytest.approx(1000 * (30 + 25 - 40))


@pytest.mark.parametrize("coupling", ["joint", "group-caps"])
def test_carbon_turns_the_merit_order_and_wind_pays_its_cost(coupling):
    coal = CHEAP | {"co2_t_per_mwh": 0.3, "efficiency_min": 0.4, "efficiency_max": 0.4, "fuel_price": 1}
    farms = [
        {"name": name, "bus": "a", "capacity_mw": 20, "profile": "wind", "variable_cost": cost}
        for name, cost in (("paid", -5), ("costly", 999))
    ]
    profiles = {"step": [1], "demand": 260, "wind": 1}
    case = one_bus([260], [coal, DEAR], {"power": {"co2_price": 100}}, profiles=profiles, wind_farms=farms)
    summary = solved(case, coupling=coupling).summary
    assert (summary["expected"]["co2_t"], summary["costs"]["carbon"]) == pytest.approx((30, 3000))
    assert summary["expected_cost"] == pytest.approx(-100 + 50 * 200 + 40 * 87.5)


def dual_fuel(steps):
    plant = {"name": "plant", "p_max_mw": 100, "gas_node": "hub", "efficiency_min": 0.5, "efficiency_max": 0.5}
    return one_bus(
        [100] * steps,
        [plant | {"backup_fuel_price": 22, "backup_fuel_mwh": 100}, DEAR],
        {"gas": {"spot_price": 20}},
        terminals=[{"name": "beach", "node": "hub", "max_mw": 120, "price": 20}],
        **HUB,
    )


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_a_tank_makes_up_for_gas_until_it_is_empty(coupling):
    result = solved(dual_fuel(2), coupling=coupling)
    assert (result.status, result.summary["costs"]["fuel"]) == ("converged", pytest.approx(2200))
    assert result.expected_cost == pytest.approx(240 * 20 + 2200 + 30 * 50, rel=1e-5 if coupling == "joint" else 0.01)
    assert "takes more than its tank holds" in rejects(result, "units", "backup_fuel_mw", 1)


def test_a_tank_is_carried_from_window_to_window():
    result = stochcgen.simulate(dual_fuel(3), window=1, advance=1, mode="perfect")
    assert stochcgen.verify(result)
    assert sum(series(result, "units", "backup_fuel_mw", "plant")) == pytest.approx(100, abs=0.01)
    assert result.expected_cost == pytest.approx(360 * 20 + 2200 + 70 * 50, rel=1e-5)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_spare_wind_becomes_the_gas_that_the_network_can_take(coupling):
    case = one_bus(
        [20],
        [DEAR],
        {"gas": {"spot_price": 20}},
        profiles={"step": [1], "demand": 20, "wind": 1},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 200, "profile": "wind"}],
        power_to_gas=[
            {"name": "cell", "bus": "a", "node": "end", "p_max_mw": 150, "efficiency": 0.6, "variable_cost": 1}
        ],
        gas_nodes=[HUB["gas_nodes"][0], HUB["gas_nodes"][0] | {"name": "end"}],
        valves=[link("check", "hub", "end", one_way=True)],
        terminals=[{"name": "beach", "node": "hub", "max_mw": 500, "price": 20}],
        gas_loads=[{"name": "homes", "node": "end", "mw": 30}, {"name": "works", "node": "hub", "mw": 100}],
    )
    result = solved(case, coupling=coupling)
    assert (result.status, result.expected_cost) == ("converged", pytest.approx(100 * 20 + 50, rel=1e-4))
    assert "gas does not balance" in rejects(result, "power_to_gas", "mw", 2)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"reserves": [{"name": "r", "direction": "both", "mw": 1}]}, "reserves.csv, row 2, column direction"),
        ({"reserves": [{"name": "r", "direction": "up", "mw": 1, "zone": "x"}]}, "no bus is in zone 'x'"),
        ({"units": [DEAR | {"bus": "a", "technology": "x", "backup_fuel_price": 9}]}, "is for a unit with a gas_node"),
        ({"units": [DEAR | {"bus": "a", "technology": "x", "co2_t_per_mwh": "much"}]}, "co2_t_per_mwh: 'much'"),
        (
            {"power_to_gas": [{"name": "dear", "bus": "a", "node": "hub", "p_max_mw": 1, "efficiency": 1}]},
            "name of a unit",
        ),
        ({"pumped_storage": rich_case().pumped_storage.assign(bus="a", energy_min_mwh=31)}, "is above initial_mwh"),
        (
            {"pumped_storage": rich_case().pumped_storage.assign(bus="a", pump_max_mw=0, standing_loss_per_h=0.1)},
            "out of reach",
        ),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(stochcgen.InputError, match=words):
        dual_fuel(1).replace(**change)


def with_everything():
    case = rich_case().with_settings(power={"co2_price": 15})
    paths = scenario_table({"low": [0.5, 0.2, 0.1, 0.0], "high": [0.5, 0.9, 0.9, 1.0]})
    return Case.from_tables(
        case.settings.model_dump(),
        **case.tables()
        | {
            "profiles": case.profiles.assign(rain=1),
            "scenarios": [row | {"rain": 2 * row["wind"]} for row in paths],
            "buses": case.buses.assign(zone=["west", "east", "east", "east"]),
            "lines": case.lines.assign(contingency=[True, False, False, False], emergency_capacity_mw=420),
            "units": case.units.assign(
                co2_t_per_mwh=0.2, backup_fuel_price=[None, 30, None, None], backup_fuel_mwh=[None, 150, None, None]
            ),
            "pumped_storage": case.pumped_storage.assign(inflow_mw=10, inflow_profile="rain", standing_loss_per_h=0.01),
            "reserves": [
                {"name": way, "direction": way, "mw": 25, "zone": "east", "response_minutes": 5}
                for way in ("up", "down")
            ],
            "power_to_gas": [{"name": "cell", "bus": "a", "node": "end", "p_max_mw": 30, "efficiency": 0.7}],
        },
    )


@pytest.fixture(scope="module")
def everything():
    return solved(with_everything())


@pytest.mark.parametrize(
    "options",
    [
        {"method": "aggregate"},
        {"method": "ph"},
        {"mode": "multistage", "method": "aggregate", "coupling": "group-caps"},
        {"coupling": "unit-caps"},
    ],
)
def test_all_together(everything, options):
    summary = solved(with_everything(), **options).summary
    assert summary["status"] == "converged"
    if "coupling" in options:  # a cap rule proves no bound on the joint optimum
        assert summary["cost_bound"] is None
    else:
        assert 0.98 * everything.expected_cost <= summary["cost_bound"] <= everything.expected_cost
    assert summary["expected_cost"] == pytest.approx(
        everything.expected_cost, rel=0.1 if "coupling" in options else 0.01
    )


def test_all_together_in_the_report_an_evaluation_and_a_simulation(everything):
    assert [cli(command, everything.folder) for command in ("report", "export")] == [0, 0]
    page = (everything.folder / "report.html").read_text()
    assert all(f"<h2>{title}</h2>" in page for title in ("Reserve prices", "Emissions", "Backup fuel", "Power to gas"))
    figures = stochcgen.evaluate(everything, scenarios=everything.case)
    assert figures["expected_cost"] == pytest.approx(everything.expected_cost, rel=0.01)
    assert stochcgen.verify(stochcgen.simulate(with_everything(), window=3, advance=2))


@pytest.mark.parametrize(("name", "cost"), [("reserve-product-beyond-ramp", 2800), ("negative-emissions", 4800)])
def test_stored_cases_with_known_optima(name, cost):
    assert solved(CASES / name).expected_cost == pytest.approx(cost)
