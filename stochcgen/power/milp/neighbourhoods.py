"""Which on/off states a search near a schedule may change."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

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
    half of the horizon at a time.
    """
    states = milp.matrix.columns[:, milp.layout.index["on"]]
    steps = states.shape[-1]

    def differing(values: Array) -> Array:
        return states[np.abs(root[states] - values[states]) > 1e-6]

    def half(quarter: int, _values: Array) -> Array:
        return states[..., quarter * steps // 4 : (quarter + 2) * steps // 4]

    first = [Neighbourhood(differing, True, False), Neighbourhood(differing, False)]
    halves = [Neighbourhood(partial(half, quarter), True) for quarter in range(3)]
    return [*first, *halves] if thorough else first
