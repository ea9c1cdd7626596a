import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.base.errors import Interrupted
from stochcgen.run.run import Run
from stochcgen.study.rolling.window import Window
from tests.coupling.test_loop import gas_limited, plant
from tests.support import brute_force, stocked
from tests.support.cases import CASES, cli, one_bus, rich_case, series, solved
from tests.support.outages import troubled_case


def simulated(case, out=None, **options):
    return stocked.simulated(case, out, **{"gap": 0, "count": 2} | options)


def period(seed, steps=4):
    case = brute_force.case_of(brute_force.random_data(seed, steps))
    wind = np.random.default_rng(seed).random(steps).round(2)
    return case.replace(actuals={"step": range(1, steps + 1), "wind": wind})


@settings(max_examples=2)
@given(
    seed=st.integers(0, 10**6),
    advance=st.integers(2, 4),
    beyond=st.integers(0, 2),
    mode=st.sampled_from(["two-stage", "deterministic", "multistage", "perfect"]),
)
def test_nothing_is_lost_at_a_join(seed, advance, beyond, mode):
    result = simulated(troubled_case(seed, 6), window=advance + beyond, advance=advance, mode=mode, gap=0.01)
    assert (result.status, result.windows["first_step"].tolist()) == ("converged", list(range(1, 7, advance)))
    for parts in (result.windows["realised_cost"], [day["realised_cost"] for day in result.summary["days"]]):
        assert sum(parts) == pytest.approx(result.expected_cost)


@pytest.mark.parametrize(
    ("name", "window", "advance", "mode", "cost"),
    [
        ("simulate-forgets-plan", 2, 1, "perfect", 5000),
        ("simulate-forgets-plan", 2, 1, "two-stage", 5000),
        ("simulate-forgets-plan", 2, 1, "deterministic", 13_000),
        ("simulate-ramp-after-outage", 4, 2, "two-stage", 14_800),
        ("simulate-must-run-outage", 2, 2, "two-stage", 8000),
        ("simulate-reserve-totals", 2, 1, "two-stage", 3200),
        ("simulate-store-target", 3, 2, "two-stage", 7500 + 10 * (10 + 11 + 12 + 13 + 14)),
        ("simulate-drops-outages", 2, 2, "two-stage", 200 * 10 + 200 * 10_000),
        ("window-budget/case", 2, 2, "perfect", 2000),
        ("window-budget/starts", 2, 1, "deterministic", 6000),
        ("forty-eight-steps", 24, 24, "perfect", 242_885),
    ],
)
def test_known_costs(name, window, advance, mode, cost):
    result = simulated(CASES / name, window=window, advance=advance, mode=mode, count=None)
    assert (result.status, result.windows["realised_cost"].sum()) == ("converged", pytest.approx(cost, abs=0.5))


def test_a_target_that_one_window_cannot_reach_is_met_at_the_periods_end():
    """In the first window the generator can spare 5 MW for the pump, and the cavern fills at only 10 MW."""
    store = {"name": "cavern", "node": "hub", "capacity_mwh": 99, "initial_mwh": 0, "final_mwh": 50}
    case = stochcgen.load_case(CASES / "simulate-store-target").edit("pumped_storage", "S", final_mwh=30)
    case = case.replace(
        profiles=case.profiles.assign(up=[0.025] * 3 + [1] * 3),
        loads=None,
        actuals=None,
        units=case.units.assign(max_profile="up"),
        gas_nodes=[{"name": "hub", "p_min_bar": 40, "p_max_bar": 70, "initial_bar": 60}],
        gas_storage=[store | {"inject_max_mw": 10, "withdraw_max_mw": 10}],
        terminals=[{"name": "beach", "node": "hub", "max_mw": 200, "price": 20}],
    )
    result = simulated(case, window=3, advance=3, mode="perfect")
    assert (result.status, result.summary["end_shortfall_mwh"]) == ("converged", 0)
    assert series(result, "pumped_storage", "energy_mwh", "S")[-1] == pytest.approx(30, abs=0.01)
    level_mwh = series(result, "gas_storage", "level_mwh", "cavern")
    assert 20 - 0.01 <= level_mwh[2] <= 30 + 0.01
    assert level_mwh[-1] == pytest.approx(50, abs=0.01)


def test_a_full_disk_is_not_tried_again(monkeypatch):
    tries = []

    def full(*_):
        tries.append(1)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Run, "_iterate", full)
    with pytest.raises(stochcgen.SolveError, match="No space left"):
        stochcgen.simulate(CASES / "simulate-store-target", window=6, advance=6)
    assert tries == [1]


def test_actuals_at_other_times_are_refused():
    with pytest.raises(stochcgen.InputError, match=r"actuals.csv, row 2, column time: .* is not the time of any step"):
        stochcgen.simulate(CASES / "actuals-other-times", window=3, advance=3)


def test_one_perfect_window_is_a_solve():
    case = rich_case().replace(scenarios=None)
    result = simulated(case, window=4, advance=4, mode="perfect")
    assert result.expected_cost == pytest.approx(solved(case).expected_cost, rel=1e-3)
    assert result.summary["warnings"] == ["actuals.csv, column wind: is absent, so it follows the forecast"]


def test_later_actuals_change_nothing_before_their_advance():
    case = period(4)
    other = case.replace(actuals=case.actuals.assign(wind=[*case.actuals["wind"][:2], 0, 0]))
    first, second = (simulated(one, window=3, advance=2)["units"] for one in (case, other))
    assert first.query("step <= 2").equals(second.query("step <= 2"))
    assert not first.equals(second)


def test_pressures_and_stores_carry_over():
    actuals = {"step": [1, 2, 3, 4], "wind": [0.1, 0.9, 0.2, 0.4], "heat": [1.1, 0.7, 1.0, 0.8]}
    case = rich_case().with_settings(gas={"segment_km": 20}).replace(actuals=actuals)
    result = simulated(case, window=3, advance=2, count=None, gap=0.01)
    assert (result.status, result.scenario_totals.index.tolist()) == ("converged", ["actual"])
    assert len(result["pipe_joints"]) == 2 * 4


@pytest.mark.parametrize(
    ("held_h", "status", "cost"), [(0, "converged", 120 * 150), (2, "stopped", 10_000 * 100 + 120 * 50)]
)
def test_a_unit_that_cannot_be_fuelled_trips_or_is_priced(held_h, status, cost):
    case = gas_limited([150, 150], [plant("only", 100, 200, min_up_h=held_h, initial_h=-9)], 400)
    case = case.replace(profiles=case.profiles.assign(up=1)).edit("terminals", "beach", max_profile="up")
    result = simulated(case.replace(actuals={"step": [1, 2], "up": [1, 0]}), window=1, advance=1)
    assert (result.status, result.summary["simulation"]["trips"]) == (status, int(not held_h))
    assert result.summary["realised_cost"] == pytest.approx(20 * 300 + cost, rel=1e-5)


def lull():
    """The forecast's wind covers the load, and on two of the three days it does not come."""
    slow = {"name": "slow", "committable": True, "p_min_mw": 10, "p_max_mw": 100, "variable_cost": 10}
    return one_bus(
        [100] * 3,
        [slow],
        {"step_hours": 24.0, "power": {"unserved_cost": 200, "wind_reserve_share": 0}},
        profiles={"step": [1, 2, 3], "demand": 100, "wind": 1},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"}],
        scenarios=[{"scenario": s, "probability": 0.5, "step": t, "wind": s} for s in (0, 1) for t in (1, 2, 3)],
        actuals={"step": [1, 2, 3], "wind": [0, 1, 0]},
    )


def test_modes_side_by_side(tmp_path, capsys):
    lull().save(tmp_path / "case")
    command = ["simulate", tmp_path / "case", "--out", tmp_path / "out", "--window", 2, "--advance", 1]
    command += ["--mode", "two-stage", "--mode", "deterministic"]
    assert cli(*command) == 0
    printed = capsys.readouterr()
    assert "2 of 3 windows done, about" in printed.err
    daily = 24 * (np.array([20_000, 0, 20_000]) - [1000, 100, 1000])
    (difference,) = json.loads((tmp_path / "out/differences.json").read_text()).values()
    assert difference["realised_cost"] == pytest.approx(daily.sum())
    assert difference["interval"][1] == pytest.approx(daily.sum() + 4.302653 * daily.std(ddof=1) * 3**0.5)
    assert "at 95% confidence over 3 days" in printed.out
    assert [cli(name, tmp_path / "out") for name in ("verify", "export", "report")] == [0, 0, 0]
    assert "Curtailed wind" in (tmp_path / "out/report.html").read_text()
    assert (cli(*command), cli(*command, "--resume")) == (2, 0)


def test_a_stopped_simulation_says_so_and_resumes_from_its_last_window(tmp_path, monkeypatch):
    whole, run = simulated(period(4), window=4, advance=3), Window.run

    def until_the_second(window, *arguments):
        if window.folder.name == "window-1":
            raise Interrupted("the time limit was reached")
        return run(window, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Window, "run", until_the_second)
        stopped = simulated(period(4), tmp_path, window=4, advance=3)
    assert (stopped.status, stopped.case.steps) == ("stopped", 3)
    seconds = stopped.windows["seconds"][0]
    with pytest.raises(stochcgen.InputError, match="window was 4, not 5"):
        stochcgen.simulate(period(4), tmp_path, window=5, advance=3, count=2, gap=0, resume=True)
    resumed = simulated(period(4), tmp_path, window=4, advance=3, resume=True)
    assert (resumed.status, resumed.windows["seconds"][0]) == ("converged", seconds)
    assert series(resumed, "units", "mw", "slow") == pytest.approx(series(whole, "units", "mw", "slow"))
