"""Forced outages, electric compressors, nominations and interruptible gas, each against arithmetic."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import stochcgen
from stochcgen.scenarios.packed import PackedValues
from stochcgen.scenarios.paths import scenarios_of
from tests.support import cases
from tests.support.cases import link, one_bus, series

solved = partial(cases.solved, gap=1e-5)
METHODS = pytest.mark.parametrize("method", ["ef", "aggregate", "ph"])
PEAK = {"name": "peak", "p_max_mw": 500, "variable_cost": 100}
TURBINE = {"name": "turbine", "p_max_mw": 100, "gas_node": "end", "efficiency_min": 0.5, "efficiency_max": 0.5}


def scenarios(steps, **probabilities):
    return [{"scenario": s, "probability": p, "step": t + 1} for s, p in probabilities.items() for t in range(steps)]


def outage(table, name, first, last, share=0, scenario="bad"):
    return {"scenario": scenario, "table": table, "name": name, "from_step": first, "to_step": last, "share": share}


def nodes(**limits):
    return [{"name": name, "p_min_bar": low, "p_max_bar": high} for name, (low, high) in limits.items()]


def tripping(share=0):
    coal = {"name": "coal", "p_min_mw": 40, "p_max_mw": 100, "variable_cost": 10, "committable": True, "initial_h": 9}
    coal |= {"initial_mw": 100, "ramp_up_mw_per_h": 50, "ramp_down_mw_per_h": 10, "startup_costs": "999"}
    tables = {"scenarios": scenarios(4, good=0.75, bad=0.25), "outages": [outage("units", "coal", 2, 2, share)]}
    return one_bus([100] * 4, [coal, PEAK], **tables)


@pytest.mark.parametrize(
    ("options", "share", "mw"),
    [
        *(({"method": method}, 0, [100, 0, 50, 100]) for method in ("ef", "aggregate", "ph")),
        ({"mode": "multistage", "coupling": "group-caps"}, 0.3, [100, 0, 50, 100]),
        ({"method": "aggregate"}, 0.45, [100, 45, 95, 100]),
        ({"mode": "perfect"}, 0.45, [100, 45, 95, 100]),
    ],
    ids=str,
)
def test_a_unit_fails_at_once_stays_on_and_comes_back_as_from_a_start(options, share, mw):
    result = solved(tripping(share), **options)
    assert series(result, "units", "mw", "coal", "bad") == pytest.approx(mw)
    assert result.expected_cost == pytest.approx(4000 + 0.25 * 90 * (400 - sum(mw)))


def test_a_unit_that_is_out_holds_no_reserve_product():
    """It can give the 5 MW by running lower, which costs 90 a MW, but not in the step in which it is out."""
    case = tripping().replace(reserves=[{"name": "head", "direction": "up", "mw": 5, "shortfall_cost": 200}])
    assert solved(case).summary["costs"]["reserve_shortfall"] == pytest.approx(200 * 5 * 0.25)


def test_a_derated_unit_holds_no_reserve_that_it_has_lost():
    case = tripping(0.45).with_settings(
        power={"reserve_mw": 5, "reserve_shortfall_cost": 80, "reserve_within_ramp": False}
    )
    assert solved(case).summary["costs"]["reserve_shortfall"] == pytest.approx(80 * 5 * (4 - 0.25))


@pytest.mark.parametrize(
    "options", [{"method": "ef"}, {"method": "aggregate"}, {"method": "ph"}, {"coupling": "unit-caps"}], ids=str
)
def test_a_terminal_and_a_store_fail(options):
    store = {
        "name": "cavern",
        "node": "end",
        "capacity_mwh": 99,
        "initial_mwh": 99,
        "final_mwh": 0,
        "withdraw_cost": 30,
    }
    case = one_bus(
        [100],
        [TURBINE | {"committable": True}, PEAK],
        {"gas": {"spot_price": 20}},
        gas_nodes=nodes(end=(40, 70)),
        terminals=[{"name": "beach", "node": "end", "max_mw": 200, "price": 20}],
        gas_storage=[store | {"inject_max_mw": 0, "withdraw_max_mw": 80}],
        scenarios=scenarios(1, good=0.5, bad=0.5),
        outages=[outage("terminals", "beach", 1, 1, 0.5), outage("gas_storage", "cavern", 1, 1, 0.25)],
    )
    assert solved(case, **options).expected_cost == pytest.approx((4000 + 2000 + 20 * 30 + 40 * 100) / 2, rel=2e-3)


def lifted(steps=1, **compressor):
    """Gas at 40 bar must be lifted to 60. Each MW of it then takes 1/PER_MW of electricity."""
    return one_bus(
        [100] * steps,
        [TURBINE | {"p_max_mw": 200, "committable": True}, PEAK],
        gas_nodes=nodes(beach=(40, 40), end=(60, 70)),
        compressors=[link("station", "beach", "end", ratio_max=2, driver_efficiency=0.1, **compressor)],
        terminals=[{"name": "beach", "node": "beach", "max_mw": 1000, "price": 20}],
    )


DRAW_PER_MW = 350**2 * 1.3 / 0.3 * (1.5 ** (0.3 / 1.3) - 1) / 0.8 / 0.1 / 50e6


@METHODS
def test_an_electric_compressor_draws_what_its_lift_needs(method):
    case = lifted(bus="a").replace(scenarios=scenarios(1, good=0.5, bad=0.5), outages=[outage("units", "peak", 1, 1)])
    result = solved(case, method=method, gap=1e-3)
    output = 100 / (1 - 2 * DRAW_PER_MW)
    assert result.expected_cost == pytest.approx(40 * output, rel=1e-3)
    assert series(result, "compressors", "draw_mw", "station") == pytest.approx([2 * output * DRAW_PER_MW], rel=0.03)
    assert series(result, "compressors", "fuel_mw", "station") == [0]


def test_a_compressor_that_runs_flat_out_is_given_all_its_power():
    result = solved(lifted(bus="a", power_max_mw=0.1 * 150 * DRAW_PER_MW), gap=1e-3)
    assert result.status == "converged"
    assert result.expected_cost == pytest.approx(20 * 150 + 100 * (25 + 150 * DRAW_PER_MW), rel=2e-3)


def test_less_gas_is_less_power_and_less_lift():
    """The turbine alone drives the compressor, which serves homes too. So lost load pays for their gas."""
    case = (
        lifted(bus="a")
        .edit("units", "peak", p_max_mw=0)
        .replace(gas_loads=[{"name": "homes", "node": "end", "mw": 500}])
    )
    for gas_mw in (700, 600):
        result = solved(case.edit("terminals", "beach", max_mw=gas_mw), gap=1e-3)
        lost_mw = 100 - (gas_mw - 500) / 2 + gas_mw * DRAW_PER_MW
        assert series(result, "buses", "unserved_mw", "a") == pytest.approx([lost_mw], rel=0.02)
        assert series(result, "compressors", "draw_mw", "station") == pytest.approx([gas_mw * DRAW_PER_MW], rel=0.02)


@METHODS
def test_a_compressor_that_fails_loses_its_lift(method):
    """The pipe is short, so it holds next to nothing. It carries what the outlet's pressure pushes through it."""
    pipe = link("pipe", "outlet", "end", length_km=1, diameter_m=0.07, friction=0.01)
    case = lifted().replace(
        gas_nodes=[
            one | {"initial_bar": one["p_min_bar"]} for one in nodes(beach=(40, 40), outlet=(40, 90), end=(30, 70))
        ],
        compressors=[link("station", "beach", "outlet", ratio_max=2)],
        pipes=[pipe],
        scenarios=scenarios(1, good=0.5, bad=0.5),
        outages=[outage("compressors", "station", 1, 1, 0.1)],
    )
    result = solved(case, method=method, gap=1e-3, gas_grid="coarse")  # on which the lift is there at once
    carried = 50 * ((44**2 - 30**2) * 1e10 * 0.07 * (np.pi * 0.035**2) ** 2 / (0.01 * 1000 * 350**2)) ** 0.5
    assert series(result, "units", "mw", "turbine", "bad") == pytest.approx([carried / 2], rel=0.01)
    assert series(result, "units", "mw", "turbine", "good") == pytest.approx([100])
    assert result.summary["cost_gap"] < 0.02


def newsvendor(**terminal):
    return one_bus(
        [10],
        [PEAK | {"committable": True}],
        profiles={"step": [1], "demand": 10, "heat": 1},
        gas_nodes=nodes(end=(40, 70)),
        terminals=[
            {"name": "beach", "node": "end", "max_mw": 1000, "price": 20, "up_cost": 7, "down_cost": 3} | terminal
        ],
        gas_loads=[{"name": "homes", "node": "end", "mw": 100, "profile": "heat"}],
        scenarios=[{"scenario": f"s{k}", "probability": 1 / 8, "step": 1, "heat": k} for k in range(1, 9)],
    )


def renomination(mw):
    return np.mean([7 * max(100 * k - mw, 0) + 3 * max(mw - 100 * k, 0) for k in range(1, 9)])


@pytest.mark.parametrize(
    "options", [{"method": "ef"}, {"method": "aggregate"}, {"method": "ph"}, {"mode": "multistage"}], ids=str
)
def test_the_nomination_is_the_newsvendors_quantile(options):
    result = solved(newsvendor(), **options)
    assert series(result, "terminals", "nominated_mw", "beach") == pytest.approx([600], abs=1)  # the quantile at 0.7
    assert result.summary["costs"]["renomination"] == pytest.approx(renomination(600), rel=1e-3)
    assert result.summary["cost_bound"] == pytest.approx(result.expected_cost, rel=1e-3)


def test_a_nomination_is_held_when_it_is_judged_and_what_an_outage_takes_is_no_change():
    case = newsvendor(down_cost=3)
    assert solved(case, mode="perfect").summary["costs"]["renomination"] == pytest.approx(0, abs=0.01)
    plan = solved(case, mode="deterministic")
    assert stochcgen.evaluate(plan, scenarios=case)["expected_cost"] == pytest.approx(
        10_000 + renomination(100), rel=1e-5
    )
    failing = case.replace(outages=[outage("terminals", "beach", 1, 1, 0.05, "s1")]).edit(
        "gas_loads", "homes", unserved_cost=50
    )
    assert series(solved(failing), "terminals", "down_mw", "beach", "s1") == [0]
    with pytest.raises(stochcgen.InputError, match="needs joint coupling"):
        stochcgen.solve(case, coupling="group-caps")


@METHODS
def test_interruptible_gas_goes_first_if_it_is_worth_less(method):
    loads = [
        {"name": name, "node": "end", "mw": 60, "unserved_cost": cost}
        for name, cost in {"kiln": 30, "mill": 70, "homes": None}.items()
    ]
    case = lifted().replace(
        gas_loads=loads, compressors=None, terminals=[{"name": "beach", "node": "end", "max_mw": 250, "price": 20}]
    )
    case = case.replace(scenarios=scenarios(1, good=0.5, bad=0.5), outages=[outage("terminals", "beach", 1, 1, 0.4)])
    result = solved(case, method=method)
    assert result.status == "converged"
    interrupted = [(one["kind"], one["name"], round(one["expected_mwh"])) for one in result.summary["shortfalls"]]
    assert interrupted == [("interrupted_gas", "kiln", 60), ("interrupted_gas", "mill", 10)]
    good, bad = 250 * 20 + 60 * 30 + 35 * 100, 100 * 20 + 60 * 30 + 20 * 70 + 100 * 100
    assert result.expected_cost == pytest.approx((good + bad) / 2, rel=1e-4)


def fleet(count, steps, **columns):
    units = [{"name": f"u{k}", "p_max_mw": 10, "variable_cost": k} | columns for k in range(count)]
    return one_bus(
        [5] * steps, units, profiles={"step": range(1, steps + 1), "demand": 5, "cold": [1, 3] * (steps // 2)}
    )


def test_drawn_outages_have_their_rate_and_their_spells():
    drawn = stochcgen.generate_scenarios(fleet(10, 200, outage_rate=0.2, repair_h=5), 100, seed=1)
    out = scenarios_of(drawn).profile_values < 1
    assert (out.mean(), out[:, :, 0].mean()) == pytest.approx((0.2, 0.2), abs=0.025)
    returning = 0.8 * (1 - np.exp(-1 / (5 * 0.8)))  # in one step. The horizon cuts the spells at both its ends
    spell = 200 / (1 + 199 * returning)
    assert (drawn.outages["to_step"] - drawn.outages["from_step"] + 1).mean() == pytest.approx(spell, rel=0.04)
    starts = stochcgen.generate_scenarios(
        fleet(10, 200, outage_rate=0.02, repair_h=5, outage_profile="cold"), 100
    ).outages["from_step"]
    assert (starts[starts > 1] % 2 == 0).mean() == pytest.approx(0.75, abs=0.03)
    kept = stochcgen.reduce_scenarios(drawn, 3)[0]
    pd.testing.assert_frame_equal(
        kept.outages, drawn.outages[drawn.outages["scenario"].isin(kept.scenarios["scenario"])]
    )


def test_only_the_outages_that_happen_are_sent():
    drawn = scenarios_of(stochcgen.generate_scenarios(fleet(100, 24, outage_rate=0.05), 100))
    sent = pickle.dumps(PackedValues.of(drawn.profile_values))
    assert len(sent) < drawn.profile_values.nbytes / 5
    assert (pickle.loads(sent).unpacked() == drawn.profile_values).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scenario": "bda"}, "row 2, column scenario: unknown scenario 'bda'"),
        ({"table": "buses"}, "it may be units, lines"),
        ({"name": "cola"}, "did you mean 'coal'"),
        ({"to_step": 9}, "not one of the steps 1 to 4"),
        ({"to_step": 1}, "lies before from_step"),
    ],
)
def test_bad_outages(change, words):
    with pytest.raises(stochcgen.InputError, match=words):
        tripping().replace(outages=[outage("units", "coal", 2, 2) | change])


def test_cold_calm_days_can_be_drawn_without_a_history():
    case = cases.rich_case()
    model = stochcgen.ErrorModel(load_std=0.05, gas_load_std=0.1, demand_correlation=0.8, wind_correlation=-0.5)
    drawn = stochcgen.generate_scenarios(case, 1500, error_model=model).scenarios.query("step == 3")[
        ["demand", "heat", "wind"]
    ]
    assert (*drawn.mean(), *drawn.std()) == pytest.approx((1, 1, 0.5, 0.05, 0.1, 0.15), abs=0.008)
    assert drawn.corr().to_numpy()[np.triu_indices(3, 1)] == pytest.approx([0.8, -0.5, -0.5], abs=0.05)
    with pytest.raises(stochcgen.InputError, match="no errors have all these correlations"):
        stochcgen.generate_scenarios(
            case, 2, error_model=stochcgen.ErrorModel(load_std=0.1, gas_load_std=0.1, wind_correlation=-0.9)
        )


def test_the_studies_draw_outages_and_hold_nominations(tmp_path):
    case = lifted(6, bus="a").edit("units", "turbine", outage_rate=0.4, repair_h=2, p_min_mw=20, ramp_down_mw_per_h=30)
    case = case.edit("terminals", "beach", up_cost=4, down_cost=2)
    simulated = stochcgen.simulate(case, window=3, advance=3, count=3, seed=1)
    assert stochcgen.verify(simulated)
    assert len(simulated.case.outages)
    assert simulated.summary["costs"]["renomination"] > 0
    stochcgen.evaluate(cases.solved(case), tmp_path, count=3)
    assert stochcgen.verify(tmp_path)
    assert len(stochcgen.load_result(tmp_path).case.outages)
    page = stochcgen.report(tmp_path).read_text(encoding="utf-8")
    assert all(f"<h2>{title}</h2>" in page for title in ("Forced outages", "Electric compressors", "Nominations"))
