"""Bounds that every real state of the gas network keeps, in every scenario. Narrower ones give tighter envelopes."""

from dataclasses import replace

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import GasWorker
from stochcgen.coupling.relaxed_gas import GasLp
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.model import GasModel
from stochcgen.gas.relaxation import relax
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.model.instance import Instance

_VARIABLES = 200  # of the laws, that are bounded. If there are more, one pair of steps stands for all
_A_TASK = 40  # variables, whose LPs start from one another


def scenario_limits(model: GasModel, instance: Instance) -> Array:
    """The widest of the scenarios' bounds, narrowed by interval arithmetic on the linear rows."""
    real = dict.fromkeys((*SLACKS, "unmet_mw"), (0, 0))
    sides = np.array([model.bounds(how(instance.profile_values, axis=0), more=real) for how in (np.min, np.max)])
    rows, origin = model.matrix.tocoo(), model.facts["origin"]
    lower, upper = sides[:, 0].min(axis=0) - origin, sides[:, 1].max(axis=0) - origin
    for sign in (1, -1) * 4:
        factor, side = sign * rows.data, sign * model.row_facts["upper" if sign > 0 else "lower"]
        least = factor * np.where(factor > 0, lower[rows.col], upper[rows.col])
        endless, least = np.isinf(least), np.nan_to_num(least, neginf=0)
        room = (side - np.bincount(rows.row, least, len(side)))[rows.row] + least
        reach = np.where(np.bincount(rows.row, endless)[rows.row] > endless, np.inf, room + 1e-6) / factor
        np.minimum.at(upper, rows.col[factor > 0], reach[factor > 0])
        np.maximum.at(lower, rows.col[factor < 0], reach[factor < 0])
    limits = np.array([lower, upper]) + origin
    return limits if _variables(model).size <= _VARIABLES else _same_in_every_step(model, limits)


def _variables(model: GasModel) -> Array:
    return np.unique(
        np.vstack([one.columns.transpose(0, 2, 1).reshape(-1, model.steps) for one in model.envelopes]), axis=0
    )


def _same_in_every_step(model: GasModel, limits: Array) -> Array:
    for columns in model.index.values():
        limits[0, columns], limits[1, columns] = (
            limits[0, columns].min(1, keepdims=True),
            limits[1, columns].max(1, keepdims=True),
        )
    return limits


def tightened_limits(workers: Workers, limits: Array, near: str, deadline: Deadline) -> Array:
    """Each variable's least and greatest value in the relaxation, found side by side, in passes while they narrow.

    Of many, only those are taken that are greatest in the state stored as `near`.
    """
    model = workers.worker.gas_model
    variables = _variables(model)
    if each_step := variables.size <= _VARIABLES or model.steps < 3:
        steps, targets = np.arange(model.steps), variables.reshape(-1, 1)
    else:  # what holds in a step, given only the step before, holds in all but the first
        steps, targets = np.array([1, 2]), variables[~np.isin(variables[:, 0], model.bar), 1:]
    sizes = np.abs(workers.store.get(near, "values")["values"][targets]).sum(axis=1) if near else 0 * targets[:, 0]
    targets = targets[np.sort(np.argsort(-sizes, kind="stable")[:_VARIABLES])]
    for _ in range(min(tuning.ROUNDS, 2 * _VARIABLES // len(targets))):
        parts = np.array_split(targets[:, 0 if each_step else 1], 1 + len(targets) // _A_TASK)
        tasks = [
            Task(
                "tightening the gas network's bounds",
                _extremes,
                (limits, steps, part),
                key_of("limits", limits, part),
                solves=0,
            )
            for part in parts
        ]
        low, high = np.hstack([one["found"] for one in workers.map(tasks, deadline, "bounds")])[:, :, None]
        before, limits = np.diff(limits[:, targets], axis=0), limits.copy()
        limits[:, targets] = np.maximum(limits[0, targets], low), np.minimum(limits[1, targets], high)
        spans = np.nan_to_num([np.diff(limits[:, targets], axis=0), before], posinf=1e12) + 1e-3
        if np.mean(spans[0] / spans[1]) > 1 - tuning.CLOSING:
            break
    return limits


def _extremes(worker: GasWorker, limits: Array, steps: Array, variables: Array) -> dict[str, Array]:
    """Under the balances and laws that hold only these steps, and with them all, under every row."""
    model = worker.gas_model
    gas, inside = relax(model, None, limits), np.zeros(limits.shape[1])
    inside[np.vstack(list(model.index.values()))[:, steps]] = 1
    outside, column = gas.pooling @ inside == 0, gas.pooling.tocsc()[:, variables]
    kept = abs(gas.rows) @ outside == 0
    kept[model.balance.size :] &= len(steps) == model.steps
    planes = [type(one)(*(part[~outside[one.columns[:, 0]]] for part in one)) for one in gas.planes]
    window = GasLp(
        replace(gas, rows=gas.rows[kept], row_lower=gas.row_lower[kept], row_upper=gas.row_upper[kept], planes=planes)
    )
    lp, origin, found = window.lp, model.facts["origin"], np.zeros((2, len(variables)))
    lp.lower[:], lp.upper[:] = np.where(outside, 0, gas.column_bounds(limits - origin))
    for side, sign in enumerate((1, -1)):
        for k, (at, weight) in enumerate(zip(column.indices, column.data, strict=True)):
            lp.cost[:], lp.cost[at] = 0, sign / weight
            for _ in range(tuning.ROUNDS):
                if (least := lp.solve(Deadline())) == np.inf or not window.add_planes(lp.values, 0.1):
                    break
            found[side, k] = sign * (least - 1e-4 - 1e-6 * abs(least) if least < np.inf else -np.inf)
    return {"found": found + origin[variables]}
