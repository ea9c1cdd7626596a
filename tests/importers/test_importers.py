import json
import math
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochcgen
from stochcgen.importers.matgas import import_matgas
from stochcgen.importers.matpower import import_matpower
from stochcgen.importers.pglib_uc import import_pglib_uc
from tests.support.cases import SHARED, cli, needs_shared, solved

MATPOWER = """function mpc = three  % a comment
%{
mpc.bus = 0;
%}
mpc.version = '2'; mpc.baseMVA = 100;
// an odd comment
mpc.bus = [
  1 3 0 0 0 0;  % it's the slack ]
  2, 1, 0, 0, 0, 0
  3 1 100 0 ...
     0 0;
  4 4 50 0 0 0;
];
mpc.gen = [1 0 0 Inf -Inf 1 100 1 Inf 0; 3 0 0 0 0 1 100 1 2e2 0; 3 0 0 0 0 1 100 0 200 0];
mpc.branch = [
  1 2 0 0.1 0 0 0 0 0 0 1;
  2 3 0 0.1 0 0 0 0 0 5 1;
  1 3 0 0.1 0 40 0 0 2 0 1;
  1 3 0 0.1 0 40 0 0 0 0 0;
];
mpc.gencost = [2 0 0 2 10 7 0 0; 1 0 0 2 0 0 100 10000; 2 0 0 1 0 0 0 0];
"""

MATGAS = """function mgc = pair
mgc.units = '{units}'; mgc.sound_speed = 340; mgc.is_per_unit = {per_unit};
mgc.base_pressure = 5e6; mgc.base_length = 1000; mgc.base_flow = 10;
% id p_min p_max status
mgc.junction = [
1 {low} {high} 1
2 {low} {high} 1
3 {low} {high} 0
];
mgc.pipe = [1 1 2 {diameter} {length} 0.01];
mgc.receipt = [1 1 0 {flow} {flow} 1 1];
mgc.delivery = [7 2 0 {flow} {flow} 0 1];
end
"""
SI = {"units": "si", "per_unit": 0, "low": 3e6, "high": 6e6, "diameter": 0.6096, "length": 16093.44, "flow": 20}
MMSCFD = 1e6 * 0.3048**3 * 101_325 * 0.6 * 0.02896 / (8.314 * 288.706) / 86400
FORMS = [
    SI,
    SI | {"units": "usc", "low": 435.1132, "high": 870.2264, "diameter": 24, "length": 10, "flow": 20 / MMSCFD},
    SI | {"per_unit": 1, "low": 0.6, "high": 1.2, "length": 16.09344, "flow": 2},
]


def pglib_unit(low, high, slope, **change):
    points = [{"mw": low, "cost": 100.0}, {"mw": high, "cost": 100.0 + slope * (high - low)}]
    return {
        "must_run": 0,
        "power_output_minimum": low,
        "power_output_maximum": high,
        **{f"ramp_{way}_limit": 1000 for way in ("up", "down", "startup", "shutdown")},
        **{
            "time_up_minimum": 1,
            "time_down_minimum": 1,
            "time_up_t0": 0,
            "time_down_t0": 3,
            "unit_on_t0": 0,
            "power_output_t0": 0,
        },
        "startup": [{"lag": 1, "cost": 10}, {"lag": 3, "cost": 50}, {"lag": 5, "cost": 90}],
        "piecewise_production": points,
    } | change


PGLIB = {
    "time_periods": 2,
    "demand": [100, 100],
    "reserves": [0, 0],
    "thermal_generators": {
        "cheap": pglib_unit(20, 100, 1, ramp_up_limit=30),
        "dear": pglib_unit(10, 100, 9, must_run=1),
    },
    "renewable_generators": {"sun": {"power_output_minimum": [0, 25], "power_output_maximum": [5, 25]}},
}


def write(folder, text, name="source.m"):
    (Path(folder) / name).write_text(text, encoding="utf-8")
    return Path(folder) / name


def test_matpower(tmp_path):
    imported = import_matpower(write(tmp_path, MATPOWER))
    assert imported.case.lines["capacity_mw"].tolist() == [math.inf, math.inf, 40]
    # The tap doubles the direct line's reactance, so it carries half of the 80 MW that bus 1 sends.
    assert solved(imported.case).expected_cost == pytest.approx(7 + 80 * 10 + 20 * 100)
    notes = "\n".join(imported.notes)
    assert all(
        words in notes
        for words in ("phase shifts (l2)", "out of service (l4)", "out of service (g3)", "connected to them (4)")
    )


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(:, 3) = 0;",
        "system('touch x')",
        "mpc.baseMVA = 10;",
        "x = rand(3);",
        "x = [1 2x];",
        "mpc.bus(:, 9) = mpc.bus(:, 3);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 3);",
        "x = [1 2]';",
        "if 1",
    ],
)
def test_a_matlab_statement_is_refused_by_its_line(tmp_path, statement):
    with pytest.raises(stochcgen.InputError, match=r"source\.m, row 22: line 22"):
        import_matpower(write(tmp_path, MATPOWER + statement))


@pytest.mark.parametrize("form", FORMS, ids=["si", "us", "per unit"])
def test_matgas_units(tmp_path, form):
    case = import_matgas(write(tmp_path, MATGAS.format(**form))).case
    assert case.gas_nodes[["p_min_bar", "p_max_bar"]].to_numpy().ravel() == pytest.approx([30, 60, 30, 60], rel=1e-5)
    assert case.pipes.loc["pipe 1", ["length_km", "diameter_m"]].tolist() == pytest.approx([16.09344, 0.6096])
    assert case.gas_loads.at["delivery 7", "mw"] == pytest.approx(20 * 50, rel=1e-5)


def test_matgas_goes_into_a_case_with_links_and_keeps_what_it_changes(tmp_path, capsys):
    assert cli("import", "matpower", write(tmp_path, MATPOWER), "--out", tmp_path / "case") == 0
    before = (tmp_path / "case/units.csv").read_text()
    tie = {"gen": {"id": "2"}, "delivery": {"id": "7"}, "heat_rate_curve_coefficients": [0, 2.5e6, 0], "status": 1}
    links = write(tmp_path, json.dumps({"it": {"dep": {"delivery_gen": {"1": tie}}}}), "links.json")
    command = (
        "import",
        "matgas",
        write(tmp_path, MATGAS.format(**SI), "gas.m"),
        "--into",
        tmp_path / "case",
        "--links",
        links,
    )
    assert cli(*command) == 0
    case = stochcgen.load_case(tmp_path / "case")
    assert case.units.loc["g2", ["gas_node", "efficiency_max"]].tolist() == ["2", 0.4]
    assert case.gas_loads.empty
    assert (tmp_path / "case/before-import-1/units.csv").read_text() == before
    notes, printed = (tmp_path / "case/import-notes.txt").read_text(), capsys.readouterr().out
    assert all(line[2:] in printed for line in notes.splitlines() if line.startswith("- "))
    assert notes.count("Imported from") == 2
    assert (cli(*command), cli(*command, "--overwrite")) == (2, 0)


def test_pglib_uc(tmp_path):
    case = import_pglib_uc(write(tmp_path, json.dumps(PGLIB), "day.json")).case
    # Both start at 50. The cheap unit ramps to 20 + 30 MW, then gives 65 MW beside 25 of sun and the other's minimum.
    assert solved(case).expected_cost == pytest.approx(2 * 50 + (100 + 30) + (100 + 9 * 35) + (100 + 45) + 100)


def test_pypsa_network_has_pypsas_optimum(tmp_path):
    pypsa = pytest.importorskip("pypsa")
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network()
    network.set_snapshots(range(5))
    network.snapshot_weightings.loc[:, :] = 2.0
    network.add("Bus", list("abcd"), v_nom=[380, 380, 220, 220])
    network.add("Line", "ab", bus0="a", bus1="b", x=20, s_nom=90)
    network.add("Transformer", ["bc", "ac"], bus0=["b", "a"], bus1="c", x=[0.05, 0.1], s_nom=[200, 120], s_max_pu=0.9)
    network.add("Link", "cd", bus0="c", bus1="d", p_nom=25, p_min_pu=-1)
    network.add("Load", "town", bus="c", p_set=[60, 220, 260, 30, 200])
    network.add("Load", "isle", bus="d", p_set=30)
    network.add("Generator", "wind", bus="b", p_nom=100, p_max_pu=[0.9, 0.2, 0.1, 1, 0.3])
    network.add("Generator", "diesel", bus="d", p_nom=50, marginal_cost=90)
    network.add("Generator", "peak", bus="c", p_nom=250, marginal_cost=70, ramp_limit_up=0.5)
    switching = {
        "start_up_cost": 400,
        "shut_down_cost": 50,
        "stand_by_cost": 30,
        "min_up_time": 2,
        "up_time_before": 0,
        "down_time_before": 1,
    }
    ramps = {"ramp_limit_up": 0.4, "ramp_limit_down": 0.6, "ramp_limit_start_up": 0.5, "ramp_limit_shut_down": 0.7}
    network.add(
        "Generator",
        "coal",
        bus="a",
        carrier="coal",
        p_nom=200,
        p_min_pu=0.3,
        marginal_cost=25,
        committable=True,
        **switching,
        **ramps,
    )
    network.add(
        "StorageUnit",
        "lake",
        bus="c",
        p_nom=30,
        max_hours=3,
        efficiency_store=0.9,
        efficiency_dispatch=0.8,
        state_of_charge_initial=20,
    )
    network.export_to_csv_folder(tmp_path / "folder")
    network.export_to_netcdf(tmp_path / "network.nc")
    assert network.optimize(solver_name="highs", mip_rel_gap=0, output_flag=False)[0] == "ok"
    for source in ("folder", "network.nc"):
        assert cli("import", "pypsa", tmp_path / source, "--out", tmp_path / f"{source}-case") == 0
        assert solved(tmp_path / f"{source}-case").expected_cost == pytest.approx(network.objective, rel=1e-6)

    network.add("Store", "tank", bus="a")
    network.generators.loc["peak", "marginal_cost_quadratic"] = 0.1
    network.export_to_netcdf(tmp_path / "more.nc")
    assert cli("import", "pypsa", tmp_path / "more.nc", "--out", tmp_path / "more") == 0
    notes = (tmp_path / "more/import-notes.txt").read_text()
    assert "left out: stores (tank)" in notes
    assert "left out: marginal_cost_quadratic of generators (peak)" in notes


SOURCES = [(import_matpower, MATPOWER), (import_matgas, MATGAS.format(**SI)), (import_pglib_uc, json.dumps(PGLIB))]


@pytest.mark.parametrize(("importer", "text"), SOURCES, ids=["matpower", "matgas", "pglib-uc"])
@given(
    start=st.integers(0, 900),
    length=st.integers(0, 4),
    noise=st.sampled_from(["", "0", "-1", "NaN", "'a'", "[]", "Inf", "1e999"]) | st.text(max_size=3),
)
def test_any_damage_gives_a_case_or_our_error(importer, text, start, length, noise):
    start %= len(text)
    with tempfile.TemporaryDirectory() as folder:
        try:
            assert importer(write(folder, text[:start] + noise + text[start + length :])).notes
        except stochcgen.InputError as error:
            assert "source.m" in str(error)


@needs_shared
def test_every_sample_imports_and_passes_check(tmp_path):
    samples = [("pglib-uc", "*.json", "--out"), ("matpower", "*.m", "--out"), ("matgas", "*.m", "--into")]
    paths = [(form, path, flag) for form, pattern, flag in samples for path in (SHARED / "data" / form).glob(pattern)]
    assert len(paths) >= 10
    for form, path, flag in paths:
        assert (cli("import", form, path, flag, tmp_path / path.stem), cli("check", tmp_path / path.stem)) == (0, 0)


@needs_shared
def test_gaslib_solves():
    assert solved(import_matgas(SHARED / "data/matgas/gaslib-40-E.m").case).status == "converged"


@needs_shared
def test_the_north_east_solves_as_one_coupled_case():
    power = import_matpower(SHARED / "data/matpower/EP36.m").case
    case = import_matgas(SHARED / "data/matgas/NG146.m", power, SHARED / "data/matpower/NG146-EP36.json").case
    assert case.units["gas_node"].count() == 34
    result = solved(case)
    assert result.status == "converged"
    assert result.summary["expected"]["gas_for_power_mwh"] > 0
