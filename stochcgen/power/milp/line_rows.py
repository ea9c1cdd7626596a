"""Lazy PTDF and LODF constraints: a line's limit becomes a row only once a solution has overloaded it.

The model has one balance for each island, with one variable for its unserved load and one for its surplus. These
slacks move the flows too, but placing them takes a column for each bus. So a row has two forms:

- The *relaxed* row credits the island's slacks with the most relief that they could give at any bus.
- The *exact* row has the slacks at the buses. It is used in the steps where a solution has had any slack.

A forced outage moves only the rows' right sides. A line that is out has the limit 0, on its flow less the virtual
transfer that `model/line_outages.py` explains.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array
from stochcgen.case.grid import BACKWARD, FORWARD
from stochcgen.power.milp import tuning
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix, leads_its_node
from stochcgen.power.milp.monitored_lines import INTACT, MonitoredLine, MonitoredLines
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.line_outages import failing_passive_lines, line_states
from stochcgen.power.model.system import PowerSystem

_SLACKS = ("unserved", "surplus")  # an island's variables. Those of its buses are named bus_unserved and bus_surplus


class _LimitKey(NamedTuple):
    """The key of a line limit's row."""

    kind: str  # always "line"
    monitored: MonitoredLine
    direction: int
    scenario: int
    step: int
    is_exact: bool


class LineRows:
    """The rows of the line limits, and the rows that make an island's slack the sum of its buses' slacks."""

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self.monitored = MonitoredLines(system.grid, system.security)
        self._system = system
        self._grid = system.grid
        self._matrix = matrix
        self._lp = lp

        # Each term of the injections is a variable in each step, which puts so many MW for each unit into one bus.
        injection = matrix.layout.injection
        self._terms = np.vstack([matrix.layout.index[name] for name, _, _ in injection])
        term_buses = np.concatenate([buses for _, buses, _ in injection])
        term_factors = np.concatenate([factors for _, _, factors in injection])
        entries = (term_factors, (term_buses, np.arange(len(term_buses))))
        self._into_buses = sparse.csr_array(entries, shape=(len(self._grid.island), len(term_buses)))
        self._pin_bus_slacks()

        # For each passive line and step, the variable for its virtual transfer, or −1 if it cannot fail.
        self._may_fail = np.isin(self._grid.passive, failing_passive_lines(system))
        self._cancelling = np.full((len(self._grid.passive), system.steps), -1)
        self._cancelling[self._may_fail] = matrix.layout.index["cancelling"]

    def load(self, instance: Instance, load_mw: Array) -> None:
        """Move the rows that are already there to this instance's loads and outages."""
        self._leads_its_node = leads_its_node(instance)
        self._load_mw = load_mw
        if self._system.slack_at_buses:  # a user's constraint reads them
            everywhere = np.ones((1, self._grid.island_count, 1), dtype=bool)
            self._lp.add_rows(self._bus_slack_rows(everywhere))
        lines_fail = self._system.uncertainty.lines.failing.any()
        if lines_fail:
            self.monitored = MonitoredLines(self._grid, self._system.security, line_states(self._system, instance))
        if lines_fail or self._system.uncertainty.load_per_share.any():
            keys = self._lp.keys_of_kind("line")
            self._lp.set_row_bounds(keys, -np.inf, [self._right_side_mw(key) for key in keys])

    def bus_slacks_mw(self, scenario_values: Array) -> list[Array]:
        """Unserved load and surplus, each as [bus, step], under one scenario's values."""
        read = self._matrix.layout.read
        slacks_mw = []
        for name in _SLACKS:
            island_has_any = read(name, scenario_values) > tuning.ZERO_MW
            slacks_mw.append(np.where(island_has_any[self._grid.island], read(f"bus_{name}", scenario_values), 0.0))
        return slacks_mw

    def flows_mw(self, s: int, scenario_values: Array) -> Array:
        """The passive lines' flows under the values of scenario `s`, as [line, step]."""
        terms = np.where(self._terms >= 0, scenario_values[self._terms], 0.0)
        unserved_mw, surplus_mw = self.bus_slacks_mw(scenario_values)
        flows_mw = self._grid.flows_mw(self._into_buses @ terms + unserved_mw - surplus_mw - self._load_mw[s])
        flows_mw[self._may_fail] -= self._matrix.layout.read("cancelling", scenario_values)
        return flows_mw

    def violated_limits(self, values: Array) -> dict[Any, Row]:
        """Rows for the most overloaded lines, at every node of the tree where they are overloaded."""
        if not len(self._grid.passive):
            return {}
        by_scenario = values[self._matrix.columns]
        flows_mw = np.array([self.flows_mw(s, scenario_values) for s, scenario_values in enumerate(by_scenario)])
        rows: dict[Any, Row] = {}
        for rank, monitored in enumerate(self.monitored.overloaded(flows_mw)):
            if rank >= tuning.LINES_AT_ONCE and rows:
                break
            for key in self._overloads(monitored, flows_mw):
                if key not in self._lp.keys:
                    rows[key] = self._limit_row(key)
        return rows

    def _overloads(self, monitored: MonitoredLine, flows_mw: Array) -> list[_LimitKey]:
        island = self.monitored.island(monitored)
        flow_mw = self.monitored.flow_mw(monitored, flows_mw)
        keys = []
        for direction in (FORWARD, BACKWARD):
            limit_mw = self.monitored.limits_mw(monitored, direction)
            is_full = direction * flow_mw >= limit_mw
            is_closed = limit_mw == 0  # as a line that is out is, both ways
            for s, t in np.argwhere(self._leads_its_node & (is_full | is_closed)).tolist():
                keys.append(_LimitKey("line", monitored, direction, s, t, self._has_bus_slacks(island, s, t)))
        return keys

    def _limit_row(self, key: _LimitKey) -> Row:
        """PTDF · (injections + unserved − surplus) − virtual transfer ≤ limit + PTDF · loads, in one direction."""
        index = self._matrix.layout.index
        ptdf = key.direction * self.monitored.ptdf(key.monitored)
        if key.is_exact:
            slacks = [index[f"bus_{name}"][:, key.step] for name in _SLACKS]
            slack_factors = [ptdf, -ptdf]
        else:
            island = self.monitored.island(key.monitored)
            slacks = [index[name][[island], key.step] for name in _SLACKS]
            slack_factors = [ptdf.min(keepdims=True), -ptdf.max(keepdims=True)]
        # A contingency's limit holds only while no line is out, when there is no virtual transfer.
        cancelling = self._cancelling[key.monitored.line, key.step] if key.monitored.contingency == INTACT else -1
        columns = self._matrix.at(key.scenario, np.concatenate([self._terms[:, key.step], *slacks, [cancelling]]))
        factors = np.concatenate([self._into_buses.T @ ptdf, *slack_factors, [-key.direction]])
        return Row(columns, factors, -np.inf, self._right_side_mw(key))

    def _limit_mw(self, key: _LimitKey) -> float:
        return self.monitored.limit_mw(key.monitored, key.direction, key.scenario, key.step)

    def _right_side_mw(self, key: _LimitKey) -> float:
        ptdf = key.direction * self.monitored.ptdf(key.monitored)
        return self._limit_mw(key) + ptdf @ self._load_mw[key.scenario, :, key.step]

    def missing_bus_slacks(self, values: Array) -> dict[Any, Row]:
        """Rows that place the slacks at the buses, where these values have any. Their columns are freed."""
        return self._bus_slack_rows(self._uses_slack(values))

    def _uses_slack(self, values: Array) -> Array:
        """As [scenario, island, step]."""
        unserved_mw = values[self._matrix.columns_of("unserved")]
        surplus_mw = values[self._matrix.columns_of("surplus")]
        return np.maximum(unserved_mw, surplus_mw) > tuning.ZERO_MW

    def _has_bus_slacks(self, island: int, s: int, t: int) -> bool:
        return ("surplus", island, s, t) in self._lp.keys

    def _bus_slack_rows(self, wanted: Array) -> dict[Any, Row]:
        """The sum of the buses' slacks − the island's slack = 0, for each wanted [scenario, island, step]."""
        index = self._matrix.layout.index
        rows = {}
        for s, island, t in np.argwhere(wanted & self._leads_its_node[:, None]).tolist():
            if self._has_bus_slacks(island, s, t):
                continue
            for name in _SLACKS:
                at_buses = index[f"bus_{name}"][self._grid.island == island, t]
                columns = self._matrix.at(s, np.append(at_buses, index[name][island, t]))
                rows[name, island, s, t] = Row(columns, np.append(np.ones(len(at_buses)), -1), 0, 0)
                self._lp.pinned[columns] = np.nan
        return rows

    def drop_unused_bus_slacks(self, relaxed: Array, incumbent: Array) -> None:
        """Go back to the relaxed rows, if neither the LP's solution nor the incumbent has any slack.

        An LP on its way to the optimum often has some, and a column for each bus slows branching several times over.
        """
        if self._system.slack_at_buses or self._uses_slack(relaxed).any() or self._uses_slack(incumbent).any():
            return
        exact_keys = [key for key in self._lp.keys_of_kind("line") if key.is_exact]
        self._lp.drop_rows(lambda key: key[0] in _SLACKS or (key[0] == "line" and key.is_exact))
        relaxed_keys = [key._replace(is_exact=False) for key in exact_keys]
        self._lp.add_rows({key: self._limit_row(key) for key in relaxed_keys})
        self._pin_bus_slacks()

    def _pin_bus_slacks(self) -> None:
        for name in _SLACKS:
            self._lp.pinned[self._matrix.columns_of(f"bus_{name}")] = 0.0

    def rents(self, duals: Array) -> Array:
        """Each passive line's duals times its limits, as [leading scenario, line, step]."""
        scenario_count, _, step_count = self._load_mw.shape
        rent = np.zeros((scenario_count, len(self._grid.passive), step_count))
        for key, dual in self._binding(duals):
            limit_mw = self._limit_mw(key)
            if limit_mw < np.inf:  # a limit that has lapsed may keep a dual of round-off
                rent[key.scenario, key.monitored.line, key.step] += abs(dual) * limit_mw
        return rent

    def congestion(self, duals: Array) -> Array:
        """What congested lines add to the marginal cost of load, as [leading scenario, bus, step]."""
        added = np.zeros(self._load_mw.shape)
        for key, dual in self._binding(duals):
            added[key.scenario, :, key.step] += dual * key.direction * self.monitored.ptdf(key.monitored)
        return added

    def _binding(self, duals: Array) -> list[tuple[_LimitKey, float]]:
        return [(key, duals[row]) for key, row in self._lp.keys.items() if key[0] == "line" and duals[row]]
