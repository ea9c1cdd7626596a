"""What the power system's MILP settles for the gas network: electric compressors' power, and terminals' nominations.

They reach the gas system as further rows of the offtake, the power with a negative sign.
"""

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.case import profiles
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Component, Read
from stochcgen.power.model.system import PowerSystem


def _add(builder: ScenarioBuilder) -> None:
    system, case = builder.system, builder.system.case
    drives = case.compressors[case.electric]
    drive = builder.add_variables("drive", profiles.most_draw_mw(case))
    builder.inject("drive", case.buses.index.get_indexer(drives["bus"]), -1.0)
    least, most = profiles.nomination_limits_mw(case)
    ahead = system.mode in ("two-stage", "multistage")
    nominated = builder.add_variables("nominated", most, lower=least, first_stage=ahead, private=not ahead)
    for row, steps in zip(system.drives.tolist(), drive, strict=True):
        builder.supply_gas(row, steps)
    for row, steps in enumerate(nominated, system.offtakes - len(nominated)):
        builder.supply_gas(row, [-mw for mw in steps])


def _columns(system: PowerSystem, read: Read) -> Arrays:
    found = {}
    for name, variable, chosen, otherwise in (
        ("compressors.draw_mw", "drive", system.case.electric, 0.0),
        ("terminals.nominated_mw", "nominated", system.case.nominated, np.nan),
    ):
        if chosen.any():
            found[name] = np.full((len(chosen), system.steps), otherwise)
            found[name][chosen] = read(variable)
    return found


SETTLED_FOR_GAS = Component(_add, columns=_columns)
