"""What easing a limit would save, against solving again with it eased."""

import pytest

from stochcgen.study.variations import changed
from tests.support.cases import link, one_bus, solved

PEAK = {"name": "peak", "p_max_mw": 500, "variable_cost": 100}
TURBINE = {"name": "turbine", "p_max_mw": 300, "gas_node": "end", "efficiency_min": 0.5, "efficiency_max": 0.5}


def fed(**tables):
    """Gas makes power for 40, and the peaker for 100."""
    terminals = [{"name": "beach", "node": "beach", "max_mw": 1000, "price": 20}]
    return one_bus([300, 300], [PEAK, TURBINE], **{"terminals": terminals} | tables)


def nodes(**limits):
    return [
        {"name": k, "p_min_bar": low, "p_max_bar": high, "initial_bar": at} for k, (low, high, at) in limits.items()
    ]


def piped():
    return fed(
        gas_nodes=nodes(beach=(30, 50, 50), outlet=(30, 90, 65), end=(40, 90, 40)),
        compressors=[link("station", "beach", "outlet", ratio_max=1.3)],
        pipes=[link("thin", "outlet", "end", length_km=2, diameter_m=0.1, friction=0.01)],
    ).with_settings(gas={"final_linepack_share": 0.5, "grid": "coarse"})  # as margins would move with the limits


def stored():
    store = {"capacity_mwh": 900, "initial_mwh": 900, "final_mwh": 0, "inject_max_mw": 50, "withdraw_max_mw": 80}
    return fed(
        gas_nodes=nodes(end=(40, 70, 50)),
        terminals=[{"name": "beach", "node": "end", "max_mw": 200, "price": 20}],
        gas_storage=[{"name": "cavern", "node": "end"} | store],
    )


def wired():
    cheap = [{"name": name, "bus": name, "p_max_mw": 500, "variable_cost": 10} for name in "bc"]
    return one_bus(
        [300, 300],
        [PEAK, *cheap, {"name": "dirty", "p_max_mw": 500, "variable_cost": 50}],
        buses={"name": list("abc")},
        lines=[link("wire", "b", "a", capacity_mw=100, reactance_pu=0.1), link("cable", "c", "a", capacity_mw=60)],
        constraints=[{"name": "permit", "max": 30}],
        constraint_terms=[{"constraint": "permit", "quantity": "units.mw", "name": "dirty"}],
    )


LIMITS = {
    piped: {
        "pipes.thin.diameter_m": 1,
        "compressors.station.ratio_max": 1,
        "gas_nodes.beach.p_max_bar": 1,
        "gas_nodes.end.p_min_bar": -1,
    },
    stored: {"terminals.beach.max_mw": 1, "gas_storage.cavern.withdraw_max_mw": 1},
    wired: {"lines.wire.capacity_mw": 1, "lines.cable.capacity_mw": 1, "constraints.permit.max": 1},
}


def savings(result):
    return {"{table}.{name}.{column}".format(**row): row["saving"] for row in result.bottlenecks.to_dict("records")}


@pytest.mark.parametrize(("make", "method"), [(piped, "ef"), (stored, "aggregate"), (wired, "ph")])
def test_savings_agree_with_finite_differences(make, method):
    result, again = solved(make(), gap=1e-4, method=method), {}
    for path, way in LIMITS[make].items():
        again[path] = result.expected_cost - solved(changed(make(), path, 1 + way / 100, True), gap=1e-4).expected_cost
    assert savings(result) == pytest.approx(again, rel=0.1)
    assert result.bottlenecks["saving"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("first", "second", "saving"),
    [
        (link("one", "c", "b", reactance_pu=0.1), link("two", "b", "a", reactance_pu=0.2), 180),
        (link("one", "c", "b"), link("two", "b", "a", reactance_pu=0.2), 180),
        (link("one", "c", "a", reactance_pu=0.1), link("two", "c", "a", reactance_pu=0.1), 360),
    ],
)
def test_lines_that_save_only_together_are_one_bottleneck(first, second, saving):
    """In series, or side by side with equal reactances. 1% of each line's 100 MW saves 90 in each of two hours."""
    cheap = {"name": "cheap", "bus": "c", "p_max_mw": 500, "variable_cost": 10}
    lines = [line | {"capacity_mw": 100} for line in (first, second)]
    result = solved(one_bus([300, 300], [PEAK, cheap], buses={"name": list("abc")}, lines=lines))
    (row,) = result.bottlenecks.to_dict("records")
    assert (row["name"], row["together_with"]) == ("one", "lines.two.capacity_mw")
    assert row["saving"] == pytest.approx(saving)


def test_a_ratio_and_the_pressures_at_its_two_ends_are_one_bottleneck():
    case = piped().edit("gas_nodes", "outlet", p_max_bar=65)
    eased = changed(changed(case, "gas_nodes.outlet.p_max_bar", 1.01, True), "gas_nodes.beach.p_max_bar", 1.01, True)
    result = solved(case, gap=1e-4)
    (row,) = result.bottlenecks.query("together_with != ''").to_dict("records")
    group = {"{table}.{name}.{column}".format(**row), *row["together_with"].split("; ")}
    assert group == {"compressors.station.ratio_max", "gas_nodes.beach.p_max_bar", "gas_nodes.outlet.p_max_bar"}
    assert row["saving"] == pytest.approx(result.expected_cost - solved(eased, gap=1e-4).expected_cost, rel=0.1)


def test_nothing_binds_where_there_is_room():
    assert solved(one_bus([100], [PEAK])).bottlenecks.empty


def test_the_cold_spell_is_held_back_by_one_pipe(cold_spell):
    first = cold_spell.bottlenecks.iloc[0]
    assert (first["name"], first["column"], first["chance"]) == ("p34", "diameter_m", 1)
    assert cold_spell.summary["bottlenecks"][0]["name"] == "p34"
