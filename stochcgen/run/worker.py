"""What each actor holds for a run. Each model is built once, when it is first needed."""

from functools import cached_property
from typing import Any

from stochcgen.arrays import Arrays
from stochcgen.case.case import Case
from stochcgen.coupling.costs import Accountant
from stochcgen.coupling.repair import dispatch_within_gas
from stochcgen.deadline import Deadline
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.solver import GasSolver
from stochcgen.gas.tangents import Tangents
from stochcgen.power.methods.subproblems import FixedDecisions, SubproblemSolver
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import Store

_IPOPT_STARTS = 4
_built: dict[float, GasSolver] = {}  # the last run's, by its time limit, which the next run on this actor may adopt


class Worker:
    def __init__(self, case: Case, mode: str, seed: int, joint: bool, timeout_s: float, store: Store) -> None:
        self._arguments = case, mode, seed, joint, timeout_s, store
        self.case, self.store, self.timeout_s = case, store, 0.8 * timeout_s
        self.held: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, (self.case.without_scenarios(), *self._arguments[1:])

    @cached_property
    def subproblems(self) -> SubproblemSolver:
        return SubproblemSolver(PowerSystem(*self._arguments[:4]))

    @cached_property
    def accountant(self) -> Accountant:
        return Accountant(self.subproblems.system)

    @cached_property
    def network(self) -> GasNetwork:
        return GasNetwork(self.case)

    @cached_property
    def tangents(self) -> Tangents:
        return Tangents(self.network)

    @cached_property
    def gas(self) -> GasSolver:
        seconds = self.timeout_s / _IPOPT_STARTS
        if seconds not in _built or not _built[seconds].adopt(self.network):
            _built.clear()
            _built[seconds] = GasSolver(self.network, timeout_s=seconds)
        return _built[seconds]

    def dispatch(self, instance: Instance, fixed: FixedDecisions, gap: float) -> list[Arrays]:
        if self.subproblems.system.joint and self.case.has_gas:
            return dispatch_within_gas(self, instance, fixed, gap)
        return self.subproblems.dispatch(instance, fixed, gap, Deadline(self.timeout_s))
