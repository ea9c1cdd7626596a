"""The relative optimality gap."""

_ROUND_OFF = 1e-6  # an objective that is this near to its bound is optimal
_LEAST_DIVISOR = 1e-9  # for an objective of zero


def relative_gap(objective: float, bound: float) -> float:
    """The share of the objective by which it lies above the bound."""
    if objective - bound <= _ROUND_OFF:
        return 0.0
    return (objective - bound) / max(abs(objective), _LEAST_DIVISOR)


def gap_scale(objective: float, other_gas_cost: float) -> float:
    """The cost of which a gap is a share.

    Beside the gas that others burn, the MILP's objective may be a small part of the whole cost. It may then use half of
    the whole's gap.
    """
    return max(abs(objective), abs(objective + other_gas_cost) / 2)
