"""Before any unit is committed, show the gas network the LP relaxations of a few scenarios, each on its own."""

import contextlib
from collections.abc import Callable

import numpy as np

from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import status
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.state import State
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Relaxed
from stochcgen.power.model.instance import Instance

_LABEL = "a gas solve for the initial cuts"


def initial_cuts(
    recourse: Recourse, gas: GasStage, state: State, instance: Callable[[], Instance], deadline: Deadline
) -> list[Relaxed]:
    """Add their cuts to the state, and give each round's LPs. The actors' first gas solves start from these.

    Rounds go on while gas is scarce somewhere, and the cuts raise the LPs' cost by a fair part of the gap.
    """
    status.begin("finding the initial cuts")
    rounds, workers, scarce = list[Relaxed](), recourse.workers, True
    idle = gas.request_of_offtake(gas.network.forecast, 0.0, gas.penalties(0))
    first = workers.in_background("a first gas solve", lambda: gas.earlier or gas.solve([idle], deadline, [_LABEL]))
    with contextlib.suppress(Interrupted):
        while True:
            rounds.append(found := recourse.relax(instance(), deadline))
            first()  # which starts cold, and so is the slowest
            least = tuning.INITIAL_PRECISION * max(recourse.gap, tuning.TIGHT_GAP) * abs(found.objective)
            gain = found.objective - rounds[-2].objective if len(rounds) > 1 else np.inf
            if not scarce or gain <= least or len(rounds) > tuning.INITIAL_ROUNDS:
                break
            penalties = map(gas.penalties, found.fuel_dual)
            requests = list(map(gas.request_of_offtake, found.profile_values, found.offtake_mw, penalties))
            keys = gas.solve(requests, deadline, [_LABEL] * len(requests))
            state.steering_cuts = list(dict.fromkeys(state.steering_cuts + keys))
            scarce = any(gas.store.get(key, "scarcity")["scarcity"].max() > tuning.SCARCE for key in keys)
    return rounds
