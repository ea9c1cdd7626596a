"""GasLib's XML and pandapipes' JSON, and gas in the trade's own units."""

import math

import pytest

import stochcgen
from stochcgen.importers.gaslib import import_gaslib
from stochcgen.importers.pandapipes_net import import_pandapipes
from stochcgen.results.migrations import as_stored
from tests.gas.test_physics import gas_case, node, steady
from tests.importers.test_importers import MATPOWER, write
from tests.support.cases import SHARED, cli, link, needs_shared, solved

FLOW = 'unit="1000m_cube_per_hour"'
LIMITS = '<pressureMin unit="barg" value="29"/><pressureMax unit="bar" value="70"/>'
NETWORK = f"""<?xml version="1.0"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:f="http://gaslib.zib.de/Framework"><f:nodes>
<source id="in" x="0" y="0">{LIMITS}<flowMax {FLOW} value="900"/><gasTemperature unit="Celsius" value="5"/>
  <calorificValue unit="MJ_per_m_cube" value="36"/><normDensity unit="kg_per_m_cube" value="0.75"/>
  <molarMass unit="kg_per_kmol" value="17.37882"/></source>
{"".join(f'<innode id="{name}">{LIMITS}</innode>' for name in "abcde")}
<sink id="out"><height unit="meter" value="250"/>{LIMITS}</sink></f:nodes><f:connections>
<compressorStation id="station" from="in" to="a"><pressureOutMax unit="bar" value="69"/></compressorStation>
<shortPipe id="short" from="a" to="b"/><valve id="gate" from="b" to="c"/>
<resistor id="filter" from="c" to="d"><dragFactor value="40"/><diameter unit="mm" value="500"/></resistor>
<controlValve id="regulator" from="d" to="e" internalBypassRequired="0"/>
<pipe id="line" from="e" to="out"><length unit="km" value="30"/><diameter unit="mm" value="500"/>
  <roughness unit="mm" value="0.05"/><pressureMax unit="bar" value="64"/></pipe>
</f:connections></network>"""
NOMINATION = f"""<boundaryValue><scenario id="one">
<node type="entry" id="in"><flow bound="both" {FLOW} value="100"/></node>
<node type="exit" id="out"><pressure bound="lower" unit="bar" value="45"/><flow bound="both" {FLOW} value="100"/></node>
</scenario></boundaryValue>"""
STATIONS = """<compressorStations><compressorStation id="station"><compressors><pistonCompressor id="m" drive="d">
<speedMin value="100"/><speedMax value="300"/><maximalCompressionRatio value="1.5"/></pistonCompressor></compressors>
<drives><gasDrivenMotor id="d"><energy_rate_fun_coeff_2 value="2.5"/><power_fun_coeff_2 value="10"/></gasDrivenMotor>
</drives></compressorStation></compressorStations>"""


def test_gaslib(tmp_path):
    files = [
        write(tmp_path, text, name) for name, text in {"a.net": NETWORK, "a.scn": NOMINATION, "a.cs": STATIONS}.items()
    ]
    assert (
        cli("import", "gaslib", files[0], "--scenario", files[1], "--stations", files[2], "--out", tmp_path / "case")
        == 0
    )
    case = stochcgen.load_case(tmp_path / "case")
    assert (case.settings.gas.heating_value_mj_per_kg, case.settings.gas.relative_density) == pytest.approx((48, 0.6))
    assert case.gas_nodes.loc["out", ["p_min_bar", "p_max_bar", "height_m"]].tolist() == [45, 64, 250]
    assert case.gas_nodes.at["a", "p_min_bar"] == pytest.approx(30.01325)
    assert case.filled("pipes")["friction"][["filter", "line"]].tolist() == pytest.approx(
        [0.4, (2 * math.log10(37_100)) ** -2]
    )
    assert case.compressors.loc["station", ["ratio_max", "power_max_mw", "driver_efficiency"]].tolist() == [1.5, 3, 0.4]
    assert case.valves["one_way"].to_dict() == {"gate": False, "regulator": True, "station bypass": False}
    result = solved(case)
    assert (result.status, result["pipes"]["out_mw"].iloc[-1]) == ("converged", pytest.approx(1000, abs=0.5))


@needs_shared
@pytest.mark.parametrize("size", ["11", "40", "135", "582-v2"])
def test_gaslibs_own_files(size):
    net, scn, cs = (SHARED / f"data/gaslib/GasLib-{size}.{suffix}" for suffix in ("net", "scn", "cs"))
    case = import_gaslib(net, scenario=scn if scn.exists() else None, stations=cs).case
    assert len(case.gas_nodes) == int(size.split("-")[0])
    if scn.exists():
        assert solved(case, cost_gap=1).status == "converged"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><network>&b;</network>', "entities are not read"),
        ("<network>" + " " * (33 << 20) + "</network>", "limit of 32 MiB"),
        ("<network><nodes></network>", "row 1: is not valid XML"),
        (NETWORK.replace('unit="km"', 'unit="furlong"'), "furlong"),
    ],
    ids=["entities", "size", "broken", "unit"],
)
def test_bad_xml_is_refused(tmp_path, text, words):
    with pytest.raises(stochcgen.InputError, match=words):
        import_gaslib(write(tmp_path, text, "a.net"))


@pytest.mark.parametrize(
    ("form", "text", "right"),
    [
        ("matgas", NETWORK, "gaslib"),
        ("gaslib", MATPOWER, "matpower"),
        ("gaslib", NOMINATION, "gaslib NETWORK.net --scenario"),
    ],
    ids=["network", "matpower", "nomination"],
)
def test_the_wrong_importer_names_the_right_one(tmp_path, capsys, form, text, right):
    assert cli("import", form, write(tmp_path, text), "--out", tmp_path / "case") == 2
    assert f"stochcgen import {right} " in capsys.readouterr().err


def test_a_hilly_mesh_from_pandapipes_has_its_pressures(tmp_path):
    pandapipes = pytest.importorskip("pandapipes", reason='needs pip install ".[pandapipes]"')
    net = pandapipes.create_empty_network(fluid="hgas")
    pandapipes.create_junctions(net, 5, 70, 283.15, height_m=[0, 600, 150, 1000, -40], name=list("sabcd"))
    net.junction["min_p_bar"], net.junction["max_p_bar"] = [79, 58, 58, 58, 58], 79
    pandapipes.create_ext_grid(net, 0, p_bar=79, t_k=283.15)
    for start, end, km, mm in [
        (0, 1, 60, 600),
        (0, 2, 70, 500),
        (2, 1, 30, 400),
        (1, 3, 50, 400),
        (4, 2, 45, 400),
        (3, 4, 20, 300),
    ]:
        pandapipes.create_pipe_from_parameters(net, start, end, km, inner_diameter_mm=mm, k_mm=0.05, sections=10)
    pandapipes.create_sinks(net, [1, 2, 3, 4], [25, 45, 15, 25])
    pandapipes.to_json(net, str(tmp_path / "net.json"))
    pandapipes.pipeflow(net, friction_model="nikuradse", iter=200, use_numba=False)
    expected, case = net.res_junction["p_bar"].to_numpy() + 1.01325, import_pandapipes(tmp_path / "net.json").case
    assert list(steady(case).values()) == pytest.approx(expected, abs=0.5)
    level = case.replace(gas_nodes=case.gas_nodes.assign(height_m=0))
    assert abs(steady(level)["c"] - expected[3]) > 3


def test_the_speed_of_sound_follows_from_the_density():
    """NIST gives methane a density of 56.0 kg/m³ at 70 bar and 10 °C."""
    case = gas_case(gas_nodes=[node("source", 60, 80), node("sink", 60, 80)]).with_settings(
        gas={"relative_density": 0.5539}
    )
    assert case.sound_speed_m_per_s == pytest.approx(math.sqrt(70e5 / 56.0), rel=0.015)
    assert case.replace().sound_speed_m_per_s == case.sound_speed_m_per_s
    assert case.with_settings(gas={"sound_speed_m_per_s": 400}).sound_speed_m_per_s == 400


def test_a_light_gas_is_hydrogen_except_in_a_result_that_took_it_for_natural_gas():
    """At 70 bar and 10 °C, hydrogen's second virial coefficient of 14.3 cm³/mol gives Z = 1.043."""
    case = gas_case(gas={"relative_density": 0.0696}, gas_nodes=[node("source", 60, 80), node("sink", 60, 80)])
    ideal_speed = math.sqrt(8314.46 * 283.15 / 2.016)
    assert case.sound_speed_m_per_s == pytest.approx(ideal_speed * math.sqrt(1.043), rel=0.003)
    assert as_stored(case, revision=4).sound_speed_m_per_s < ideal_speed


def test_columns_in_the_units_of_the_gas_trade():
    m3_mwh = 50 * 0.6 * 1.2254 / 3600
    case = gas_case(
        gas={"relative_density": 0.6},
        gas_nodes=[
            {"name": name, "p_min (barg)": 40, "p_max (psi)": 1000, "height (ft)": 100} for name in ("source", "sink")
        ],
        pipes=[
            link("pipe", "source", "sink") | {"length (miles)": 10, "diameter (inches)": 24, "roughness (mm)": 0.02}
        ],
        terminals=[{"name": "beach", "node": "source", "max (mcm/d)": 12, "min (MMSCFD)": 100, "price (p/therm)": 80}],
        gas_loads=[{"name": "homes", "node": "sink", "mw (kg/s)": 7}],
        gas_storage=[
            {"name": "cavern", "node": "sink", "capacity (mcm)": 3, "initial_mwh": 0, "withdraw_max_mw": 1}
            | {"inject_max (GWh/d)": 24, "inject_cost ($/MMBtu)": 1}
        ],
    )
    assert case.gas_nodes.loc["sink", ["p_min_bar", "p_max_bar", "height_m"]].tolist() == pytest.approx(
        [41.01325, 68.94757, 30.48]
    )
    assert case.pipes.loc["pipe", ["length_km", "diameter_m"]].tolist() == pytest.approx([16.09344, 0.6096])
    expected = [12e6 * m3_mwh / 24, 100 * 28_262 * m3_mwh / 24, 0.8 / 0.0293071]
    assert case.terminals.loc["beach", ["max_mw", "min_mw", "price"]].tolist() == pytest.approx(expected, rel=1e-4)
    stored = case.gas_storage.loc["cavern", ["capacity_mwh", "inject_max_mw", "inject_cost"]].tolist()
    assert (case.gas_loads.at["homes", "mw"], *stored) == pytest.approx((350, 3e6 * m3_mwh, 1000, 3.41214), rel=1e-5)
    assert "set gas.relative_density" in str(
        gas_case(gas_loads=[{"name": "a", "node": "sink", "mw (mcm/d)": 1}]).warnings
    )
