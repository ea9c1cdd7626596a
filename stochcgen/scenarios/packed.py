"""Scenarios' profile values, packed so that outages take memory in proportion to their number."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array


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

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """All that it holds, for a hash."""
        return self.others.data, self.others.indices, self.others.indptr

    def take(self, members: Array) -> Self:
        return type(self)(self.others[members], self.shape)

    def unpacked(self) -> Array:
        count = self.others.shape[0]
        values = np.ones(self.others.shape)
        scenario = np.repeat(np.arange(count), np.diff(self.others.indptr))
        values[scenario, self.others.indices] = self.others.data
        return values.reshape(count, *self.shape)
