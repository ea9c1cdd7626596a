"""The gas system as the MILP sees it. `gas/` makes these arrays and `power/` reads them, so neither needs the other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from stochcgen.base.arrays import Array, Arrays


class Planes(NamedTuple):
    """At each place, factors · columns ≤ limits. They are added once they are broken, one a place at a time."""

    columns: Array  # [place, variable]
    factors: Array  # [place, plane, variable]
    limits: Array  # [place, plane]


@dataclass(frozen=True)
class LinearGas:
    """One scenario's gas LP. The first rows are the balances, as [zone, step].

    A scenario moves only bounds. `declared_bounds` gives those of the gas model's variables, from the profiles' values
    and their spread, and `pooling` adds those variables up into this LP's columns.
    """

    cost: Array
    rows: Any
    row_lower: Array
    row_upper: Array
    pooling: Any
    declared_bounds: Callable[[Array, Array | float], Array]
    planes: list[Planes]
    offtake: Array  # the columns of gas for power, as [plant node, step]
    zone: Array  # of each node
    kept: Array  # the gas model's rows that follow the balances here
    drives: Array  # the offtake's rows that are electric compressors' power
    plants: int  # the count of its rows that are plant nodes
    other_gas_cost: Any = 0.0  # of the gas without any for power. The MILP's objective leaves it out

    def column_bounds(self, declared: Array) -> tuple[Array, Array]:
        return self.pooling @ declared[0], self.pooling @ declared[1]

    def unpooled(self, values: Array) -> Array:
        """The gas model's variables, where each node is a zone."""
        return values / self.pooling.sum(axis=1) ** 2 @ self.pooling

    def broken_planes(
        self, values: Array, by: float = 1e-3, rank: int = 0
    ) -> Iterator[tuple[Any, Array, Array, float]]:
        """The worst at each place, or with a `rank` the next worst: a name for it, its columns, factors and limit."""
        for kind, (columns, factors, limits) in enumerate(self.planes):
            over = (factors @ values[columns, None])[:, :, 0] - limits
            for _ in range(rank):
                over[np.arange(len(over)), over.argmax(axis=1)] = -np.inf
            places = np.flatnonzero(over.max(axis=1) > by)
            for place, k in zip(places.tolist(), over[places].argmax(axis=1).tolist(), strict=True):
                yield (kind, place, k), columns[place], factors[place, k], limits[place, k]


@dataclass(frozen=True, eq=False)
class GasCut:
    """factors · columns ≥ `limit_at` a scenario's bounds, over the columns of a `LinearGas`.

    `premium`, as [node, step], is how far the right side rises if one more MW is drawn there. `margins_cost` is
    the part of the right side that is due to margins on the pressures. Equal keys mean equal factors.
    """

    key: str
    factors: Array
    limit: float
    pooled: Array  # variables of the gas model, whose pools' factors are off by `residual`
    residual: Array
    premium: Array
    margins_cost: float = 0.0

    def limit_at(self, declared: Array) -> float:
        return self.limit - self.residual @ declared[(self.residual > 0).astype(int), self.pooled]

    def to_arrays(self) -> Arrays:
        return {f"cut.{field.name}": np.asarray(getattr(self, field.name)) for field in fields(self)[1:]}

    @classmethod
    def from_arrays(cls, key: str, arrays: Arrays) -> Self:
        names = (field.name for field in fields(cls) if f"cut.{field.name}" in arrays)
        values: dict[str, Any] = {name: arrays[f"cut.{name}"][()] for name in names}
        return cls(key, **values)

    def without_margins(self) -> Self:
        """The cut that the same prices give for the case's own limits. It keeps its key, so an LP keeps its basis."""
        return replace(self, limit=self.limit - self.margins_cost, margins_cost=0.0)


class ValidCut(GasCut):
    """From the convex relaxation. Every real state of the network obeys it, so it may enter a bound."""


class LocalCut(GasCut):
    """From Ipopt. It holds only near that solution, so it guides the schedule and proves nothing."""
