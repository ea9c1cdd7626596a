"""What a solve of the whole network, at one request, says about every other request and scenario.

Let x be the gas that the sources inject at each node and step. At nodal prices π, the solve's own state makes the
network's cost + π·x as low as it can be, so that sum is at least as great in any state. For the convex relaxation this
is proved. For the NLP it holds near the solution.
"""

from typing import TypeVar

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.model import GasModel
from stochcgen.linking.linear_gas import GasCut, LinearGas

Cut = TypeVar("Cut", bound=GasCut)


def cut_from(
    kind: type[Cut],
    key: str,
    model: GasModel,
    zoned: LinearGas,
    values: Array,
    duals: Array,
    error: float = 0.0,
    margins_cost: float = 0.0,
) -> Cut:
    """The cut in the columns of the MILP's gas system, less the part that its balances already say.

    `values` are the model's variables, counted from their origins, and `duals` are those of its rows. The
    state may miss the least sum at those prices by `error`. Margins on the pressures raised that sum by
    `margins_cost`, to first order.
    """
    net, facts, zone, price = model.network, model.facts, zoned.zone, duals[model.balance]
    carried = facts["cost"] - duals[model.linking] @ model.matrix[model.linking]
    worth = np.where(facts["transport"], carried, price.ravel() @ model.matrix[: price.size])

    # A pool counts at its best member's worth, or at its cost if that is less, as no dearer gas would be left to it.
    # Whatever that leaves out of a member's worth is counted at the member's bound.
    pool = zoned.pooling
    best, unlimited = (
        np.maximum.reduceat(one, pool.indptr[:-1])
        for one in (
            worth[pool.indices] / pool.data,
            ~np.isfinite(zoned.declared_bounds(net.forecast, 0)[1])[pool.indices],
        )
    )
    factors = np.where(unlimited | (np.diff(pool.indptr) == 1) | (zoned.cost <= 0), best, np.minimum(best, zoned.cost))
    residual = np.zeros(len(worth))
    residual[pool.indices] = (worth - factors @ pool)[pool.indices]

    level = np.array([np.median(price[zone == z], axis=0) for z in range(zone.max() + 1)])
    factors = factors - level.ravel() @ zoned.rows[: level.size]
    premium = price - level[zone]
    scale = max(np.abs(premium).max(), 1e-3 * np.abs(price).max(), 1e-6)
    factors, residual = (np.where(np.abs(one) > 1e-9 * scale, one / scale, 0.0) for one in (factors, residual))
    # Where the price is the same everywhere, all that is left is round-off, which must not become a constraint.
    limit = float(worth @ values) - error - 1e-5 * net.typical_flow_mw * np.abs(price[: net.points]).min(axis=0).sum()
    at = np.flatnonzero(residual)
    return kind(key, factors, limit / scale, at, residual[at], premium / scale, margins_cost / scale)
