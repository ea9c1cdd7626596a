"""The guide's LP: a whole period with relaxed commitment and the linear gas system, and the pieces it is solved in.

Only the stocks pass from one piece to the next. Whatever else a piece's rows hold of earlier steps, such as a unit's
last output, is free within its bounds, so the pieces together are a relaxation of the whole.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array, column
from stochcgen.base.errors import SolveError
from stochcgen.case.case import Case
from stochcgen.case.graphs import components
from stochcgen.case.profiles import slack_penalty
from stochcgen.case.states import Stock
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.components.future_cost import reading_rows
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.relaxation import relax
from stochcgen.gas.zones import zones_of
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.model.future_cost import READING, readings_component
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.own_rows import OF_ROWS
from stochcgen.power.model.prices import FuelPrices
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import Scenarios

_NO_STEP = -1
_OF_NO_STEP = ("end_miss", "added_last")  # variables that the rows of any step may hold. Each piece has its own copy
_ELASTIC = 10  # times the dearest penalty: the price of changing a stock that a piece could not otherwise start from


class Cut(NamedTuple):
    """A Benders cut: from a boundary on, the period costs at least intercept + slopes · the stocks there."""

    intercept: float
    slopes: Array


class AmountRows(NamedTuple):
    """The stocks at a boundary are constants + rows @ the LP's columns."""

    rows: Any
    constants: Array


def _zones(network: GasNetwork) -> Array:
    """The master's zones, parted again at the links that gas passes only one way.

    The master learns of those from Benders cuts. The guide has none, and would count on gas that cannot flow back.
    """
    pipe_is_two_way = network.rated_flow_mw[0, :, 0] < 0
    valve_is_two_way = column(network.valves, "one_way")[:, 0] == 0
    pipes = np.array([network.pipe_from, network.pipe_to])[:, pipe_is_two_way]
    valves = np.array(network.ends(network.valves))[:, valve_is_two_way]
    starts, ends = np.hstack([pipes, valves])
    labels = np.column_stack([zones_of(network), components(network.node_count, starts, ends)])
    return np.asarray(np.unique(labels, axis=0, return_inverse=True)[1].ravel())


class PeriodLp:
    """The matrix is built once, and is never solved whole. `stocks` has those of the power system first."""

    def __init__(self, case: Case, stocks: list[Stock], scenario: Scenarios) -> None:
        self.stocks = stocks
        self.steps = case.steps
        self.elastic_price = _ELASTIC * slack_penalty(case)
        self._gas_model = model = GasModel(GasNetwork(case), COMPONENTS) if case.has_gas else None
        gas = relax(model, _zones(model.network)) if model else None
        readings = readings_component([stock for stock in stocks if not stock.is_gas])
        system = PowerSystem(case, "perfect", prices=FuelPrices.exact(case), gas=gas, extra=[readings])
        self._subproblems = Subproblems(system)
        self.load(scenario)

        self.matrix = self._milp.matrix.rows
        self.column_step = self._column_steps()
        self.row_step = self._row_steps()
        self._readings, self._reading_constants = self._reading_rows()

    def load(self, scenario: Scenarios) -> None:
        """Set the bounds and costs. A hard constraint of the user's may be broken at a price, so every piece solves."""
        subproblems = self._subproblems.fresh()
        instance = Instance.uncapped(subproblems.system, scenario)
        self._milp = milp = subproblems.milp(instance)
        milp.load(instance)
        self.lp = milp.lp
        self.lp.upper[milp.hard_constraint_slacks] = np.inf
        self.lp.fix(self._columns_of("excess"), 0.0)  # so fuel follows each curve's chord
        self._spread_added_costs()
        self.values = np.zeros(len(self.lp.cost))  # each step's, from the last piece that was told to record them
        self.lazy_rows: list[tuple[int, Any, Row]] = []  # each with its step and its key

    def _columns_of(self, name: str) -> Array:
        index = self._milp.layout.index.get(name, np.zeros(0, dtype=int))
        return np.asarray(self._milp.matrix.columns[0, index[index >= 0]])

    def _spread_added_costs(self) -> None:
        """An extension's cost is one row over all steps. Its terms pay instead, so that each piece sees its own."""
        matrix = self._milp.matrix.rows
        levels = self._columns_of("level")
        priced_levels = levels[self.lp.cost[levels] > 0]
        cost_rows = matrix[:, priced_levels].nonzero()[0]
        self.lp.cost[: matrix.shape[1]] += matrix[cost_rows].sum(axis=0)

    def _column_steps(self) -> Array:
        layout = self._milp.layout
        steps = np.zeros(len(layout.cost), dtype=int)
        for name, index in layout.index.items():
            if name in _OF_NO_STEP:
                steps[index[index >= 0]] = _NO_STEP
            elif name in OF_ROWS:
                steps[index[index >= 0]] = np.minimum(layout.step[index[index >= 0]], self.steps - 1)
            elif name != "gas":
                steps[index[index >= 0]] = np.nonzero(index >= 0)[1]
        gas = self._milp.system.gas
        if gas:
            # Each block of the gas model is [component, step], and a pool's members share their step.
            steps[layout.index["gas"]] = gas.pooling.indices[gas.pooling.indptr[:-1]] % self.steps
        in_lp = np.zeros(self.matrix.shape[1], dtype=int)
        in_lp[self._milp.matrix.columns[0]] = steps
        return in_lp

    def _row_steps(self) -> Array:
        """The last step among each row's columns. The rows that define the readings belong to no piece."""
        entries = self.matrix.tocoo()
        steps = np.full(self.matrix.shape[0], _NO_STEP)
        np.maximum.at(steps, entries.row, self.column_step[entries.col])
        steps[steps == _NO_STEP] = self.steps - 1
        steps[self._milp.matrix.links[READING]] = _NO_STEP
        return steps

    def _reading_rows(self) -> tuple[Any, Array]:
        """The readings, as [stock, step] in one column, are the constants + the matrix @ the LP's columns."""
        defining_rows = self._milp.matrix.links[READING].ravel()
        is_term = np.ones(self.matrix.shape[1])
        is_term[self._columns_of(READING)] = 0
        of_power = self.matrix[defining_rows] @ sparse.diags_array(is_term)
        power_constants = -self._milp.matrix.row_lower[defining_rows]
        model, gas = self._gas_model, self._milp.system.gas
        if model is None or gas is None:
            return sparse.csr_array(of_power), power_constants

        in_model = reading_rows(model, [stock for stock in self.stocks if stock.is_gas])
        # A pool is a weighted sum of its members, and a reading holds them in the same proportions.
        squared_weights = gas.pooling.power(2).sum(axis=1)
        per_pool = np.divide(1, squared_weights, out=np.zeros(len(squared_weights)), where=squared_weights > 0)
        into_lp = sparse.eye_array(self.matrix.shape[1], format="csr")[self._milp.matrix.columns_of("gas")[0]]
        of_gas = in_model @ gas.pooling.T @ sparse.diags_array(per_pool) @ into_lp
        return sparse.vstack([of_power, of_gas], "csr"), np.append(power_constants, in_model @ model.columns.origin)

    def amount_rows(self, boundary: int) -> AmountRows:
        spans = [stock.span(boundary) for stock in self.stocks]
        steps = np.arange(self.steps)
        adding = sparse.block_diag([[(span.first <= steps) & (steps < boundary)] for span in spans], "csr", float)
        rows = sparse.csr_array(adding @ self._readings)
        rows.eliminate_zeros()
        return AmountRows(rows, np.array([span.opening for span in spans]) + adding @ self._reading_constants)

    def add_violated_rows(self) -> bool:
        """Add the lines' limits and the pipes' planes that the recorded values break. Says whether there were any."""
        milp = self._milp
        rows = milp.lines.missing_bus_slacks(self.values) or milp.lines.violated_limits(self.values)
        if milp.gas:
            rows |= milp.gas.violated_planes(self.values)
        new_rows = {key: row for key, row in rows.items() if key not in self.lp.keys}
        self.lp.add_rows(new_rows)
        for key, row in new_rows.items():
            self.lazy_rows.append((self.column_step[row.columns[row.columns >= 0]].max(), key, row))
        return bool(new_rows)


class PieceSolution(NamedTuple):
    entering: Array  # the stocks that it started from
    left: Array  # those that it leaves
    cost: float  # of its own steps
    future_cost: float  # of all later steps, as far as its cuts know
    slopes: Array  # of the sum of the two, in the entering stocks
    prices: Array  # what one more unit of each stock that is left would save later

    @property
    def cut(self) -> Cut:
        return Cut(self.cost + self.future_cost - float(self.slopes @ self.entering), self.slopes)


class Piece:
    """The steps from `begin` up to `end`, and the `cuts` on what follows them, to which others may append.

    Its LP has some of the period's columns, and then the stocks that are left, what is added to and taken from the
    entering stocks, and the future cost.
    """

    def __init__(self, period: PeriodLp, begin: int, end: int, cuts: list[Cut]) -> None:
        self.begin, self.end, self.cuts = begin, end, cuts
        self._period = period
        self._entering = period.amount_rows(begin)
        self._leaving = period.amount_rows(end)
        rows = np.flatnonzero((begin <= period.row_step) & (period.row_step < end))
        is_of_these_steps = (begin <= period.column_step) & (period.column_step < end)
        blocks = [period.matrix[rows], self._entering.rows, self._leaving.rows]
        self._columns = np.union1d(np.flatnonzero(is_of_these_steps), sparse.vstack(blocks, "csr").indices)
        self._is_of_these_steps = is_of_these_steps[self._columns]

        count = len(period.stocks)
        self._left = len(self._columns) + np.arange(count)
        self._future = len(self._columns) + 3 * count
        self._entering_rows = len(rows) + np.arange(count)
        self._leaving_rows = self._entering_rows + count
        self._lp = self._build(rows, blocks)
        self._lazy_rows_seen = self._cuts_seen = 0
        self._last: PieceSolution | None = None

    def _build(self, rows: Array, blocks: list[Any]) -> Lp:
        period, columns = self._period, self._columns
        count = len(period.stocks)
        of_steps, entering, leaving = (block[:, columns] for block in blocks)
        identity, in_no_row = sparse.eye_array(count), sparse.csr_array((count, 1))
        matrix = sparse.block_array(
            [
                [of_steps, None, None, None, None],
                [entering, None, -identity, identity, None],
                [leaving, -identity, None, None, in_no_row],
            ],
            format="csr",
        )
        unlimited = np.full(count, np.inf)
        row_lower = np.concatenate([period.lp.row_lower[rows], -unlimited, -self._leaving.constants])
        row_upper = np.concatenate([period.lp.row_upper[rows], unlimited, -self._leaving.constants])
        lp = Lp(matrix, row_lower, row_upper, seed=0)

        is_paid = self._is_of_these_steps | (period.column_step[columns] == _NO_STEP)
        elastic_cost = np.full(2 * count, period.elastic_price)
        lp.cost[:] = np.concatenate([is_paid * period.lp.cost[columns], np.zeros(count), elastic_cost, [1.0]])
        lp.lower[:] = np.concatenate([period.lp.lower[columns], -unlimited, np.zeros(2 * count), [0.0]])
        lp.upper[:] = np.concatenate([period.lp.upper[columns], unlimited, unlimited, unlimited, [0.0]])
        return lp

    def solve(self, entering: Array, deadline: Deadline) -> PieceSolution:
        """From these stocks. It is not solved again if neither they nor its rows have changed."""
        has_new_rows = self._take_new_rows()
        if self._last and not has_new_rows and np.allclose(entering, self._last.entering, rtol=1e-9, atol=1e-6):
            return self._last
        lp = self._lp
        is_inherited = np.diff(self._entering.rows.indptr) > 0  # and not as the case or a renewal gives it
        right_sides = (entering - self._entering.constants)[is_inherited]
        lp.row_lower[self._entering_rows[is_inherited]] = right_sides
        lp.row_upper[self._entering_rows[is_inherited]] = right_sides
        objective = lp.solve(deadline)
        if objective == np.inf:
            raise SolveError(f"the guide's LP has no solution for steps {self.begin + 1} to {self.end}")
        duals, future_cost = lp.duals(), float(lp.values[self._future])
        self._last = PieceSolution(
            entering=entering,
            left=lp.values[self._left],
            cost=objective - future_cost,
            future_cost=future_cost,
            slopes=duals[self._entering_rows],
            prices=duals[self._leaving_rows],
        )
        return self._last

    def _take_new_rows(self) -> bool:
        rows: dict[Any, Row] = {}
        for step, key, row in self._period.lazy_rows[self._lazy_rows_seen :]:
            if self.begin <= step < self.end:
                columns = np.where(row.columns >= 0, np.searchsorted(self._columns, row.columns), -1)
                rows[key] = row._replace(columns=columns)
        for number, cut in enumerate(self.cuts[self._cuts_seen :], start=self._cuts_seen):
            scale = np.abs(cut.slopes).max(initial=1.0)
            factors = np.append(-cut.slopes, 1.0) / scale
            rows["cut", number] = Row(np.append(self._left, self._future), factors, cut.intercept / scale, np.inf)
        self._lazy_rows_seen, self._cuts_seen = len(self._period.lazy_rows), len(self.cuts)
        if self.cuts:
            self._lp.set_bounds(np.array([self._future]), -np.inf, np.inf)
        self._lp.pinned[: len(self._columns)] = self._period.lp.pinned[self._columns]
        return self._lp.add_rows(rows) > 0

    def record(self) -> None:
        """Put the last solution's steps among the period's values."""
        values = self._lp.values[: len(self._columns)]
        self._period.values[self._columns[self._is_of_these_steps]] = values[self._is_of_these_steps]

    def limits_of_left(self) -> Array:
        """The least and the greatest that each stock could be left at, by the bounds of its terms alone."""
        entries = self._leaving.rows.tocoo()
        bounds = np.array([self._period.lp.lower, self._period.lp.upper])[:, entries.col]
        of_terms = np.sort(bounds * entries.data, axis=0)
        sums = [np.bincount(entries.row, side, len(self._left)) for side in of_terms]
        return np.asarray(self._leaving.constants + np.array(sums))
