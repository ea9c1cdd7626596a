"""When in a step the gas network's laws hold: at its end, and on the fine grid a third of the way in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.verify.record import Record


class Instant(NamedTuple):
    """`weight` is its share of the step's mean. `read` takes a table and a column. The rate of a quantity that is
    stored is its rise since the step's start to each of the instants, times `rates`, over the step's length.
    """

    weight: float
    read: Callable[[str, str], Array]
    rates: Array
    is_step_end: bool = True


def instants(record: Record) -> list[Instant]:
    """The last is the step's end. The result has the pressures there, and the mean flows."""
    if not record.case.on_fine_grid:
        return [Instant(1.0, lambda table, name: record[table, name], np.ones(1))]

    def early(table: str, name: str) -> Array:
        return record[table, f"early_{name}"]

    def late(table: str, name: str) -> Array:
        return record[table, name] if name == "bar" else 4 * record[table, name] - 3 * early(table, name)

    rates = np.linalg.inv([[5 / 12, -1 / 12], [3 / 4, 1 / 4]])  # of the Radau IIA tableau
    return [Instant(3 / 4, early, rates[0], is_step_end=False), Instant(1 / 4, late, rates[1])]
