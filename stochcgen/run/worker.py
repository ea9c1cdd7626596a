"""What each actor holds for a run. Each model is built once, when it is first needed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stochcgen.case.case import Case
from stochcgen.case.fuel import FuelCurves
from stochcgen.coupling.accounts import Accountant
from stochcgen.coupling.dispatch import Dispatcher
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.margins import SafeSolver
from stochcgen.coupling.relaxed_gas import GasLp
from stochcgen.coupling.rules.dispatch import CappedDispatcher
from stochcgen.coupling.tuning import DISPATCH_PRECISION, WORTHWHILE
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.model import Component as GasComponent
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.relaxation import relax
from stochcgen.gas.solver import GasSolver
from stochcgen.gas.zones import zones_of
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

_IPOPT_STARTS = 4


class Extras(NamedTuple):
    """Components beside the model's own. They travel to the actors and the ranks.

    A run that goes on from an earlier one has the `network_state` in which that one's simulation ended.
    """

    power: Sequence[Component] = ()
    gas: Sequence[GasComponent] = ()
    network_state: NetworkState | None = None


class Worker:
    """`options` has the name of its coupling, and not a rule. In a `committed` run the slow units' states are given."""

    def __init__(self, case: Case, options: Options, store: Store, extras: Extras, committed: bool) -> None:
        self.case, self.options, self.store, self.timeout_s = case, options, store, 0.8 * options.task_timeout
        self.extras, self.committed, self.cache = extras, committed, dict[str, Any]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, (self.case.without_scenarios(), self.options, self.store, self.extras, self.committed)

    @cached_property
    def subproblems(self) -> Subproblems:
        case, options, prices, gas = self.case, self.options, None, None
        if options.is_joint:
            prices = FuelPrices.exact(case)
        if prices and case.has_gas:
            gas = relax(self.gas_model, zones_of(network := self.gas_model.network))
            gas = replace(gas, other_gas_cost=GasLp(gas).solve(network.forecast, None, Deadline()))
            if self.committed:
                curves = FuelCurves(case)
                slopes = curves.marginal(np.hstack([curves.p_min_mw, curves.p_max_mw]))[network.unit_node >= 0]
                prices = prices.with_forced_output(case, 1 / np.maximum(slopes, 1.0))
        return Subproblems(
            PowerSystem(
                case, options.mode, options.seed, prices, gas, options.solver, self.extras.power, self.committed
            )
        )

    @cached_property
    def accountant(self) -> Accountant:
        return Accountant(self.subproblems.system, self.gas_model if self.case.has_gas else None)

    @cached_property
    def gas_model(self) -> GasModel:
        network = GasNetwork(self.case, wind_reserve=self.options.mode == "deterministic")
        return GasModel(network, (*COMPONENTS, *self.extras.gas))

    @cached_property
    def gas(self) -> GasSolver:
        return GasSolver(
            self.gas_model, self.timeout_s / _IPOPT_STARTS, dict(self.options.ipopt_options), self.options.gap >= 1e-3
        )

    @cached_property
    def safe_gas(self) -> SafeSolver | None:
        if not self.case.is_simulated:
            return None
        precision = max(DISPATCH_PRECISION * self.options.gap, WORTHWHILE)
        return SafeSolver(self.gas, Simulation(self.case, CHECK), self.extras.network_state, precision)

    def dispatcher(self, gas: GasStage | None, names: list[str]) -> Dispatcher:
        kind = Dispatcher if self.options.is_joint else CappedDispatcher
        return kind(self.accountant, gas, self.options.gap, names, self.options.sought_cost_gap)

    def finisher(self, gas_starts: Any) -> Finish:
        return self.dispatcher(GasStage(Workers(self), gas_starts, True) if self.case.has_gas else None, []).finish
