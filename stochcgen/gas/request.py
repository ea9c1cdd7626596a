"""What the power system asks of the gas network in one scenario."""

from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.network import PENALTY_RATIO, GasNetwork
from stochcgen.parallel.store import key_of

_KEY_DIGITS = 4  # requests that agree to so many decimals of a MW are the same
_OUTAGE_FLOWS = 4  # losing a whole link or store makes a request as different as so many typical flows do


class Penalties(NamedTuple):
    """What each MWh that the network fails to deliver costs."""

    shed: float  # gas for power that is shed, or gas from power to gas that is refused
    firm: float  # shed gas that running units cannot do without
    unserved: float  # other demand

    @classmethod
    def ranked(cls, network: GasNetwork) -> "Penalties":
        """Power goes short first. Through the pressure drop, a MWh withheld in one place can free several elsewhere."""
        return cls(network.shed_cost, network.shed_cost, PENALTY_RATIO * network.shed_cost)


class Request(NamedTuple):
    """A scenario, the values of the linking variables, and the penalties for not meeting them."""

    profile_values: Array
    mw: Array  # gas for power, as [node, step]
    firm_mw: Array  # the part of it that running units cannot do without
    fed_mw: Array  # what power to gas feeds in
    penalties: Penalties
    linking_mw: Any = 0.0  # the other linking variables, as `GasNetwork.linking_mw` gives them
    power_price: Any = 0.0  # at which an electric compressor may take more power than it was given
    takes_all_power: bool = False  # whether it pays the same for taking less
    checked: bool = True  # if not, it is solved without a simulation or margins, whatever the case's grid
    # The model's variables that are decided already, counted from their origins, and NaN for the rest.
    held: Array | None = None
    held_power_steps: int = 0  # in so many steps an electric compressor can be given no more power, at any price
    power_is_penalised: Any = False  # the steps in which `power_price` is a penalty, and says nothing of power's worth

    @classmethod
    def plain(cls, network: GasNetwork, mw: Array) -> "Request":
        """A request for this gas and nothing else, under the forecast."""
        nothing = np.zeros(mw.shape)
        return cls(network.forecast, mw, firm_mw=nothing, fed_mw=nothing, penalties=Penalties.ranked(network))

    def key(self, network: GasNetwork) -> str:
        """A hash of all that the answer depends on."""
        parts = [
            _rounded([self.mw, self.firm_mw, self.fed_mw]),
            self.profile_values[network.gas_profiles],
            *self.penalties,
        ]
        if np.size(self.linking_mw):
            parts += [_rounded(self.linking_mw), _rounded(self.power_price), _rounded(float(self.takes_all_power))]
        if self.held is not None:
            parts += [_rounded(self.held), self.held_power_steps]
        return key_of("" if self.checked else "unchecked", *parts)

    def point(self, network: GasNetwork) -> Array:
        """Coordinates in MW, in which the distance between two requests says how unlike they are."""
        drawn_mw = self.mw - self.fed_mw + network.other_demand_mw(self.profile_values)
        supply_mw = np.nan_to_num(network.supply_mw(self.profile_values), posinf=0)
        tables = ("pipes", "valves", "compressors", "gas_storage")
        outage_profiles = np.concatenate([network.shares[table].profiles for table in tables])
        available_mw = _OUTAGE_FLOWS * network.typical_flow_mw * self.profile_values[outage_profiles]
        return np.vstack([drawn_mw, supply_mw, available_mw])


def _rounded(values: Any) -> Any:
    return np.round(values, _KEY_DIGITS) + 0.0  # adding 0 turns −0 into 0
