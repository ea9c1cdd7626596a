"""An extensive form that stays alive while its scenarios, caps and fixed decisions change."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.quantities import OF_FUEL
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import tuning
from stochcgen.power.milp.cap_rows import CapRows
from stochcgen.power.milp.curve_rows import CurveRows
from stochcgen.power.milp.gas_rows import GasRows
from stochcgen.power.milp.line_rows import LineRows
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.milp.risk_rows import RiskRows
from stochcgen.power.milp.screening import Screening
from stochcgen.power.milp.store_modes import StoreModes
from stochcgen.power.model.component import Bounds
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.own_rows import OF_ROWS, SIGNED
from stochcgen.power.model.suppliers import scenario_bounds
from stochcgen.power.model.system import PowerSystem


class Milp:
    instance: Instance
    integers: Array  # the on/off states, and a user's binary variables, that are open
    integer_recourse: bool  # False while the decisions beyond the first stage are relaxed
    bound: float  # on the LP that was last solved

    def __init__(self, system: PowerSystem, matrix: Matrix) -> None:
        self.system, self.matrix, self.layout = system, matrix, matrix.layout
        self.lp = Lp(matrix.rows, matrix.row_lower, matrix.row_upper, system.seed)
        self.lp.offset = -system.other_gas_cost
        self.lines, self.caps = LineRows(system, matrix, self.lp), CapRows(system, matrix, self.lp)
        self.stores, self.curves = StoreModes(system, matrix, self.lp), CurveRows(system, matrix, self.lp)
        self.gas = GasRows(system.gas, matrix, self.lp) if system.gas else None
        self.risk = RiskRows(matrix, self.lp)
        self.more_rows: Callable[[Array], dict[Any, Row]] = lambda values: {}  # finds other rows that values break
        self._screening: Screening | None = None
        index, binary = matrix.layout.index, system.case.added.grid("binary", system.steps)
        added = [index[name][binary & (index[name] >= 0)] for name in SIGNED if name in index]
        self.states = np.concatenate([index["on"].ravel(), *added])

    def load(self, instance: Instance, fixed: Array | None = None, relax_recourse: bool = False) -> None:
        """`fixed` holds a value, or NaN, for each variable of the layout, and applies to every scenario.

        `relax_recourse` lets on/off states outside the first stage be fractional.
        """
        self.instance, self.integer_recourse = instance, not relax_recourse
        system, layout, columns, lp = self.system, self.layout, self.matrix.columns, self.lp
        uncertainty, profile_values = system.uncertainty, instance.profile_values
        lp.set_bounds(columns, layout.lower, layout.upper)
        if self.gas:
            self.gas.load(instance)
        load_mw, sheddable_mw = (
            uncertainty.load_mw(profile_values),
            uncertainty.sheddable_mw(profile_values, instance.spread),
        )
        free = np.full((system.offtakes - len(system.plant_nodes), system.steps), -np.inf)
        draw_mw = system.given("power_to_gas", "p_max_mw") * np.ones(system.steps)
        made_mw = system.offtake_mw(0 * system.on_low, draw_mw, free)
        limits: Bounds = {
            "demand": (demand_mw := system.grid.in_islands @ load_mw, demand_mw),
            "unserved": (0, system.grid.in_islands @ sheddable_mw),
            "bus_unserved": (0, sheddable_mw),
            "offtake": (np.maximum(made_mw, -instance.intake_mw), instance.ceiling_mw),
        }
        for name, sides in (limits | scenario_bounds(system, instance)).items():
            if (present := (index := layout.index[name]) >= 0).any():
                least, most = (np.broadcast_to(side, (len(instance), *index.shape))[:, present] for side in sides)
                lp.set_bounds(columns[:, index[present]], least, most)
        if fixed is not None:
            chosen = columns[:, ~np.isnan(fixed)]
            lp.set_bounds(chosen, *[np.clip(fixed[~np.isnan(fixed)], lp.lower[chosen], lp.upper[chosen])] * 2)
        self.risk.load(instance)
        self.set_costs()
        states = np.unique(columns[:, self.states[layout.first_stage[self.states] | (not relax_recourse)]])
        self.integers = states[lp.lower[states] < lp.upper[states]]
        self.lines.load(instance, load_mw)
        self.caps.load(instance)
        self.curves.follow(None)

    @property
    def binaries(self) -> Array:
        """The integers beside the on/off states: store modes and breakpoints."""
        return np.append(self.stores.binaries, self.curves.binaries)

    def set_costs(self, extra: Array | float = 0.0) -> None:
        """Weight the scenarios' costs, with `extra` added to the cost of each variable of the layout."""
        weighted = (1 - self.risk.weight) * self.instance.probability[:, None] * (self.layout.cost + extra)
        self.lp.cost[: self.matrix.rows.shape[1]] = np.bincount(self.matrix.columns.ravel(), weighted.ravel())

    def screen(self, deadline: Deadline) -> None:
        """Before a first solve with states to choose, hold what is plain at any likely price."""
        if self.lp.is_cold and len(self.integers) and not self.risk.weight:
            self._screening = Screening(self.system, self.matrix, self.lp)
            self._screening.hold(self.instance, deadline)

    def relax(self, deadline: Deadline, precision: float = 0.0, sure: bool = True) -> float:
        """Solve the LP under the present bounds, adding rows on demand until none is violated.

        A screened LP may end a share `precision` above its optimum, and with inf its `bound` is not sought.
        Unless `sure`, it may be called infeasible merely for what screening holds, or for a bad basis.
        """
        lp, screening = self.lp, self._screening
        while True:
            if screening and not screening.is_within_bounds and not screening.make_way(deadline):
                return np.inf
            self.bound = objective = lp.solve(deadline, sure and not screening)
            if objective == np.inf:
                if screening and (screening.make_way(deadline) or self._free_for_constraints(screening, deadline)):
                    continue
                if not (sure and screening):
                    return objective
                screening.release()
                screening = self._screening = None
            elif not self.add_violated(lp.values, share_out=not screening):
                if not screening or precision == np.inf:
                    return objective
                gain, freed = screening.review(max(precision, 1e-9) * abs(objective), deadline)
                self.bound = objective - gain
                if not (freed or lp.add_rows(self.lines.shares_at_buses(lp.values))):
                    return objective

    @property
    def closed_breaches(self) -> Array:
        """The columns by which a user's hard constraints would be broken."""
        if not self.system.own:
            return np.zeros(0, dtype=int)
        variables = np.array([self.layout.index[name][:, 0] for name in OF_ROWS[1:]]).ravel()
        variables = variables[(variables >= 0) & (self.layout.upper[variables] == 0)]
        return np.unique(self.matrix.columns[:, variables])

    def _free_for_constraints(self, screening: Screening, deadline: Deadline) -> bool:
        """While hard constraints may be broken at a price, the duals show which held columns they need."""
        if not len(closed := self.closed_breaches):
            return False
        self.lp.upper[closed] = np.inf
        try:
            return self.lp.solve(deadline, False) < np.inf and screening.review(0.0, deadline)[1]
        finally:
            self.lp.upper[closed] = 0.0

    def row_prices(self) -> Array:
        """What a rise in the sum of each of a user's rows would add to the last LP's cost, as [scenario, row]."""
        return -self.read("level", self.lp.reduced_costs(self.lp.duals()) - self.lp.cost)[:, :, 0]

    def add_violated(self, values: Array, share_out: bool = True) -> int:
        """Without `share_out`, unserved load is not yet placed at buses. While screening holds units, most is false."""
        lines = (self.lines.shares_at_buses(values) if share_out else {}) or self.lines.overloads(values)
        rows = lines | self.caps.violated(values) | self.curves.violated(values)
        return self.lp.add_rows(rows | self.more_rows(values) | (self.gas.violated(values) if self.gas else {}))

    def idle_balances(self) -> Array:
        """The demand columns of the balances whose dual is the penalty on a surplus, though there is none."""
        lp, columns = self.lp, self.matrix.columns
        surplus = columns[:, self.layout.index["surplus"]]
        idle = (lp.duals()[self.matrix.links["balance"]] < -0.999 * lp.cost[surplus]) & (lp.values[surplus] < 1e-7)
        return columns[:, self.layout.index["demand"]][idle]

    def first_scenario(self, values: Array) -> Array:
        """The first scenario's values, cleared of round-off so that they can be fixed in another MILP."""
        own = self.matrix.columns[0]
        vector = np.clip(values[own], self.lp.lower[own], self.lp.upper[own])
        return np.where(np.abs(vector - np.round(vector)) < 1e-9, np.round(vector) + 0.0, vector)

    def first_stage(self, values: Array) -> Array:
        """The first stage of those, and NaN for the rest."""
        return np.where(self.layout.first_stage, self.first_scenario(values), np.nan)

    def spread(self, vector: Array) -> Array:
        """Values that give every scenario this vector."""
        values = np.zeros(len(self.lp.lower))
        values[self.matrix.columns] = np.nan_to_num(vector)
        return values

    def with_states(self, on: Array) -> Array:
        """Values that hold these on/off states, as [scenario, unit, step]."""
        values = np.zeros(len(self.lp.lower))
        values[self.matrix.columns[:, self.layout.index["on"]]] = on
        return values

    def read(self, name: str, values: Array) -> Array:
        """One variable's values, as [scenario, component, step]."""
        index = self.layout.index[name]
        return np.where(index >= 0, values[self.matrix.columns[:, index]], 0.0)

    def fuel_mw(self, values: Array) -> Array:
        """On the exact curve. A unit that is partly on burns that part of a whole unit's fuel."""
        on, fuel = np.maximum(self.read("running", values), 0), self.system.fuel
        mw = fuel.p_min_mw + self.read("above_min", values) / np.maximum(on, 1e-9)
        return on * fuel.exact(np.clip(mw, 0, fuel.p_max_mw))

    def gas_mw(self, values: Array) -> Array:
        """The part of that which does not come from a tank."""
        return np.maximum(self.fuel_mw(values) - self.read("backup", values), 0)

    def offtake_mw(self, values: Array) -> Array:
        """On the exact curves, as [scenario, plant node, step]."""
        linking_mw = self.read("offtake", values)[:, len(self.system.plant_nodes) :]
        return np.array(list(map(self.system.offtake_mw, self.gas_mw(values), self.read("draw", values), linking_mw)))

    def fuel_dual(self) -> Array:
        """For each scenario, the most that one more MWh of gas at some plant would save in the last LP."""
        duals = np.abs(self.lp.duals()[self.matrix.links["fuel"][:, : len(self.system.plant_nodes)]]).max(
            axis=(1, 2), initial=0
        )
        return duals / (self.system.step_hours * self.risk.scenario_weights())

    def add_breakpoints(self, values: Array, least_improvement: float) -> bool:
        """Add them where the chords leave out the dearest fuel, if that is worth so much. Says whether it did."""
        system, room = self.system, tuning.MOST_BREAKPOINTS - len(self.curves.binaries)
        if (
            room <= 0 or least_improvement == np.inf or not self.integer_recourse
        ):  # a mean of scenarios may lie on the chord
            return False
        price = system.step_hours * system.prices.beyond * self.risk.scenario_weights()[:, None, None]
        price[:, system.burns_gas] += self.lp.duals()[self.matrix.links["fuel"]][
            :, system.plant_of_unit[system.burns_gas]
        ]
        if system.fuel_counted.any():
            terms = system.own.terms[system.own.terms["quantity"].isin(OF_FUEL)]
            rates = np.where(
                terms["quantity"] == OF_FUEL[0], 1, system.given("units", "co2_t_per_mwh")[terms["place"], 0]
            )
            each = self.row_prices()[:, terms["row"]] * rates * terms["coefficient"].to_numpy()
            np.add.at(price.transpose(1, 2, 0), (terms["place"], terms["step"]), each.T)
        worth = np.abs(price) * np.maximum(self.curves.shortfall_mw(values), 0)
        chosen = np.argsort(-worth, axis=None, kind="stable")[:room]
        chosen = chosen[worth.flat[chosen] > max(worth.max(initial=0) / 20, 1e-6)]
        if not len(chosen) or worth.flat[chosen].sum() < least_improvement:
            return False
        self.curves.add_breakpoints(values, np.isin(np.arange(worth.size), chosen).reshape(worth.shape))
        return True

    def objectives(self, values: Array) -> Array:
        """Each scenario's."""
        return values[self.matrix.columns] @ self.layout.cost + self.lp.offset
