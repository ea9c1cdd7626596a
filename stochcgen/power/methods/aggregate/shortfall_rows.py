"""Rows that keep a cluster's mean from hiding its calm hours.

In a relaxation by means, each variable stands for its mean over the cluster's scenarios. Take any set of cheap units.
In every scenario the other units, and the penalties, must cover what the load exceeds that set and every other supplier
by, if it does. So their mean must cover the mean of that excess, which is more than the excess under the mean wind. It
is convex in the slow units' states, and its tangents come on demand. Lines and ramps are left out, so it is a bound.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.milp.lp import Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.suppliers import other_suppliers
from stochcgen.power.model.system import PowerSystem


class ShortfallRows:
    """There is a tier for each set of cheap units: first the tiers for energy, then those for energy and reserve."""

    def __init__(self, system: PowerSystem, matrix: Matrix, instance: Instance, clusters: list[Array]) -> None:
        self._matrix = matrix
        p_min, p_max = system.fuel.p_min_mw[:, 0], system.fuel.p_max_mw[:, 0]
        known = system.first_stage | ~system.committable
        at_min, per_mw = (costs.mean(axis=1) for costs in running_costs(system))
        price = np.where(known, per_mw, (at_min + per_mw * (p_max - p_min)) / np.maximum(p_max, 1e-9))
        cheap = _cheapest(price, np.ones_like(known))
        firm = _cheapest(price, ~known) | known
        self._with_reserve = np.repeat([0.0, 1.0], [len(cheap), len(firm)])

        # The dear side's variables, and what the cheap side can give: a part for each known state, and a constant.
        # Arrays are [tier, unit, step]. An outage may pin a unit below its minimum, which is then its least.
        p_min, p_max = system.fuel.p_min_mw + system.fuel.below_min_mw, system.available_mw
        cheap, firm, known = cheap[:, :, None], firm[:, :, None], known[:, None]
        self._dear_on = np.vstack([~cheap * ~known * p_min, ~firm * p_max])
        self._dear_above = np.vstack([~cheap, np.zeros(firm.shape)]) * (system.fuel.below_min_mw == 0)
        self._cheap_on = np.vstack([known * np.where(cheap, p_max, p_min), known * firm * p_max])
        constant = ((np.vstack([cheap, firm]) & ~known) * p_max).sum(axis=1)
        uncertainty = system.uncertainty
        self._need_mw = np.outer(self._with_reserve, system.reserve_mw) - constant
        self._tolerance_mw = tuning.SHORTFALL_TOLERANCE * max(
            1.0, uncertainty.load_mw(uncertainty.forecast).sum(axis=0).max()
        )
        blocks = np.array_split(np.arange(len(instance)), 1 + len(instance) // 500)  # which keeps memory flat
        weights, spare_mw = instance.probability, np.vstack([self._spare_mw(system, instance.take(b)) for b in blocks])
        self._clusters = [(weights[members] / weights[members].sum(), spare_mw[members]) for members in clusters]

    def _spare_mw(self, system: PowerSystem, instance: Instance) -> Array:
        """The most that everything but the units could give beyond the load, as [scenario, step]."""
        most_mw = sum(mw.sum(axis=1) for _, _, mw in other_suppliers(system, self._matrix.layout, instance))
        return most_mw - system.uncertainty.load_mw(instance.profile_values).sum(axis=1)

    def violated(self, values: Array) -> dict[Any, Row]:
        layout, rows = self._matrix.layout, {}
        names = ("on", "above_min", "unserved", "shortfall")
        variables = np.vstack([layout.index[name] for name in names])
        for k, (probability, spare_mw) in enumerate(self._clusters):
            on, above, unserved, shortfall = (layout.read(name, values[self._matrix.columns[k]]) for name in names)
            covered = (self._dear_on * on + self._dear_above * above).sum(axis=1) + unserved.sum(axis=0)
            covered += self._with_reserve[:, None] * shortfall
            excess = (self._need_mw - (self._cheap_on * on).sum(axis=1))[:, None] - spare_mw  # [tier, scenario, step]
            for tier, t in np.argwhere(probability @ np.maximum(excess, 0) > covered + self._tolerance_mw).tolist():
                calm = excess[tier, :, t] > 0
                factors = [
                    self._dear_on[tier, :, t] + probability[calm].sum() * self._cheap_on[tier, :, t],
                    self._dear_above[tier, :, t],
                    np.ones(len(unserved)),
                    self._with_reserve[[tier]],
                ]
                least = probability[calm] @ (self._need_mw[tier, t] - spare_mw[calm, t])
                row = Row(self._matrix.at(k, variables[:, t]), np.concatenate(factors), least, np.inf)
                rows["shortfall", k, tier, t, int(calm.sum())] = row
        return rows


def _cheapest(price: Array, among: Array) -> Array:
    """Ever larger sets of the cheapest of some units, from none to all, as [set, unit]."""
    rank = np.argsort(np.argsort(np.where(among, price, np.inf), kind="stable"))
    sizes = np.unique(np.linspace(0, among.sum(), tuning.TIERS + 1).round())
    return rank < sizes[:, None]
