"""Systems whose risk is known. Arithmetic gives each draw's lost load, in place of a solve."""

import numpy as np
import pandas as pd
import scipy

from stochcgen.case.outages import share_profile
from stochcgen.scenarios.generate import branch_counts
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.sampler import Sampler
from stochcgen.study.figures import Judgement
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
    """As `evaluate` would give it. A plan with `spare_mw` has that much more capacity, which never fails."""
    totals, extremes = (totals_of(case, scenarios_of(drawn), spare_mw) for drawn in (draws.case, draws.extremes.case))
    return Judgement(totals, draws.extremes.tails(draws.case, totals, extremes, None))


def many_draws(case, count, seed):
    return Sampler(case).draw(case, branch_counts(STEPS, count), seed)


# Each is a case, the count of draws in a sample, and whether its shortages are common.
SYSTEMS = {
    "common failures": (system(100, (100, 0.2)), 50, True),
    "common, of many units": (system(250, *[(50, 0.1), (30, 0.1)] * 3, (40, 0.05)), 100, True),
    "common, of wind": (system(100, (55, 0), wind_mw=100), 100, True),
    "nearly always": (system(100, (100, 0.99)), 20, False),
    "rare failures": (system(100, (100, 0.01)), 100, False),
    "rare, of wind": (system(100, (83, 0), wind_mw=100), 100, False),
    "mostly none": (system(100, (100, 0.03), (100, 0.03)), 20, False),
    "never seen": (system(100, (100, 1e-6)), 20, False),
    "small and common, with large and rare": (system(101, (1, 0.3), (100, 0.005)), 100, False),
}
