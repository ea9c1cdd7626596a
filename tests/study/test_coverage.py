"""The intervals hold the truth in 93% of 400 trials. `python -m benchmarks intervals` tries more of them."""

import numpy as np
import pytest
import scipy

from stochcgen.results import intervals
from stochcgen.results.adequacy import shortage_interval, tails_of
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.sampler import Sampler
from stochcgen.study.draws import fresh_draws
from stochcgen.study.figures import difference
from tests.support.known_risks import SYSTEMS, TRIALS, judgement_of, many_draws, system, totals_of, truth_of


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_intervals_hold_the_truth(name):
    """The tails hardly depend on the sample, so those of one stand for all."""
    case, count, is_common = SYSTEMS[name]
    truth = truth_of(case)
    totals = totals_of(case, many_draws(case, TRIALS * count, seed=1))
    draws = fresh_draws(Sampler(case), count, 0)
    of_solve, of_evaluate = tails_of(draws.case, scenarios_of(draws.case)), judgement_of(case, draws).tails
    for tails, figures in ((of_solve, ["unserved_power_mwh"]), (of_evaluate, truth)):
        for figure in figures:
            samples, extremes = totals[figure].to_numpy(float).reshape(TRIALS, count), tails.of(figure)
            if figure == "cost":
                edges = tails.cost_edges(samples[0])
                ends = np.array([intervals.mean_interval(sample, edges) for sample in samples])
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


def test_the_interval_on_the_cvar_holds_a_shortage_that_a_small_sample_lacks():
    """Shortages come in far fewer than 5% of draws, so the dearest 5% carry the whole of the expected cost."""
    case, _count, _is_common = SYSTEMS["mostly none"]
    judgement = judgement_of(case, fresh_draws(Sampler(case), 10, 0))
    assert judgement.mean("cost") == 0
    assert judgement.cvar_interval(0.05)[1] > truth_of(case)["cost"] / 0.05


def test_a_difference_that_no_draw_shows_is_not_taken_for_none():
    case = system(100, (100, 1e-6))
    draws = fresh_draws(Sampler(case), 10, 0)
    found = difference(judgement_of(case, draws), judgement_of(case, draws, spare_mw=30))
    low, high = found["eens_mwh_interval"]
    assert found["eens_mwh"] == 0
    assert low <= truth_of(case)["unserved_power_mwh"] - truth_of(case, 30)["unserved_power_mwh"] <= high
    assert found["interval"][0] < 0 < truth_of(case)["cost"] - truth_of(case, 30)["cost"] < found["interval"][1]
