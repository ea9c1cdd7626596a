"""Initial cuts: before any unit is committed, show the gas network the LP relaxations of a few scenarios."""

import contextlib
from collections.abc import Callable

from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import status
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import build_gas_solver
from stochcgen.coupling.state import State
from stochcgen.gas.request import Request
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Relaxed
from stochcgen.power.model.instance import Instance

_ROUNDS = 6  # a network at its limits gains little after so many
_LEAST_RISE = 0.3  # of the gap: a round whose cuts raise the LPs' cost by less is the last
_LABEL = "a gas solve for the initial cuts"


def find_initial_cuts(
    recourse: Recourse, gas: GasStage, state: State, master: Callable[[], Instance], deadline: Deadline
) -> list[Relaxed]:
    """Add local cuts to the state, and give each round's LPs. `master` gives the instance with the cuts so far.

    Rounds go on while the cuts still raise the LPs' cost. They usually make one outer iteration enough, and the actors'
    first gas solves start from theirs. The first round has only the hardest scenario, which shows whether the network
    matters at all.
    """
    status.begin("finding the initial cuts")
    workers = recourse.workers
    wait_for_solver = workers.in_background("preparing the gas solves", lambda: _prepare(workers, gas, deadline))
    least_rise = _LEAST_RISE * max(recourse.gap, tuning.TIGHT_GAP)
    rounds: list[Relaxed] = []
    with contextlib.suppress(Interrupted):
        rounds.append(recourse.relax_sample(master(), deadline))
        wait_for_solver()
        for number in range(_ROUNDS):
            before = rounds[-1]
            requests = _requests_of(before, gas)[: 1 if number == 0 else None]
            keys = gas.solve(requests, deadline, [_LABEL] * len(requests))
            state.add_local_cuts(keys)
            after = recourse.relax_sample(master(), deadline)
            rounds.append(after)

            has_risen = after.objective - before.objective > least_rise * abs(after.objective)
            others_may_shed = number == 0 and gas.store.get(keys[0], "shed_mw")["shed_mw"].any()
            if not (has_risen or others_may_shed):
                break
    return rounds


def _prepare(workers: Workers, gas: GasStage, deadline: Deadline) -> None:
    """Build the NLP beside the first LP. With valves, also solve it without gas for power, which needs no LP.

    Later solves inherit the valves' directions. On GasLib-582, a start from a real request led to far more Ipopt work.
    """
    if len(gas.network.valves) and not gas.earlier:
        idle = gas.request_of_offtake(gas.network.forecast, 0.0, gas.penalties(0))
        gas.solve([idle], deadline, [_LABEL])
    else:
        workers.call(Task("building the gas NLP", build_gas_solver, ()), deadline)


def _requests_of(relaxed: Relaxed, gas: GasStage) -> list[Request]:
    scenarios = zip(relaxed.profile_values, relaxed.offtake_mw, relaxed.fuel_dual, strict=True)
    return [
        gas.request_of_offtake(profile_values, offtake_mw, gas.penalties(fuel_dual))
        for profile_values, offtake_mw, fuel_dual in scenarios
    ]
