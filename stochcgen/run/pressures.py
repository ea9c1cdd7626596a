"""The pressures from which every scenario of a run starts."""

from dataclasses import replace

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import SolveError
from stochcgen.base.progress import status
from stochcgen.case.case import Case
from stochcgen.coupling.gas_tasks import IPOPT
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.ipopt import GasFailure
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.segments import needed_segments
from stochcgen.gas.solver import steady_pressures_bar
from stochcgen.gas.trial import require_working
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.search import search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options
from stochcgen.run.worker import Extras
from stochcgen.scenarios.paths import forecast_of

_GAP = 0.01  # for the forecast's commitment, which only has to be plausible


def initial_pressures_bar(case: Case, deadline: Deadline, options: Options, extras: Extras | None = None) -> Array:
    """The case's initial pressures. Blanks come from a steady state under the forecast's commitment, in every mode."""
    nodes = case.gas_nodes
    given_bar = nodes["initial_bar"].to_numpy()
    if not np.isnan(given_bar).any():
        return given_bar
    status.begin("finding the initial pressures")
    require_working(options.ipopt_options)
    extras = extras or Extras()
    network = GasNetwork(case.on_grid("coarse"))
    request_mw = network.node_request_mw(_forecast_gas_mw(case, deadline, extras))
    components = (*COMPONENTS, *extras.gas)
    try:
        with IPOPT:
            steady_bar = steady_pressures_bar(
                network, request_mw, options.task_timeout, dict(options.ipopt_options), components
            )
    except GasFailure as error:
        raise SolveError(f"no steady state was found for the initial pressures, so give initial_bar: {error}") from None
    return np.where(np.isnan(given_bar), np.clip(steady_bar, nodes["p_min_bar"], nodes["p_max_bar"]), given_bar)


def _forecast_gas_mw(case: Case, deadline: Deadline, extras: Extras) -> Array:
    """What each unit burns under the forecast, as if gas had no limits."""
    system = PowerSystem(case, "two-stage", extra=extras.power)
    forecast = Instance.uncapped(system, forecast_of(case))
    milp = Subproblems(system).milp(forecast)
    milp.load(forecast)
    milp.lp.upper[milp.hard_constraint_slacks] = np.inf  # a user's constraints need not hold in the forecast
    return milp.gas_mw(search(milp, _GAP, deadline, nodes=0).values)[0]


def with_pressures(case: Case, initial_bar: Array) -> Case:
    """On the fine grid the pipes also get their segments, which depend on those pressures."""
    case = replace(case, gas_nodes=case.gas_nodes.assign(initial_bar=np.asarray(initial_bar, dtype=float)))
    given_counts = case.pipes["segment_count"]
    if not (case.on_fine_grid and given_counts.isna().any()):
        return case
    needed_counts = np.where(case.pipes["initial_joint_bar"].isna(), needed_segments(case), 1)
    return replace(case, pipes=case.pipes.assign(segment_count=given_counts.mask(given_counts.isna(), needed_counts)))


def with_initial_pressures(case: Case, deadline: Deadline, options: Options) -> Case:
    """For a study, whose runs must all start from the same pressures."""
    return with_pressures(case, initial_pressures_bar(case, deadline, options))
