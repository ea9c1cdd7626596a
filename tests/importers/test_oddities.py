"""Files as their tools write them, with the optimum that those tools find."""

import logging
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.importers.matpower import import_matpower
from stochcgen.importers.prescient import import_prescient
from stochcgen.importers.pypsa_network import import_pypsa
from tests.importers.test_carried_over import network_of, pypsa_network
from tests.importers.test_importers import write
from tests.support.cases import CASES, SHARED, cli, needs_shared, solved


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("pypsa-pnom-inf", 22_900),
        ("pypsa-line-zero-parallel", 5500),
        ("pypsa-initial-above-derate", 4700),
        ("matpower-pwl-rounding", 1000),
        ("matpower-pwl-repeated-point", 2600),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_known_optima(name, cost):
    if name.startswith("pypsa"):
        pytest.importorskip("pypsa")
    imported = (
        import_pypsa(CASES / name / "network.nc")
        if name.startswith("pypsa")
        else import_matpower(CASES / name / "grid.m")
    )
    assert solved(imported.case).expected_cost == pytest.approx(cost)


SWITCHING = {"bus": "a", "p_nom": 50, "p_min_pu": 0.5, "committable": True}
STORE = {"bus": "a", "p_nom": 30, "max_hours": 2, "efficiency_store": 0.9, "efficiency_dispatch": 0.8}
ODDITIES = [
    ("Generator", {"bus": "a", "p_nom": math.inf, "marginal_cost": 35}),
    ("Generator", {"bus": "a", "p_nom": 1e9, "sign": 1e-3, "marginal_cost": 0.038}),
    ("Generator", {"bus": "a", "p_nom": 9, "sign": -1, "marginal_cost": -30}),
    ("Generator", {"bus": "a", "p_nom": 20, "p_max_pu": [0.2, 1, 0.5], "marginal_cost": 0.015}),
    ("Generator", SWITCHING | {"marginal_cost": 5, "ramp_limit_start_up": 0.2, "up_time_before": 0}),
    ("Generator", SWITCHING | {"marginal_cost": 90, "ramp_limit_shut_down": 0.2}),
    ("Generator", SWITCHING | {"marginal_cost": 90, "ramp_limit_shut_down": 0.2, "p_init": 30}),
    ("Generator", SWITCHING | {"marginal_cost": 5, "ramp_limit_up": 0.5, "ramp_limit_start_up": 0.5, "p_init": 5}),
    ("Generator", {"bus": "a", "p_nom": 20, "marginal_cost": 60, "ramp_limit_down": 0.5, "p_init": 25}),
    ("StorageUnit", STORE | {"state_of_charge_initial": 70}),
    ("StorageUnit", STORE | {"state_of_charge_initial": 40, "standing_loss": 0.1, "marginal_cost": 3}),
    ("StorageUnit", STORE | {"inflow": [90, 0, 5], "p_min_pu": 0, "max_hours": 0.5}),
    ("Line", {"bus0": "a", "bus1": "a", "x": 1, "s_nom": 10}),
    ("Link", {"bus0": "a", "bus1": "b", "p_nom": math.inf}),
    ("Load", {"bus": "a", "p_set": [5, math.nan, 5]}),
]


def optimised(network, folder, how="optimize", **options):
    network.export_to_netcdf(folder / "network.nc")
    logging.disable(logging.WARNING)
    try:
        solve = network.optimize if how == "optimize" else getattr(network.optimize, how)
        assert solve(solver_name="highs", mip_rel_gap=0, output_flag=False, **options)[0] == "ok"
    finally:
        logging.disable(logging.NOTSET)
    return import_pypsa(folder / "network.nc").case


@settings(max_examples=2)
@given(order=st.permutations(range(len(ODDITIES))), load=st.lists(st.integers(110, 200), min_size=3, max_size=3))
def test_pypsas_optimum_with_any_oddities(tmp_path, order, load):
    network = pypsa_network()
    network.loads_t.p_set["town"] = np.array(load, dtype=float)
    for number in order[:6]:
        network.add(ODDITIES[number][0], f"odd {number}", **ODDITIES[number][1])
    case = optimised(network, tmp_path)
    assert solved(case).expected_cost == pytest.approx(network.objective, rel=1e-6)
    assert ("odd 3" in case.wind_farms.index) == (3 in order[:6])


def test_a_component_that_no_case_can_hold_is_left_out_alone(tmp_path):
    pypsa_network(more=("Generator", {"bus": "nowhere", "p_nom": 5})).export_to_netcdf(tmp_path / "network.nc")
    imported = import_pypsa(tmp_path / "network.nc")
    assert list(imported.case.units.index) == ["cheap", "dear"]
    assert "left out: unit 'third', as bus unknown bus 'nowhere'" in imported.notes


def test_line_outages_have_pypsas_secure_optimum(tmp_path):
    network, rng = pypsa_network(cheap={"bus": "b", "p_nom": 200}), np.random.default_rng(1)
    network.add("Bus", ["c", "d"])
    network.add("Load", "mill", bus="d", p_set=15)
    for start, end in ("ab", "bc", "cd", "da", "ac", "bd"):
        network.add("Line", start + end, bus0=start, bus1=end, x=rng.uniform(1, 3), s_nom=rng.uniform(25, 45))
    case = optimised(network, tmp_path, "optimize_security_constrained")
    secure = solved(case.replace(lines=case.lines.assign(contingency=True)))
    assert solved(case).expected_cost < secure.expected_cost == pytest.approx(network.objective, rel=1e-6)
    assert secure["buses"]["price"].to_numpy() == pytest.approx(
        network.buses_t.marginal_price.to_numpy().ravel(), abs=1e-4
    )


GRID = """mpc.bus = [1 3 0 0 0 0 7; 2 1 150 0 0 0 8];
mpc.gen = [1 0 0 0 0 1 100 1 100 20; 2 0 0 0 0 1 100 0 100 10; 2 0 0 0 0 1 100 1 30.1 0; 2 0 0 0 0 1 100 0 90 9];
mpc.branch = [1 2 0 0.1 0 0 0 0 1.1 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 70 0 2 40 0; 2 0 0 2 0 0; 2 0 0 2 90 0];
mpc.gentype = {'ST'; 'GT'; 'WT'; 'CC'};
mpc.genfuel = {'coal'; 'ng'; 'wind'; 'ng'};"""


def test_a_matpower_grid_becomes_a_commitment_case_with_gas(tmp_path, capsys):
    grid = tmp_path / "grid"
    assert cli("import", "matpower", write(tmp_path, GRID), "--all-units", "--out", grid) == 0
    case = stochcgen.load_case(grid)
    assert case.units["technology"].to_dict() == {"g1": "coal", "g2": "ocgt", "g4": "ccgt"}
    assert (case.buses["zone"].tolist(), list(case.wind_farms.index)) == (["7", "8"], ["g3"])
    assert solved(case).expected_cost == pytest.approx(10 * 100 + 70 + 40 * 19.9)
    assert "l1,1,2,inf,0.11\n" in (grid / "lines.csv").read_text()
    assert "1 step of 1 h; 1 scenario\n  2 buses, 1 line, 3 units, 1 wind farm, 1 load" in capsys.readouterr().out

    gas, links = write(tmp_path, network_of(""), "gas.m"), write(tmp_path, "Unit;Gas node\ng2;2\n", "links.csv")
    assert cli("import", "matgas", gas, "--into", grid, "--links", links, "--out", tmp_path / "both") == 0
    assert (stochcgen.load_case(tmp_path / "both").units.at["g2", "gas_node"], stochcgen.load_case(grid).has_gas) == (
        "2",
        False,
    )
    assert cli("import", "matgas", gas, "--out", tmp_path / "alone") == 0
    assert cli("import", "matgas", gas, "--into", grid, "--links", write(tmp_path, "unit,node\ng2,5", "links.csv")) == 2
    assert "error: links.csv, row 2, column gas_node: unknown gas node '5'" in capsys.readouterr().err


ROOT_NODE = """param NumTimePeriods := 2; param LoadMismatchPenalty := 1e3;  # a comment; with a semicolon
set Buses := B ; set ThermalGenerators := G; set ThermalGeneratorsAtBus[B] := G;
set NondispatchableGeneratorsAtBus[B] := W;
param: PowerGeneratedT0 UnitOnT0State MinimumPowerOutput MaximumPowerOutput FuelCost :=
 G 0 -3 10 100 2 ;
set CostPiecewisePoints[G] := 10 50 100; set CostPiecewiseValues[G] := 100 300 800;
set StartupLags[G] := 1 3; set StartupCosts[G] := 40 70;
param: Demand := B 1 60 B 2 90; param Unheard := 4;"""
STRUCTURE = """set Nodes := RootNode N1 N2; set Children[RootNode] := N1 N2; set Scenarios := calm windy;
param ConditionalProbability := RootNode 1 N1 0.25 N2 0.75; param ScenarioLeafNode := calm N1 windy N2;
param ScenarioBasedData := False;"""


def test_prescient(tmp_path):
    files = {
        "RootNode": ROOT_NODE,
        "ScenarioStructure": STRUCTURE,
        "N1": "",
        "N2": "param MaxNondispatchablePower := W 1 10 W 2 40;",
    }
    for name, text in files.items():
        write(tmp_path, text, f"{name}.dat")
    imported = import_prescient(tmp_path)
    assert solved(imported.case).expected_cost == pytest.approx(70 + 2 * (0.25 * (400 + 700) + 0.75 * 600))
    assert "left out: other sets and parameters (Unheard)" in imported.notes
    write(tmp_path, "\ninclude other.dat;", "N1.dat")
    with pytest.raises(stochcgen.InputError, match=r"N1.dat, row 2: only sets and lists of parameters are read"):
        import_prescient(tmp_path)


@needs_shared
def test_wecc_240():
    summary = solved(import_prescient(SHARED / "data/prescient/3scenarios_r1").case, gap=1e-5).summary
    assert summary["expected_cost"] == pytest.approx(64_140.53, rel=1e-5)
