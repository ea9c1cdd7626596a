"""An extensive form that stays alive while its scenarios, caps and fixed decisions change."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, sum_at
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.cap_rows import CapRows
from stochcgen.power.milp.curve_rows import CurveRows
from stochcgen.power.milp.gas_rows import GasRows
from stochcgen.power.milp.line_rows import LineRows
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.milp.risk_rows import RiskRows
from stochcgen.power.milp.screening import Screening
from stochcgen.power.milp.shared_gas_rows import SharedGasRows
from stochcgen.power.milp.store_modes import StoreModes
from stochcgen.power.milp.tuning import TINY
from stochcgen.power.model.component import Bounds
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.own_rows import SIGNED
from stochcgen.power.model.suppliers import scenario_bounds
from stochcgen.power.model.system import PowerSystem

_GAS_LEEWAY = 1e-3  # about a fixed gas column, whose value is Ipopt's and meets the rows less exactly than the LP must


class Milp:
    """`load` an instance, and then `relax` solves its LP relaxation. `search.search` finds a schedule.

    Wherever `values` are taken, they have an entry for each column of the LP.
    """

    instance: Instance
    integers: Array  # the columns of the on/off states, and of a user's binary variables, that are not fixed
    integer_recourse: bool  # False while the decisions beyond the first stage are relaxed
    bound: float  # on the LP that was last solved

    def __init__(self, system: PowerSystem, matrix: Matrix) -> None:
        self.system = system
        self.matrix = matrix
        self.layout = matrix.layout
        self.lp = Lp(matrix.rows, matrix.row_lower, matrix.row_upper, system.seed)
        self.lp.offset = -system.other_gas_cost
        self.lines = LineRows(system, matrix, self.lp)
        self.caps = CapRows(system, matrix, self.lp)
        self.stores = StoreModes(system, matrix, self.lp)
        self.curves = CurveRows(system, matrix, self.lp)
        self.gas = GasRows(system.gas, matrix, self.lp) if system.gas else None
        self.shared_gas = None
        if system.gas and system.failures and len(matrix.columns) > 1:
            self.shared_gas = SharedGasRows(system.gas, system.failures, matrix, self.lp)
        self.risk = RiskRows(matrix, self.lp)
        # A method may set this, to add lazy constraints of its own.
        self.find_lazy_constraints: Callable[[Array], dict[Any, Row]] = lambda values: {}
        self.states = self._binary_variables()
        self._screening: Screening | None = None
        self._heeds_gas_cuts = True

    def _binary_variables(self) -> Array:
        """The layout's on/off states, and a user's binary variables."""
        index = self.layout.index
        is_binary = self.system.case.added.grid("binary", self.system.steps)
        of_user = [index[name][is_binary & (index[name] >= 0)] for name in SIGNED if name in index]
        return np.concatenate([index["on"].ravel(), *of_user])

    @property
    def binaries(self) -> Array:
        """The integer columns that have been added on demand: the stores' modes and the fuel curves' breakpoints."""
        return np.append(self.stores.binaries, self.curves.binaries)

    # Loading an instance

    def load(self, instance: Instance, fixed: Array | None = None, relax_recourse: bool = False) -> None:
        """`fixed` holds a value, or NaN, for each variable of the layout, and applies to every scenario.

        `relax_recourse` lets on/off states outside the first stage be fractional.
        """
        self.instance = instance
        self.integer_recourse = not relax_recourse
        load_mw = self.system.uncertainty.load_mw(instance.profile_values)

        self.lp.set_bounds(self.matrix.columns, self.layout.lower, self.layout.upper)
        if self.gas:
            self.gas.load(instance)
        if self.shared_gas:
            self.shared_gas.load(instance)
        self._set_scenario_bounds(load_mw)
        if fixed is not None:
            self._fix(fixed)
            self._yield_caps_to_fixed_decisions()
        self.integers = self._free_integers()

        self.risk.load(instance)
        self.set_costs()
        self.lines.load(instance, load_mw)
        self.caps.load(instance)
        self.curves.follow(None)

    def _set_scenario_bounds(self, load_mw: Array) -> None:
        """These bounds are all that tells one scenario from another."""
        system = self.system
        instance = self.instance
        demand_mw = system.grid.in_islands @ load_mw
        sheddable_mw = system.uncertainty.sheddable_mw(instance.profile_values, instance.spread)
        bounds: Bounds = {
            "demand": (demand_mw, demand_mw),
            "unserved": (0, system.grid.in_islands @ sheddable_mw),
            "bus_unserved": (0, sheddable_mw),
            "offtake": (np.maximum(self._least_offtake_mw(), -instance.intake_mw), instance.ceiling_mw),
        }
        for name, (lower, upper) in (bounds | scenario_bounds(system, instance)).items():
            exists = self.layout.index[name] >= 0
            if exists.any():
                shape = (len(instance), *exists.shape)
                columns = self.matrix.columns_of(name)[:, exists]
                self.lp.lower[columns] = np.broadcast_to(lower, shape)[:, exists]
                self.lp.upper[columns] = np.broadcast_to(upper, shape)[:, exists]

    def _least_offtake_mw(self) -> Array:
        """That is with no gas burnt, and power-to-gas at its full draw. The other linking variables have no least."""
        system = self.system
        burnt_mw = np.zeros(system.on_low.shape)
        draw_mw = system.given("power_to_gas", "p_max_mw") * np.ones(system.steps)
        linking_mw = np.full((system.offtakes - len(system.plant_nodes), system.steps), -np.inf)
        return system.offtake_mw(burnt_mw, draw_mw, linking_mw)

    def _fix(self, fixed: Array) -> None:
        is_given = ~np.isnan(fixed)
        columns = self.matrix.columns[:, is_given]
        lower, upper = self.lp.lower[columns], self.lp.upper[columns]
        self.lp.fix(columns, np.clip(fixed[is_given], lower, upper))
        if self.gas:
            is_gas = np.isin(np.flatnonzero(is_given), self.layout.index["gas"])
            gas_columns = columns[:, is_gas]
            self.lp.lower[gas_columns] = np.maximum(self.lp.lower[gas_columns] - _GAS_LEEWAY, lower[:, is_gas])
            self.lp.upper[gas_columns] = np.minimum(self.lp.upper[gas_columns] + _GAS_LEEWAY, upper[:, is_gas])

    def _yield_caps_to_fixed_decisions(self) -> None:
        """An offtake cap cannot change a fixed decision, and must not leave the other steps without a solution.

        Units have `unfuelled` for that. Electric compressors and power-to-gas plants have no such way out.
        """
        system, lp = self.system, self.lp
        offtake = self.matrix.columns_of("offtake")
        if len(system.drives):
            of_drives = offtake[:, system.drives]
            lp.upper[of_drives] = np.maximum(lp.upper[of_drives], -self.read("drive", lp.upper))
            lp.lower[of_drives] = np.minimum(lp.lower[of_drives], -self.read("drive", lp.lower))
        if len(system.plant_of_feeder):
            made_mw = system.given("power_to_gas", "efficiency") * self.read("draw", lp.lower)
            at_plants_mw = np.array([sum_at(system.plant_of_feeder, mw, system.offtakes) for mw in made_mw])
            lp.lower[offtake] = np.minimum(lp.lower[offtake], -at_plants_mw)

    def _free_integers(self) -> Array:
        states = self.states
        if not self.integer_recourse:
            states = states[self.layout.first_stage[states]]
        columns = np.unique(self.matrix.columns[:, states])
        return columns[self.lp.lower[columns] < self.lp.upper[columns]]

    def set_costs(self, extra: Array | float = 0.0) -> None:
        """Weight the scenarios' costs, with `extra` added to the cost of each variable of the layout."""
        weighted = (1 - self.risk.weight) * self.instance.probability[:, None] * (self.layout.cost + extra)
        self.lp.cost[: self.matrix.rows.shape[1]] = np.bincount(self.matrix.columns.ravel(), weighted.ravel())

    # Solving the LP relaxation

    def warm_up(self, deadline: Deadline, precision: float) -> None:
        """Before a first solve with states to choose, screen the columns, and solve without the gas network's cuts.

        Those are dense, and slow each simplex iteration fourfold. Most of the iterations can do without them.
        """
        if not (self.lp.is_cold and len(self.integers)):
            return
        if not self.risk.weight:
            self._screening = Screening(self.system, self.matrix, self.lp)
            self._screening.hold(self.instance, deadline)
        if self.instance.gas_cuts:
            self._heeds_gas_cuts = False
            try:
                self.relax(deadline, precision)
            finally:
                self._heeds_gas_cuts = True

    def relax(self, deadline: Deadline, precision: float = 0.0, sure: bool = True) -> float:
        """Solve the LP under the present bounds, adding lazy constraints until none is violated.

        It gives the objective, or inf if the LP is infeasible. Unless `sure`, that verdict may be due merely to what
        screening has pinned, or to a bad basis.

        A screened LP may end a share `precision` above its optimum. With inf, no column is freed to lower its cost,
        and `bound` is then not valid.
        """
        if self._screening:
            return self._relax_screened(self._screening, deadline, precision, sure)
        return self._relax_whole(deadline, sure)

    def _relax_whole(self, deadline: Deadline, sure: bool) -> float:
        while True:
            self.bound = objective = self.lp.solve(deadline, sure)
            if objective == np.inf or not self.add_violated(self.lp.values):
                return objective

    def _relax_screened(self, screening: Screening, deadline: Deadline, precision: float, sure: bool) -> float:
        """Generate rows, and then columns, until neither is wanted."""
        lp = self.lp
        while True:
            if not screening.is_within_bounds and not screening.free_for_new_bounds(deadline):
                return np.inf  # the units' own rows cannot be met
            self.bound = objective = lp.solve(deadline, sure=False)
            if objective == np.inf:
                if screening.free_for_new_bounds(deadline) or self._free_for_hard_constraints(screening, deadline):
                    continue
                if not sure:
                    return np.inf
                # No price shows which pinned columns are at fault, so screening is given up.
                screening.release()
                self._screening = None
                return self._relax_whole(deadline, sure)
            # Most unserved load is still due to the pinned columns, so it is not yet worth placing at the buses.
            if self.add_violated(lp.values, place_slacks=False):
                continue
            if precision == np.inf:
                return objective
            pricing = screening.price_out(max(precision, TINY) * abs(objective), deadline)
            self.bound = objective - pricing.greatest_saving
            if pricing.freed_columns:
                continue
            if not lp.add_rows(self.lines.missing_bus_slacks(lp.values)):
                return objective

    def _free_for_hard_constraints(self, screening: Screening, deadline: Deadline) -> bool:
        """Let a user's hard constraints be broken at a price, so that the duals show which pinned columns they need."""
        breaches = self.hard_constraint_slacks
        if not len(breaches):
            return False
        self.lp.upper[breaches] = np.inf
        try:
            is_feasible = self.lp.solve(deadline, sure=False) < np.inf
            return is_feasible and screening.price_out(0.0, deadline).freed_columns
        finally:
            self.lp.upper[breaches] = 0.0

    @property
    def hard_constraint_slacks(self) -> Array:
        """The columns by which a user's hard constraints would be broken. Their upper bounds are zero."""
        if not self.system.own:
            return np.zeros(0, dtype=int)
        variables = np.concatenate([self.layout.index[name][:, 0] for name in ("under", "over")])
        is_closed = (variables >= 0) & (self.layout.upper[variables] == 0)
        return np.unique(self.matrix.columns[:, variables[is_closed]])

    def add_violated(self, values: Array, place_slacks: bool = True) -> int:
        """Add the lazy constraints that these values violate, and say how many that was.

        With `place_slacks`, unserved load and surplus are placed at the buses before any line's flow is judged.
        """
        rows = self.lines.missing_bus_slacks(values) if place_slacks else {}
        if not rows:
            rows = self.lines.violated_limits(values)
        rows |= self.caps.violated(values)
        rows |= self.curves.violated(values)
        rows |= self.find_lazy_constraints(values)
        if self.gas:
            rows |= self.gas.violated_planes(values)
        if self.gas and self._heeds_gas_cuts:
            rows |= self.gas.violated_cuts(values)
        if self.shared_gas:
            rows |= self.shared_gas.violated(values)
        return self.lp.add_rows(rows)

    # Between the LP's columns and the layout's variables

    def read(self, name: str, values: Array) -> Array:
        """One variable's values, as [scenario, component, step]."""
        return np.where(self.layout.index[name] >= 0, values[self.matrix.columns_of(name)], 0.0)

    def of_scenario(self, s: int, values: Array) -> Array:
        """One scenario's values, cleared of round-off so that they can be fixed in another MILP."""
        columns = self.matrix.columns[s]
        vector = np.clip(values[columns], self.lp.lower[columns], self.lp.upper[columns])
        whole = np.round(vector) + 0.0  # the sum turns −0 into 0
        return np.where(np.abs(vector - whole) < TINY, whole, vector)

    def first_stage(self, values: Array) -> Array:
        """The first scenario's first-stage values, and NaN for the rest."""
        return np.where(self.layout.first_stage, self.of_scenario(0, values), np.nan)

    def spread(self, vector: Array) -> Array:
        """Values that give every scenario this vector of the layout's variables."""
        values = np.zeros(len(self.lp.lower))
        values[self.matrix.columns] = np.nan_to_num(vector)
        return values

    def with_states(self, on: Array) -> Array:
        """Values that hold these on/off states, which are [scenario, unit, step]."""
        values = np.zeros(len(self.lp.lower))
        values[self.matrix.columns_of("on")] = on
        return values

    # Quantities of a solution

    def objectives(self, values: Array) -> Array:
        """Each scenario's objective."""
        return values[self.matrix.columns] @ self.layout.cost + self.lp.offset

    def fuel_mw(self, values: Array) -> Array:
        """Each unit's fuel on its exact curve. A unit that is partly on burns that part of a whole unit's fuel."""
        fuel = self.system.fuel
        running = np.maximum(self.read("running", values), 0)
        output_mw = fuel.p_min_mw + self.read("above_min", values) / np.maximum(running, TINY)
        return running * fuel.exact(np.clip(output_mw, 0, fuel.p_max_mw))

    def gas_mw(self, values: Array) -> Array:
        """The part of each unit's fuel that does not come from a tank."""
        return np.maximum(self.fuel_mw(values) - self.read("backup", values), 0)

    def offtake_mw(self, values: Array) -> Array:
        """The offtake on the exact curves, as [scenario, plant node, step]."""
        gas_mw = self.gas_mw(values)
        draw_mw = self.read("draw", values)
        linking_mw = self.read("offtake", values)[:, len(self.system.plant_nodes) :]
        return np.array([self.system.offtake_mw(gas_mw[s], draw_mw[s], linking_mw[s]) for s in range(len(gas_mw))])

    def fuel_dual(self) -> Array:
        """For each scenario, the most that one more MWh of gas at some plant would save in the last LP."""
        fuel_rows = self.matrix.links["fuel"][:, : len(self.system.plant_nodes)]
        greatest = np.abs(self.lp.duals()[fuel_rows]).max(axis=(1, 2), initial=0)
        return greatest / (self.system.step_hours * self.risk.scenario_weights())

    def row_prices(self) -> Array:
        """What a rise in the sum of each of a user's rows would add to the last LP's cost, as [scenario, row]."""
        reduced_costs = self.lp.reduced_costs(self.lp.duals())
        return -self.read("level", reduced_costs - self.lp.cost)[:, :, 0]
