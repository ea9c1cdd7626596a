"""What each actor holds for a run. Each model is built once, when it is first needed."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from stochcgen.case.case import Case
from stochcgen.coupling.costs import Accountant
from stochcgen.coupling.dispatch import Dispatcher
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.relaxed_gas import GasLp
from stochcgen.deadline import Deadline
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.relaxation import GasRelaxation
from stochcgen.gas.solver import GasSolver
from stochcgen.gas.zones import zones_of
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.schedule import Finish
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options
from stochcgen.store import Store

_IPOPT_STARTS = 4
_built: dict[str, GasSolver] = {}  # the last run's, by its settings, which the next run on this actor may adapt


class Worker:
    """`options` has the name of its coupling, and not a rule."""

    def __init__(self, case: Case, options: Options, store: Store) -> None:
        self.case, self.options, self.store, self.timeout_s = case, options, store, 0.8 * options.task_timeout
        self.cache: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, (self.case.without_scenarios(), self.options, self.store)

    @cached_property
    def subproblems(self) -> Subproblems:
        options, gas = self.options, None
        if (joint := options.coupling == "joint") and self.case.has_gas:
            others_cost = GasLp(self.zones.model).solve(0.0, 0 * self.network.forecast, Deadline())
            gas = replace(self.zones.model, others_cost=others_cost)
        return Subproblems(PowerSystem(self.case, options.mode, options.seed, joint, gas, options.solver))

    @cached_property
    def accountant(self) -> Accountant:
        return Accountant(self.subproblems.system)

    @cached_property
    def network(self) -> GasNetwork:
        return GasNetwork(self.case)

    @cached_property
    def zones(self) -> GasRelaxation:
        return GasRelaxation(self.network, zones_of(self.network))

    @cached_property
    def gas(self) -> GasSolver:
        seconds, options = self.timeout_s / _IPOPT_STARTS, dict(self.options.ipopt_options)
        name = repr((seconds, options))
        solver = _built[name].adapted(self.network) if name in _built else None
        _built.clear()
        return _built.setdefault(name, solver or GasSolver(self.network, False, seconds, options))

    def dispatcher(self, gas: GasStage | None, names: list[str]) -> Dispatcher:
        # Unit caps are kept as they were published.
        return Dispatcher(self.accountant, gas, self.options.gap, self.options.coupling != "unit-caps", names)

    def finisher(self, gas_starts: Any) -> Finish:
        return self.dispatcher(GasStage(Workers(self), gas_starts, True) if self.case.has_gas else None, []).finish
