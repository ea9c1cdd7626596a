"""Before any unit is committed, show the gas network the LP relaxations of a few scenarios, each on its own."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stochcgen.coupling import tuning
from stochcgen.coupling.bound import first_valid_cuts
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import start_key
from stochcgen.coupling.state import State
from stochcgen.deadline import Deadline
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.model.instance import Instance
from stochcgen.progress import status

_LABEL = "a gas solve for the initial cuts"


def initial_cuts(
    recourse: Recourse, gas: GasStage, state: State, instance: Callable[[], Instance], bounded: bool, deadline: Deadline
) -> None:
    """Add their cuts to the state. The gas solves are also where the actors' first ones start from.

    Rounds go on while gas is scarce somewhere, and the cuts raise the LPs' cost by a fair part of the gap.
    """
    status.begin("finding the initial cuts")
    before, workers = -np.inf, recourse.workers
    if not workers.worker.gas_model.has_links:
        return  # the MILP's own gas system is exact
    idle = gas.request_of_offtake(gas.network.forecast, 0.0, gas.penalties(0))
    first = workers.in_background("a first gas solve", lambda: gas.earlier or gas.solve([idle], deadline, [_LABEL]))
    valid: Callable[[], list[str]] = list
    for number in range(tuning.INITIAL_ROUNDS):
        found = recourse.relax(instance(), deadline)
        first()  # which starts cold, and so is the slowest
        least = tuning.INITIAL_PRECISION * max(recourse.gap, tuning.TIGHT_GAP) * abs(found.objective)
        if found.objective - before <= least:
            break
        penalties = map(gas.penalties, found.gas_worth)
        requests = list(map(gas.request_of_offtake, found.profile_values, found.offtake_mw, penalties))
        keys, before = gas.solve(requests, deadline, [_LABEL] * len(requests)), found.objective
        if bounded and number == 1:  # the first round's requests lie far from the optimum's
            arguments = workers, found, instance(), start_key(keys[0]), recourse.gap, deadline
            valid = workers.in_background("the bound", partial(first_valid_cuts, *arguments))
        state.steering_cuts = list(dict.fromkeys(state.steering_cuts + keys))
        if not any(gas.store.get(key, "scarcity")["scarcity"].max() > tuning.SCARCE for key in keys):
            break
    state.valid_cuts = list(dict.fromkeys(state.valid_cuts + valid()))
