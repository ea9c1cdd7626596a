"""Put the outer loop together from its parts, as the options and the kind of run ask."""

from collections.abc import Callable
from typing import Any

from stochcgen.coupling.dispatcher import Dispatcher
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.joint import JointEvaluation, JointLoop
from stochcgen.coupling.outer_loop import OuterLoop
from stochcgen.coupling.rules.caps import CapRule
from stochcgen.coupling.rules.group_caps import GroupCaps
from stochcgen.coupling.rules.loop import CapEvaluation, CapLoop
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.coupling.state import State
from stochcgen.coupling.stopping import Stopping
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.ranks import run_ranks
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.aggregate.method import Aggregate
from stochcgen.power.methods.blocks import partition
from stochcgen.power.methods.ef import ExtensiveForm
from stochcgen.power.methods.ph.job import ProgressiveHedging, Settings
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Method
from stochcgen.power.methods.shared_nodes import subtree_scenarios
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.kinds import Evaluation
from stochcgen.run.problem import RunProblem
from stochcgen.run.warm_start import WarmStart

_WRITING = 0.05  # of the time that a dispatch takes: what a time limit keeps back for writing the result
_RULES: dict[str, CapRule] = {"unit-caps": UnitCaps(), "group-caps": GroupCaps()}


def assemble(
    problem: RunProblem, workers: Workers, start: WarmStart, state: State, save: Callable[[], None], deadline: Deadline
) -> OuterLoop:
    options, choice, names = problem.options, problem.choice, problem.scenarios.names
    is_evaluation = isinstance(problem.kind, Evaluation)
    system: PowerSystem = workers.worker.subproblems.system
    gas = GasStage(workers) if system.case.has_gas else None
    dispatcher: Dispatcher = workers.worker.dispatcher(gas, names)
    # An extensive form takes all the shared decisions, so its scenarios can be dispatched one by one.
    blocks = partition(system, problem.base, subtree_scenarios(system) if choice.is_decomposed else 1)
    recourse = Recourse(workers, dispatcher, blocks, names, options.gap, problem.kind.commitment, not is_evaluation)

    loop_deadline = deadline.keeping(lambda: _WRITING * recourse.dispatch_s)
    parts: dict[str, Any] = {
        "system": system,
        "base": problem.base,
        "method": _method(problem, system, recourse, dispatcher, start),
        "recourse": recourse,
        "gas": gas,
        "state": state,
        "stopping": Stopping(state, system, problem.cost_gap, options.max_iterations, loop_deadline),
        "save": save,
    }
    if is_evaluation:
        return (
            JointEvaluation(**parts)
            if options.is_joint
            else CapEvaluation(**parts, rule=UnitCaps(), is_decomposed=True)
        )
    if not options.is_joint:
        rule = _RULES[options.coupling] if isinstance(options.coupling, str) else options.coupling
        assert rule is not None
        return CapLoop(**parts, rule=rule, is_decomposed=choice.is_decomposed)
    if choice.takeover_gap is None:
        return JointLoop(**parts)
    seeks_bound = problem.cost_gap is not None
    return JointLoop(**parts, fallback=ExtensiveForm(recourse, dispatcher.finish, seeks_bound, choice.takeover_gap))


def _method(
    problem: RunProblem, system: PowerSystem, recourse: Recourse, dispatcher: Dispatcher, start: WarmStart
) -> Method:
    """Where the scenarios have nothing to agree on, there is no master, and `recourse` is the whole method."""
    options, choice = problem.options, problem.choice
    seeks_bound = problem.cost_gap is not None
    if not choice.is_decomposed:
        return ExtensiveForm(recourse, dispatcher.finish, seeks_bound, choice.acceptable_gap, start.on)

    chooses_states = problem.kind.commitment is None
    has_open_states = (system.on_low < system.on_high).any()
    if choice.method == "ph" and chooses_states and has_open_states:
        settings = Settings(options.ph_options, options.rho_setter, options.extensions)
        return ProgressiveHedging(system, recourse, options.ranks, settings, run_ranks)

    chooses_amounts = system.has_first_amounts and not isinstance(problem.kind, Evaluation)
    if system.has_first_stage and (chooses_states or chooses_amounts):
        return Aggregate(system, recourse, seeks_bound)
    return recourse
