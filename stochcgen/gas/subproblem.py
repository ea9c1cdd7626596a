"""The inputs of one gas solve, and the bounds and costs that they give the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.choices import Bounds, Choices, Conditions, Restriction
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.model import GasModel
from stochcgen.gas.request import Request

# Ipopt's objective has a unit in which the penalties are at most so great.
_GREATEST_SHED_PENALTY = 50
_GREATEST_UNSERVED_PENALTY = 1000
_POWER_OVER_GAS = 3  # the price of a compressor's power where the request gives none, in top prices of gas


@dataclass(frozen=True)
class Subproblem:
    """A request, and the margins that narrow the limits on pressure, as [side, node, step].

    It may be solved `without_shedding`, which fixes every shortfall at 0.
    """

    model: GasModel
    request: Request
    margins_bar: Array
    without_shedding: bool = False

    @property
    def money(self) -> float:
        """The unit of Ipopt's objective, in which the penalties stay within reach of the prices."""
        net = self.model.network
        penalties = self.request.penalties
        price = max(
            net.top_price, penalties.shed / _GREATEST_SHED_PENALTY, penalties.unserved / _GREATEST_UNSERVED_PENALTY
        )
        return net.typical_flow_mw * net.step_hours * price

    @property
    def slack_penalty(self) -> float:
        """For each MWh of the balances' slacks. It is dearer than any real shortfall."""
        return 2 * max(self.model.network.slack_penalty, self.request.penalties.unserved)

    def restriction(self, choices: Choices, elastic: bool) -> Restriction:
        """All the bounds and prices that replace the declared ones. Only an `elastic` solve may use the slacks."""
        linking_mw = self._linking_mw()
        bounds = self._bounds_of_request(linking_mw)
        prices = self._penalties()
        bounds |= dict.fromkeys(SLACKS, (0, np.inf if elastic else 0))
        if self.without_shedding:
            bounds |= dict.fromkeys(prices, (0, 0))
        prices |= self._power_prices() | self._end_prices()

        conditions = Conditions(self.request.profile_values, linking_mw, choices, elastic, self.request.held)
        for component in self.model.components:
            of_component = component.restrict(self.model, conditions)
            bounds |= of_component.bounds
            prices |= of_component.prices
        return Restriction(bounds, prices)

    def bounds(self, restriction: Restriction) -> Array:
        """The bounds of the model's columns, within the margins."""
        bounds = self.model.bounds(self.request.profile_values, more=restriction.bounds)
        bounds[0, self.model.bar] += self.margins_bar[0]
        bounds[1, self.model.bar] -= self.margins_bar[1]
        return bounds

    def costs(self, restriction: Restriction) -> Array:
        """The costs of the model's columns, in the unit of Ipopt's objective."""
        costs = self.model.columns.cost.copy()
        for name, price in restriction.prices.items():
            costs[self.model.index[name]] = self.model.network.step_hours * price
        return costs / self.money

    def _linking_mw(self) -> Array:
        count = len(self.model.index["offtake_mw"]) - len(self.model.network.plant_nodes)
        return self.request.linking_mw + np.zeros((count, self.request.mw.shape[1]))

    def _bounds_of_request(self, linking_mw: Array) -> Bounds:
        """Fix the linking variables, and let as much be shed or refused as was asked for."""
        nodes = self.model.network.plant_nodes
        mw = self.request.mw[nodes]
        fed_mw = self.request.fed_mw[nodes]
        firm_mw = np.minimum(self.request.firm_mw[nodes], mw)
        offtake_mw = np.vstack([mw - fed_mw, linking_mw])
        power_is_held = np.arange(self.model.steps) < self.request.held_power_steps
        return {
            "offtake_mw": (offtake_mw, offtake_mw),
            "shed_mw": (0, mw - firm_mw),
            "firm_shed_mw": (0, firm_mw),
            "refused_mw": (0, fed_mw),
            "lacking_mw": (0, np.where(power_is_held, 0, np.inf)),
        }

    def _penalties(self) -> dict[str, Any]:
        """The price of every kind of shortfall."""
        penalties = self.request.penalties
        prices = {
            "shed_mw": penalties.shed,
            "refused_mw": penalties.shed,
            "firm_shed_mw": penalties.firm,
            "gas_nodes.unserved_mw": penalties.unserved,
        }
        if not self.model.steady:
            prices["terminals.below_min_mw"] = penalties.unserved
        return prices | dict.fromkeys(SLACKS, self.slack_penalty)

    def _end_prices(self) -> dict[str, Any]:
        """A missed end condition that is dearer than unserved gas stays so when a request raises that penalty."""
        net = self.model.network
        if net.settings.end_penalty <= net.settings.unserved_cost:
            return {}
        per_mwh = net.settings.end_penalty * self.request.penalties.unserved / net.settings.unserved_cost
        misses = self.model.index.keys() & {"linepack_miss_mwh", "store_miss_mwh"}
        return dict.fromkeys(misses, per_mwh / net.step_hours)

    def _power_prices(self) -> dict[str, Any]:
        """What an electric compressor pays for taking more power than it was given, and for taking less."""
        if "lacking_mw" not in self.model.index:
            return {}
        top_price = self.model.network.top_price
        if np.ndim(self.request.power_price) and not self.model.steady:
            price = np.maximum(self.request.power_price, top_price)
        else:
            price = _POWER_OVER_GAS * top_price
        return {"lacking_mw": price, "unused_mw": price if self.request.takes_all_power else 0.0}
