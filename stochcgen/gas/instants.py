"""The fine grid in time: two-stage Radau IIA collocation.

Its collocation points, here called instants, lie at a step's end and a third of the way into it. The network is laid
out twice, first for the end and then for the early instant. The first copy's balances hold the step's mean flows and
every source, just as on the coarse grid. The second copy's hold only the difference between the two instants, in which
the sources cancel.
"""

import numpy as np

from stochcgen.base.arrays import Array

EARLY = 1 / 3  # how far into a step the early instant lies
WEIGHTS = np.array([[1 / 4, 3 / 4], [1 / 4, -1 / 4]])  # of the flows, as [balance, instant]
# The weights of the linepack in the second balance: at the step's start, at its end, and at its early instant.
PACKING = (1.0, 1 / 2, -3 / 2)


def at_instants(of_balances: Array) -> Array:
    """Recover flows at the two instants from their terms in the two balances."""
    by_balance = np.array(np.split(of_balances, 2))
    return np.tensordot(np.linalg.inv(WEIGHTS), by_balance, 1).reshape(of_balances.shape)
