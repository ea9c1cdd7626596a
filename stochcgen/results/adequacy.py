"""The adequacy figures of a table of scenarios' totals, and their intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.results.intervals import are_all_the_same, are_few, mean_interval
from stochcgen.scenarios.failures import rates_of
from stochcgen.scenarios.paths import Scenarios, scenarios_of
from stochcgen.scenarios.provenance import are_independent_draws, rates_were_drawn
from stochcgen.scenarios.stress import firm_demand_mw, worst_generation_shortage
from stochcgen.scenarios.unseen import chance_in_a_sample, energy_at_risk_mwh, most_cut_off_mwh, untried_failures

# Each figure is the expectation of a column of the totals.
FIGURES = {
    "lolh": "loss_of_load_h",
    "eens_mwh": "unserved_power_mwh",
    "eens_for_lack_of_gas_mwh": "unserved_for_gas_mwh",
    "unserved_gas_mwh": "unserved_gas_mwh",
}
NOT_DRAWN = (
    "components have outage rates, but these scenarios were not drawn with them. To get the figures, run "
    "`stochcgen evaluate` on this result, or solve a case that `stochcgen scenarios` has drawn"
)
NOT_PLANNED_FOR = (
    "a deterministic plan leaves out the failures in outages.csv. To get the figures, run `stochcgen evaluate` on "
    "this result, or solve in another mode"
)
_NOTICEABLE = 1e-3  # in MWh or in hours


@dataclass(frozen=True)
class Tails:
    """What lies beyond a sample of independent draws. Its figures go by the columns of the totals.

    Each row of `extremes` is an estimate of the worst or the best draw in a sample of this size, with NaN where it
    tells nothing. The `ceilings` stand in for the worst draw where too few draws go short to show how bad one can be.
    """

    extremes: pd.DataFrame
    ceilings: dict[str, float]
    horizon_h: float

    def of(self, name: str) -> Array:
        return self.extremes.reindex(columns=[name])[name].dropna().to_numpy(float)

    def possible(self, name: str, interval: list[float]) -> list[float]:
        """The part of an interval on this figure, or on a difference in it, that can come about."""
        most = self.horizon_h if name == FIGURES["lolh"] else np.inf
        return [float(end) for end in np.clip(interval, -most, most)]

    def cost_edges(self, costs: Array) -> Array:
        """The extreme costs. If those and the sample's `costs` are all the same, a shortage is still not ruled out."""
        edges = self.of("cost")
        if are_all_the_same(np.append(costs, edges), scale=costs.mean()):
            return np.append(edges, costs.max() + self.ceilings["cost"])
        return edges


def shortage_interval(values: Array, extremes: Array, ceiling: float) -> list[float]:
    """On the mean of a figure that is never negative."""
    edges = list(extremes)
    if are_few(values > values.min() + _NOTICEABLE):
        edges.append(values.min() + ceiling)
    if are_few(values < values.max() - _NOTICEABLE):
        edges.append(0.0)
    return [max(end, 0.0) for end in mean_interval(values, np.array(edges))]


def adequacy(totals: pd.DataFrame, tails: Tails | None = None) -> dict[str, Any]:
    """The figures. They have intervals only if the scenarios are independent draws, whose `tails` are given."""
    figures: dict[str, Any] = {}
    for key, name in FIGURES.items():
        values = totals.reindex(columns=[name])[name].to_numpy(float)
        figures[key] = figures[f"{key}_interval"] = None
        if not np.isnan(values).any():
            figures[key] = float(totals["probability"].to_numpy() @ values)
            if tails:
                interval = shortage_interval(values, tails.of(name), tails.ceilings[name])
                figures[f"{key}_interval"] = tails.possible(name, interval)
    return figures


def shows_failures(case: Case, mode: str) -> bool:
    """Whether a solve in this mode meets the failures that the case's outage rates call for."""
    return not rates_of(case) if mode == "deterministic" else rates_were_drawn(case)


def adequacy_of_plan(case: Case, mode: str, totals: pd.DataFrame) -> dict[str, Any]:
    """The figures of a solve on the case's own scenarios, as far as they are known."""
    if not shows_failures(case, mode):
        return _unknown(NOT_DRAWN)
    if mode == "deterministic" and len(case.outages):
        return _unknown(NOT_PLANNED_FOR)
    if mode == "deterministic" or not are_independent_draws(case):
        return adequacy(totals)
    return adequacy(totals, tails_of(case, scenarios_of(case)))


def _unknown(reason: str) -> dict[str, Any]:
    figures = dict.fromkeys(key + ending for key in FIGURES for ending in ("", "_interval"))
    return figures | {"adequacy_unknown_because": reason}


def tails_of(case: Case, sample: Scenarios) -> Tails:
    """What can be told without any further solve. A failure that the sample lacks is taken at its worst."""
    extremes = {"generation": generation_extreme(case, sample)}
    if untried := untried_failures(case, sample):
        chance = chance_in_a_sample(untried, len(sample.names))
        worst = most_lost(case, max(most_cut_off_mwh(case, failure) for failure in untried))
        extremes["untried"] = {name: chance * value for name, value in worst.items()}
    ceilings = most_lost(case, energy_at_risk_mwh(case, sample))
    return Tails(pd.DataFrame.from_dict(extremes, orient="index"), ceilings, case.steps * case.settings.step_hours)


def generation_extreme(case: Case, sample: Scenarios, on: Array | None = None) -> dict[str, float]:
    """What the worst draw of such a sample loses to failures of generation, on a copper plate."""
    mwh, hours = worst_generation_shortage(case, sample, on)
    return {"unserved_power_mwh": mwh, "loss_of_load_h": hours}


def most_lost(case: Case, shortage_mwh: float) -> dict[str, float]:
    """The most that a shortage of this much energy could make of each figure, and could add to the cost."""
    step_hours = case.settings.step_hours
    power_mwh = min(shortage_mwh, np.maximum(firm_demand_mw(case, "loads"), 0).sum() * step_hours)
    gas_mwh = min(shortage_mwh, np.maximum(firm_demand_mw(case, "gas_loads"), 0).sum() * step_hours)
    return {
        "cost": float(max(power_mwh * case.settings.power.unserved_cost, gas_mwh * case.settings.gas.unserved_cost)),
        "loss_of_load_h": case.steps * step_hours if power_mwh else 0.0,
        "unserved_power_mwh": float(power_mwh),
        "unserved_for_gas_mwh": float(power_mwh) if case.has_gas else 0.0,
        "unserved_gas_mwh": float(gas_mwh),
    }
