"""Operate one scenario in stages, on an actor: as if nothing more would fail, until something does.

Each stage solves the whole horizon again, with the decisions of the steps before it held, in the MILP and in the NLP.
So it needs no new model, and the last stage's solution is the scenario's. Steps count from 0.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.coupling.dispatcher import Dispatcher
from stochcgen.coupling.gas_stage import HeldGas
from stochcgen.coupling.gas_tasks import GasWorker
from stochcgen.gas.components.guard import FLOOR, STOCK
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.model import GasModel
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store
from stochcgen.power.methods.recourse_tasks import solve_subtree
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance


class StageWorker(GasWorker, Protocol):
    """What these tasks find on their actor."""

    def stage_dispatcher(self, gas_starts: Any) -> Dispatcher: ...

    @property
    def with_unlimited_gas(self) -> tuple[Subproblems, Dispatcher]: ...


class Operation(NamedTuple):
    """One scenario's dispatch, and the gas network's answer to it, which is empty without one."""

    dispatch: Arrays
    gas: Arrays

    @classmethod
    def read(cls, store: Store, key: str, gas_key: str) -> "Operation":
        return cls(store.get(key), store.get(gas_key) if gas_key else {})


class Stage(NamedTuple):
    """It begins at `step`, and takes `profile_values` for the truth."""

    step: int
    profile_values: Array
    shared_until: int = 0  # up to this step its power decisions are the plan's, as other scenarios share them


@dataclass
class StageDispatcher:
    """`instance` is the one scenario, with its cuts and caps. `commitment` has the variables that every stage holds."""

    milp: Milp
    dispatcher: Dispatcher
    instance: Instance
    commitment: Array
    timeout_s: float
    plan: Operation | None = None  # which a stage needs if it has shared decisions
    guard_mwh: Array | None = None  # floors under the gas stocks, as [stock, step]

    def operate(self, stages: list[Stage], past: Operation | None) -> Operation:
        """`past` has the steps before the first stage.

        A user's hard constraint may leave a surprise no way out. The stage before it then has to foresee that failure,
        and the dispatch says so under "foresees_a_failure".
        """
        stages = list(stages)
        operations = [past]
        foresees = False
        while len(operations) <= len(stages):
            number = len(operations) - 1
            try:
                operations.append(self._solve(stages[number], operations[-1]))
            except Infeasible:
                if stages[number].step == 0:
                    raise
                foresees = True
                earlier_step = stages[number - 1].step if number else 0
                stages[max(number - 1, 0) : number + 1] = [stages[number]._replace(step=earlier_step)]
                del operations[max(number, 1) :]
        last = operations[-1]
        assert last
        return last._replace(dispatch=last.dispatch | {"foresees_a_failure": np.array(foresees)})

    def _solve(self, stage: Stage, past: Operation | None) -> Operation:
        milp, gas = self.milp, self.dispatcher.gas
        deadline = Deadline(self.timeout_s)
        fixed = self._held_power(stage, past)
        if gas:
            held = self._held_gas(self.dispatcher.accountant.gas, stage, past)
            gas.held = HeldGas(held, firm_steps=max(stage.step, stage.shared_until))
            fixed = _with_gas_columns(milp, fixed, held)

        instance = self.instance.with_profile_values(stage.profile_values[None])
        try:
            solution = solve_subtree(milp, instance, fixed, None, self.dispatcher.gap, deadline)
        except Infeasible:
            # A local cut may rule out all that can follow this past, and the past may have refused a little gas.
            if gas:
                fixed = _with_gas_columns(milp, fixed, _with_open_slacks(self.dispatcher.accountant.gas, held))
            solution = solve_subtree(milp, replace(instance, gas_cuts=()), fixed, None, self.dispatcher.gap, deadline)
        [dispatch] = self.dispatcher.finish(milp, solution, fixed, deadline)
        gas_key = str(dispatch.pop("gas_key"))
        if gas and not gas_key:
            deadline.check()
        answer = gas.store.get(gas_key) if gas else {}
        if stage.step and answer and answer["slack_mw"].any():  # no real state of the network follows this past
            raise Infeasible

        # The LP gives no prices for the steps that it holds, so those come from the solve that decided them.
        if self.plan:
            of_power = {name: values for name, values in self.plan.dispatch.items() if name != "gas_nodes.price"}
            dispatch = _with_first_steps(dispatch, of_power, stage.shared_until)
        if past:
            dispatch = _with_first_steps(dispatch, past.dispatch, stage.step)
            answer = _with_first_steps(answer, past.gas, stage.step)
        return Operation(dispatch, answer)

    def _held_power(self, stage: Stage, past: Operation | None) -> Array:
        layout, fixed = self.milp.layout, self.commitment
        if self.plan:
            fixed = np.where(layout.at_step(stage.shared_until), _variables_of(self.milp, self.plan), fixed)
        if past:
            fixed = np.where(layout.at_step(stage.step), _variables_of(self.milp, past), fixed)
        return fixed

    def _held_gas(self, model: GasModel | None, stage: Stage, past: Operation | None) -> Array:
        assert model
        held = np.full(len(model.columns.cost), np.nan)
        if past:
            is_past = np.arange(len(held)) % model.steps < stage.step
            held[is_past] = past.gas["variables"][is_past]
        if self.guard_mwh is not None:
            held[model.index[FLOOR][:, stage.step :]] = self.guard_mwh[:, stage.step :]
        return held


def _variables_of(milp: Milp, operation: Operation) -> Array:
    """A unit on its tank alone may have drawn a little more along a tangent than its curve allows another LP."""
    variables = operation.dispatch["milp_variables"].copy()
    backup = milp.layout.index["backup"]
    variables[backup[backup >= 0]] = operation.dispatch["units.backup_fuel_mw"][backup >= 0]
    return variables


def planned_stocks_mwh(milp: Milp, model: GasModel, plan: Operation) -> Array:
    """The gas stocks in the MILP's solution, as [stock, step]. It is the MILP that weighs a guard against its cost."""
    assert milp.system.gas
    gas_columns = plan.dispatch["milp_variables"][milp.layout.index["gas"]]
    return milp.system.gas.unpooled(gas_columns)[model.index[STOCK]]


def _with_open_slacks(model: GasModel | None, held: Array) -> Array:
    assert model
    held = held.copy()
    for name in SLACKS:
        held[model.index[name]] = np.nan
    return held


def _with_gas_columns(milp: Milp, fixed: Array, held: Array) -> Array:
    """Also fix the MILP's gas columns that the NLP holds. The offtake follows from the units' outputs."""
    linear_gas = milp.system.gas
    if linear_gas is None:
        return fixed
    pooled = linear_gas.pooling @ held
    pooled[linear_gas.offtake] = np.nan
    fixed = fixed.copy()
    fixed[milp.layout.index["gas"]] = pooled
    return fixed


def _with_first_steps(arrays: Arrays, earlier: Arrays, steps: int) -> Arrays:
    """Take the first `steps` of every array that is [component, step] from an earlier solve."""
    joined = dict(arrays)
    for name, values in arrays.items():
        is_by_step = values.ndim == 2 and name in earlier and earlier[name].shape == values.shape
        if is_by_step and not name.startswith("cut."):
            joined[name] = np.hstack([earlier[name][:, :steps], values[:, steps:]])
    return joined
