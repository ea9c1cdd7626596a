"""The figures of an evaluation: each plan's own, and the differences between plans, draw by draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH
from stochcgen.report.evaluations import evaluation_in_words
from stochcgen.results import intervals
from stochcgen.results.adequacy import FIGURES, Tails, adequacy
from stochcgen.scenarios.risk import Risk

_NOTICEABLE_MWH = 0.01
_SHORTAGES = {key: FIGURES[key] for key in ("eens_mwh", "lolh", "unserved_gas_mwh")}  # which are given as differences


class EvaluationFigures(dict[str, Any]):
    """The contents of evaluation.json, as a dict that shows itself as a short summary."""

    def __repr__(self) -> str:
        return evaluation_in_words(self)


@dataclass(frozen=True)
class Judgement:
    """One plan's totals in each scenario. It has `tails` only if the scenarios are independent draws."""

    totals: pd.DataFrame
    tails: Tails | None = None

    def column(self, name: str) -> Array:
        return self.totals[name].to_numpy(float)

    def mean(self, name: str) -> float:
        return float(self.column("probability") @ self.column(name))

    def under(self, risk: Risk) -> float:
        """The cost, as that attitude to risk weighs it."""
        return risk.of(self.column("cost"), self.column("probability"))

    def cost_interval(self) -> list[float] | None:
        costs = self.column("cost")
        return intervals.mean_interval(costs, self.tails.cost_edges(costs)) if self.tails else None

    def cvar_interval(self, tail_share: float) -> list[float] | None:
        costs = self.column("cost")
        return intervals.cvar_interval(costs, tail_share, self.tails.cost_edges(costs)) if self.tails else None

    def caution(self) -> str | None:
        costs = self.column("cost")
        return intervals.caution(costs, self.tails.cost_edges(costs)) if self.tails else None


def statistics(judgement: Judgement, tail_share: float) -> dict[str, Any]:
    tails = judgement.tails

    def chance(name: str, least_mwh: float) -> dict[str, Any]:
        happens = judgement.column(name) > least_mwh
        return {
            "chance": min(1.0, float(judgement.column("probability") @ happens)),
            "interval": intervals.chance_interval(happens) if tails else None,
        }

    return {
        "scenarios": len(judgement.totals),
        "confidence": intervals.CONFIDENCE,
        "expected_cost": judgement.mean("cost"),
        "expected_cost_interval": judgement.cost_interval(),
        "tail": round(1 - tail_share, 12),  # the level of the CVaR
        "tail_share": tail_share,
        "cvar": judgement.under(Risk(1.0, tail_share)),
        "cvar_interval": judgement.cvar_interval(tail_share),
        "warning": judgement.caution(),
        "unserved_power": chance("unserved_power_mwh", _NOTICEABLE_MWH),
        "shed_gas": chance("shed_mwh", SHED_TOLERANCE_MWH),
        "unserved_gas": chance("unserved_gas_mwh", SHED_TOLERANCE_MWH),
        **adequacy(judgement.totals, tails),
    }


def difference(later: Judgement, first: Judgement, same_first_stage: bool = False) -> dict[str, Any]:
    """The later plan's figures less the first's. They are paired, so what a draw does to both plans cancels.

    Plans that cost the same in every draw may still differ in a rarer one, unless they have the `same_first_stage`.
    """
    figures: dict[str, Any] = {"cost": later.mean("cost") - first.mean("cost"), "interval": None, "warning": None}
    for key, name in _SHORTAGES.items():
        figures |= {key: later.mean(name) - first.mean(name), f"{key}_interval": None}
    if later.tails is None or first.tails is None:
        return figures | {"resolved": True}

    ceilings = {name: max(ceiling, first.tails.ceilings[name]) for name, ceiling in later.tails.ceilings.items()}
    extremes = _with_typical_rows(later, first.tails) - _with_typical_rows(first, later.tails)
    tails = Tails(extremes, ceilings, first.tails.horizon_h)
    more_cost = later.column("cost") - first.column("cost")
    cost_edges = tails.of("cost")
    if intervals.are_all_the_same(np.append(more_cost, cost_edges), scale=first.mean("cost")):
        if same_first_stage:
            exact = {f"{key}_interval": [figures[key]] * 2 for key in _SHORTAGES}
            return figures | exact | {"interval": [figures["cost"]] * 2, "resolved": True}
        cost_edges = _either_side(more_cost, ceilings["cost"])
    low, high = intervals.mean_interval(more_cost, cost_edges)
    figures |= {"interval": [low, high], "resolved": low > 0 or high < 0}
    figures["warning"] = intervals.caution(more_cost, cost_edges)

    for key, name in _SHORTAGES.items():
        more = later.column(name) - first.column(name)
        edges = tails.of(name)
        if intervals.are_few(np.abs(more - np.median(more)) > _NOTICEABLE_MWH):
            edges = np.append(edges, _either_side(more, ceilings[name]))
        figures[f"{key}_interval"] = tails.possible(name, intervals.mean_interval(more, edges))
    return figures


def _either_side(differences: Array, ceiling: float) -> Array:
    """A shortage that no draw shows could fall on either plan."""
    return np.median(differences) + np.array([-ceiling, ceiling])


def _with_typical_rows(judgement: Judgement, other: Tails) -> pd.DataFrame:
    """Its extremes. The failure of a component that only the other plan's case has leaves it at a typical draw."""
    assert judgement.tails is not None
    extremes = judgement.tails.extremes.copy()
    for label in other.extremes.index.difference(extremes.index):
        extremes.loc[label] = judgement.totals.reindex(columns=extremes.columns).median()
    return extremes
