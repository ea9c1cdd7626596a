"""The fine grid: two-stage Radau IIA, whose instants lie at a step's end and a third of the way into it.

The network is then laid out twice, first for the end and then for the early instant. The first copy's balances hold the
step's mean flows, and every source, just as on the coarse grid. The second copy's hold only the difference between the
two instants, in which the sources cancel.
"""

import numpy as np

from stochcgen.base.arrays import Array

EARLY = 1 / 3
WEIGHTS = np.array([[1 / 4, 3 / 4], [1 / 4, -1 / 4]])  # [balance, instant]
# What the second balance's pipes pack, times the step: on the pressure at its start, its end and its early instant.
PACKING = 1.0, 1 / 2, -3 / 2


def at_instants(of_balances: Array) -> Array:
    """Flows at the two instants, from their terms in the two balances."""
    return np.tensordot(np.linalg.inv(WEIGHTS), np.array(np.split(of_balances, 2)), 1).reshape(of_balances.shape)
