"""One scenario's model as a matrix. Pyomo builds it once, and every extensive form is tiled from it."""

import threading
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.linking.linear_gas import LinearGas
from stochcgen.power.model.builder import VariableLayout
from stochcgen.power.model.scenario import build_scenario
from stochcgen.power.model.system import PowerSystem


@dataclass(frozen=True)
class Template:
    """`links` has the rows that tie the units together, by kind, as [component, step].

    `row_step` is the last step that decides one of a row's variables, or −1 if they are all of the first stage.
    """

    layout: VariableLayout
    rows: Any
    row_lower: Array
    row_upper: Array
    links: Arrays
    rows_by_name: dict[str, list[int]]

    @property
    def row_step(self) -> Array:
        steps = np.where(self.layout.first_stage, -1, self.layout.step)[self.rows.indices]
        last = np.full(self.rows.shape[0], -1)
        filled = np.diff(self.rows.indptr) > 0
        last[filled] = np.maximum.reduceat(steps, self.rows.indptr[:-1][filled])
        return last


PYOMO = threading.Lock()  # it serves one thread at a time
_built: "WeakKeyDictionary[PowerSystem, Template]" = WeakKeyDictionary()
_compiled: dict[object, Template] = {}
_KEPT = 3  # a plan's, its initial pressures' and its evaluation's


def template_of(system: PowerSystem) -> Template:
    with PYOMO:
        if system not in _built:
            # Runs that differ in their scenarios, gas network or options have the same power model.
            key = system.key
            power = _compiled[key] = _compiled.pop(key) if key in _compiled else _compile(system)
            if len(_compiled) > _KEPT:
                del _compiled[next(iter(_compiled))]
            _built[system] = _with_gas(power, system.gas, system.steps) if system.gas else power
    return _built[system]


def _compile(system: PowerSystem) -> Template:
    with PauseGC():
        builder = build_scenario(system)
        builder.model.cost = pyo.Objective(expr=0)  # costs and probabilities are set for each instance
        form = LinearStandardFormCompiler().write(builder.model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        position = {id(variable): j for j, variable in enumerate(builder.variables)}
        columns = np.array([position[id(variable)] for variable in form.columns])
        row_of = {id(row.constraint): i for i, row in enumerate(form.rows)}
    entries, shape = sparse.coo_array(form.A), (len(form.rows), len(builder.variables))
    rows = sparse.csr_array((entries.data, (entries.row, columns[entries.col])), shape=shape)
    sense, side = np.array([int(row.bound_type) for row in form.rows]), np.asarray(form.rhs, dtype=float)
    links = {
        kind: np.array([row_of[id(row)] for row in some], dtype=int).reshape(-1, system.steps)
        for kind, some in builder.links.items()
    }
    by_name: dict[str, list[int]] = {}
    for number, row in enumerate(form.rows):
        by_name.setdefault(row.constraint.parent_component().local_name, []).append(number)
    sides = np.where(sense <= 0, side, -np.inf), np.where(sense >= 0, side, np.inf)
    del by_name["links"]
    return Template(builder.layout(), rows, *sides, links, by_name | {k: v.ravel().tolist() for k, v in links.items()})


def _with_gas(power: Template, gas: LinearGas, steps: int) -> Template:
    """The two models meet in the offtake. The layout's `gas` lists the gas model's columns in its own order."""
    layout, own = power.layout, np.ones(len(gas.cost), dtype=bool)
    own[gas.offtake] = False
    columns = len(layout.cost) + np.cumsum(own) - 1
    columns[gas.offtake] = layout.index["offtake"]
    count = int(own.sum())
    joined = replace(
        layout,
        index=layout.index | {"gas": columns},
        step=np.append(layout.step, np.full(count, steps)),
        first_stage=np.append(layout.first_stage, np.zeros(count, dtype=bool)),
        lower=np.append(layout.lower, np.zeros(count)),
        upper=np.append(layout.upper, np.zeros(count)),  # each scenario sets its own
        cost=np.append(layout.cost, gas.cost[own]),
    )
    parts = [
        sparse.csr_array((rows.data, at, rows.indptr), shape=(rows.shape[0], len(joined.cost)))
        for rows, at in ((power.rows, power.rows.indices), (gas.rows, columns[gas.rows.indices]))
    ]
    balances = power.rows.shape[0] + np.arange((gas.zone.max() + 1) * steps).reshape(-1, steps)
    return Template(
        joined,
        sparse.vstack(parts, format="csr"),
        np.append(power.row_lower, gas.row_lower),
        np.append(power.row_upper, gas.row_upper),
        power.links | {"gas": balances},
        power.rows_by_name | {"gas": list(range(power.rows.shape[0], power.rows.shape[0] + gas.rows.shape[0]))},
    )
