"""The intervals hold the truth in 93% of 400 trials. Arithmetic gives each lost load, in place of a solve."""

import numpy as np
import pandas as pd
import pytest
import scipy

from stochcgen.case.outages import share_profile
from stochcgen.results import intervals
from stochcgen.results.adequacy import shortage_interval, tails_of
from stochcgen.scenarios.generate import branch_counts
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.sampler import Sampler
from stochcgen.study.draws import fresh_draws
from stochcgen.study.figures import Judgement, difference
from tests.support.cases import one_bus

TRIALS, STEPS, LOST_LOAD_COST = 400, 4, 10_000
WIND = scipy.stats.beta(*[(0.25 / 0.15**2 - 1) / 2] * 2)  # the default errors, at a forecast of one half


def system(load_mw, *units, wind_mw=0):
    """Each unit is its MW and its outage rate."""
    rows = [{"name": f"u{k}", "p_max_mw": mw, "outage_rate": rate, "repair_h": 3} for k, (mw, rate) in enumerate(units)]
    farms = [{"name": "hill", "bus": "a", "capacity_mw": wind_mw, "profile": "wind"}] if wind_mw else None
    profiles = {"step": range(1, STEPS + 1), "demand": load_mw, "wind": 0.5}
    return one_bus([load_mw] * STEPS, rows, profiles=profiles, wind_farms=farms)


def totals_of(case, scenarios, spare_mw=0):
    outcome = scenarios.outcome
    given_mw = case.wind_farms["capacity_mw"].sum() * outcome.get("wind", 0) + spare_mw
    for name, mw in case.units["p_max_mw"].items():
        given_mw = given_mw + mw * outcome.get(share_profile("units", name), 1)
    short_mw = np.maximum(case.profiles["demand"].to_numpy() - given_mw, 0)
    mwh = short_mw.sum(axis=1)
    columns = {"unserved_power_mwh": mwh, "loss_of_load_h": (short_mw > 0).sum(axis=1), "cost": LOST_LOAD_COST * mwh}
    return pd.DataFrame(columns | {"unserved_gas_mwh": 0.0, "probability": scenarios.probability})


def truth_of(case, spare_mw=0):
    """From every state of the units, and the quantiles of the wind."""
    mw, chance = np.array([float(spare_mw)]), np.ones(1)
    for size, rate in case.filled("units")[["p_max_mw", "outage_rate"]].to_numpy():
        mw, chance = np.r_[mw, mw + size], np.r_[chance * rate, chance * (1 - rate)]
    wind_mw = case.wind_farms["capacity_mw"].sum() * WIND.ppf((np.arange(20_000) + 0.5) / 20_000)
    short_mw = np.maximum(case.profiles["demand"].iloc[0] - mw[:, None] - wind_mw, 0)
    mwh, hours = (STEPS * chance @ figure.mean(axis=1) for figure in (short_mw, short_mw > 0))
    return {"unserved_power_mwh": mwh, "loss_of_load_h": hours, "cost": LOST_LOAD_COST * mwh}


def judgement_of(case, draws, spare_mw=0):
    totals, extremes = (totals_of(case, scenarios_of(drawn), spare_mw) for drawn in (draws.case, draws.extremes.case))
    return Judgement(totals, draws.extremes.tails(draws.case, totals, extremes, None))


def trials_of(case, count):
    return Sampler(case).draw(case, branch_counts(STEPS, TRIALS * count), seed=1)


CASES = {
    "common failures": (system(100, (100, 0.2)), 50, True),
    "common, of many units": (system(250, *[(50, 0.1), (30, 0.1)] * 3, (40, 0.05)), 100, True),
    "common, of wind": (system(100, (55, 0), wind_mw=100), 100, True),
    "nearly always": (system(100, (100, 0.99)), 20, False),
    "rare failures": (system(100, (100, 0.01)), 100, False),
    "rare, of wind": (system(100, (83, 0), wind_mw=100), 100, False),
    "mostly none": (system(100, (100, 0.03), (100, 0.03)), 20, False),
    "small and common, with large and rare": (system(101, (1, 0.3), (100, 0.005)), 100, False),
}


@pytest.mark.parametrize("name", CASES)
def test_the_intervals_hold_the_truth(name):
    """The tails hardly depend on the sample, so those of one stand for all."""
    case, count, is_common = CASES[name]
    truth, totals, draws = truth_of(case), totals_of(case, trials_of(case, count)), fresh_draws(Sampler(case), count, 0)
    of_solve, of_evaluate = tails_of(draws.case, scenarios_of(draws.case)), judgement_of(case, draws).tails
    for tails, figures in ((of_solve, ["unserved_power_mwh"]), (of_evaluate, truth)):
        for figure in figures:
            samples, extremes = totals[figure].to_numpy(float).reshape(TRIALS, count), tails.of(figure)
            if figure == "cost":
                ends = np.array([intervals.mean_interval(sample, extremes) for sample in samples])
            else:
                ends = np.array([shortage_interval(sample, extremes, tails.ceilings[figure]) for sample in samples])
            assert np.mean((ends[:, 0] <= truth[figure]) & (truth[figure] <= ends[:, 1])) >= 0.93
            assert (ends[:, 1] > ends[:, 0]).all()
            if is_common:
                students = 2 * scipy.stats.t.ppf(0.975, count - 1) * scipy.stats.sem(samples, axis=1)
                assert np.quantile(np.ptp(ends, axis=1) / students, 0.95) <= 1.5


@pytest.mark.parametrize("chance", [0.002, 0.03, 0.4])
def test_the_interval_on_a_chance_holds(chance):
    count = 80
    ends = np.array([intervals.chance_interval(np.arange(count) < events) for events in range(55)])
    holds = (ends[:, 0] <= chance) & (chance <= ends[:, 1])
    assert scipy.stats.binom.pmf(np.flatnonzero(holds), count, chance).sum() >= 0.95


def test_the_interval_on_the_cvar_holds():
    """A cost is uniform, and in 1% of draws has a shortage on top. The edge is the mean worst of 100 draws."""
    shares = np.random.default_rng(0).random((TRIALS // 4, 100))
    costs = shares + 1000 * (shares > 0.99)
    ends = np.array([intervals.cvar_interval(sample, 0.05, costs.max(axis=1).mean(keepdims=True)) for sample in costs])
    assert np.mean((ends[:, 0] <= 200.975) & (ends[:, 1] >= 200.975)) >= 0.93


def test_a_difference_that_no_draw_shows_is_not_taken_for_none():
    case = system(100, (100, 0.0002))
    draws = fresh_draws(Sampler(case), 10, 0)
    found = difference(judgement_of(case, draws), judgement_of(case, draws, spare_mw=30))
    low, high = found["eens_mwh_interval"]
    assert found["eens_mwh"] == 0
    assert low <= truth_of(case)["unserved_power_mwh"] - truth_of(case, 30)["unserved_power_mwh"] <= high
