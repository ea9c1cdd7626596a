"""Networks that pandapipes builds and solves run here as they do there."""

import math

import pytest

import stochcgen
from tests.support.cases import CASES, cli, one_bus, solved

pp = pytest.importorskip("pandapipes", reason='needs pip install ".[pandapipes]"')

from pandapipes import networks  # noqa: E402

from tests.importers.pandapipes_networks import compared, imported, seeded_network, solved_bar  # noqa: E402

KELVIN = 283.15


def fed_network(junctions, bar=16, fluid="hgas", heights_m=0):
    """An external grid holds the first junction."""
    net = pp.create_empty_network(fluid=fluid)
    pp.create_junctions(net, junctions, bar, KELVIN, height_m=heights_m)
    pp.create_ext_grid(net, 0, bar, KELVIN)
    return net


def add_pipe(net, start, end, km=10, mm=200):
    pp.create_pipe_from_parameters(net, start, end, km, inner_diameter_mm=mm, k_mm=0.1)


def assert_runs_as_in_pandapipes(net, folder):
    comparison = compared(net, folder)
    assert (comparison.status, comparison.unserved_mwh) == ("converged", 0)
    assert comparison.error_bar < 0.03 * comparison.drop_bar


@pytest.mark.parametrize("seed", [15, 21, 23])
def test_seeded_networks(tmp_path, seed):
    assert_runs_as_in_pandapipes(seeded_network(seed), tmp_path)


@pytest.mark.parametrize("name", ["gas_versatility", "gas_strand_pump", "gas_tcross2"])
def test_bundled_networks(tmp_path, name):
    assert_runs_as_in_pandapipes(getattr(networks, name)(), tmp_path)


def test_a_network_that_joins_a_power_case_serves_its_demand_in_every_step(tmp_path):
    power = one_bus([50, 60, 40], [{"name": "coal", "p_max_mw": 100, "variable_cost": 30}])
    result = solved(imported(seeded_network(1), tmp_path, power).case)
    assert (result.status, result.summary["expected"]["unserved_gas_mwh"]) == ("converged", 0)


def test_a_linked_unit_is_fuelled_through_a_rise_in_its_load(tmp_path):
    net = fed_network(2, bar=70)
    add_pipe(net, 0, 1, km=80, mm=400)
    (tmp_path / "links.csv").write_text("unit,gas_node\nccgt,junction 1")
    power = one_bus([50, 100, 300], [{"name": "ccgt", "p_max_mw": 300}])
    result = solved(imported(net, tmp_path, power, tmp_path / "links.csv").case)
    assert result["units"]["mw"].tolist() == pytest.approx([50, 100, 300], abs=0.01)


def test_a_grid_that_only_sets_a_temperature_gives_no_gas(tmp_path):
    net = fed_network(2)
    add_pipe(net, 0, 1, km=20)
    pp.create_sink(net, 1, 1.0)
    pp.create_ext_grid(net, 1, t_k=KELVIN, type="t")
    assert imported(net, tmp_path).case.terminals["node"].tolist() == ["junction 0"]
    assert_runs_as_in_pandapipes(net, tmp_path)


def test_a_grid_that_takes_gas_is_a_load(tmp_path):
    net = fed_network(2)
    add_pipe(net, 0, 1)
    pp.create_ext_grid(net, 1, 15, KELVIN)
    case = imported(net, tmp_path).case
    solved_bar(net)
    assert case.terminals["node"].tolist() == ["junction 0"]
    taken_kg_per_s = case.gas_loads.at["ext_grid 1", "mw"] / case.settings.gas.heating_value_mj_per_kg
    assert taken_kg_per_s == pytest.approx(net.res_pipe.at[0, "mdot_from_kg_per_s"], rel=1e-3)


@pytest.mark.parametrize(
    "add_link",
    [
        lambda net: pp.create_pressure_control(net, 1, 2, 2, 4, control_active=False),
        lambda net: pp.create_pressure_control(net, 1, 2, 2, 20),
        lambda net: pp.create_flow_control(net, 2, 1, 0.1, control_active=False),
        lambda net: pp.create_compressor(net, 2, 1, 1.2),
    ],
    ids=[
        "idle pressure control",
        "pressure control that lifts",
        "idle flow control",
        "compressor that gas flows back in",
    ],
)
def test_a_link_passes_the_gas_that_it_passes_there(tmp_path, add_link):
    net = fed_network(4)
    add_pipe(net, 0, 1, km=1, mm=300)
    add_link(net)
    add_pipe(net, 2, 3, mm=150)
    pp.create_sink(net, 3, 0.9)
    assert_runs_as_in_pandapipes(net, tmp_path)


def test_the_assumed_floor_leaves_room_for_a_pipe_that_loses_most_of_its_pressure(tmp_path):
    net = fed_network(2, bar=70)
    add_pipe(net, 0, 1, km=80, mm=400)
    pp.create_sink(net, 1, 41)
    assert 1 < solved_bar(net)[1] < 35
    assert_runs_as_in_pandapipes(net, tmp_path)


def test_the_assumed_ceiling_leaves_room_for_two_compressors_in_series(tmp_path):
    net = fed_network(5)
    for start in (0, 2):
        pp.create_compressor(net, start, start + 1, 1.5)
        add_pipe(net, start + 1, start + 2)
    pp.create_sink(net, 4, 1.0)
    assert_runs_as_in_pandapipes(net, tmp_path)


def test_gauge_pressure_is_over_the_air_at_each_height(tmp_path):
    net = fed_network(2, bar=0.05, heights_m=[0, 400])
    add_pipe(net, 0, 1, km=4, mm=300)
    pp.create_sink(net, 1, 0.05)
    bar = solved(imported(net, tmp_path).case)["gas_nodes"]["bar"]
    air_bar = [1.01325, 0.96611]  # the standard atmosphere
    assert (1000 * (bar - air_bar)).tolist() == pytest.approx([50, 67.5], abs=0.1)


def test_a_blank_flow_is_none_and_another_blank_cell_is_named(tmp_path):
    net = fed_network(2)
    add_pipe(net, 0, 1)
    pp.create_sinks(net, [1, 1], [0.3, math.nan])
    assert imported(net, tmp_path).case.gas_loads.at["sink 1", "mw"] == 0
    net.pipe["length_km"] = math.nan
    with pytest.raises(stochcgen.InputError, match=r"net\.json.*length_km.*pipe 0"):
        imported(net, tmp_path)


def test_a_linked_unit_pays_for_its_fuel_once(tmp_path):
    net = fed_network(2, bar=70)
    net.junction["name"] = ["s", "t"]
    add_pipe(net, 0, 1, km=80, mm=400)
    pp.to_json(net, str(tmp_path / "idle.json"))
    folder = CASES / "fuel-paid-twice"
    case = tmp_path / "case"
    assert cli("import", "matpower", folder / "g.m", "--out", case) == 0
    assert cli("import", "pandapipes", tmp_path / "idle.json", "--into", case, "--links", folder / "links.csv") == 0
    assert solved(stochcgen.load_case(case)).summary["expected_cost"] == pytest.approx(4444, abs=1)


def test_hydrogen_has_its_own_heating_value_and_compressibility(tmp_path):
    net = fed_network(2, bar=50, fluid="hydrogen")
    add_pipe(net, 0, 1)
    case = imported(net, tmp_path).case
    assert case.settings.gas.heating_value_mj_per_kg == pytest.approx(141.8, rel=0.003)
    kg_per_m3 = net.fluid.get_density(273.15) * (51.01325 / 1.01325) * (273.15 / KELVIN)
    kg_per_m3 /= net.fluid.get_compressibility(51.01325)
    assert case.sound_speed_m_per_s == pytest.approx(math.sqrt(51.01325e5 / kg_per_m3), rel=1e-4)
    assert case.sound_speed_m_per_s > math.sqrt(8314.46 * KELVIN / 2.016)  # Z is above 1, where Papay's is below


def test_every_table_column_and_option_of_pandapipes_is_listed():
    from pandapipes import component_models
    from pandapipes.pf.pipeflow_setup import default_options

    from stochcgen.importers.fields import Fate
    from stochcgen.importers.pandapipes_fields import OPTIONS, PANDAPIPES

    assert set(default_options) <= set(PANDAPIPES[OPTIONS].fields)
    names = "Junction Pipe Valve HeatExchanger Compressor Pump PressureControlComponent FlowControlComponent ExtGrid"
    for name in [*names.split(), "Sink", "Source", "MassStorage"]:
        component = getattr(component_models, name)
        listed = PANDAPIPES[component.table_name()]
        assert listed.fate is Fate.USED
        assert {column for column, _ in component.get_component_input()} <= set(listed.fields)


def test_a_column_that_the_importer_does_not_know_is_named(tmp_path):
    net = fed_network(2)
    add_pipe(net, 0, 1)
    net.pipe["lining"] = "epoxy"
    assert "left out: lining of pipe, which the importer does not know (0)" in imported(net, tmp_path).notes
