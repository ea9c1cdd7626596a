"""A component of the gas system that stochcgen does not have: 60 MW at node gate, for 8 a MWh."""

from stochcgen.gas.model import Component


def _declare(model):
    model.inject(model.variables("wells.mw", 1, 0, 60, price=8, account="wells"), model.network.at(["gate"]))


WELL = Component(_declare)
