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
    layout: VariableLayout
    rows: Any
    row_lower: Array
    row_upper: Array
    links: Arrays  # the rows that tie the units together, by kind, as [component, step]
    rows_by_name: dict[str, list[int]]

    @property
    def row_step(self) -> Array:
        """For each row, the last step that decides one of its variables, or −1 if they are all of the first stage."""
        entry_steps = deciding_steps(self.layout)[self.rows.indices]
        has_entries = np.diff(self.rows.indptr) > 0
        last_step = np.full(self.rows.shape[0], -1)
        last_step[has_entries] = np.maximum.reduceat(entry_steps, self.rows.indptr[:-1][has_entries])
        return last_step


def deciding_steps(layout: VariableLayout) -> Array:
    """For each variable, the step in which it is decided, or −1 for the first stage."""
    return np.where(layout.first_stage, -1, layout.step)


PYOMO = threading.Lock()  # Pyomo serves one thread at a time
_by_system: "WeakKeyDictionary[PowerSystem, Template]" = WeakKeyDictionary()
_compiled: dict[object, Template] = {}  # the power models that were last used, oldest first
_COMPILED_KEPT = 3  # a plan's, its initial pressures' and its evaluation's


def template_of(system: PowerSystem) -> Template:
    """The power model, joined to the system's linear gas model if it has one."""
    with PYOMO:
        if system not in _by_system:
            template = _power_template(system)
            if system.gas:
                template = _with_gas(template, system.gas, system.steps)
            _by_system[system] = template
    return _by_system[system]


def _power_template(system: PowerSystem) -> Template:
    """Runs that differ only in their scenarios, gas network or options share this, as Pyomo is slow to build it."""
    key = system.key
    template = _compiled.pop(key, None) or _compile(system)
    _compiled[key] = template
    if len(_compiled) > _COMPILED_KEPT:
        oldest = next(iter(_compiled))
        del _compiled[oldest]
    return template


def _compile(system: PowerSystem) -> Template:
    with PauseGC():
        builder = build_scenario(system)
        builder.model.cost = pyo.Objective(expr=0)  # costs and probabilities are set for each instance
        form = LinearStandardFormCompiler().write(builder.model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        position = {id(variable): j for j, variable in enumerate(builder.variables)}
        layout_columns = np.array([position[id(variable)] for variable in form.columns])
        row_number = {id(row.constraint): i for i, row in enumerate(form.rows)}

    entries = sparse.coo_array(form.A)
    shape = (len(form.rows), len(builder.variables))
    rows = sparse.csr_array((entries.data, (entries.row, layout_columns[entries.col])), shape=shape)
    sense = np.array([int(row.bound_type) for row in form.rows])  # −1 for at least, 0 for equal, and 1 for at most
    right_side = np.asarray(form.rhs, dtype=float)

    links = {}
    for kind, constraints in builder.links.items():
        numbers = [row_number[id(constraint)] for constraint in constraints]
        links[kind] = np.array(numbers, dtype=int).reshape(-1, system.steps)

    rows_by_name: dict[str, list[int]] = {}
    for number, row in enumerate(form.rows):
        rows_by_name.setdefault(row.constraint.parent_component().local_name, []).append(number)
    del rows_by_name["links"]  # they are listed by kind instead
    rows_by_name |= {kind: link_rows.ravel().tolist() for kind, link_rows in links.items()}

    return Template(
        layout=builder.layout(),
        rows=rows,
        row_lower=np.where(sense <= 0, right_side, -np.inf),
        row_upper=np.where(sense >= 0, right_side, np.inf),
        links=links,
        rows_by_name=rows_by_name,
    )


def _with_gas(power: Template, gas: LinearGas, steps: int) -> Template:
    """The two models share the offtake's columns. The layout's `gas` lists the gas model's columns in its own order."""
    is_new = np.ones(len(gas.cost), dtype=bool)
    is_new[gas.offtake] = False
    new_count = int(is_new.sum())
    gas_columns = len(power.layout.cost) + np.cumsum(is_new) - 1
    gas_columns[gas.offtake] = power.layout.index["offtake"]
    layout = replace(
        power.layout,
        index=power.layout.index | {"gas": gas_columns},
        step=np.append(power.layout.step, np.full(new_count, steps)),  # after the last step, so never shared
        first_stage=np.append(power.layout.first_stage, np.zeros(new_count, dtype=bool)),
        lower=np.append(power.layout.lower, np.zeros(new_count)),
        upper=np.append(power.layout.upper, np.zeros(new_count)),  # each scenario sets its own
        cost=np.append(power.layout.cost, gas.cost[is_new]),
    )

    def in_layout(rows: Any, columns: Array) -> Any:
        return sparse.csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], len(layout.cost)))

    power_block = in_layout(power.rows, power.rows.indices)
    gas_block = in_layout(gas.rows, gas_columns[gas.rows.indices])
    gas_rows = power.rows.shape[0] + np.arange(gas.rows.shape[0])
    zone_count = gas.zone.max() + 1
    balances = gas_rows[: zone_count * steps].reshape(-1, steps)  # the gas model's first rows
    return Template(
        layout=layout,
        rows=sparse.vstack([power_block, gas_block], format="csr"),
        row_lower=np.append(power.row_lower, gas.row_lower),
        row_upper=np.append(power.row_upper, gas.row_upper),
        links=power.links | {"gas": balances},
        rows_by_name=power.rows_by_name | {"gas": gas_rows.tolist()},
    )
