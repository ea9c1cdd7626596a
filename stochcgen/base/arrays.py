"""Names for the array types that pass between the parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Arrays = dict[str, Array]


def column(table: Any, name: str) -> Array:
    """A table's numeric column, shaped to broadcast over steps."""
    return np.asarray(table[name], dtype=float)[:, None]


def sum_at(places: Array, values: Array, count: int) -> Array:
    """Add the rows of `values` up by place: the result has `count` rows."""
    total = np.zeros((count, *values.shape[1:]))
    np.add.at(total, places, values)
    return total


class Runs:
    """An array that is pickled as its runs of equal values, where that is shorter. It comes back as a plain one."""

    def __init__(self, values: Array) -> None:
        self._values = values

    def __reduce__(self) -> tuple[Any, ...]:
        flat = self._values.ravel()
        starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
        if 2 * len(starts) >= len(flat):
            return np.asarray, (self._values,)
        return _repeated, (flat[starts], np.diff(starts, append=len(flat)).astype(np.uint32), self._values.shape)


def _repeated(values: Array, counts: Array, shape: tuple[int, ...]) -> Array:
    return np.repeat(values, counts).reshape(shape)
