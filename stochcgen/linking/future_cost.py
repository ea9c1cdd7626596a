"""What the steps after a horizon will cost, as a function of the stocks that it leaves."""

from dataclasses import dataclass

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.case.states import Stock

ACCOUNT = "future_cost"


@dataclass(frozen=True, eq=False)
class FutureCost:
    """The greatest of some Benders cuts, each of which is intercept + slopes · sums.

    A stock's sum is that of its readings in the steps that it `counts`.
    """

    stocks: list[Stock]
    counts: Array  # [stock, step]
    intercepts: Array  # [cut]
    slopes: Array  # [cut, stock]

    def sums(self, case: Case, columns: Arrays) -> Array:
        readings = np.array([stock.readings(case, columns) for stock in self.stocks])
        return np.asarray((readings * self.counts).sum(axis=1))

    def of(self, case: Case, columns: Arrays) -> float:
        """Under one scenario's result columns."""
        return float((self.intercepts + self.slopes @ self.sums(case, columns)).max())

    def row_scales(self, least: float) -> Array:
        """What to divide each cut by, so that a solver's tolerance is on the stocks and not on money."""
        return np.asarray(np.abs(self.slopes).max(axis=1, initial=least))
