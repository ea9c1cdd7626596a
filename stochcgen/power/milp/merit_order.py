"""A guess of the price of energy, without a solve."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp.tuning import TINY
from stochcgen.power.model.builder import VariableLayout
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.suppliers import other_suppliers
from stochcgen.power.model.system import PowerSystem

_UNLIMITED_MW = 1e9  # stands for a supplier without a limit, as interpolation needs finite points


def merit_order_prices(system: PowerSystem, layout: VariableLayout, instance: Instance) -> Array:
    """The mean full-load cost of the supplier that load and reserve reach up to, as [scenario, step]."""
    need_mw = system.uncertainty.load_mw(instance.profile_values).sum(axis=1) + system.reserve_mw
    mean_profiles = np.tensordot(instance.probability, instance.profile_values, 1)

    # These are [supplier, step], and the units come first.
    costs = _full_load_costs(system)
    capacity_mw = system.available_mw * system.on_high * system.uncertainty.units.of(mean_profiles)
    for price, least_mw, most_mw in other_suppliers(system, layout, instance):
        # What is free is taken off the need, net of any limit to what it may draw. The rest joins the merit order.
        draw_mw = np.where(np.isinf(least_mw), 0, np.minimum(least_mw, 0))
        need_mw = need_mw - np.where(price <= 0, most_mw + draw_mw, 0).sum(axis=1)
        costs = np.vstack([costs, price])
        capacity_mw = np.vstack([capacity_mw, np.where(price > 0, most_mw.mean(axis=0), 0)])

    prices = np.empty(need_mw.shape)
    for t in range(system.steps):
        order = np.argsort(costs[:, t], kind="stable")
        is_unit = order < len(system.units)
        order = order[is_unit | (capacity_mw[order, t] > 0)]
        stacked_mw = np.cumsum(np.minimum(capacity_mw[order, t], _UNLIMITED_MW))
        prices[:, t] = np.interp(need_mw[:, t], stacked_mw, costs[order, t])
    return prices


def _full_load_costs(system: PowerSystem) -> Array:
    """Each unit's cost for each MWh when it runs at its maximum, as [unit, step]."""
    cost_at_min, cost_per_mw = running_costs(system)
    beyond_first_slope = np.array([_beyond_first_slope(unit.curve_mw, unit.curve_per_h) for unit in system.units])
    cost_at_max = cost_at_min + cost_per_mw * system.fuel.span_mw + beyond_first_slope[:, None]
    return cost_at_max / np.maximum(system.fuel.p_max_mw, TINY)


def _beyond_first_slope(mw: tuple[float, ...], cost_per_h: tuple[float, ...]) -> float:
    """What a piecewise-linear cost curve's last point costs above the line of its first segment."""
    if len(mw) < 2:
        return 0.0
    first_slope = (cost_per_h[1] - cost_per_h[0]) / (mw[1] - mw[0])
    return cost_per_h[-1] - cost_per_h[0] - first_slope * (mw[-1] - mw[0])
