"""The gas system, declared once. The NLP, the relaxations, the cuts and the accounts are all derived from it.

Variables and rows come in blocks of [component, step]. Linear rows and costs count each variable from its `origin`,
so a pressure enters them as its rise above the initial pressure.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.choices import Bounds, Choices, Conditions, Restriction
from stochcgen.gas.instants import PACKING, WEIGHTS
from stochcgen.gas.network import Ends, GasNetwork

Term = tuple[Array, Any]  # columns, and their factors
NO_NODE = -1


class Component(NamedTuple):
    """One kind of thing in the gas system, as the functions that describe it. Only `declare` is required."""

    # Adds its variables, rows and costs to the model.
    declare: Callable[["GasModel"], None]
    # Gives the bounds that differ between scenarios, from the profiles' values and their spread.
    bounds: Callable[[GasNetwork, Array, Any], Bounds] = lambda network, profile_values, spread: {}
    # Works out result columns from the variables. A variable named "table.column" is that column already.
    columns: Callable[[GasNetwork, Arrays], Arrays] = lambda network, values: {}
    # Gives the bounds and prices that hold in one solve of the NLP, such as those of a valve's chosen direction.
    restrict: Callable[["GasModel", Conditions], Restriction] = lambda model, conditions: Restriction()
    # Gives other choices if the NLP's solution shows that these will not do, and otherwise None.
    revise: Callable[["GasModel", Arrays, Choices], Choices | None] = lambda model, values, choices: None
    # Reads back from the result columns any variable that has a cost account and is not itself such a column.
    variables: Callable[[GasNetwork, Arrays], Arrays] = lambda network, columns: {}
    # From the NLP's duals, gives the reduced cost per hour of a switched variable that acts only through `restrict`.
    reduced_costs: Callable[["GasModel", Arrays], Arrays] = lambda model, duals: {}


class ExactRows(NamedTuple):
    """A block of nonlinear rows, which are 0 unless a `Restriction` gives them other bounds.

    `function` takes the values of the `columns` and then the `constants`, as CasADi matrices. Ipopt sees its result
    divided by `scale`.
    """

    function: Callable[..., Any]
    columns: Sequence[Array]
    constants: Sequence[Array]
    scale: float


class Outages(NamedTuple):
    """The links of an `Envelope` that can fail. While one is out, its equation lapses and some variables are 0."""

    links: Array
    is_out: Array  # the columns, as [link that can fail, step], of a variable that is 1 then and otherwise 0
    at_rest: Array  # marks the variables that are 0, as [link that can fail, variable]


class Envelope(NamedTuple):
    """The convex hull of a nonlinear equation, for each link of one kind.

    `edges(link, lower, upper, along)` gives curves, as [curve, point, variable], that hold the hull's extreme points
    within those bounds. `along` says where on each curve the points lie, from 0 to 1.
    """

    columns: Array  # [link, step, variable]
    edges: Callable[[int, Array, Array, Array], Array]
    ends: Ends
    outages: Outages | None = None


class WhileFlowing(NamedTuple):
    """Linear conditions that links meet only while gas flows through them, in the direction of their `sign`.

    `planes(lower, upper)` takes the bounds of the `columns`, and gives the conditions' factors, as
    [link, step, condition, variable], and the limits that those sums stay below.
    """

    flow: Array  # [link, step]
    sign: Array  # [link, 1]
    columns: Array  # [link, step, variable]
    planes: Callable[[Array, Array], tuple[Array, Array]]
    ends: Ends


class PricedRows(NamedTuple):
    """The rows whose duals are the prices of a user's constraints."""

    constraints: Array  # their places in the case's table
    rows: Array  # [constraint, step]
    price_per_dual: Array  # [constraint, step]


_no_floats = partial(np.zeros, 0, float)
_no_ints = partial(np.zeros, 0, int)
_no_flags = partial(np.zeros, 0, bool)


@dataclass
class Columns:
    """What is known of each of the model's variables."""

    lower: Array = field(default_factory=_no_floats)
    upper: Array = field(default_factory=_no_floats)
    cost: Array = field(default_factory=_no_floats)  # for each unit above the origin, over the whole step
    origin: Array = field(default_factory=_no_floats)
    scale: Array = field(default_factory=_no_floats)  # a typical size
    pool_node: Array = field(default_factory=_no_ints)  # the node in whose zone the MILP pools it, or NO_NODE
    pool_weight: Array = field(default_factory=_no_floats)
    # Whether it belongs to the transport of gas, which is the Benders subproblem, and not to a source or a sink.
    is_transport: Array = field(default_factory=_no_flags)
    # Whether it belongs to the transport, and yet has bounds that depend on a scenario's outages.
    is_switched: Array = field(default_factory=_no_flags)


@dataclass
class LinearRows:
    """What is known of each of the model's linear rows."""

    lower: Array = field(default_factory=_no_floats)
    upper: Array = field(default_factory=_no_floats)
    # The ends of the link that the row is about, or NO_NODE.
    link_from: Array = field(default_factory=_no_ints)
    link_to: Array = field(default_factory=_no_ints)
    only_relaxes: Array = field(default_factory=_no_flags)  # whether that link's nonlinear equation implies it
    is_used: Array = field(default_factory=_no_flags)  # false for a free row, which only fills its block
    needs_whole_network: Array = field(default_factory=_no_flags)


class GasModel:
    """The whole horizon, or a `steady` state for the mean of some steps. Its first rows are the nodes' balances."""

    def __init__(self, network: GasNetwork, components: Sequence[Component], steady: slice | None = None) -> None:
        self.network = network
        self.components = components
        self.steady = steady
        self.steps = 1 if steady else network.steps

        self.index: Arrays = {}  # the columns of each block of variables
        self.accounts: dict[str, str] = {}  # the part of the cost that each block of variables is charged to
        self.columns = Columns()
        self.linear_rows = LinearRows()
        self.exact: dict[str, ExactRows] = {}
        self.envelopes: list[Envelope] = []
        self.while_flowing: list[WhileFlowing] = []
        self.linking_rows = np.zeros(0, dtype=int)
        self.priced_rows: PricedRows | None = None
        self._entries: list[Array] = []

        self.balance = self.rows(network.node_count, 0, 0)
        for component in components:
            component.declare(self)

        rows, columns, factors = np.hstack(self._entries)
        shape = (len(self.linear_rows.lower), len(self.columns.cost))
        self.matrix = sparse.csr_array((factors, (rows.astype(int), columns.astype(int))), shape=shape)
        self.matrix.eliminate_zeros()

    def variables(
        self,
        name: str,
        count: int,
        lower: Any = 0.0,
        upper: Any = np.inf,
        *,
        price: Any = 0.0,
        account: str = "",
        origin: Any = 0.0,
        scale: float | None = None,
        pooled: tuple[Array, Any] | None = None,
    ) -> Array:
        """Add a block of variables, and return its columns.

        `price` is per hour, and `scale` is a typical size, by default that of a flow. `pooled` gives the variables'
        nodes and weights. The MILP then has one column for the weighted sum of those in each zone.
        """
        self.index[name] = self._append(
            self.columns,
            (count, self.steps),
            lower=lower,
            upper=upper,
            cost=self.network.step_hours * price,
            origin=origin,
            scale=scale or self.network.typical_flow_mw,
            pool_node=NO_NODE if pooled is None else pooled[0][:, None],
            pool_weight=1.0 if pooled is None else pooled[1],
            is_transport=False,
            is_switched=False,
        )
        if account:
            self.accounts[name] = account
        return self.index[name]

    def rows(
        self,
        count: int,
        lower: Any,
        upper: Any,
        *terms: Term,
        steps: int = 0,
        ends: Ends | None = None,
        relaxing: bool = False,
        used: Any = True,
        whole: bool = False,
    ) -> Array:
        """Add a block of linear rows, and return their numbers.

        A model of zones leaves out the rows of links whose `ends` lie in one zone, and all that need the `whole`
        network. The NLP leaves out the rows that are only `relaxing` a nonlinear equation.
        """
        rows = self._append(
            self.linear_rows,
            (count, steps or self.steps),
            lower=np.where(used, lower, -np.inf),
            upper=np.where(used, upper, np.inf),
            link_from=NO_NODE if ends is None else ends[0][:, None],
            link_to=NO_NODE if ends is None else ends[1][:, None],
            only_relaxes=relaxing,
            is_used=used,
            needs_whole_network=whole,
        )
        for columns, factors in terms:
            self.add(rows, columns, factors)
        return rows

    def add(self, rows: Array, columns: Array, factors: Any) -> None:
        """Add terms to linear rows. The three arguments are broadcast against each other."""
        self._entries.append(np.array([values.ravel() for values in np.broadcast_arrays(rows, columns, factors)]))

    def add_change(self, rows: Array, columns: Array, factors: Any) -> None:
        """Add a variable's rise in each step. In the first step that is its rise above its origin."""
        self.add(rows, columns, factors)
        self.add(rows[:, 1:], columns[:, :-1], -factors)

    def add_rate(self, rows: Array, columns: Array, factors: Any) -> None:
        """Add a variable's rise per hour, as the balances count it. Each argument has a part for every instant."""
        count = len(columns) // self.network.instants
        per_hour = np.broadcast_to(factors, (len(columns), 1))[:count] / self.network.step_hours
        at_step_end = columns[:count]
        self.add_change(rows[:count], at_step_end, per_hour)
        if self.network.instants > 1:
            start_weight, end_weight, early_weight = PACKING
            self.add(rows[count:, 1:], at_step_end[:, :-1], start_weight * per_hour)
            self.add(rows[count:], at_step_end, end_weight * per_hour)
            self.add(rows[count:], columns[count:], early_weight * per_hour)

    def switch(self, columns: Array) -> None:
        """Mark variables of the transport whose bounds an outage moves. The Benders cuts price those bounds."""
        self.columns.is_transport[columns] = True
        self.columns.is_switched[columns] = True

    def link(self, rows: Array) -> None:
        """Mark rows that, like the balances, join the transport to the sources. The Benders cuts price them."""
        self.linking_rows = np.append(self.linking_rows, rows)

    def inject(self, columns: Array, nodes: Array, mw_per_unit: Any = 1.0) -> None:
        """Count a source, or with a negative factor a sink, in its nodes' balances."""
        self.add(self.balance[nodes], columns, mw_per_unit)

    def transport(self, columns: Array, nodes: Array, mw_per_unit: Any) -> None:
        """Count a variable of the pipes, compressors or valves in the balances, by the weight of its instant."""
        net = self.network
        instant, point = np.divmod(nodes, net.points)
        weights_by_balance = WEIGHTS if net.instants > 1 else np.ones((1, 1))
        for copy, weights in enumerate(weights_by_balance):
            self.add(self.balance[point + copy * net.points], columns, weights[instant, None] * mw_per_unit)
        self.columns.is_transport[columns] = True

    def carry(self, flow: Array, ends: Ends) -> None:
        """Take a flow from the balance at one end of its link, and give it to that at the other."""
        self.transport(flow, ends[0], -1.0)
        self.transport(flow, ends[1], 1.0)

    @property
    def bar(self) -> Array:
        """The columns of every node's pressure, joints included."""
        return np.vstack([columns for name, columns in self.index.items() if name.endswith((".bar", ".early_bar"))])

    @property
    def has_links(self) -> bool:
        """Whether there is any pipe, compressor or valve."""
        return any(envelope.columns.size for envelope in self.envelopes)

    def bounds(self, profile_values: Array, spread: Any = 0.0, more: Bounds | None = None) -> Array:
        """A scenario's bounds, as [lower or upper, column]. Those in `more` take the place of the components' own.

        A mean of scenarios has a `spread`, as in the power system.
        """
        by_block: Bounds = {}
        for component in self.components:
            by_block |= component.bounds(self.network, profile_values, spread)
        by_block |= more or {}

        bounds = np.array([self.columns.lower, self.columns.upper])
        for name, (lower, upper) in by_block.items():
            if name in self.index and len(self.index[name]):
                bounds[0, self.index[name]] = self._for_own_steps(lower)
                bounds[1, self.index[name]] = self._for_own_steps(upper)
        return bounds

    def read(self, values: Array) -> Arrays:
        """Split a value for each column into its blocks. The further block "bar" has all the pressures."""
        return {name: values[columns] for name, columns in self.index.items()} | {"bar": values[self.bar]}

    def result_columns(self, values: Arrays) -> Arrays:
        """The result's columns, from the values of the blocks."""
        columns = {name: array for name, array in values.items() if "." in name}
        for component in self.components:
            columns |= component.columns(self.network, values)
        return columns

    def costs(self, columns: Arrays) -> dict[str, float]:
        """A scenario's cost in each account, from its result columns."""
        values = dict(columns)
        for component in self.components:
            values |= component.variables(self.network, values)

        costs = dict.fromkeys(self.accounts.values(), 0.0)
        for name, account in self.accounts.items():
            block = self.index[name]
            above_origin = values[name] - self.columns.origin[block]
            costs[account] += float((self.columns.cost[block] * above_origin).sum())
        return costs

    def _for_own_steps(self, values: Any) -> Any:
        """A steady model takes the mean of anything that varies over the steps that it stands for."""
        if self.steady and np.ndim(values) == 2 and values.shape[1] > 1:
            return values[:, self.steady].mean(axis=1, keepdims=True)
        return values

    def _append(self, table: Columns | LinearRows, shape: tuple[int, int], **fields: Any) -> Array:
        """Extend each field of the table by a block of this shape, and return the block's numbers."""
        first = len(table.lower)
        for name, values in fields.items():
            known = getattr(table, name)
            block = np.broadcast_to(self._for_own_steps(values), shape)
            setattr(table, name, np.append(known, block.astype(known.dtype)))
        return first + np.arange(shape[0] * shape[1]).reshape(shape)
