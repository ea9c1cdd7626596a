"""How long and how much load is lost in a scenario, and how much of that for lack of gas."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.model.system import PowerSystem

LACK_OF_GAS = "buses.lack_of_gas_mw"  # the result column that `lack_of_gas.py` fills
_NOTICEABLE_MW = 0.01


def lost_load(system: PowerSystem, arrays: Arrays, unfuelled_mw: Array | float) -> dict[str, float]:
    """The part that is for lack of gas is NaN where load is lost and its cause has not been sought."""
    is_lost = arrays["buses.unserved_mw"].sum(axis=0) + unfuelled_mw > _NOTICEABLE_MW
    for_lack_of_gas_mw = lack_of_gas_mw(arrays).sum() if system.case.has_gas else 0.0
    return {
        "loss_of_load_h": system.step_hours * is_lost.sum(),
        "unserved_for_gas_mwh": system.step_hours * for_lack_of_gas_mw,
    }


def lack_of_gas_mw(arrays: Arrays) -> Array:
    """The column `LACK_OF_GAS`, with NaN for each step whose lost load has no known cause."""
    if LACK_OF_GAS in arrays:
        return arrays[LACK_OF_GAS]
    unserved_mw = arrays["buses.unserved_mw"]
    return np.where(unserved_mw.sum(axis=0) > _NOTICEABLE_MW, np.nan, np.zeros(unserved_mw.shape))
