"""The gas system, declared once. The NLP, the relaxations, the cuts and the accounts are all derived from it.

A variable or a row is a block of [component, step]. Linear rows and costs count each variable from its `origin`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.instants import WEIGHTS
from stochcgen.gas.network import GasNetwork

Bounds = dict[str, tuple[Any, Any]]  # of blocks of variables, or of exact rows
Term = tuple[Array, Any]  # columns, and their factors
Ends = tuple[Array, Array]  # the nodes that each link joins


class Component(NamedTuple):
    """`declare` adds its variables, rows and costs, and `bounds` gives those that differ between scenarios.

    A variable named "table.column" is that column of the result, and `columns` works out any others.
    `variables` reads back from those the ones that have an account and are no such column.

    The NLP may need discrete choices, such as a valve's direction. `restrict` gives the bounds and costs that they
    stand for, and `revise` gives other choices if a solution shows that these will not do.
    """

    declare: Callable[["GasModel"], None]
    bounds: Callable[[GasNetwork, Array, Any], Bounds] = lambda network, profile_values, spread: {}
    columns: Callable[[GasNetwork, Arrays], Arrays] = lambda network, values: {}
    restrict: Callable[["GasModel", Arrays], tuple[Bounds, Arrays]] = lambda model, choices: ({}, {})
    revise: Callable[["GasModel", Arrays, Arrays], Arrays] = lambda model, values, choices: {}
    variables: Callable[[GasNetwork, Arrays], Arrays] = lambda network, columns: {}


class ExactRows(NamedTuple):
    """`function` takes the columns' values and then the constants, as CasADi matrices. It should come to 0."""

    function: Callable[..., Any]
    columns: Sequence[Array]
    constants: Sequence[Array]
    scale: float


class Envelope(NamedTuple):
    """The convex hull of a law. `edges(link, lower, upper, along)` gives curves, as [curve, point, variable], that
    hold its extreme points within those bounds. `along` runs from 0 to 1.
    """

    columns: Array  # [link, step, variable]
    edges: Callable[[int, Array, Array, Array], Array]
    ends: Ends


class GasModel:
    """The whole horizon, or a `steady` state for the mean of some steps. Its first rows are the nodes' balances.

    `facts` has a value for each column. `row_facts` has one for each linear row.
    """

    def __init__(self, network: GasNetwork, components: Sequence[Component], steady: slice | None = None) -> None:
        self.network, self.components, self.steady = network, components, steady
        self.steps, self.index = 1 if steady else network.steps, Arrays()
        self.accounts: dict[str, str] = {}  # the part of the cost that each block of variables is charged to
        self.exact: dict[str, ExactRows] = {}
        self.envelopes: list[Envelope] = []
        self.facts, self.row_facts = Arrays(), Arrays()
        self.linking = np.zeros(0, dtype=int)
        self.priced: dict[str, tuple[Array, Array, Array]] = {}  # a table's rows, the model's, and their duals' worth
        self._entries: list[Array] = []
        self.balance = self.rows(network.node_count, 0, 0)
        for component in components:
            component.declare(self)
        rows, columns, factors = np.hstack(self._entries)
        shape = len(self.row_facts["lower"]), len(self.facts["cost"])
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
        """Gives their columns. `price` is per hour, and `scale` is a typical size, by default that of a flow.

        With `pooled`, their nodes and weights, the MILP has one column for the weighted sum of those in each zone.
        """
        node, weight = (-1, 1.0) if pooled is None else (pooled[0][:, None], pooled[1])
        facts = {"lower": lower, "upper": upper, "cost": self.network.step_hours * price, "origin": origin}
        facts |= {"scale": scale or self.network.typical_flow_mw, "node": node, "weight": weight, "transport": 0}
        self.index[name] = self._append(self.facts, facts, (count, self.steps))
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
        used: Any = True,
        whole: bool = False,
    ) -> Array:
        """Linear rows. With the `ends` of its links they only enclose an exact law, and the NLP leaves them out.

        Those that need the `whole` network are left out of a model of zones.
        """
        start, end = (-1, -1) if ends is None else (nodes[:, None] for nodes in ends)
        facts = {"lower": lower, "upper": upper, "from": start, "to": end, "used": used, "whole": whole}
        rows = self._append(self.row_facts, facts, (count, steps or self.steps))
        for columns, factors in terms:
            self.add(rows, columns, factors)
        return rows

    def add(self, rows: Array, columns: Array, factors: Any) -> None:
        self._entries.append(np.array([values.ravel() for values in np.broadcast_arrays(rows, columns, factors)]))

    def add_change(self, rows: Array, columns: Array, factors: Any) -> None:
        """Add a variable's rise in each step."""
        self.add(rows, columns, factors)
        self.add(rows[:, 1:], columns[:, :-1], -factors)

    def link(self, rows: Array) -> None:
        """Mark rows beside the balances that join the transport to the sources, so that the cuts price them."""
        self.linking = np.append(self.linking, rows)

    def inject(self, columns: Array, nodes: Array, mw_per_unit: Any = 1.0) -> None:
        """Count a source, or with a negative factor a sink, in its nodes' balances."""
        self.add(self.balance[nodes], columns, mw_per_unit)

    def transport(self, columns: Array, nodes: Array, mw_per_unit: Any) -> None:
        """Count a variable of the pipes, compressors or valves in the balances, by the weight of its instant."""
        instant, point = np.divmod(nodes, self.network.points)
        for k, weights in enumerate(WEIGHTS if self.network.instants > 1 else np.ones((1, 1))):
            self.add(self.balance[point + k * self.network.points], columns, weights[instant, None] * mw_per_unit)
        self.facts["transport"][columns] = 1

    def carry(self, flow: Array, ends: Ends) -> None:
        self.transport(flow, ends[0], -1.0)
        self.transport(flow, ends[1], 1.0)

    @property
    def bar(self) -> Array:
        """The columns of every node's pressure, joints included."""
        return np.vstack([columns for name, columns in self.index.items() if name.endswith((".bar", ".early_bar"))])

    @property
    def has_links(self) -> bool:
        return any(one.columns.size for one in self.envelopes)

    def bounds(self, profile_values: Array, spread: Any = 0.0, more: Bounds | None = None) -> Array:
        """A scenario's lower and upper bounds. A mean of scenarios has a `spread`, as in the power system."""
        found, own = np.array([self.facts["lower"], self.facts["upper"]]), Bounds()
        for component in self.components:
            own |= component.bounds(self.network, profile_values, spread)
        for name, sides in (own | (more or {})).items():
            for target, side in zip(found, sides, strict=True) if name in self.index else ():
                target[self.index[name]] = self._over_steps(side)
        return found

    def read(self, values: Array) -> Arrays:
        return {name: values[columns] for name, columns in self.index.items()} | {"bar": values[self.bar]}

    def result_columns(self, values: Arrays) -> Arrays:
        found = {name: array for name, array in values.items() if "." in name}
        for component in self.components:
            found |= component.columns(self.network, values)
        return found

    def costs(self, columns: Arrays) -> dict[str, float]:
        """The parts of a scenario's cost, from its result columns."""
        costs = dict.fromkeys(self.accounts.values(), 0.0)
        for component in self.components:
            columns = columns | component.variables(self.network, columns)
        for name, account in self.accounts.items():
            at = self.index[name]
            costs[account] += float((self.facts["cost"][at] * (columns[name] - self.facts["origin"][at])).sum())
        return costs

    def _over_steps(self, values: Any) -> Any:
        varies = self.steady and np.ndim(values) == 2 and values.shape[1] > 1
        return values[:, self.steady].mean(axis=1, keepdims=True) if varies else values

    def _append(self, known: Arrays, facts: dict[str, Any], shape: tuple[int, int]) -> Array:
        first = len(known.get("lower", ()))
        for name, values in facts.items():
            known[name] = np.append(known.get(name, ()), np.broadcast_to(self._over_steps(values), shape))
        return first + np.arange(shape[0] * shape[1]).reshape(shape)
