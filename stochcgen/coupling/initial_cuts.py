"""Before any unit is committed, show the gas network the LP relaxations of a few scenarios, each on its own."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.bound import proved_cuts
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.state import State
from stochcgen.deadline import Deadline
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.model.instance import Instance
from stochcgen.progress import status

_LABEL = "a gas solve for the initial cuts"


def initial_cuts(
    recourse: Recourse,
    gas: GasStage,
    state: State,
    instance: Callable[[], Instance],
    joint: bool,
    bounded: bool,
    deadline: Deadline,
) -> None:
    """Add their cuts to the state. The gas solves are also where the actors' first ones start from.

    Rounds go on while gas is scarce somewhere, and the cuts raise the LPs' cost by a fair part of the gap.
    """
    status.begin("finding the initial cuts")
    before, network, workers = -np.inf, gas.network, recourse.workers
    if joint and not (len(network.pipe_from) or len(network.compressors) or len(network.valves)):
        return  # the MILP's own gas model is exact
    idle = gas.request(network.forecast, np.zeros((len(network.unit_node), network.steps)), worth=0)
    first = workers.beside("a first gas solve", lambda: gas.earlier or gas.solve([idle], deadline, [_LABEL]))
    for _ in range(tuning.INITIAL_ROUNDS):
        objective, _, shares, offtake_mw, worth = recourse.relax(instance(), deadline)
        first()  # which starts cold, and so is the slowest
        if objective - before <= tuning.INITIAL_PRECISION * max(recourse.gap, tuning.TIGHT_GAP) * abs(objective):
            break
        fuels_mw = (_at_units(network.unit_node, mw) for mw in offtake_mw)
        requests = [gas.request(own, mw, worth=most) for own, mw, most in zip(shares, fuels_mw, worth, strict=True)]
        proving = before > -np.inf and bounded
        proved = workers.beside(
            "the bound", partial(proved_cuts, workers, offtake_mw, shares, deadline) if proving else list
        )
        keys = gas.solve(requests, deadline, [_LABEL] * len(requests))
        if not joint:
            break
        state.cuts, before = list(dict.fromkeys(state.cuts + proved() + keys)), objective
        if not any(gas.store.get(key, "scarcity")["scarcity"].max() > tuning.SCARCE for key in keys):
            break


def _at_units(unit_node: Array, offtake_mw: Array) -> Array:
    """As fuel of the first unit at each plant node."""
    nodes, first = np.unique(unit_node, return_index=True)
    fuel_mw = np.zeros((len(unit_node), offtake_mw.shape[1]))
    fuel_mw[first[nodes >= 0]] = np.maximum(offtake_mw, 0)
    return fuel_mw
