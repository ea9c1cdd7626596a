"""What each actor holds for a run. Each model is built once, when it is first needed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.work import tallied
from stochcgen.case.case import Case
from stochcgen.case.fuel import FuelCurves
from stochcgen.coupling import tuning
from stochcgen.coupling.accounts import Accountant
from stochcgen.coupling.dispatcher import Dispatcher
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.joint_dispatch import JointDispatcher
from stochcgen.coupling.margins import SafeSolver
from stochcgen.coupling.relaxed_gas import GasLp
from stochcgen.coupling.rules.dispatch import CappedDispatcher
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.model import Component as GasComponent
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.relaxation import relax
from stochcgen.gas.solver import GasSolver
from stochcgen.gas.zones import zones_of
from stochcgen.linking.linear_gas import LinearGas
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.schedule import Finish
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.model.component import Component
from stochcgen.power.model.prices import FuelPrices
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options
from stochcgen.verify.simulation import CHECK, NetworkState, Simulation

_BEFORE_THE_WATCHDOG = 0.8  # of a task's time limit: a solver gives up before its actor is killed
_IPOPT_STARTS = 5  # that share that time: loose, warm and cold, and then cold and careful with the slacks open


class Extras(NamedTuple):
    """Components beside the model's own. They travel to the actors and the ranks.

    A run that goes on from an earlier one has the `network_state` in which that one's simulation ended.
    """

    power: Sequence[Component] = ()
    gas: Sequence[GasComponent] = ()
    network_state: NetworkState | None = None


@dataclass(eq=False)
class Worker:
    case: Case
    options: Options  # with the name of its coupling, and none of a user's own objects
    store: Store
    extras: Extras
    commitment_given: bool = False  # then output that cannot be fuelled is lost load
    cost_gap: float | None = None  # that is sought on the expected cost
    cache: dict[str, Any] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """An actor gets neither the models nor the scenarios. Each task brings those that it solves."""
        case = self.case.without_scenarios()
        return Worker, (case, self.options, self.store, self.extras, self.commitment_given, self.cost_gap)

    @property
    def timeout_s(self) -> float:
        return _BEFORE_THE_WATCHDOG * self.options.task_timeout

    @cached_property
    def subproblems(self) -> Subproblems:
        options = self.options
        system = PowerSystem(
            self.case,
            options.mode,
            options.seed,
            prices=self._fuel_prices() if options.is_joint else None,
            gas=self._linear_gas() if options.is_joint and self.case.has_gas else None,
            solver=options.solver,
            extra=self.extras.power,
        )
        return Subproblems(system)

    def _fuel_prices(self) -> FuelPrices:
        prices = FuelPrices.exact(self.case)
        if not (self.commitment_given and self.case.has_gas):
            return prices
        curves = FuelCurves(self.case)
        gas_fired = self.gas_model.network.unit_node >= 0
        heat_rates = curves.marginal(np.hstack([curves.p_min_mw, curves.p_max_mw]))[gas_fired]
        return prices.with_forced_output(self.case, 1 / np.maximum(heat_rates, 1.0))

    def _linear_gas(self) -> LinearGas:
        """The master's gas system. What gas would cost without any for power is left out of the master's objective."""
        network = self.gas_model.network
        linear_gas = relax(self.gas_model, zones_of(network))
        with tallied(Counter()):  # apart, as every actor repeats it
            other_gas_cost = GasLp(linear_gas).solve(network.forecast, None, Deadline())
        return replace(linear_gas, other_gas_cost=other_gas_cost)

    @cached_property
    def accountant(self) -> Accountant:
        return Accountant(self.subproblems.system, self.gas_model if self.case.has_gas else None)

    @cached_property
    def gas_model(self) -> GasModel:
        network = GasNetwork(self.case, wind_reserve=self.options.mode == "deterministic")
        return GasModel(network, (*COMPONENTS, *self.extras.gas))

    @cached_property
    def gas(self) -> GasSolver:
        may_be_loose = self.options.gap >= tuning.TIGHT_GAP
        return GasSolver(self.gas_model, self.timeout_s / _IPOPT_STARTS, dict(self.options.ipopt_options), may_be_loose)

    @cached_property
    def safe_gas(self) -> SafeSolver | None:
        if not self.case.is_simulated:
            return None
        precision = max(tuning.DISPATCH_PRECISION * self.options.gap, tuning.NOISE)
        return SafeSolver(self.gas, Simulation(self.case, CHECK), self.extras.network_state, precision)

    def dispatcher(self, gas: GasStage | None, names: Sequence[str] = ()) -> Dispatcher:
        if self.options.is_joint:
            return JointDispatcher(self.accountant, gas, self.options.gap, names, self.cost_gap)
        return CappedDispatcher(self.accountant, gas, self.options.gap, names)

    def stage_dispatcher(self, gas_starts: Any) -> Dispatcher:
        """For one task that operates scenarios in stages. It mends all the shedding that it can, and proves nothing."""
        gas = self._own_gas_stage(gas_starts)
        if self.options.is_joint:
            return JointDispatcher(self.accountant, gas, self.options.gap, ())
        return CappedDispatcher(self.accountant, gas, self.options.gap, (), has_no_rule=True)

    @cached_property
    def with_unlimited_gas(self) -> tuple[Subproblems, Dispatcher]:
        """The power system alone, which buys any amount of gas at one price."""
        options = self.options
        system = PowerSystem(self.case, options.mode, options.seed, solver=options.solver, extra=self.extras.power)
        return Subproblems(system), CappedDispatcher(Accountant(system, None), None, options.gap, ())

    def finisher(self, gas_starts: Any) -> Finish:
        """For one task, whose gas solves run here and begin from the driver's `gas_starts`."""
        return self.dispatcher(self._own_gas_stage(gas_starts)).finish

    def _own_gas_stage(self, gas_starts: Any) -> GasStage | None:
        return GasStage(Workers(self), gas_starts, in_memory=True) if self.case.has_gas else None
