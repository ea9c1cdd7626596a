"""A pumped store pumps or generates in a step, not both. That is imposed only where a solution breaks it."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.system import PowerSystem

_TOLERANCE_MW = 1e-4


class StoreModes:
    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        stores, self._lp = system.case.filled("pumped_storage"), lp
        exclusive = ~stores["simultaneous"].to_numpy(bool)
        columns = [matrix.columns[:, matrix.layout.index[name][exclusive]] for name in ("pump", "generate")]
        limits = [
            np.broadcast_to(column(stores, name)[exclusive], columns[0].shape) for name in ("pump_max_mw", "p_max_mw")
        ]
        own = np.unique(columns[0], return_index=True)[1]
        self._pump, self._generate, self._pump_mw, self._generate_mw = (a.ravel()[own] for a in (*columns, *limits))
        self._binaries: dict[int, int] = {}
        self.broken: set[int] = set()  # the places that some solution has broken

    @property
    def binaries(self) -> Array:
        return np.array(list(self._binaries.values()), dtype=int)

    def to_close(self, values: Array) -> tuple[Array, Array]:
        """For each place that does both: the column of the lesser, and of the greater."""
        both = np.flatnonzero(np.minimum(values[self._pump], values[self._generate]) > _TOLERANCE_MW)
        self.broken.update(both.tolist())
        pump, generate = self._pump[both], self._generate[both]
        pumping = values[pump] > values[generate]
        return np.where(pumping, generate, pump), np.where(pumping, pump, generate)

    def add_binaries(self) -> None:
        """Give each broken place a binary, for branching."""
        new = sorted(self.broken - self._binaries.keys())
        rows: dict[Any, Row] = {}
        for k, binary in zip(new, self._lp.add_columns(np.zeros(len(new)), 0.0, 1.0).tolist(), strict=True):
            self._binaries[k], most = binary, self._generate_mw[k]
            rows["pumping", k] = Row(np.array([self._pump[k], binary]), np.array([1, -self._pump_mw[k]]), -np.inf, 0)
            rows["generating", k] = Row(np.array([self._generate[k], binary]), np.array([1, most]), -np.inf, most)
        self._lp.add_rows(rows)
