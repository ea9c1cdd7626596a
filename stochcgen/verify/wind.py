"""Wind farms."""

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.verify.record import POWER_MW, Record
from stochcgen.verify.units import Units


def check(record: Record, _units: Units) -> Arrays:
    farms, capacity = record.case.wind_farms, record.given("wind_farms", "capacity_mw")
    available = (
        capacity
        * record.scenarios.profile_values[:, [record.scenarios.profiles.index(name) for name in farms["profile"]]]
    )
    floors = np.array([record.profile(name, 0.0) for name in farms["min_profile"]]).reshape(-1, record.case.steps)
    record.within("wind_farms", "mw", np.minimum(available, capacity * floors), available, POWER_MW, "MW")
    return {"variable": record.given("wind_farms", "variable_cost") * record["wind_farms", "mw"]}
