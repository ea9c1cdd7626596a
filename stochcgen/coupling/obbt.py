"""Bounds that every real state of the gas network keeps, in every scenario. Narrower ones give tighter convex hulls.

The first come from bound propagation on the linear rows. Optimisation-based bound tightening (OBBT) then minimises and
maximises variables over the relaxation itself. Bounds are [side, variable of the gas model], the lower side first.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import GasWorker
from stochcgen.coupling.relaxed_gas import GasLp
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.components.pipe_ratings import BEYOND_RATING
from stochcgen.gas.model import GasModel
from stochcgen.gas.relaxation import relax
from stochcgen.linking.linear_gas import LinearGas, Planes
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.model.instance import Instance

_PROPAGATION_SWEEPS = 4  # each carries a bound one row further
_MOST_TARGETS = 200  # variables that are tightened, at two LPs each. If there are more, one step stands for all
_LP_BUDGET = 2 * _MOST_TARGETS  # targets, over all the passes
_TARGETS_A_TASK = 40  # whose LPs start from one another
_BROKEN_BAR = 0.1  # a plane that is broken by less hardly moves a bound
_SAFETY_ABSOLUTE, _SAFETY_RELATIVE = 1e-4, 1e-6  # by which each bound is eased, for the LP's own tolerance


class _Targets(NamedTuple):
    """Each row of `columns` gets one pair of bounds: those of its column `solved`, in the LP of these `steps`."""

    columns: Array
    solved: int
    steps: Array


def propagated_bounds(model: GasModel, instance: Instance) -> Array:
    """The widest of the scenarios' bounds, narrowed by interval arithmetic on the linear rows."""
    no_slack = dict.fromkeys((*SLACKS, "unmet_mw", BEYOND_RATING), (0, 0))
    least_values, greatest_values = instance.packed_values.extremes()
    spread = greatest_values - least_values  # for the bounds that do not rise or fall with the profiles
    at_least_profiles = model.bounds(least_values, more=no_slack)
    at_most_profiles = model.bounds(greatest_values, spread, more=no_slack)
    origin = model.columns.origin
    lower = np.minimum(at_least_profiles[0], at_most_profiles[0]) - origin
    upper = np.maximum(at_least_profiles[1], at_most_profiles[1]) - origin
    entries = model.matrix.tocoo()
    for _ in range(_PROPAGATION_SWEEPS):
        _propagate(entries.row, entries.col, entries.data, model.linear_rows.upper, lower, upper)
        _propagate(entries.row, entries.col, -entries.data, -model.linear_rows.lower, lower, upper)
    bounds = np.array([lower, upper]) + origin
    return bounds if _nonlinear_variables(model).size <= _MOST_TARGETS else _same_in_every_step(model, bounds)


def _propagate(row: Array, column: Array, factor: Array, limit: Array, lower: Array, upper: Array) -> None:
    """Narrow the bounds, in place, by the rows Σ factor · x ≤ limit: no term can pass what the others leave it."""
    least_term = factor * np.where(factor > 0, lower[column], upper[column])
    is_unbounded = np.isinf(least_term)
    least_term = np.nan_to_num(least_term, neginf=0)
    room = (limit - np.bincount(row, least_term, len(limit)))[row] + least_term
    others_unbounded = np.bincount(row, is_unbounded)[row] > is_unbounded
    bound = np.where(others_unbounded, np.inf, room + _SAFETY_RELATIVE) / factor
    np.minimum.at(upper, column[factor > 0], bound[factor > 0])
    np.maximum.at(lower, column[factor < 0], bound[factor < 0])


def _nonlinear_variables(model: GasModel) -> Array:
    """The columns that appear in some convex hull, as [variable, step]."""
    by_envelope = [envelope.columns.transpose(0, 2, 1).reshape(-1, model.steps) for envelope in model.envelopes]
    return np.unique(np.vstack(by_envelope), axis=0)


def _same_in_every_step(model: GasModel, bounds: Array) -> Array:
    """So that each link needs one hull, and not one for each step."""
    for columns in model.index.values():
        bounds[0, columns] = bounds[0, columns].min(axis=1, keepdims=True)
        bounds[1, columns] = bounds[1, columns].max(axis=1, keepdims=True)
    return bounds


def tightened_bounds(workers: Workers, bounds: Array, near: str, deadline: Deadline) -> Array:
    """OBBT, side by side, in passes for as long as the bounds narrow. `near` is the key of a state of the network."""
    targets = _choose_targets(workers, near)
    columns = targets.columns
    for _ in range(min(tuning.BOUND_ROUNDS, _LP_BUDGET // len(columns))):
        tasks = []
        for part in np.array_split(columns[:, targets.solved], 1 + len(columns) // _TARGETS_A_TASK):
            arguments, memo = (bounds, targets.steps, part), key_of("limits", bounds, part)
            tasks.append(Task("tightening the gas network's bounds", minimise_and_maximise, arguments, memo, solves=0))
        least, greatest = np.hstack([answer["found"] for answer in workers.map(tasks, deadline, "bounds")])

        widths_before = _widths(bounds[:, columns])
        bounds = bounds.copy()
        bounds[0, columns] = np.maximum(bounds[0, columns], least[:, None])
        bounds[1, columns] = np.minimum(bounds[1, columns], greatest[:, None])
        if np.mean(_widths(bounds[:, columns]) / widths_before) > 1 - tuning.FAIR_PART:
            break
    return bounds


def _widths(bounds: Array) -> Array:
    """Finite and above 0, so that their ratios mean something."""
    return np.nan_to_num(bounds[1] - bounds[0], posinf=1e12) + 1e-3


def _choose_targets(workers: Workers, near: str) -> _Targets:
    """In a small network, every variable in every step.

    In a large one, only the flows and powers that are greatest in the state `near`, and only in the third step. That LP
    knows just the step before, so what it proves holds in every step but the first.
    """
    model = workers.worker.gas_model
    variables = _nonlinear_variables(model)
    if variables.size <= _MOST_TARGETS or model.steps < 3:
        targets = _Targets(variables.reshape(-1, 1), solved=0, steps=np.arange(model.steps))
    else:
        is_pressure = np.isin(variables[:, 0], model.bar)
        targets = _Targets(variables[~is_pressure, 1:], solved=1, steps=np.array([1, 2]))
    sizes = np.zeros(len(targets.columns))
    if near:
        sizes = np.abs(workers.store.get(near, "values")["values"][targets.columns]).sum(axis=1)
    greatest = np.argsort(-sizes, kind="stable")[:_MOST_TARGETS]
    return targets._replace(columns=targets.columns[np.sort(greatest)])


def minimise_and_maximise(worker: GasWorker, bounds: Array, steps: Array, variables: Array) -> Arrays:
    """Each variable's least and greatest value in the relaxation of these steps."""
    model, origin = worker.gas_model, worker.gas_model.columns.origin
    whole = relax(model, None, bounds)
    in_steps = np.zeros(bounds.shape[1])
    in_steps[np.vstack(list(model.index.values()))[:, steps]] = 1
    is_outside = whole.pooling @ in_steps == 0
    relaxation = GasLp(_without_columns(model, whole, is_outside, all_rows=len(steps) == model.steps))
    lp = relaxation.lp
    lp.lower[:], lp.upper[:] = np.where(is_outside, 0, whole.column_bounds(bounds - origin))

    pooled = whole.pooling.tocsc()[:, variables]
    found = np.zeros((2, len(variables)))
    for side, sign in enumerate((1, -1)):
        for k, (column, weight) in enumerate(zip(pooled.indices, pooled.data, strict=True)):
            lp.cost[:] = 0
            lp.cost[column] = sign / weight
            found[side, k] = sign * _safe_minimum(relaxation)
    return {"found": found + origin[variables]}


def _without_columns(model: GasModel, gas: LinearGas, is_outside: Array, all_rows: bool) -> LinearGas:
    """With the balances and the planes that hold none of these columns. The other rows stay only with `all_rows`."""
    kept = abs(gas.rows) @ is_outside == 0
    kept[model.balance.size :] &= all_rows
    planes = []
    for columns, factors, limits in gas.planes:
        inside = ~is_outside[columns[:, 0]]
        planes.append(Planes(columns[inside], factors[inside], limits[inside]))
    return replace(
        gas, rows=gas.rows[kept], row_lower=gas.row_lower[kept], row_upper=gas.row_upper[kept], planes=planes
    )


def _safe_minimum(relaxation: GasLp) -> float:
    """A value that the LP's objective cannot go below. If the LP is infeasible, that proves nothing here."""
    for _ in range(tuning.BOUND_ROUNDS):
        least = relaxation.lp.solve(Deadline())
        if least == np.inf:
            return -np.inf
        if not relaxation.add_planes(relaxation.lp.values, _BROKEN_BAR):
            break
    return least - _SAFETY_ABSOLUTE - _SAFETY_RELATIVE * abs(least)
