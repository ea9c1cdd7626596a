"""A matgas network means here what it means in GasModels.jl."""

import math

import pytest

import stochcgen
from stochcgen.importers.matgas import import_matgas
from tests.importers.test_importers import write
from tests.support.cases import CASES, cli, one_bus, solved

HILL = (CASES / "matgas-elevation/net.m").read_text()
AGAINST_THE_FLOW = (CASES / "matgas-flow-direction/net.m").read_text()
TWO_JUNCTIONS = """mgc.junction = [1 4e6 5e6; 2 5.5e6 7e6];
mgc.receipt = [1 1 0 30 30 1 1];
mgc.delivery = [1 2 0 8 8 0 1];
"""


def unserved_mwh(path):
    return solved(import_matgas(path).case).summary["expected"]["unserved_gas_mwh"]


def test_a_climb_lowers_what_a_pipe_can_carry():
    climb = 2 * 9.81 * 1200 / 350**2
    resistance = 0.01 * 50_000 * 350**2 / (0.5 * (math.pi * 0.5**2 / 4) ** 2) * math.expm1(climb) / climb
    kg_per_s = math.sqrt((6e6**2 - math.exp(climb) * 5e6**2) / resistance)
    assert round(50 * (52 - kg_per_s)) == 583
    assert unserved_mwh(CASES / "matgas-elevation/net.m") == pytest.approx(583, abs=1)


def test_only_the_differences_of_elevations_matter(tmp_path):
    heights_m = import_matgas(write(tmp_path, HILL.replace("1200", "10000"))).case.gas_nodes["height_m"]
    assert heights_m.tolist() == [-1000, 9000]


def test_a_huge_limit_on_flow_is_none(tmp_path):
    text = TWO_JUNCTIONS + "mgc.regulator = [1 2 1 0 1 -1e11 1e12 1];"
    case = import_matgas(write(tmp_path, text)).case
    assert (case.filled("valves")["max_mw"].tolist(), len(case.constraints)) == ([math.inf], 0)


def test_gas_does_not_flow_against_a_pipes_flow_direction(tmp_path):
    assert unserved_mwh(CASES / "matgas-flow-direction/net.m") == pytest.approx(500, abs=0.5)
    turned = import_matgas(write(tmp_path, AGAINST_THE_FLOW.replace("[\n1\n]", "[\n-1\n]"))).case
    assert turned.pipes.loc["pipe 1", ["from", "to", "one_way"]].tolist() == ["1", "2", True]


def test_a_compressor_keeps_its_limits_on_flow_and_pressure(tmp_path):
    text = TWO_JUNCTIONS + "mgc.compressor = [1 1 2 1 2 1e9 0 6 4.5e6 4.8e6 0 6e6 1 0 1];"
    imported = import_matgas(write(tmp_path, text))
    limits = imported.case.compressors.loc["compressor 1", ["max_mw", "inlet_min_bar", "outlet_max_bar"]]
    assert limits.tolist() == [300, 45, 60]
    assert any(note.startswith("left out: inlet_p_max") for note in imported.notes)


@pytest.mark.parametrize(
    ("added", "note"),
    [
        ("%column_names% age\nmgc.pipe_data = [40];", "age of pipe, which the importer does not know (1)"),
        ("%column_names% offer_price\nmgc.receipt_data = [2];", "offer_price of receipt (1)"),
        ("mgc.ne_pipe = [7 1 2 0.5 100 0.01 5e6 6e6 1 9];", "ne_pipe (7)"),
        ("mgc.heater = [1 2; 2 1];", "heater of mgc, which the importer does not know (source.m)"),
    ],
)
def test_a_field_that_is_not_used_is_named(tmp_path, added, note):
    assert f"left out: {note}" in import_matgas(write(tmp_path, HILL + added)).notes


def test_hydrogen_has_its_own_heating_value(tmp_path):
    case = import_matgas(write(tmp_path, "mgc.gas_specific_gravity = 0.0696;\n" + TWO_JUNCTIONS)).case
    assert case.gas_loads["mw"].tolist() == pytest.approx([8 * 120])
    assert case.sound_speed_m_per_s == pytest.approx(math.sqrt(8.314 * 288.706 / 0.002016), rel=1e-3)
    natural_gas = import_matgas(write(tmp_path, TWO_JUNCTIONS), case).case.settings.gas
    assert (natural_gas.heating_value_mj_per_kg, natural_gas.relative_density) == (50, 0.6)


def test_a_linked_unit_pays_for_its_fuel_once(tmp_path):
    """Its cost of 44.44 a MWh stood for gas at 20, burnt at an efficiency of 0.45."""
    gas = write(tmp_path, HILL.replace("0 52 52", "0 0 0").replace("1200", "0"), "gas.m")
    links = write(tmp_path, "unit,gas_node\ng1,2", "links.csv")
    assert cli("import", "matpower", CASES / "fuel-paid-twice/g.m", "--out", tmp_path / "case") == 0
    assert cli("import", "matgas", gas, "--into", tmp_path / "case", "--links", links) == 0
    assert solved(stochcgen.load_case(tmp_path / "case")).summary["expected_cost"] == pytest.approx(4444, abs=1)


def test_a_linked_unit_keeps_its_emissions_and_any_cost_that_was_not_for_fuel(tmp_path):
    by_output = {"name": "a", "p_max_mw": 90, "fuel_price": 50, "co2_t_per_mwh": 0.4}
    by_fuel = {"name": "b", "p_max_mw": 90, "fuel_price": 25, "co2_t_per_mwh": 0.2, "variable_cost": 3}
    power = one_bus([100], [by_output, by_fuel | {"efficiency_min": 0.5, "efficiency_max": 0.5}])
    links = write(tmp_path, "unit,gas_node\na,2\nb,2", "links.csv")
    units = import_matgas(write(tmp_path, HILL), power, links).case.filled("units")
    assert (units["co2_t_per_mwh"] / units["efficiency_max"]).tolist() == pytest.approx([0.4, 0.4])
    assert units["variable_cost"].tolist() == [0, 3]
    assert units.at["a", "fuel_price"] == 20
