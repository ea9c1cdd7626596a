"""How often each 95% interval of an evaluation holds the truth, on systems whose risk is known."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from stochcgen import Case
from stochcgen.results.adequacy import adequacy, tails_of
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.risk import Risk
from stochcgen.scenarios.sampler import Sampler
from stochcgen.study.draws import fresh_draws
from stochcgen.study.figures import difference
from tests.support.known_risks import SYSTEMS, TRIALS, judgement_of, many_draws, totals_of, truth_of

TRIALS_PER_BLOCK = 50  # which share their extremes, since finding those takes most of the time
SPARE_MW = 10  # what the second plan of a difference has more
TAIL_SHARE = 0.05
DRAWS_FOR_CVAR = 100_000  # the true CVaR has no formula here


def truths(case: Case) -> dict[str, float]:
    first, second = truth_of(case), truth_of(case, SPARE_MW)
    totals = totals_of(case, many_draws(case, DRAWS_FOR_CVAR, seed=TRIALS))
    return {
        "EENS": first["unserved_power_mwh"],
        "LOLH": first["loss_of_load_h"],
        "cost": first["cost"],
        "CVaR": Risk(1.0, TAIL_SHARE).of(totals["cost"].to_numpy(), totals["probability"].to_numpy()),
        "paired EENS": second["unserved_power_mwh"] - first["unserved_power_mwh"],
        "paired LOLH": second["loss_of_load_h"] - first["loss_of_load_h"],
        "paired cost": second["cost"] - first["cost"],
        "EENS of a solve": first["unserved_power_mwh"],
        "LOLH of a solve": first["loss_of_load_h"],
    }


def trials(case: Case, count: int, seed: int) -> Iterator[dict[str, list[float]]]:
    """The intervals of each trial in one block."""
    draws = fresh_draws(Sampler(case), count, seed)
    plans = judgement_of(case, draws), judgement_of(case, draws, SPARE_MW)
    tails_of_solve = tails_of(draws.case, scenarios_of(draws.case))
    drawn = many_draws(case, TRIALS_PER_BLOCK * count, seed)
    totals = [totals_of(case, drawn, spare_mw).assign(probability=1 / count) for spare_mw in (0, SPARE_MW)]
    for begin in range(0, TRIALS_PER_BLOCK * count, count):
        first = replace(plans[0], totals=totals[0].iloc[begin : begin + count])
        second = replace(plans[1], totals=totals[1].iloc[begin : begin + count])
        evaluated, solved = adequacy(first.totals, first.tails), adequacy(first.totals, tails_of_solve)
        paired = difference(second, first)
        lost_mwh = first.column("unserved_power_mwh")
        reach = scipy.stats.t.ppf(0.975, count - 1) * scipy.stats.sem(lost_mwh)
        yield {
            "EENS": evaluated["eens_mwh_interval"],
            "LOLH": evaluated["lolh_interval"],
            "cost": first.cost_interval(),
            "CVaR": first.cvar_interval(TAIL_SHARE),
            "paired EENS": paired["eens_mwh_interval"],
            "paired LOLH": paired["lolh_interval"],
            "paired cost": paired["interval"],
            "EENS of a solve": solved["eens_mwh_interval"],
            "LOLH of a solve": solved["lolh_interval"],
            "Student's": [lost_mwh.mean() - reach, lost_mwh.mean() + reach],
        }


def row_of(name: str) -> dict[str, object]:
    case, count, is_common = SYSTEMS[name]
    found = pd.DataFrame(trial for seed in range(TRIALS // TRIALS_PER_BLOCK) for trial in trials(case, count, seed))
    ends = {figure: np.array(found[figure].tolist()) for figure in found}
    truth = truths(case)
    row: dict[str, object] = {"shortages": name, "draws": count}
    for figure, value in (truth | {"Student's": truth["EENS"]}).items():
        low, high = ends[figure].T
        round_off = 1e-6 * abs(value)
        row[figure] = 100 * np.mean((low - round_off <= value) & (value <= high + round_off))
    if is_common:
        row["width over Student's"] = np.mean(np.ptp(ends["EENS"], axis=1) / np.ptp(ends["Student's"], axis=1))
    return row


def run() -> dict[str, pd.DataFrame]:
    return {"intervals": pd.DataFrame(map(row_of, SYSTEMS))}
