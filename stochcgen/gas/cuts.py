"""Benders cuts: what a solve of the whole network, at one request, says about every other request and scenario.

Let x be the gas that the sources inject at each node and step. At the nodal prices π, the solve's own state makes the
transport's cost + π·x as low as it can be, so that sum is at least as great in any state. For the convex relaxation
this is proved, and the cut is valid. For the NLP it holds near the solution, and the cut is local.

Outages of links move the bounds of some of the transport's own variables, which are called switched. The solve's
reduced costs say how far the least sum can fall where those bounds are wider, so a cut holds whatever has failed.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.model import GasModel
from stochcgen.linking.linear_gas import GasCut, LinearGas

Cut = TypeVar("Cut", bound=GasCut)

# A cut is divided by its greatest premium, but by no less than these.
_LEAST_SCALE_OF_PRICE = 1e-3
_LEAST_SCALE = 1e-6
_LEAST_FACTOR = 1e-9  # after that division. An LP solver would drop a smaller one
# Where the price is the same everywhere, all that is left of a cut is round-off, which must not become a constraint.
# So every cut is loosened by the value of this share of a typical flow.
_LOOSENING = 1e-5


class BoundPrices(NamedTuple):
    """Switched variables, their reduced costs, and the bounds that those price, counted from their origins."""

    columns: Array
    reduced_costs: Array
    bounds: Array


_NO_BOUND_PRICES = BoundPrices(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))


def bound_prices(model: GasModel, reduced_costs: Array, profile_values: Array) -> BoundPrices:
    """From a reduced cost for each of the model's columns, in the solve of this scenario."""
    columns = np.flatnonzero(model.columns.is_switched & (reduced_costs != 0))
    if not len(columns):
        return _NO_BOUND_PRICES
    lower, upper = (model.bounds(profile_values) - model.columns.origin)[:, columns]
    bounds = np.where(reduced_costs[columns] > 0, lower, upper)
    can_widen = np.isfinite(bounds)
    return BoundPrices(columns[can_widen], reduced_costs[columns[can_widen]], bounds[can_widen])


def cut_from(
    kind: type[Cut],
    key: str,
    model: GasModel,
    zoned: LinearGas,
    values: Array,
    duals: Array,
    error: float = 0.0,
    margins_cost: float = 0.0,
    switched: BoundPrices = _NO_BOUND_PRICES,
) -> Cut:
    """The cut in the columns of the MILP's gas system, less the part that its balances already say.

    `values` are the model's variables, counted from their origins, and `duals` are those of its rows. The
    state may miss the least sum at those prices by `error`. Margins on the pressures raised that sum by
    `margins_cost`, to first order. `switched` is needed wherever a link can fail.
    """
    net = model.network
    price = duals[model.balance]
    model_factors = _factors_in_model(model, duals)
    factors, residual = _factors_of_pools(model, zoned, model_factors)

    # Any multiple of a zone's balance may be taken away. Its median price leaves the fewest and smallest factors.
    zone_price = np.array([np.median(price[zoned.zone == zone], axis=0) for zone in range(zoned.zone.max() + 1)])
    factors = factors - zone_price.ravel() @ zoned.rows[: zone_price.size]
    premium = price - zone_price[zoned.zone]

    loosening = _LOOSENING * net.typical_flow_mw * np.abs(price[: net.points]).min(axis=0).sum()
    limit = float(model_factors @ values) - error - loosening

    scale = max(np.abs(premium).max(), _LEAST_SCALE_OF_PRICE * np.abs(price).max(), _LEAST_SCALE)
    residual = _scaled(residual, scale)
    pooled = np.flatnonzero(residual)
    return kind(
        key=key,
        factors=_scaled(factors, scale),
        limit=limit / scale,
        pooled=pooled,
        residual=residual[pooled],
        premium=premium / scale,
        margins_cost=margins_cost / scale,
        switched=switched.columns,
        reduced_costs=switched.reduced_costs / scale,
        priced_bounds=switched.bounds,
    )


def _factors_in_model(model: GasModel, duals: Array) -> Array:
    """A source counts at the price of what it injects, and the transport at its cost net of the linking rows' duals."""
    of_sources = duals[model.balance].ravel() @ model.matrix[: model.balance.size]
    of_transport = model.columns.cost - duals[model.linking_rows] @ model.matrix[model.linking_rows]
    return np.where(model.columns.is_transport, of_transport, of_sources)


def _factors_of_pools(model: GasModel, zoned: LinearGas, model_factors: Array) -> tuple[Array, Array]:
    """One factor for each of the MILP's columns, and the residual that this leaves of each member's own factor.

    The cut counts each residual at its member's bound. A pool takes its members' greatest factor, or its own cost if
    that is less, since no gas that is worth more would be left to it. That needs every member to be bounded.
    """
    pooling = zoned.pooling
    members = pooling.indices
    first_members = pooling.indptr[:-1]
    greatest = np.maximum.reduceat(model_factors[members] / pooling.data, first_members)
    _, upper = zoned.declared_bounds(model.network.forecast, 0)
    is_bounded = np.logical_and.reduceat(np.isfinite(upper[members]), first_members)
    may_take_cost = is_bounded & (np.diff(pooling.indptr) > 1) & (zoned.cost > 0)
    factors = np.where(may_take_cost, np.minimum(greatest, zoned.cost), greatest)

    residual = np.zeros(len(model_factors))
    residual[members] = (model_factors - factors @ pooling)[members]
    return factors, residual


def _scaled(factors: Array, scale: float) -> Array:
    return np.where(np.abs(factors) > _LEAST_FACTOR * scale, factors / scale, 0.0)
