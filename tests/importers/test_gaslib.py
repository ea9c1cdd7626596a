"""A GasLib network means here what GasLib's schemas say that it means."""

import math

import pytest

import stochcgen
from stochcgen.importers.gaslib import import_gaslib
from tests.importers.test_importers import write
from tests.support.cases import CASES, series, solved

NOMINATED_MW = 1000  # 100,000 m³/h at 36 MJ/m³
ONE_PIPE = (CASES / "gaslib-power-nomination/a.net").read_text()
FLOW = 'unit="1000m_cube_per_hour"'


def from_folder(folder, network="a", nomination=None):
    return import_gaslib(CASES / folder / f"{network}.net", scenario=CASES / folder / f"{nomination or network}.scn")


def from_text(tmp_path, network=ONE_PIPE, at_exit=f'<flow bound="both" {FLOW} value="100"/>'):
    nomination = f'<boundaryValue><scenario><node type="exit" id="out">{at_exit}</node></scenario></boundaryValue>'
    return import_gaslib(write(tmp_path, network, "a.net"), scenario=write(tmp_path, nomination, "a.scn"))


def unserved_mwh(result):
    return result.summary["expected"]["unserved_gas_mwh"]


def test_a_station_that_is_limited_to_65_bar_cannot_serve_an_exit_at_80():
    case = from_folder("gaslib-station-pressure-limits").case
    assert case.compressors.loc["cs", ["inlet_min_bar", "outlet_max_bar"]].tolist() == [30, 65]
    assert unserved_mwh(solved(case)) == pytest.approx(NOMINATED_MW, abs=0.5)


def test_a_station_with_a_bypass_shuts_between_pressures_that_cannot_meet():
    result = solved(from_folder("gaslib-station-states", "closed").case)
    assert (result.status, unserved_mwh(result)) == ("converged", 0)
    assert series(result, "compressors", "mw", "cs") == pytest.approx([0], abs=0.05)


def test_a_note_says_that_a_station_may_act_as_a_regulator():
    notes = from_folder("gaslib-station-states", "throttle").notes
    assert any("as a regulator does" in note and note.endswith("(cs)") for note in notes)


@pytest.mark.parametrize("nomination", ["a", "both"])
def test_a_nomination_may_be_a_power(nomination):
    result = solved(from_folder("gaslib-power-nomination", "a", nomination).case)
    assert series(result, "pipes", "out_mw", "p_in_out") == pytest.approx([NOMINATED_MW], abs=0.05)


def test_an_entry_that_is_negative_by_round_off_gives_nothing():
    case = from_folder("gaslib-rounded-entry").case
    assert case.terminals["max_mw"].to_dict() == {"in": 0}
    assert case.gas_loads["mw"].to_dict() == {"out": NOMINATED_MW}


@pytest.mark.parametrize(
    ("at_exit", "mw"), [('<flow bound="both" value="10"/>', 360), ('<power bound="both" value="5000"/>', 5)]
)
def test_a_nomination_without_a_unit_is_in_cubic_metres_a_second_or_kilowatts(tmp_path, at_exit, mw):
    assert from_text(tmp_path, at_exit=at_exit).case.gas_loads.at["out", "mw"] == pytest.approx(mw)


def test_a_network_without_units_is_in_gauge_bar_metres_and_thousands_of_cubic_metres_an_hour(tmp_path):
    network = ONE_PIPE.replace(' unit="bar"', "").replace(f" {FLOW}", "").replace('unit="km" value="10"', 'value="900"')
    case = from_text(tmp_path, network).case
    assert case.gas_nodes.at["out", "p_min_bar"] == pytest.approx(21.01325)
    assert case.pipes.at["p_in_out", "length_km"] == 0.9
    assert case.terminals.at["in", "max_mw"] == pytest.approx(9 * NOMINATED_MW)


@pytest.mark.parametrize(
    ("ends", "least", "most", "served_mw"),
    [('from="in" to="out"', -900, 60, 600), ('from="out" to="in"', -30, 900, 300), ('from="out" to="in"', 0, 900, 0)],
)
def test_a_pipe_keeps_its_limit_on_flow_each_way(tmp_path, ends, least, most, served_mw):
    limits = '<flowMin {0} value="{1}"/><flowMax {0} value="{2}"/>'
    network = ONE_PIPE.replace('from="in" to="out"', ends)
    network = network.replace(limits.format(FLOW, -900, 900), limits.format(FLOW, least, most))
    case = from_text(tmp_path, network).case
    assert unserved_mwh(solved(case)) == pytest.approx(NOMINATED_MW - served_mw, abs=0.5)


@pytest.mark.parametrize(
    ("added", "note"),
    [
        ('<speedLimit value="10"/>', "left out: speedLimit of pipe (p_in_out)"),
        ('<lining value="1"/>', "left out: lining of pipe, which the importer does not know (p_in_out)"),
    ],
)
def test_a_field_that_is_not_used_is_named(tmp_path, added, note):
    assert note in from_text(tmp_path, ONE_PIPE.replace("</pipe>", f"{added}</pipe>")).notes


@pytest.mark.parametrize("kind", ["anyPressureArc", "turbine"])
def test_a_connection_that_a_case_cannot_hold_is_refused(tmp_path, kind):
    network = ONE_PIPE.replace("</pipe>", f'</pipe><{kind} id="odd" from="in" to="out"/>')
    with pytest.raises(stochcgen.InputError, match=kind):
        from_text(tmp_path, network)


@pytest.mark.parametrize(
    "critical_point",
    ["", '<pseudocriticalPressure unit="bar" value="12.96"/><pseudocriticalTemperature value="33.15"/>'],
    ids=["by its molar mass", "by its critical point"],
)
def test_hydrogen_has_its_own_heating_value_and_compressibility(tmp_path, critical_point):
    """At 50 bar and 10 °C, hydrogen's second virial coefficient of 14.3 cm³/mol gives Z = 1.030."""
    network = ONE_PIPE.replace('value="36"', 'value="10.788"').replace('value="0.75"', 'value="0.0899"')
    case = from_text(tmp_path, network.replace('value="17"/>', f'value="2.016"/>{critical_point}')).case
    assert case.settings.gas.heating_value_mj_per_kg == pytest.approx(120)
    assert case.sound_speed_m_per_s == pytest.approx(math.sqrt(1.030 * 8314.46 * 283.15 / 2.016), rel=0.003)
