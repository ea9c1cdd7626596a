"""A study's two kinds of task: solve the reference, and then each failure, starting from what the reference found.

Both give arrays, which the checkpoint keeps. The result columns stay in the store.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.case.case import Case
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_stage import EarlierSolve, GasStage
from stochcgen.coupling.gas_tasks import start_key
from stochcgen.linking.linear_gas import LocalCut
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.workers import Workers
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.model.instance import Instance
from stochcgen.results.contingencies import FAILED, REFERENCE
from stochcgen.run.summary import verdict_on
from stochcgen.run.worker import Worker
from stochcgen.scenarios.paths import FORECAST
from stochcgen.study.contingency.operation import Operation, Operator
from stochcgen.study.contingency.survival import SurvivalSearch, Unserved

_REFERENCE_GAP = 0.2  # of the gap: every failure is measured from the reference, so it gets more care


class Reference(NamedTuple):
    """What the reference hands on to each failure."""

    on: Array
    gap: Array  # between its commitment and the MILP's bound
    cut_keys: Array  # in the store
    gas_key: Array  # of its last gas solve, from which a failure's first one starts. The next two describe that
    request_key: Array
    request_point: Array
    unserved_power_mwh: Array
    unserved_gas_mwh: Array

    @classmethod
    def among(cls, arrays: Arrays) -> "Reference":
        return cls(*(arrays[f"reference.{name}"] for name in cls._fields))

    @property
    def earlier(self) -> list[EarlierSolve]:
        gas_key = str(self.gas_key)
        return [EarlierSolve(str(self.request_key), gas_key, self.request_point)] if gas_key else []

    @property
    def files(self) -> list[str]:
        """What a failure's task reads from the store."""
        keys = [key for solve in self.earlier for key in (solve.answer_key, start_key(solve.answer_key))]
        return [*self.cut_keys.tolist(), *keys]


def solve_reference(worker: Worker, instance: Instance, planned_on: Array, deadline: Deadline) -> Arrays:
    """Gives its figures, and the fields of a `Reference`. If it cannot be solved, its status and message say so."""
    began = time.process_time()
    gas = GasStage(Workers(worker)) if worker.case.has_gas else None
    operator = Operator(worker, REFERENCE, instance, gas)
    limited = deadline.within(worker.timeout_s)
    try:
        operator.find_initial_cuts(limited)
        operation = operator.cheapest(planned_on, _REFERENCE_GAP * worker.options.gap, limited)
    except Exception as error:
        return _as_arrays(_failed(worker, error, deadline))

    solves = [solve for solve in gas.earlier if solve.answer_key == operation.gas_key] if gas else []
    last = solves[0] if solves else EarlierSolve("", "", np.zeros(0))
    unserved = Unserved.of(worker.case, operation)
    reference = Reference(
        on=operation.on,
        gap=np.array(relative_gap(operation.commitment.objective, operation.commitment.bound)),
        cut_keys=np.array([cut.key for cut in operator.instance.gas_cuts], dtype=str),
        gas_key=np.array(last.answer_key),
        request_key=np.array(last.request_key),
        request_point=last.point,
        unserved_power_mwh=unserved.power_mwh,
        unserved_gas_mwh=unserved.gas_mwh,
    )
    handed_on = {f"reference.{name}": values for name, values in reference._asdict().items()}
    cost_precision = tuning.DISPATCH_PRECISION * worker.options.gap * abs(operation.commitment.objective)
    figures = _figures(operation) | {"cost_precision": cost_precision, "seconds": time.process_time() - began}
    return _as_arrays(figures) | handed_on


def solve_failure(
    worker: Worker, name: str, instance: Instance, outages: pd.DataFrame, reference: Reference, deadline: Deadline
) -> Arrays:
    """Gives its figures. `outages` has the scenario's rows. If it cannot be solved, its status and message say so."""
    began = time.process_time()
    figures: dict[str, object] = {}
    limited = deadline.within(worker.timeout_s)
    try:
        operation = _cheapest(worker, name, instance, reference, limited)
        figures = _figures(operation) | {"recommitted": not np.array_equal(operation.on, reference.on)}
        unserved = Unserved(reference.unserved_power_mwh, reference.unserved_gas_mwh)
        survival = SurvivalSearch(worker, _with_outages(worker.case, outages), operation, unserved).run(limited)
        figures |= {"survival_steps": survival.steps, "trials": survival.trials}
        if survival.is_unsafe:
            figures |= {"status": "unsafe", "message": "the longest survival breaks a pressure limit in its simulation"}
    except Exception as error:
        figures |= _failed(worker, error, deadline)
    return _as_arrays(figures | {"seconds": time.process_time() - began})


def _cheapest(worker: Worker, name: str, instance: Instance, reference: Reference, deadline: Deadline) -> Operation:
    """The reference's commitment stands unless the failure takes it further from the bound than it was before."""
    cuts = [LocalCut.from_arrays(key, worker.store.get(key)) for key in reference.cut_keys.tolist()]
    gas = GasStage(Workers(worker), reference.earlier, in_memory=True) if worker.case.has_gas else None
    gap = float(reference.gap) + tuning.FAIR_PART * worker.options.gap
    operator = Operator(worker, name, instance.with_gas_cuts(cuts), gas)
    operator.find_initial_cuts(deadline)
    return operator.cheapest(reference.on, gap, deadline, acceptable_gap=worker.options.gap)


def _failed(worker: Worker, error: Exception, deadline: Deadline) -> dict[str, object]:
    """The study's own `deadline` and a full disk say nothing of this task, so those are raised."""
    deadline.check()
    if isinstance(error, OSError):
        raise error
    if isinstance(error, Interrupted):
        return {"status": FAILED, "message": f"it took more than {worker.timeout_s:g} s"}
    return {"status": FAILED, "message": str(error) if isinstance(error, SolveError) else repr(error)}


def _with_outages(case: Case, outages: pd.DataFrame) -> Case:
    return replace(case, scenarios=case.scenarios.iloc[:0], outages=outages.assign(scenario=FORECAST))


def _figures(operation: Operation) -> dict[str, object]:
    totals = operation.totals
    status, message = verdict_on(pd.DataFrame([totals.row()]))
    if totals.sheds and status != "unsafe":
        status, message = "gas_shortfall", "some output cannot be fuelled, and counts as lost load"
    return totals.row() | {
        "status": status,
        "message": message,
        "sheds": totals.sheds,
        "dispatch_key": operation.dispatch_key,
        "gas_key": operation.gas_key,
        "objective": operation.commitment.objective,
        "bound": operation.commitment.bound,
    }


def _as_arrays(figures: dict[str, object]) -> Arrays:
    return {name: np.array(value) for name, value in figures.items()}
