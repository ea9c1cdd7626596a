"""Scenarios' profile values, packed so that outages take memory in proportion to their number."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array

_NUMBERS_AT_ONCE = 250_000  # that a batch of scenarios unpacks to


def batches_of(count: int, shape: tuple[int, ...]) -> list[Array]:
    """Divide so many scenarios, whose values each have this shape, into batches that take little memory."""
    size = max(1, _NUMBERS_AT_ONCE // max(1, math.prod(shape)))
    return np.split(np.arange(count), range(size, count, size))


@dataclass(frozen=True)
class PackedValues:
    """Values as [scenario, profile, step], of which only those that are not 1 are kept.

    A component's share is 1 while it works. `others` has a row for each scenario, and keeps its zeros.
    """

    others: Any
    shape: tuple[int, ...]  # of one scenario's values

    @classmethod
    def of(cls, values: Array) -> Self:
        rows = values.reshape(len(values), np.prod(values.shape[1:], dtype=int))
        is_other = rows != 1
        row_starts = np.append(0, np.cumsum(is_other.sum(axis=1)))
        _, places = np.nonzero(is_other)
        return cls(sparse.csr_array((rows[is_other], places, row_starts), shape=rows.shape), values.shape[1:])

    @classmethod
    def of_batches(cls, batches: Iterable[Array]) -> Self:
        parts = [cls.of(values) for values in batches]
        if len(parts) == 1:
            return parts[0]
        return cls(sparse.vstack([part.others for part in parts], "csr"), parts[0].shape)

    def __len__(self) -> int:
        return int(self.others.shape[0])

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """All that it holds, for a hash."""
        return self.others.data, self.others.indices, self.others.indptr

    def take(self, members: Array) -> Self:
        return type(self)(self.others[members], self.shape)

    def unpacked(self) -> Array:
        """All at once, which is for a few scenarios. The methods below work through many in batches."""
        values = np.ones(self.others.shape)
        scenario = np.repeat(np.arange(len(self)), np.diff(self.others.indptr))
        values[scenario, self.others.indices] = self.others.data
        return values.reshape(len(self), *self.shape)

    def of_scenario(self, s: int) -> Array:
        return self.take(np.array([s])).unpacked()[0]

    def batches(self) -> Iterator[Array]:
        return (self.take(members).unpacked() for members in batches_of(len(self), self.shape))

    def map(self, function: Callable[[Array], Array]) -> Array:
        """A function's results for all scenarios. It must treat each scenario of a batch by itself."""
        return np.concatenate([np.array(function(values)) for values in self.batches()])

    def changed(self, function: Callable[[Array], Array]) -> Self:
        """With the values that such a function gives."""
        return self.of_batches(map(function, self.batches()))

    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest values over the scenarios."""
        least = np.full(self.shape, np.inf)
        greatest = np.full(self.shape, -np.inf)
        for values in self.batches():
            least = np.minimum(least, values.min(axis=0))
            greatest = np.maximum(greatest, values.max(axis=0))
        return least, greatest

    def mean(self, probability: Array) -> Array:
        shares = probability / probability.sum()
        total = np.zeros(self.shape)
        for members in batches_of(len(self), self.shape):
            total += np.tensordot(shares[members], self.take(members).unpacked(), 1)
        return total
