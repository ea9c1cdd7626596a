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
