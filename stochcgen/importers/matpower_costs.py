"""MATPOWER's generator costs, as straight segments."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.importers.common import along, convex_curve

_ERROR = 5e-4  # of the cost. The optimum is then within 0.1%, even with some generators near 0
_SMALL_OUTPUT = 0.02  # of what a generator can usefully give; near no cost at all, no share of it can be met
_HALVINGS = 12


def running_cost(cost: dict[str, Any] | None, low: float, high: float, demand_mw: float) -> tuple[float, Any, Any, str]:
    """A cost per MWh, a cost curve's outputs and costs, and how it was approximated."""
    nothing = np.zeros(0)
    if cost is None:
        return 0.0, nothing, nothing, ""
    count = int(cost["n"]) * (2 if cost["model"] == 1 else 1)
    values, remark = np.array(cost["cells"][4 : 4 + count], dtype=float), ""
    if len(values) != count or cost["model"] not in (1, 2) or not np.isfinite(values).all():
        raise ValueError(f"the cost in line {cost['line']} is neither piecewise linear nor a polynomial of n terms")
    if cost["model"] == 1:
        outputs, per_hour = along(values[0::2], values[1::2], low, high)
    else:
        curved = bool(values[:-2].any())
        if not curved and low >= 0 and not values[-1:].any():
            return float(values[-2:-1].sum()), nothing, nothing, ""
        outputs = _breakpoints(values, low, high, demand_mw)
        per_hour = np.polyval(values, outputs)
        remark = curved * (
            f"polynomial costs in mpc.gencost are straight segments, too high by at most {_ERROR:.2%} of the cost, or "
            f"of that at {_SMALL_OUTPUT:.0%} of the range"
        )
    outputs, per_hour, error = convex_curve(outputs, per_hour)
    if error > 1e-6 * np.abs(per_hour).max():
        remark = f"a cost that is not convex is the highest convex one below it, off by up to {error:.3g} an hour"
    return 0.0, outputs, per_hour, remark


def _breakpoints(polynomial: Array, low: float, high: float, demand_mw: float) -> Array:
    """Halve each segment whose middle is too far from the curve. No dispatch goes beyond the whole demand."""
    useful = float(np.clip(demand_mw, low, high))
    outputs = np.unique([low, useful])
    least = abs(np.polyval(polynomial, low + _SMALL_OUTPUT * (useful - low)) - np.polyval(polynomial, low))
    for _ in range(_HALVINGS):
        middles, costs = (outputs[1:] + outputs[:-1]) / 2, np.polyval(polynomial, outputs)
        error = np.abs((costs[1:] + costs[:-1]) / 2 - np.polyval(polynomial, middles))
        allowed = _ERROR * np.maximum(np.minimum(np.abs(costs[1:]), np.abs(costs[:-1])), least)
        outputs = np.union1d(outputs, middles[error > allowed + 1e-9])
    return np.union1d(outputs, [high]) if polynomial[:-2].any() else np.unique([low, high])
