"""An extensive form that stays alive in HiGHS while its scenarios, caps and fixed decisions change."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power.milp.cap_rows import CapRows
from stochcgen.power.milp.curve_rows import CurveRows
from stochcgen.power.milp.gas_cost_rows import GasCostRows
from stochcgen.power.milp.highs import HighsModel, Row
from stochcgen.power.milp.line_rows import LineRows
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.milp.store_modes import StoreModes
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


class Milp:
    instance: Instance
    integers: Array  # the on/off states that are open
    cost: Array  # of each variable of the layout
    whole: bool  # False while the decisions beyond the first stage are relaxed

    def __init__(self, system: PowerSystem, matrix: Matrix) -> None:
        self.system, self.matrix, self.layout = system, matrix, matrix.layout
        self.lp = HighsModel(matrix.rows, matrix.row_lower, matrix.row_upper, system.seed)
        self.lines, self.caps = LineRows(system, matrix), CapRows(system, matrix, self.lp)
        self.stores = StoreModes(system, matrix, self.lp)
        self.gas_cost = GasCostRows(matrix, self.lp) if system.joint else None
        self.curves = CurveRows(system, matrix, self.lp) if system.joint else None
        self.more_rows: Callable[[Array], dict[Any, Row]] = lambda values: {}  # finds other rows that values break

    def load(self, instance: Instance, fixed: Array | None = None, relax_recourse: bool = False) -> None:
        """Change only what differs from the last instance.

        `fixed` holds a value, or NaN, for each variable of the layout, and applies to every scenario.
        `relax_recourse` lets on/off states outside the first stage be fractional.
        """
        self.instance, self.whole, self.cost = instance, not relax_recourse, self.layout.cost.copy()
        layout, columns = self.layout, self.matrix.columns
        lower, upper = np.empty((2, self.matrix.rows.shape[1]))
        lower[columns], upper[columns] = layout.lower, layout.upper
        for name, least, most in (
            ("wind", instance.wind_min_mw, instance.wind_max_mw),
            ("extra_load", instance.extra_load_mw, instance.extra_load_mw),
            ("unserved", 0 * instance.sheddable_mw, instance.sheddable_mw),
        ):
            present = layout.index[name] >= 0
            chosen = columns[:, layout.index[name][present]]
            lower[chosen], upper[chosen] = least[:, present], most[:, present]
        if np.isfinite(instance.ceiling_mw).any():
            room, pinned = instance.ceiling_mw - self.system.fuel.p_min_mw, self.system.fuel.below_min_mw
            np.minimum.at(upper, columns[:, layout.index["above_min"]], np.maximum(room, 0))
            np.minimum.at(upper, columns[:, layout.index["on"]], room >= pinned - 1e-6)
        if self.gas_cost:
            self.gas_cost.load(instance, self.cost, lower)
        if fixed is not None:
            chosen = columns[:, ~np.isnan(fixed)]
            lower[chosen] = upper[chosen] = np.clip(fixed[~np.isnan(fixed)], lower[chosen], upper[chosen])
        self.lp.set_bounds(np.arange(len(lower)), lower, upper)
        self.set_costs()
        states = np.unique(columns[:, layout.index["on"][self.system.first_stage if relax_recourse else slice(None)]])
        self.integers = states[lower[states] < upper[states]]
        self.caps.load(instance)

    @property
    def binaries(self) -> Array:
        """The integers beside the on/off states: store modes and breakpoints."""
        return np.append(self.stores.binaries, self.curves.binaries if self.curves else []).astype(int)

    def set_costs(self, extra: Array | float = 0.0) -> None:
        """Weight the scenarios' costs, with `extra` added to the cost of each variable of the layout."""
        weighted = self.instance.probability[:, None] * (self.cost + extra)
        self.lp.set_costs(np.bincount(self.matrix.columns.ravel(), weighted.ravel()))

    def relax(self, deadline: Deadline, sure: bool = True) -> float:
        """Solve the LP under the present bounds, adding rows on demand until none is violated."""
        while True:
            objective = self.lp.solve(deadline, sure)
            if objective == np.inf or not self.add_violated(self.lp.values):
                return objective

    def add_violated(self, values: Array) -> int:
        rows = self.lines.violated(values[self.matrix.columns], self.instance.nodes) | self.more_rows(values)
        rows |= self.caps.violated(values)
        if self.gas_cost and self.curves:
            rows |= self.gas_cost.violated(values) | self.curves.violated(values)
        return self.lp.add_rows(rows)

    def first_scenario(self, values: Array) -> Array:
        """The first scenario's values, cleared of round-off so that they can be fixed in another MILP."""
        own = self.matrix.columns[0]
        vector = np.clip(values[own], self.lp.lower[own], self.lp.upper[own])
        return np.where(np.abs(vector - np.round(vector)) < 1e-9, np.round(vector) + 0.0, vector)

    def spread(self, vector: Array) -> Array:
        """Values that give every scenario this vector."""
        values = np.zeros(len(self.lp.lower))
        values[self.matrix.columns] = np.nan_to_num(vector)
        return values

    def outputs(self, values: Array) -> tuple[Array, Array]:
        """The units' on/off states and outputs, as [scenario, unit, step]."""
        on, above = (values[self.matrix.columns[:, self.layout.index[name]]] for name in ("on", "above_min"))
        return on, on * self.system.fuel.p_min_mw + above

    def fuel_mw(self, values: Array) -> Array:
        """On the exact curve. A unit that is partly on burns that part of a whole unit's fuel."""
        on, mw = self.outputs(values)
        return np.maximum(on, 0) * self.system.fuel.exact(
            np.clip(mw / np.maximum(on, 1e-9), 0, self.system.fuel.p_max_mw)
        )

    def with_excess(self, values: Array, excess_mw: Array) -> Array:
        """The same outputs, with this much fuel beyond the chords, and the offtake and gas cost that follow."""
        assert self.curves and self.gas_cost
        changed = values.copy()
        changed[self.curves.columns[self.curves.curved]] = excess_mw[self.curves.curved]
        fuel_mw = self.system.fuel.chord(*self.outputs(values)) + excess_mw
        changed[self.matrix.columns[:, self.layout.index["offtake"]]] = [self.system.offtake_mw(one) for one in fuel_mw]
        self.gas_cost.settle(changed)
        return changed

    def objective(self, values: Array) -> float:
        return float(self.instance.probability @ (values[self.matrix.columns] @ self.cost))
