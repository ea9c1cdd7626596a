"""Put the outer loop together from its parts, as the options ask."""

from collections.abc import Callable

from stochcgen.arrays import Array
from stochcgen.coupling.bound import CostBound
from stochcgen.coupling.capping import Capping
from stochcgen.coupling.gas_prices import GasPrices
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.learning import Learning
from stochcgen.coupling.limits import CapLimits
from stochcgen.coupling.loop import Loop
from stochcgen.coupling.policy import UntilCostStopsFalling, UntilNothingIsShed
from stochcgen.coupling.repair import Repair
from stochcgen.coupling.rules.caps import CapRule
from stochcgen.coupling.rules.group_caps import GroupCaps
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.coupling.state import State
from stochcgen.deadline import Deadline
from stochcgen.parallel.ranks import run_ranks
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods import tuning
from stochcgen.power.methods.aggregate.method import Aggregate
from stochcgen.power.methods.blocks import partition
from stochcgen.power.methods.ef import ExtensiveForm, independent_parts
from stochcgen.power.methods.ph.job import Hedging
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Method
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options
from stochcgen.run.warm_start import WarmStart
from stochcgen.scenarios.paths import Scenarios

_RULES: dict[str, CapRule] = {"unit-caps": UnitCaps(), "group-caps": GroupCaps(), "joint": GroupCaps()}


def works_in_blocks(method: str, system: PowerSystem, base: Instance) -> bool:
    """Whether actors dispatch the scenarios. Extensive forms go to them where there are many, and all are small."""
    if method != "ef" or len(base) <= tuning.EF_SCENARIOS:
        return method == "aggregate"
    return max(map(len, independent_parts(system, base))) <= tuning.SUBTREE_SCENARIOS


def assemble(
    workers: Workers,
    scenarios: Scenarios,
    base: Instance,
    options: Options,
    method_name: str,
    fixed_on: Array | None,
    enough: float,
    start: WarmStart,
    state: State,
    save: Callable[[], None],
    deadline: Deadline,
) -> Loop:
    worker, store = workers.worker, workers.store
    system: PowerSystem = worker.subproblems.system
    recourse = Recourse(workers, partition(workers, base, deadline), scenarios.names, options.gap, fixed_on)
    in_blocks = works_in_blocks(method_name, system, base)
    method: Method
    if in_blocks:
        method = Aggregate(recourse, system.on_low.size) if system.first_stage.any() and fixed_on is None else recourse
    elif method_name == "ph" and fixed_on is None:
        method = Hedging(system, recourse, options.ranks, run_ranks)
    else:
        method = ExtensiveForm(worker.subproblems, store, options.gap, fixed_on, enough, start.on)
    loop = Loop(base, method, recourse, UntilNothingIsShed(), state, save)
    if not system.case.has_gas:
        return loop
    gas, limits = GasStage(worker.network, scenarios, workers), CapLimits(system, scenarios.names, fixed_on)
    rule = _RULES[options.coupling] if isinstance(options.coupling, str) else options.coupling
    assert rule is not None
    loop.capping = Capping(rule, limits, base, gas, store)
    # Unit caps are kept as they were published. In blocks, the joint problem is repaired where it is dispatched.
    if options.coupling != "unit-caps" and not (system.joint and in_blocks):
        loop.repair = Repair(system, method, workers, options.gap)
    if system.joint:
        dear = method_name == "ph" or len(base) > tuning.EF_SCENARIOS or start.gas_price is not None
        loop.policy = UntilCostStopsFalling(options.gap, dear)
        loop.prices = GasPrices(state, store, scenarios.shares - gas.tangents.forecast)
        loop.learning = Learning(
            system, base, method, gas, loop.prices, limits, store, state, options.gap * (1 + 2 * dear), start.gas_price
        )
        if options.cost_gap < 1:
            loop.bound = CostBound(system, base, gas.tangents.forecast, recourse, options.cost_gap, deadline)
    return loop
