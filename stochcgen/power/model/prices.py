"""What the MILP pays for fuel."""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, column
from stochcgen.case import profiles
from stochcgen.case.case import Case


class FuelPrices(NamedTuple):
    """Per MWh of fuel, as [unit, step]: along each curve's `chord`, and `beyond` it. Both include carbon.

    `gas` is the part of the chord's price that pays for gas, and `made_gas` is what power to gas earns in each step.
    `unfuelled` is the penalty on gas that units burn and are not delivered.
    """

    chord: Array
    beyond: Array
    gas: Array
    made_gas: Array
    unfuelled: float

    @classmethod
    def by_chord(cls, case: Case) -> "FuelPrices":
        """Every unit pays its own `fuel_price`, by its chord alone."""
        price = profiles.fuel_price(case)
        gas = price * case.units["gas_node"].notna().to_numpy()[:, None]
        carbon = case.settings.power.co2_price * column(case.filled("units"), "co2_t_per_mwh")
        return cls(price + carbon, 0 * price, gas, profiles.spot_price(case), profiles.slack_penalty(case))

    @classmethod
    def exact(cls, case: Case) -> "FuelPrices":
        """On the exact curves. Gas is left for the MILP's gas system to charge for."""
        chords = cls.by_chord(case)
        price = chords.chord - chords.gas
        return cls(price, price, 0 * price, 0 * chords.made_gas, chords.unfuelled)

    def with_forced_output(self, case: Case, marginal_efficiency: Array) -> "FuelPrices":
        """Where the commitment is given, output that cannot be fuelled is lost load, and competes for gas as that.

        It stays dearer than lowering any output that can be lowered, and than buying any gas.
        """
        lost_load = 1.01 * case.settings.power.unserved_cost * marginal_efficiency.max(initial=0)
        return self._replace(unfuelled=max(lost_load, 2 * np.abs(profiles.terminal_price(case)).max(initial=1)))
