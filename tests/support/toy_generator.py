"""A component of the power system that stochcgen does not have: 40 MW at bus a, for 5 a MWh."""

import numpy as np

from stochcgen.power.model.component import Component


def _add(builder):
    builder.add_variables("mill", np.array([[40.0]]), cost=5 * builder.system.step_hours)
    builder.inject("mill", builder.system.case.buses.index.get_indexer(["a"]))


MILL = Component(
    _add,
    columns=lambda system, read: {"mills.mw": read("mill")},
    costs={"milling": lambda system, arrays: 5 * system.step_hours * arrays["mills.mw"].sum()},
)
