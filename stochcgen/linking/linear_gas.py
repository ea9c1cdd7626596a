"""The gas system as the MILP sees it. `gas/` makes these arrays and `power/` reads them, so neither needs the other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from stochcgen.base.arrays import Array, Arrays


class Planes(NamedTuple):
    """The convex hulls of one kind of link. At each place, which is a link in a step, factors · columns ≤ limits.

    An LP is given a plane only once its solution breaks it.
    """

    columns: Array  # [place, variable]
    factors: Array  # [place, plane, variable]
    limits: Array  # [place, plane]


class BrokenPlane(NamedTuple):
    """A row to add to an LP: factors · columns ≤ limit."""

    name: tuple[int, int, int]  # the kind of link, the place and the plane
    columns: Array
    factors: Array
    limit: float


@dataclass(frozen=True)
class LinearGas:
    """One scenario's gas LP. The first rows are the balances, as [zone, step]. A scenario moves only bounds."""

    cost: Array
    rows: Any  # a sparse matrix
    row_lower: Array
    row_upper: Array
    pooling: Any  # the sparse matrix that adds the gas model's variables up into this LP's columns
    # The bounds of the gas model's variables, from the profiles' values and their spread.
    declared_bounds: Callable[[Array, Array | float], Array]
    planes: list[Planes]
    offtake: Array  # the columns of the linking variables, as [variable, step]
    zone: Array  # of each node
    kept: Array  # the gas model's rows that follow the balances here
    drives: Array  # the rows of `offtake` that are electric compressors' power
    plants: int  # the count of its first rows, which are the gas for power at each plant node
    other_gas_cost: Any = 0.0  # of the gas without any for power. The MILP's objective leaves it out

    @property
    def step(self) -> Array:
        """Of each column. The gas model's variables come in blocks of [component, step]."""
        first_members = self.pooling.indices[self.pooling.indptr[:-1]]
        return np.asarray(first_members % self.offtake.shape[1])

    def column_bounds(self, declared: Array) -> tuple[Array, Array]:
        """The lower and upper bounds of this LP's columns, from those of the gas model's variables."""
        return self.pooling @ declared[0], self.pooling @ declared[1]

    def unpooled(self, values: Array) -> Array:
        """The gas model's variables, where each node is a zone and so each pool has one member."""
        weights = self.pooling.sum(axis=1)
        return (values / weights**2) @ self.pooling

    def broken_planes(self, values: Array, by: float = 1e-3, rank: int = 0) -> Iterator[BrokenPlane]:
        """At each place, the plane that these values break most, if by more than `by`. `rank` skips so many worse."""
        for kind, (columns, factors, limits) in enumerate(self.planes):
            excess = (factors @ values[columns, None])[:, :, 0] - limits
            for _ in range(rank):
                excess[np.arange(len(excess)), excess.argmax(axis=1)] = -np.inf
            places = np.flatnonzero(excess.max(axis=1) > by)
            worst = excess[places].argmax(axis=1)
            for place, plane in zip(places.tolist(), worst.tolist(), strict=True):
                yield BrokenPlane((kind, place, plane), columns[place], factors[place, plane], limits[place, plane])


@dataclass(frozen=True, eq=False)
class GasCut:
    """A Benders cut over the columns of a `LinearGas`: factors · columns ≥ `limit_at` a scenario's bounds."""

    key: str  # equal keys mean equal factors
    factors: Array
    limit: float
    pooled: Array  # the gas model's variables whose own factor is not their pool's
    residual: Array  # the difference, for each of those
    premium: Array  # how far the right side rises if one more MW is drawn, as [node, step]
    margins_cost: float = 0.0  # the part of the right side that is due to margins on the pressures
    # The gas model's variables whose bounds an outage moves, their reduced costs, and the bounds that those price.
    switched: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    reduced_costs: Array = field(default_factory=lambda: np.zeros(0))
    priced_bounds: Array = field(default_factory=lambda: np.zeros(0))

    def limit_at(self, declared: Array) -> float:
        """The right side in a scenario with these bounds. Each residual counts at the bound that weakens the cut.

        It falls by the worth of any room that the scenario's links have and the cut's own had not, perhaps to −∞.
        """
        lower, upper = declared[:, self.pooled]
        of_residuals = self.residual @ np.where(self.residual > 0, upper, lower)
        lower, upper = declared[:, self.switched]
        bounds = np.where(self.reduced_costs > 0, lower, upper)
        of_room = np.maximum(self.reduced_costs * (self.priced_bounds - bounds), 0).sum()
        return self.limit - of_residuals - of_room

    def to_arrays(self) -> Arrays:
        """All but the key, under which they are stored."""
        names = [part.name for part in fields(self) if part.name != "key"]
        return {f"cut.{name}": np.asarray(getattr(self, name)) for name in names}

    @classmethod
    def from_arrays(cls, key: str, arrays: Arrays) -> Self:
        """The cut that was stored under this key."""
        names = [part.name for part in fields(cls) if f"cut.{part.name}" in arrays]
        values: dict[str, Any] = {name: arrays[f"cut.{name}"][()] for name in names}  # [()] unwraps a scalar
        return cls(key, **values)

    def without_margins(self) -> Self:
        """The cut that the same prices give for the case's own limits. It keeps its key, so an LP keeps its basis."""
        return replace(self, limit=self.limit - self.margins_cost, margins_cost=0.0)


class ValidCut(GasCut):
    """A valid Benders cut, from the convex relaxation. Every real state obeys it, so it may enter a bound."""


class LocalCut(GasCut):
    """A local Benders cut, from Ipopt. It holds only near that solution, so it guides the search and proves nothing."""
