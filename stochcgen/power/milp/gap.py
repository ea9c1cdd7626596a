"""The relative optimality gap."""

_ROUND_OFF = 1e-6  # an objective that is this near to its bound is optimal
_LEAST_DIVISOR = 1e-9  # for an objective of zero


def relative_gap(objective: float, bound: float) -> float:
    """The share of the objective by which it lies above the bound."""
    if objective - bound <= _ROUND_OFF:
        return 0.0
    return (objective - bound) / max(abs(objective), _LEAST_DIVISOR)
