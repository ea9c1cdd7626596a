"""Expected-shortfall inequalities, which keep a cluster's mean from hiding its calm hours.

In the master, each variable stands for its mean over a cluster's scenarios. Take any set of cheap units, which can give
K(x) under the slow units' states x. The net load is the load less the most that all other components could give. In
every scenario the dear units and the penalties must cover what the net load exceeds K(x) by. So, in each step,

    mean output of the dear units + mean unserved load  >=  E[max(0, net load - K(x))].

The right side is more than the shortfall under the mean wind. It is convex in x, and its tangents are added on demand.
Lines and ramps are left out, so the inequalities are valid.
"""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.milp.lp import Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.suppliers import other_suppliers
from stochcgen.power.model.system import PowerSystem

_VARIABLES = ("on", "above_min", "unserved", "shortfall")  # of a row, in order. The last is the reserve's shortfall
_SCENARIOS_AT_ONCE = 500  # which keeps memory flat
_LEAST_MW = 1e-9  # a divisor for a unit without capacity


class _Cluster(NamedTuple):
    probability: Array  # of each scenario, given the cluster
    spare_mw: Array  # the net load with its sign turned, as [scenario, step]


class ShortfallRows:
    """Finds the inequalities that a solution of the master violates.

    Each set of cheap units is a tier. The tiers for energy come first, and then those for energy and reserve together.
    """

    def __init__(self, system: PowerSystem, matrix: Matrix, instance: Instance, clusters: list[Array]) -> None:
        self._matrix = matrix
        # A unit's state is known if it is the same in every scenario.
        known = system.first_stage | ~system.committable
        price = _merit_order_price(system, known)
        cheap = _cheapest_sets(price, among=np.ones_like(known))
        firm = _cheapest_sets(price, among=~known) | known  # the cheap side where reserve counts too
        self._with_reserve = np.repeat([0.0, 1.0], [len(cheap), len(firm)])

        # From here on, arrays are [tier, unit, step].
        cheap = cheap[:, :, None]
        firm = firm[:, :, None]
        known = known[:, None]
        least_mw = system.fuel.p_min_mw + system.fuel.below_min_mw  # an outage may pin a unit below its minimum
        most_mw = system.available_mw

        # The left side: the factors of the dear units' variables `on` and `above_min`.
        self._dear_on = np.vstack([~cheap * ~known * least_mw, ~firm * most_mw])
        self._dear_above = np.vstack([~cheap, np.zeros(firm.shape)]) * (system.fuel.below_min_mw == 0)

        # K(x): a factor for each known state, and the whole capacity of the cheap fast-start units.
        self._cheap_on = np.vstack([known * np.where(cheap, most_mw, least_mw), known * firm * most_mw])
        cheap_fast_mw = ((np.vstack([cheap, firm]) & ~known) * most_mw).sum(axis=1)
        self._need_mw = np.outer(self._with_reserve, system.reserve_mw) - cheap_fast_mw

        peak_load_mw = system.uncertainty.load_mw(system.uncertainty.forecast).sum(axis=0).max()
        self._tolerance_mw = tuning.SHORTFALL_TOLERANCE * max(1.0, peak_load_mw)

        batches = np.array_split(np.arange(len(instance)), 1 + len(instance) // _SCENARIOS_AT_ONCE)
        spare_mw = np.vstack([self._spare_mw(system, instance.take(batch)) for batch in batches])
        self._clusters = []
        for members in clusters:
            probability = instance.probability[members]
            self._clusters.append(_Cluster(probability / probability.sum(), spare_mw[members]))

    def _spare_mw(self, system: PowerSystem, instance: Instance) -> Array:
        """Give the most that everything but the units could supply beyond the load, as [scenario, step]."""
        most_mw = sum(mw.sum(axis=1) for _, _, mw in other_suppliers(system, self._matrix.layout, instance))
        return most_mw - system.uncertainty.load_mw(instance.profile_values).sum(axis=1)

    def violated(self, values: Array) -> dict[Any, Row]:
        """Give a tangent for each cluster, tier and step whose inequality these values of the columns break."""
        layout = self._matrix.layout
        variables = np.vstack([layout.index[name] for name in _VARIABLES])
        rows = {}
        for number, (probability, spare_mw) in enumerate(self._clusters):
            cluster_values = values[self._matrix.columns[number]]
            on, above_min, unserved, reserve_shortfall = (layout.read(name, cluster_values) for name in _VARIABLES)
            covered_mw = (self._dear_on * on + self._dear_above * above_min).sum(axis=1) + unserved.sum(axis=0)
            covered_mw += self._with_reserve[:, None] * reserve_shortfall

            uncovered_mw = self._need_mw - (self._cheap_on * on).sum(axis=1)
            shortfall_mw = uncovered_mw[:, None] - spare_mw  # [tier, scenario, step]
            expected_mw = probability @ np.maximum(shortfall_mw, 0)

            for tier, t in np.argwhere(expected_mw > covered_mw + self._tolerance_mw).tolist():
                calm = shortfall_mw[tier, :, t] > 0  # the scenarios that fall short
                factors = [
                    self._dear_on[tier, :, t] + probability[calm].sum() * self._cheap_on[tier, :, t],
                    self._dear_above[tier, :, t],
                    np.ones(len(unserved)),
                    self._with_reserve[[tier]],
                ]
                lower = probability[calm] @ (self._need_mw[tier, t] - spare_mw[calm, t])
                row = Row(self._matrix.at(number, variables[:, t]), np.concatenate(factors), lower, np.inf)
                rows["shortfall", number, tier, t, int(calm.sum())] = row
        return rows


def _merit_order_price(system: PowerSystem, known: Array) -> Array:
    """Give the marginal cost of a unit whose state is known, and any other's average cost at full output."""
    p_min_mw = system.fuel.p_min_mw[:, 0]
    p_max_mw = system.fuel.p_max_mw[:, 0]
    cost_at_min, cost_per_mw = (costs.mean(axis=1) for costs in running_costs(system))
    cost_at_max = cost_at_min + cost_per_mw * (p_max_mw - p_min_mw)
    return np.where(known, cost_per_mw, cost_at_max / np.maximum(p_max_mw, _LEAST_MW))


def _cheapest_sets(price: Array, among: Array) -> Array:
    """Give ever larger sets of the cheapest of some units, from none to all, as a mask over [set, unit]."""
    rank = np.argsort(np.argsort(np.where(among, price, np.inf), kind="stable"))
    sizes = np.unique(np.linspace(0, among.sum(), tuning.TIERS + 1).round())
    return rank < sizes[:, None]
