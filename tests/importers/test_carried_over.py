"""What changes the optimum is carried over, or else named in the notes."""

import json
import math

import pytest

from stochcgen.importers.matgas import import_matgas
from stochcgen.importers.matlab import read_blocks
from stochcgen.importers.matpower import import_matpower
from stochcgen.importers.pypsa_network import import_pypsa
from tests.importers.test_importers import FORMS, MATGAS, MATPOWER, write
from tests.support.cases import solved


def two_buses(load=90, p_max=300, costs=("0 12 0", "0 40 0"), angles="-360 360", more=""):
    return f"""mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 11; 2 1 {load} 0 0 0 1 1 0 11];
mpc.gen = [1 0 0 0 0 1 100 1 {p_max} 0; 2 0 0 0 0 1 100 1 {p_max} 0];
mpc.branch = [1 2 0 0.2 0 0 0 0 0 0 1 {angles}];
mpc.gencost = [2 0 0 3 {costs[0]}; 2 0 0 3 {costs[1]}];
{more}"""


BY_NAME = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, ...
  QD] = idx_bus;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) ./ 1e3;"""
THROUGH = 100 * math.radians(3) / 0.2


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        ({"p_max": 9000, "costs": ("0.3 5 0", "0.6 5 0")}, 0.3 * 60**2 + 0.6 * 30**2 + 5 * 90),
        ({"costs": ("1 0 0", "89 0 0")}, 89**2 + 89),
        ({"angles": "-30 3"}, 12 * THROUGH + 40 * (90 - THROUGH)),
        ({"angles": "-3 30"}, 12 * 90),
        ({"angles": "0 0"}, 12 * 90),
        ({"load": 90_000, "more": BY_NAME}, 12 * 90),
        ({"load": "180/2", "more": "mpc.bus(:, 3) = 0.5 * mpc.bus(:, 3);"}, 12 * 45),
        (
            {"angles": "-3 3", "more": "mpc.dcline = [2 1 1 0 0 0 0 1 1 -10 80];"},
            12 * (THROUGH + 10) + 40 * (80 - THROUGH),
        ),
    ],
)
def test_matpower_optimum(tmp_path, change, cost):
    case = import_matpower(write(tmp_path, two_buses(**change))).case
    assert solved(case).expected_cost == pytest.approx(cost, rel=1e-3)


def test_arithmetic_is_matlabs(tmp_path):
    blocks = read_blocks(write(tmp_path, "a = 2; x = [1 - 2, 1 -2, 1-2 -2^2 a -a a*(1 +1) 6/sqrt(4) 2^-1];"))
    assert blocks["x"].rows == [[-1, 1, -2, -1, -4, 2, -2, 4, 3, 0.5]]


def network_of(links, second="1e6 6e6"):
    return f"""mgc.compressibility_factor = 0.8;
mgc.junction = [1 4e6 6e6; 2 {second}];
mgc.receipt = [1 1 0 30 30 1 1];
mgc.delivery = [1 2 0 8 8 0 1];
{links}"""


@pytest.mark.parametrize(
    ("links", "second", "served", "words"),
    [
        ("mgc.regulator = [1 2 1 0 1 -50 50 1];", "1e6 2e6", True, "regulator 1"),
        ("mgc.regulator = [1 2 1 0 1 0 50 1];", "1e6 2e6", False, "regulator 1"),
        (
            "mgc.regulator = [1 2 1 0 1 -50 50 1];\n%column_names% is_bidirectional\nmgc.regulator_data = [0];",
            "1e6 2e6",
            False,
            "regulator 1",
        ),
        ("mgc.valve = [1 1 2 1];", "6.5e6 7e6", False, "valve 1"),
        ("mgc.pipe = [1 1 2 0.5 9000 0.01 6e6 8e6 1 1];", "1e6 6e6", True, "p_min and p_max of pipes"),
        ("mgc.pipe = [1 1 2 0.5 9000 0.01 1e6 6e6 1 0];", "1e6 6e6", True, "is_bidirectional 0"),
        ("mgc.short_pipe = [1 2 1 1 0];", "1e6 6e6", False, "is_bidirectional 0"),
    ],
)
def test_matgas_links(tmp_path, links, second, served, words):
    imported = import_matgas(write(tmp_path, network_of(links, second)))
    assert solved(imported.case).summary["expected"]["unserved_gas_mwh"] == pytest.approx(0 if served else 400, abs=0.6)
    assert words in "\n".join(imported.notes)


def test_matgas_defaults_are_those_of_gasmodels(tmp_path):
    imported = import_matgas(write(tmp_path, network_of("")))
    assert imported.case.settings.gas.sound_speed_m_per_s == pytest.approx(math.sqrt(8.314 * 288.706 / 0.6 / 0.02896))
    assert any("sound_speed is" in note for note in imported.notes)
    store = "mgc.storage = [1 2 1 0 1 0 1 3600 1];"
    imported = import_matgas(write(tmp_path, MATGAS.format(**FORMS[2]) + store))
    assert imported.case.gas_storage["capacity_mwh"].tolist() == pytest.approx([10 * (1000 / 340) * 50])
    assert any("base_time is" in note for note in imported.notes)


@pytest.mark.parametrize("form", [FORMS[0], FORMS[2]], ids=["si", "per unit"])
@pytest.mark.parametrize(("base_flow", "heat_rate", "efficiency"), [(10, 2e5, 0.5), (9000, 2e5, 0.45), (10, 1e9, 0.45)])
def test_an_impossible_efficiency_is_never_kept(tmp_path, form, base_flow, heat_rate, efficiency):
    tie = {"gen": {"id": "2"}, "delivery": {"id": "7"}, "heat_rate_curve_coefficients": [0, heat_rate, 0]}
    links = write(tmp_path, json.dumps({"it": {"dep": {"delivery_gen": {"1": tie}}}}), "links.json")
    gas = write(tmp_path, MATGAS.format(**form).replace("base_flow = 10", f"base_flow = {base_flow}"), "gas.m")
    case = import_matgas(gas, import_matpower(write(tmp_path, MATPOWER)).case, links).case
    assert case.units.at["g2", "efficiency_max"] == pytest.approx(efficiency)


def pypsa_network(cheap=(), dear=(), more=()):
    pypsa = pytest.importorskip("pypsa")
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network()
    network.set_snapshots(range(3))
    network.add("Bus", ["a", "b"])
    network.add("Load", "town", bus="a", p_set=[60, 70, 80])
    network.add("Generator", "cheap", **{"bus": "a", "p_nom": 90, "marginal_cost": 12} | dict(cheap))
    network.add("Generator", "dear", **{"bus": "a", "p_nom": 120, "marginal_cost": 40} | dict(dear))
    if more:
        network.add(more[0], "third", **more[1])
    return network


@pytest.mark.parametrize(
    "change",
    [
        {"more": ("Generator", {"bus": "a", "p_nom": 15, "marginal_cost": 25, "p_min_pu": -1, "committable": True})},
        {"cheap": {"ramp_limit_up": 0.3, "up_time_before": 0}},
        {"cheap": {"committable": True, "start_up_cost": 70, "down_time_before": 2}},
        {"cheap": {"bus": "b"}, "more": ("Link", {"bus0": "a", "bus1": "b", "p_nom": 100})},
        {"cheap": {"p_max_pu": [1, 0.2, 0.5], "marginal_cost": [-3, 12, 55]}, "dear": {"p_max_pu": [1, 0.9, 0.8]}},
        {"cheap": {"p_max_pu": [1, 0.2, 0.5], "p_min_pu": 0.3, "committable": True, "start_up_cost": 70}},
        {"dear": {"p_min_pu": [0.1, 0.4, -0.1], "marginal_cost": [40, 50, 60]}},
        {"dear": {"p_set": [math.nan, 30, math.nan]}},
    ],
)
def test_pypsa_optimum(tmp_path, change):
    network = pypsa_network(**change)
    network.export_to_csv_folder(tmp_path)
    assert network.optimize(solver_name="highs", mip_rel_gap=0, output_flag=False)[0] == "ok"
    assert solved(import_pypsa(tmp_path).case).expected_cost == pytest.approx(network.objective, rel=1e-6)


def test_every_pypsa_attribute_that_is_not_carried_over_is_named(tmp_path):
    store = {"bus": "a", "p_nom": 40, "p_dispatch_set": [0, 10, 0], "p_store_set": [10, 0, 0], "spill_cost": 2}
    pypsa_network(dear={"capital_cost": 9}, more=("StorageUnit", store)).export_to_csv_folder(tmp_path)
    imported = import_pypsa(tmp_path)
    assert {note for note in imported.notes if note.startswith("left out")} == {
        *(f"left out: {name} of storage_units (third)" for name in ("p_dispatch_set", "p_store_set", "spill_cost")),
    }
    assert imported.case.pumped_storage.at["third", "simultaneous"]
