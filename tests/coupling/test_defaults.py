"""The defaults promise no more than the real system gives. Each expected value is worked out by hand."""

import json

import pandas as pd
import pytest

import stochcgen
from stochcgen import InputError
from tests.support.cases import CASES, cli, series, solved

PRODUCT = [{"name": "fast", "direction": "up", "mw": 200}]


def case_of(name):
    return stochcgen.load_case(CASES / name)


@pytest.mark.parametrize(
    ("name", "cost", "as_published"),
    [
        ("reserve-without-gas", 408_000, 8000),
        ("reserve-beyond-ramp", 382_000, 2000),
        ("linepack-profit/case", 8000, -76_674),
        ("linepack-profit/stepwise", 8000, -88_000),
        ("linepack-changes-network", 6_016_000, 6_016_000),
        ("failed-unit-counts-as-on", 4000, 4000),
    ],
)
def test_the_default_cost_and_that_of_the_published_model(name, cost, as_published):
    case = case_of(name)
    assert solved(case).expected_cost == pytest.approx(cost, abs=1)
    published = solved(case.with_settings(formulation="qadrdan"))
    assert published.expected_cost == pytest.approx(as_published, rel=1e-3)


@pytest.mark.parametrize("coupling", ["joint", "group-caps"])
@pytest.mark.parametrize("product", [False, True])
def test_reserve_counts_as_far_as_gas_can_back_it(coupling, product):
    """The terminal has 100 MW to spare, which back 50 MW of reserve."""
    case = case_of("reserve-without-gas").edit("terminals", "t", max_mw=300)
    case = case.replace(reserves=PRODUCT).with_settings(power={"reserve_mw": 0}) if product else case
    result = solved(case, coupling=coupling)
    assert result.summary["costs"]["reserve_shortfall"] == pytest.approx(2 * 150 * 1000, abs=1)


def test_a_store_backs_reserve_only_with_what_it_holds():
    store = {"name": "s", "node": "n", "capacity_mwh": 500, "initial_mwh": 120, "inject_max_mw": 0}
    case = case_of("reserve-without-gas").replace(gas_storage=[store | {"withdraw_max_mw": 400, "final_mwh": 0}])
    # Gas in the store backs reserve in both hours, and at the end it stands in for the terminal's.
    summary = solved(case).summary
    assert summary["costs"]["reserve_shortfall"] == pytest.approx(2 * (200 - 60) * 1000, abs=1)


def test_a_tank_backs_its_own_unit():
    case = case_of("reserve-without-gas").edit("units", "g", backup_fuel_price=90, backup_fuel_mwh=300)
    assert solved(case).expected_cost == pytest.approx(8000 + 2 * 50 * 1000, abs=1)


def test_linepack_above_the_least_pressures_backs_reserve():
    case = case_of("linepack-profit/case").edit("terminals", "t", max_mw=200).edit("units", "g", committable=True)
    assert solved(case.with_settings(power={"reserve_mw": 200})).expected_cost == pytest.approx(8000, abs=1)


def test_verify_rejects_reserve_that_gas_cannot_back(tmp_path):
    case = case_of("reserve-without-gas").replace(reserves=PRODUCT)
    folder = solved(case.with_settings(power={"reserve_needs_gas": False}), tmp_path).folder
    settings = folder / "case/case.toml"
    settings.write_text(settings.read_text().replace("reserve_needs_gas = false", ""))
    assert "more reserve than its gas network could fuel" in str(stochcgen.verify(folder))


def test_gas_that_is_drawn_from_the_pipes_is_paid_for_and_reported():
    """The pipe gives all 400 MWh at the spot price of 10, where the terminal asks 20."""
    case = case_of("linepack-profit/case").with_settings(gas={"final_linepack_share": 0, "spot_price": 10})
    summary = solved(case).summary
    assert (summary["costs"]["linepack"], summary["linepack_drawn_mwh"]) == pytest.approx((4000, 400), abs=0.5)


def test_each_network_meets_its_own_end_condition_in_a_simulation_too():
    result = stochcgen.simulate(CASES / "linepack-changes-network", window=3, advance=2, mode="perfect")
    assert stochcgen.verify(result)
    assert result.summary["eens_mwh"] == pytest.approx(600, abs=0.5)


def test_a_gas_fired_unit_needs_an_efficiency(capsys):
    case = case_of("blank-efficiency/case")
    with pytest.raises(InputError, match=r"units\.csv, row 2, column efficiency_max"):
        stochcgen.solve(case)
    assert cli("check", CASES / "blank-efficiency/case") == 2
    assert "efficiency_max" in capsys.readouterr().err
    flat = solved(case.edit("units", "g", efficiency_max=0.4))
    assert series(flat, "units", "mw", "g") == pytest.approx([40, 40], abs=0.01)


@pytest.mark.parametrize("variable_cost", [100, -50])
def test_an_electric_compressor_draws_what_its_motor_needs_even_when_power_is_paid_for(variable_cost):
    result = solved(case_of("blank-efficiency/electric").edit("units", "d", variable_cost=variable_cost))
    row = result["compressors"].iloc[0]
    shaft_mw = row["mw"] / 50 * 350**2 * 1.3 / 0.3 * (1.5 ** (0.3 / 1.3) - 1) / 0.8 / 1e6
    assert row["draw_mw"] == pytest.approx(shaft_mw / 0.95, abs=0.01)
    assert result["buses"]["surplus_mw"].max() == 0


def test_a_small_shortfall_of_a_small_demand_is_a_shortfall():
    assert solved(CASES / "small-shortfall-converged").status == "gas_shortfall"


@pytest.mark.parametrize(("own_cost", "status"), [(100, "converged"), (30_000, "gas_shortfall")])
def test_demand_is_interrupted_only_if_that_is_cheaper_than_the_general_cost(own_cost, status, tmp_path, capsys):
    case = case_of("reserve-without-gas").with_settings(power={"reserve_mw": 0})
    case = case.replace(loads=None, gas_loads=[{"name": "kiln", "node": "n", "mw": 250, "unserved_cost": own_cost}])
    case.save(tmp_path / "case")
    cli("solve", tmp_path / "case", "--out", tmp_path / "out")
    assert stochcgen.verify(tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    figures = pd.Series(summary)[["interrupted_gas_mwh", "unserved_gas_mwh"]].tolist()
    assert figures == pytest.approx([100, 0] if status == "converged" else [0, 100], abs=0.01)
    assert summary["status"] == status
    assert ("Interrupted gas demand 100 MWh" in capsys.readouterr().out) == (status == "converged")


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_the_formulation_sets_only_what_is_not_given(name, tmp_path):
    case = case_of("evening-peak").with_settings(gas={"grid": "checked"}).with_settings(formulation="qadrdan")
    case.save(tmp_path / "case")
    assert cli("export", tmp_path / "case", "--out", tmp_path / "case.xlsx") == 0
    loaded = stochcgen.load_case(tmp_path / name)
    assert (loaded.settings.gas.grid, loaded.settings.gas.linepack_valuation) == ("checked", "stepwise")
    assert loaded.with_settings(formulation=None).fingerprint() == case_of("evening-peak").fingerprint()
