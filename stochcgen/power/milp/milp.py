"""An extensive form that stays alive in HiGHS while its wind, caps and fixed decisions change."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.deadline import Deadline
from stochcgen.power.milp.cap_rows import group_cap_row, unit_cap_rows, weighted_fuel_mwh
from stochcgen.power.milp.highs import HighsModel, Row
from stochcgen.power.milp.line_rows import LineRows
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import key_of

_CAPS_AT_ONCE = 3  # in a scenario. Their rows are dense and much alike, so the worst few often settle the rest


class Milp:
    instance: Instance
    allowance_mwh: Array
    integers: Array

    def __init__(self, system: PowerSystem, matrix: Matrix) -> None:
        self.system, self.matrix, self.layout = system, matrix, matrix.layout
        self.lp = HighsModel(matrix.rows, matrix.row_lower, matrix.row_upper, system.seed)
        self._lines = LineRows(system, matrix)
        self._group_keys: list[str] = []
        self.more_rows: Callable[[Array], dict[Any, Row]] = lambda values: {}  # finds other rows that values break

    def load(self, instance: Instance, fixed: Array | None = None, relax_recourse: bool = False) -> None:
        """Change only what differs from the last instance.

        `fixed` holds a value, or NaN, for each variable of the layout, and applies to every scenario.
        `relax_recourse` lets on/off states outside the first stage be fractional.
        """
        self.instance = instance
        layout, columns = self.layout, self.matrix.columns
        lower, upper = np.empty((2, self.matrix.rows.shape[1]))
        lower[columns], upper[columns] = layout.lower, layout.upper
        wind = columns[:, layout.index["wind"]]
        lower[wind], upper[wind] = instance.wind_min_mw, instance.wind_max_mw
        if np.isfinite(instance.ceiling_mw).any():
            room = instance.ceiling_mw - self.system.fuel.p_min_mw
            np.minimum.at(upper, columns[:, layout.index["above_min"]], np.maximum(room, 0))
            np.minimum.at(upper, columns[:, layout.index["on"]], room >= -1e-9)
        if fixed is not None:
            chosen = columns[:, ~np.isnan(fixed)]
            lower[chosen] = upper[chosen] = np.clip(fixed[~np.isnan(fixed)], lower[chosen], upper[chosen])
        self.lp.set_bounds(np.arange(len(lower)), lower, upper)
        self.set_costs()
        states = np.unique(columns[:, layout.index["on"][self.system.first_stage if relax_recourse else slice(None)]])
        self.integers = states[lower[states] < upper[states]]

        rows = unit_cap_rows(self.system, self.matrix, instance)
        self._group_keys = [key_of("weights", weights) for weights in instance.weights]
        self.lp.drop_rows(
            lambda key: (key[0] == "unit" and key not in rows) or (key[0] == "group" and key[1] not in self._group_keys)
        )
        self.lp.add_rows(rows)
        self.set_allowance(instance.allowance_mwh)

    def set_costs(self, extra: Array | float = 0.0) -> None:
        """Weight the scenarios' costs, with `extra` added to the cost of each variable of the layout."""
        weighted = self.instance.probability[:, None] * (self.layout.cost + extra)
        self.lp.set_costs(np.bincount(self.matrix.columns.ravel(), weighted.ravel()))

    def set_allowance(self, allowance_mwh: Array) -> None:
        self.allowance_mwh = allowance_mwh
        for (s, k), allowance in np.ndenumerate(allowance_mwh):
            if (key := ("group", self._group_keys[k], s)) in self.lp.keys:
                self.lp.set_row_upper(key, self.instance.limit_mwh[k] - allowance)

    def relax(self, deadline: Deadline, sure: bool = True) -> float:
        """Solve the LP under the present bounds, adding line limits and group caps until none is violated."""
        while True:
            objective = self.lp.solve(deadline, sure)
            if objective == np.inf or not self.add_violated(self.lp.values):
                return objective

    def add_violated(self, values: Array) -> int:
        rows = self._lines.violated(values[self.matrix.columns], self.instance.nodes) | self.more_rows(values)
        return self.lp.add_rows(rows | self._violated_caps(values))

    def _violated_caps(self, values: Array) -> dict[Any, Row]:
        if not self._group_keys:
            return {}
        rows, weights, upper = {}, self.instance.weights, self.instance.limit_mwh - self.allowance_mwh
        lengths = np.maximum(np.linalg.norm(weights, axis=(1, 2)), 1e-9)
        for s, over in enumerate(self.group_fuel_mwh(values)[0] - upper):
            broken = {("group", self._group_keys[k], s): k for k in np.argsort(-over / lengths) if over[k] > 1e-5}
            for key in [key for key in broken if key not in self.lp.keys][:_CAPS_AT_ONCE]:
                rows[key] = group_cap_row(self.system, self.matrix, weights[broken[key]], s, upper[s, broken[key]])
        return rows

    def first_scenario(self, values: Array) -> Array:
        """The first scenario's values, cleared of round-off so that they can be fixed in another milp."""
        vector = np.clip(
            values[self.matrix.columns[0]], self.lp.lower[self.matrix.columns[0]], self.lp.upper[self.matrix.columns[0]]
        )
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

    def group_fuel_mwh(self, values: Array) -> tuple[Array, Array]:
        return weighted_fuel_mwh(self.system, self.instance.weights, *self.outputs(values))

    def prices(self, row_duals: Array) -> Array:
        """The cost of one more MWh of load, as [scenario, bus, step], given that the scenario's node is reached."""
        system, nodes = self.system, self.instance.nodes
        steps = np.arange(system.steps)
        energy = row_duals[self.matrix.balance_rows][:, system.grid.island]
        congestion = self._lines.congestion(self.lp.keys, row_duals)[nodes, :, steps].transpose(0, 2, 1)
        reach = np.zeros(nodes.shape)
        np.add.at(reach, (nodes, steps), self.instance.probability[:, None])
        prices = (energy + congestion) / (reach[nodes, steps][:, None] * system.step_hours)
        return np.where(system.load_mw >= 0, np.minimum(prices, system.settings.unserved_cost), prices)

    def dispatches(self, values: Array, prices: Array) -> list[Arrays]:
        """Each scenario's part of the result tables, by "table.column"."""
        system, grid = self.system, self.system.grid
        results = []
        for s, scenario in enumerate(values[self.matrix.columns]):
            read = {name: self.layout.read(name, scenario) for name in self.layout.index}
            tidy = {name: np.where(array > 1e-7, array, 0.0) for name, array in read.items()}
            on = np.round(read["on"])
            mw = on * (system.fuel.p_min_mw + tidy["above_min"])
            flows = np.empty((len(grid.capacity_mw), system.steps))
            flows[grid.passive], flows[grid.controlled] = self._lines.flows_mw(scenario), read["transfer"]
            results.append(
                {
                    "objective": np.array(self.layout.cost @ scenario),
                    "units.on": on.astype(np.int8),
                    "units.mw": mw,
                    "units.fuel_mw": system.fuel.exact(mw),
                    "units.cap_mw": np.where(np.isinf(self.instance.cap_mw[s]), np.nan, self.instance.cap_mw[s]),
                    "wind_farms.mw": tidy["wind"],
                    "lines.mw": flows,
                    "pumped_storage.mw": tidy["generate"],
                    "pumped_storage.pump_mw": tidy["pump"],
                    "pumped_storage.energy_mwh": tidy["energy"],
                    "buses.unserved_mw": tidy["unserved"],
                    "buses.surplus_mw": tidy["surplus"],
                    "buses.price": prices[s],
                }
            )
        return results
