"""An outlook: one period, operated through many drawn histories."""

import numpy as np
import pandas as pd
import pytest
import scipy

import stochcgen
from stochcgen.base.errors import Interrupted
from stochcgen.study.rolling import sampling
from tests.support.cases import cli, one_bus, scenario_table

SAMPLES = 5
DESIGN = {"window": 2, "advance": 2, "samples": SAMPLES, "mode": ["deterministic", "perfect"]}
FLAGS = ["--window", 2, "--advance", 2, "--samples", SAMPLES, "--mode", "deterministic", "--mode", "perfect"]
# In a calm, 200 MWh are wanted and the dam has 50. The forecast is windy, so only foresight starts the slow unit.
CALM_COST = {"deterministic": 150 * 1000, "perfect": 150 * 10 + 500}


def calm_or_windy():
    slow = {"name": "slow", "committable": True, "p_max_mw": 100, "variable_cost": 10}
    dam = {"name": "dam", "bus": "a", "p_max_mw": 100, "pump_max_mw": 0, "efficiency": 1, "energy_max_mwh": 50}
    return one_bus(
        [100, 100],
        [slow | {"startup_costs": "500", "initial_h": -9}],
        {"power": {"unserved_cost": 1000, "wind_reserve_share": 0}},
        profiles={"step": [1, 2], "demand": 100, "wind": 1},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"}],
        pumped_storage=[dam | {"initial_mwh": 50, "final_mwh": 0}],
        scenarios=scenario_table({"calm": [0, 0], "windy": [1, 1]}),
    )


@pytest.fixture(scope="module")
def outlook(tmp_path_factory, pool):
    """Three histories are operated in this process, and the rest on Ray, by the command that resumes it."""
    folder = tmp_path_factory.mktemp("outlook")
    calm_or_windy().save(folder / "case")
    operate, begun = sampling.operate_history, []

    def until_the_fourth(*arguments):
        begun.append(1)
        if len(begun) == 4:
            raise Interrupted("the time limit was reached")
        return operate(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "operate_history", until_the_fourth)
        with pytest.raises(stochcgen.SolveError, match="--resume"):
            stochcgen.simulate(folder / "case", folder / "out", workers=1, **DESIGN)
    with pytest.raises(stochcgen.InputError, match="cut short"):
        stochcgen.Outlook(folder / "out")
    finished = {path: path.stat().st_mtime_ns for path in folder.glob("out/histories/*/*/summary.json")}
    assert cli("simulate", folder / "case", "--out", folder / "out", *FLAGS, "--resume") == 0
    assert [path.stat().st_mtime_ns == written for path, written in finished.items()] == [True] * 3
    return stochcgen.Outlook(folder / "out")


@pytest.fixture(scope="module")
def is_calm(outlook):
    names = outlook.table["history"].unique()
    calm = np.array([outlook.history(name).case.scenarios["wind"].sum() == 0 for name in names])
    assert 0 < calm.sum() < SAMPLES
    return calm


def test_modes_meet_the_same_histories(outlook, is_calm):
    assert (outlook.status, cli("verify", outlook.folder)) == ("converged", 0)
    for mode, rows in outlook.table.groupby("mode"):
        assert rows["realised_cost"].tolist() == pytest.approx(is_calm * CALM_COST[mode])
    figures = outlook.summary["modes"]["deterministic"]
    assert figures["eens_mwh"] == pytest.approx(150 * is_calm.mean())
    for key, true_mean in (("eens_mwh", 150 / 2), ("expected_cost", CALM_COST["deterministic"] / 2)):
        low, high = figures[f"{key}_interval"]
        assert low < true_mean < high
    saving = outlook.summary["differences"]["perfect over deterministic"]["cost"]
    assert saving == pytest.approx(is_calm.mean() * (CALM_COST["deterministic"] - CALM_COST["perfect"]))


def test_the_dam_runs_out_in_a_calm(outlook, is_calm):
    dam = outlook.run_outs.set_index("mode").loc["deterministic"]
    calms = is_calm.sum()
    interval = scipy.stats.beta.ppf([0.025, 0.975], [calms, calms + 1], [SAMPLES - calms + 1, SAMPLES - calms])
    assert [dam["chance"], dam["chance_low"], dam["chance_high"]] == pytest.approx([is_calm.mean(), *interval])
    assert dam["earliest_step"] == 1  # as lost load falls as late as it can
    fan = {trace.name: list(trace.y) for trace in outlook.figure("pumped_storage.dam").data}
    assert fan["deterministic, 95%"] == pytest.approx([np.quantile(50 * ~is_calm, 0.95)] * 2)


def test_an_outlook_is_reported_and_exported(outlook):
    assert [cli(command, outlook.folder) for command in ("report", "export")] == [0, 0]
    assert "Store dam runs out with a chance of" in (outlook.folder / "report.html").read_text()
    assert len(pd.read_csv(outlook.folder / "csv/histories.csv")) == 2 * SAMPLES


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "--resume or --overwrite"),
        ({"resume": True, "seed": 1}, "cannot be resumed"),
        ({"resume": True, "samples": 6}, "cannot be resumed"),
        ({"overwrite": True, "samples": None}, "holds other results"),
        ({"samples": 1}, "at least 2"),
    ],
)
def test_a_refusal_leaves_an_outlook_as_it_was(outlook, changes, message):
    before = outlook.table
    with pytest.raises(stochcgen.InputError, match=message):
        stochcgen.simulate(outlook.folder.parent / "case", outlook.folder, **DESIGN | changes)
    assert stochcgen.Outlook(outlook.folder).table.equals(before)


def test_histories_that_fail_leave_no_difference_resolved():
    """In a calm, the wind that the constraint calls for is not there."""
    case = calm_or_windy().replace(
        constraints=[{"name": "green", "min": 10}],
        constraint_terms=[{"constraint": "green", "quantity": "wind_farms.mw", "name": "hill"}],
    )
    outlook = stochcgen.simulate(case, workers=1, **DESIGN | {"samples": 4})
    (difference,) = outlook.summary["differences"].values()
    assert (outlook.status, difference["interval"], difference["resolved"]) == ("stopped", None, False)
    assert outlook.summary["message"].count("no schedule meets") == 1


def test_a_case_without_uncertainty_has_no_outlook():
    with pytest.raises(stochcgen.InputError, match="nothing in the case is uncertain"):
        stochcgen.simulate(calm_or_windy().replace(scenarios=None, wind_farms=None), **DESIGN)
