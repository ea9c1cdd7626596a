"""A pumped store pumps or generates in a step, not both.

Doing both only wastes energy, so it seldom pays. The rule is therefore lazy: a store and step gets a binary variable
for its mode only once some solution has done both there.
"""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.system import PowerSystem

_TOLERANCE_MW = 1e-4


class Conflicts(NamedTuple):
    """For each store and step that both pumps and generates, the columns of the lesser and the greater of the two."""

    lesser: Array
    greater: Array


class StoreModes:
    """A place is a store, a step and a node of the tree. The arrays have an entry for each."""

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        stores = system.case.filled("pumped_storage")
        exclusive = ~stores["simultaneous"].to_numpy(bool)
        pump = matrix.columns_of("pump")[:, exclusive]
        _, distinct = np.unique(pump, return_index=True)  # a column that scenarios share counts once

        def by_place(array: Array) -> Array:
            return np.broadcast_to(array, pump.shape).ravel()[distinct]

        self._lp = lp
        self._pump = by_place(pump)
        self._generate = by_place(matrix.columns_of("generate")[:, exclusive])
        self._pump_max_mw = by_place(column(stores, "pump_max_mw")[exclusive])
        self._generate_max_mw = by_place(column(stores, "p_max_mw")[exclusive])
        self._binary_of_place: dict[int, int] = {}
        self.violated_places: set[int] = set()  # where any solution so far has done both

    @property
    def binaries(self) -> Array:
        return np.array(list(self._binary_of_place.values()), dtype=int)

    def find_conflicts(self, values: Array) -> Conflicts | None:
        """Where these values do both, if anywhere. The places are remembered for `add_binaries`."""
        places = np.flatnonzero(np.minimum(values[self._pump], values[self._generate]) > _TOLERANCE_MW)
        if not len(places):
            return None
        self.violated_places.update(places.tolist())
        pump = self._pump[places]
        generate = self._generate[places]
        mostly_pumps = values[pump] > values[generate]
        return Conflicts(lesser=np.where(mostly_pumps, generate, pump), greater=np.where(mostly_pumps, pump, generate))

    def add_binaries(self) -> None:
        """Give each violated place a binary for branching. It is 1 for pumping."""
        places = sorted(self.violated_places - self._binary_of_place.keys())
        binaries = self._lp.add_columns(np.zeros(len(places)), 0.0, 1.0)
        rows: dict[Any, Row] = {}
        for place, binary in zip(places, binaries.tolist(), strict=True):
            self._binary_of_place[place] = binary
            # pump ≤ its maximum · binary
            columns = np.array([self._pump[place], binary])
            rows["pumping", place] = Row(columns, np.array([1, -self._pump_max_mw[place]]), -np.inf, 0)
            # generate ≤ its maximum · (1 − binary)
            columns = np.array([self._generate[place], binary])
            maximum_mw = self._generate_max_mw[place]
            rows["generating", place] = Row(columns, np.array([1, maximum_mw]), -np.inf, maximum_mw)
        self._lp.add_rows(rows)
