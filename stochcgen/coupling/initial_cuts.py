"""Before any unit is committed, show the gas network the LP relaxations of a few scenarios, each on its own."""

from collections.abc import Callable
from functools import partial

import numpy as np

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
    idle = gas.request_of_offtake(network.forecast, 0.0, worth=0)
    first = workers.in_background("a first gas solve", lambda: gas.earlier or gas.solve([idle], deadline, [_LABEL]))
    for number in range(tuning.INITIAL_ROUNDS):
        objective, _, profile_values, offtake_mw, worth = recourse.relax(instance(), deadline)
        first()  # which starts cold, and so is the slowest
        if objective - before <= tuning.INITIAL_PRECISION * max(recourse.gap, tuning.TIGHT_GAP) * abs(objective):
            break
        requests = list(map(gas.request_of_offtake, profile_values, offtake_mw, worth))
        proving = bounded and number == 1  # the first round's requests lie far from the optimum's
        proved = workers.in_background(
            "the bound", partial(proved_cuts, workers, offtake_mw, profile_values, deadline) if proving else list
        )
        keys = gas.solve(requests, deadline, [_LABEL] * len(requests))
        if not joint:
            break
        state.cuts, before = list(dict.fromkeys(state.cuts + proved() + keys)), objective
        if not any(gas.store.get(key, "scarcity")["scarcity"].max() > tuning.SCARCE for key in keys):
            break
