"""Large neighbourhood search: which on/off states a small MILP near the incumbent may change.

The first neighbourhood is that of RINS (Danna, Rothberg and Le Pape, 2005), which frees the states in which the
incumbent and the LP relaxation differ. That never swaps a unit that both have on for another. So a thorough search
goes on to free every unit in a window of time.
"""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.power.milp import tuning
from stochcgen.power.milp.milp import Milp

_WINDOWS = (
    (0, 0.5),
    (0.25, 0.75),
    (0.5, 1),
)  # as shares of the horizon. They overlap, so that a change can span an edge


class Neighbourhood(NamedTuple):
    window: slice | None  # the steps whose states are free, or None for RINS

    def fixed_values(self, milp: Milp, relaxed: Array, incumbent: Array) -> Array:
        """For each column of the LP, the value that it keeps in this neighbourhood, or NaN."""
        states = milp.matrix.columns_of("on")
        if self.window is None:
            free = states[np.abs(relaxed[states] - incumbent[states]) > tuning.INTEGRALITY]
            fixed = np.full(len(milp.lp.cost), np.nan)
        else:
            free = states[..., self.window]
            fixed = milp.lp.pinned.copy()  # what screening has pinned stays so, which leaves a far smaller MILP
        kept = np.setdiff1d(milp.integers, free)
        fixed[kept] = incumbent[kept]
        return fixed


def neighbourhoods(steps: int, thorough: bool) -> list[Neighbourhood]:
    """In the order to try them, which is the smallest first."""
    found = [Neighbourhood(window=None)]
    if thorough:
        for begin, end in _WINDOWS:
            window = slice(int(begin * steps), int(end * steps))
            found.append(Neighbourhood(window))
    return found
