"""Put the outer loop together from its parts, as the options ask."""

from collections.abc import Callable

from stochcgen.base.arrays import Array
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.iteration import OuterLoop
from stochcgen.coupling.joint import JointLoop
from stochcgen.coupling.rules.caps import CapRule
from stochcgen.coupling.rules.group_caps import GroupCaps
from stochcgen.coupling.rules.loop import CapLoop
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.coupling.state import State
from stochcgen.coupling.stopping import Stopping
from stochcgen.coupling.tuning import TIGHT_GAP
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.ranks import run_ranks
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.aggregate.method import Aggregate
from stochcgen.power.methods.blocks import partition
from stochcgen.power.methods.ef import ExtensiveForm
from stochcgen.power.methods.ph.job import Hedging, Settings
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Method
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options
from stochcgen.run.setup import Choice
from stochcgen.run.warm_start import WarmStart

_WRITING = 0.05  # of the time that a dispatch takes
_RULES: dict[str, CapRule] = {"unit-caps": UnitCaps(), "group-caps": GroupCaps()}


def assemble(
    workers: Workers,
    names: list[str],
    base: Instance,
    options: Options,
    choice: Choice,
    fixed_on: Array | None,
    start: WarmStart,
    state: State,
    save: Callable[[], None],
    deadline: Deadline,
    judging: bool,
) -> OuterLoop:
    worker = workers.worker
    system: PowerSystem = worker.subproblems.system
    gas = GasStage(workers) if system.case.has_gas else None
    dispatcher = worker.dispatcher(gas, names)
    recourse = Recourse(
        workers, dispatcher, partition(workers, base, deadline), names, options.gap, fixed_on, not judging
    )
    joint = options.is_joint
    if options.coupling == "none" and system.case.has_gas:  # a bound under its commitment is none on the optimum
        options = options.changed(cost_gap=1.0)
    bounded = joint and options.cost_gap < 1 and not judging
    method: Method
    if not choice.in_blocks:
        method = ExtensiveForm(recourse, dispatcher.finish, bounded, choice.acceptable_gap, start.on)
    elif choice.method == "ph" and fixed_on is None and (system.on_low < system.on_high).any():
        method = Hedging(
            system,
            recourse,
            options.ranks,
            Settings(options.ph_options, options.rho_setter, options.extensions),
            run_ranks,
        )
    elif system.has_first_stage and (fixed_on is None or (system.has_first_amounts and not judging)):
        method = Aggregate(system, recourse, options.cost_gap < 1 and joint)
    else:
        method = recourse
    # A tight --gap asks for as much of the whole cost. The default leaves it to --cost-gap.
    cost_gap = (
        min(options.cost_gap, options.gap) if options.gap < TIGHT_GAP and options.cost_gap < 1 else options.cost_gap
    )
    deadline = deadline.keeping(lambda: _WRITING * recourse.dispatch_s)
    limits = options.max_iterations, deadline, system.other_gas_cost, system.settings.unserved_cost
    stopping = Stopping(state, cost_gap if joint and not judging else None, *limits)
    parts = system, base, method, recourse, gas, choice.in_blocks, state, stopping, save, judging
    if joint:
        small = ExtensiveForm(recourse, dispatcher.finish, bounded, choice.fallback_gap)
        return JointLoop(*parts, small if choice.fallback_gap else None)
    rule = _RULES[options.coupling] if isinstance(options.coupling, str) else options.coupling
    assert rule is not None
    return CapLoop(*parts, UnitCaps() if judging else rule)  # which binds only the scenario that shed
