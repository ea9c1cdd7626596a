"""The loads of electricity that have an `unserved_cost` of their own."""

from collections.abc import Mapping

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case


class PricedLoads:
    """Each array has an entry for each row of `case.load_cuts`."""

    def __init__(self, case: Case) -> None:
        loads = case.load_cuts
        self.bus = case.buses.index.get_indexer(loads["bus"])
        self.cost = loads["unserved_cost"].to_numpy(float)
        self.is_firm = self.cost >= case.settings.power.unserved_cost  # so that to cut it is to lose load


def interrupted_power_mw(case: Case, columns: Mapping[str, Array]) -> Array:
    """From result columns: what is cut and is not lost load, as [..., load with a cost, step]."""
    return np.where(PricedLoads(case).is_firm[:, None], 0.0, columns["load_cuts.mw"])
