"""What a run needs before its first iteration: a method, the initial pressures and the workers."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from stochcgen.arrays import Array
from stochcgen.case.case import Case
from stochcgen.deadline import Deadline
from stochcgen.errors import SolveError
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.solver import GasFailure, steady_pressures_bar
from stochcgen.parallel.allocation import allocated_cores
from stochcgen.parallel.session import ray_session
from stochcgen.power.methods.ef import independent_parts
from stochcgen.power.methods.schedule import Workers
from stochcgen.power.methods.subproblems import SubproblemSolver
from stochcgen.power.milp import search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options
from stochcgen.run.worker import Worker
from stochcgen.scenarios.tree import forecast_of

_EF_SCENARIOS = 16
_EF_UNIT_STEPS = 8_000


def choose_method(system: PowerSystem, instance: Instance, options: Options) -> tuple[str, str]:
    """The method, and why."""
    if len(instance) == 1 or options.mode == "perfect":
        return "ef", "because each scenario stands alone"
    if options.method:
        return options.method, "as asked"
    if options.ranks > 1:
        return "ph", "because ranks were asked for"
    largest = max(len(part) for part in independent_parts(system, instance))
    if largest <= _EF_SCENARIOS or largest * system.on_low.size <= _EF_UNIT_STEPS:
        return "ef", f"chosen because at most {largest} scenarios are tied together"
    return "aggregate" if options.mode == "two-stage" else "ph", f"chosen because {largest} scenarios are tied together"


def initial_pressures_bar(case: Case, deadline: Deadline, timeout_s: float) -> Array:
    """The case's initial pressures. Blanks come from a steady state under the forecast's commitment, in every mode."""
    given = case.gas_nodes["initial_bar"].to_numpy()
    if not np.isnan(given).any():
        return given
    system, network = PowerSystem(case, "two-stage"), GasNetwork(case)
    instance = Instance.uncapped(system, forecast_of(case))
    milp = SubproblemSolver(system).milp(instance, deadline)
    milp.load(instance)
    mw = milp.outputs(search.search(milp, 0.01, deadline, branch=False).values)[1][0]
    try:
        steady = steady_pressures_bar(network, network.node_request_mw(system.fuel.exact(np.maximum(mw, 0))), timeout_s)
    except GasFailure as error:
        raise SolveError(f"no steady state was found for the initial pressures, so give initial_bar: {error}") from None
    return np.where(np.isnan(given), np.clip(steady, network.p_min_bar[:, 0], network.p_max_bar[:, 0]), given)


def with_pressures(case: Case, initial_bar: Array) -> Case:
    return dataclasses.replace(case, gas_nodes=case.gas_nodes.assign(initial_bar=np.asarray(initial_bar, dtype=float)))


@contextlib.contextmanager
def started_workers(case: Case, options: Options, scenarios: int) -> Iterator[Workers]:
    with ray_session(options.address, min(options.workers or allocated_cores(), scenarios)):
        from stochcgen.parallel.pool import Pool

        arguments = case.without_scenarios(), options.mode, options.seed, options.task_timeout
        with contextlib.closing(
            Pool(Worker, arguments, min(options.workers or scenarios, scenarios), options.task_timeout)
        ) as pool:
            yield pool
