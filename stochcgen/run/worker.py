"""What each Ray actor holds: the gas NLP and the dispatch model, each built once, when first needed."""

from functools import cached_property
from typing import TYPE_CHECKING

from stochcgen.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.deadline import Deadline
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.solver import GasSolver

if TYPE_CHECKING:
    from stochcgen.power.methods.subproblems import FixedDecisions, SubproblemSolver
    from stochcgen.power.model.instance import Instance

_IPOPT_STARTS = 4


class Worker:
    def __init__(self, case: Case, mode: str, seed: int, timeout_s: float) -> None:
        self._case, self._mode, self._seed, self._timeout_s = case, mode, seed, timeout_s
        if case.has_gas:
            self._gas = GasSolver(GasNetwork(case), timeout_s=timeout_s / (_IPOPT_STARTS + 1))

    @cached_property
    def _subproblems(self) -> "SubproblemSolver":
        # Imported here, so that an actor that only solves gas does not pay for Pyomo.
        from stochcgen.power.methods.subproblems import SubproblemSolver
        from stochcgen.power.milp.highs import use_one_thread
        from stochcgen.power.model.system import PowerSystem

        use_one_thread()
        return SubproblemSolver(PowerSystem(self._case, self._mode, self._seed))

    def gas(self, request_mw: Array, sheddable_mw: Array | None = None) -> Arrays:
        return self._gas.solve(request_mw, sheddable_mw)

    def dispatch(self, instance: "Instance", settled: "FixedDecisions", gap: float) -> list[Arrays]:
        return self._subproblems.dispatch(instance, settled, gap, Deadline(0.8 * self._timeout_s))

    def cut(self, instance: "Instance", first_stage: Array) -> tuple[float, Array]:
        return self._subproblems.cut(instance, first_stage, Deadline())
