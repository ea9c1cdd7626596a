"""Which on/off states a search near a schedule may change."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from stochcgen.base.arrays import Array
from stochcgen.power.milp.milp import Milp


class Neighbourhood(NamedTuple):
    """`opened` gives the columns for a schedule's values. If `screened`, what screening holds stays held too, which
    leaves a far smaller MILP. `heuristics` allows the solver its own.
    """

    opened: Callable[[Array], Array]
    screened: bool
    heuristics: bool = True


def neighbourhoods(milp: Milp, root: Array, thorough: bool) -> list[Neighbourhood]:
    """In the order to try them. The first open the states in which the schedule and the LP at `root` differ (RINS).

    That never swaps a unit that both have on for another. So a `thorough` search goes on to open every unit in one
    half of the horizon at a time, and then the steps next to the differences.
    """
    states = milp.matrix.columns[:, milp.layout.index["on"]]
    steps = states.shape[-1]

    def differing(reach: int, values: Array) -> Array:
        return states[maximum_filter1d(np.abs(root[states] - values[states]) > 1e-6, 2 * reach + 1)]

    def half(quarter: int, _values: Array) -> Array:
        return states[..., quarter * steps // 4 : (quarter + 2) * steps // 4]

    first = [Neighbourhood(partial(differing, 0), True, False), Neighbourhood(partial(differing, 0), False)]
    halves = [Neighbourhood(partial(half, quarter), True) for quarter in range(3)]
    return [*first, *halves, Neighbourhood(partial(differing, 2), False)] if thorough else first
