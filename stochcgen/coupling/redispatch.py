"""The power system's side of a dispatch: solve it on the exact fuel curves, and again under new cuts or caps."""

import contextlib
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import readout
from stochcgen.power.milp.cap_rows import weighted_fuel_mwh
from stochcgen.power.milp.dive import Solution, evaluate, on_the_curves, restoring_bounds
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.model.instance import Instance

_PENALISED = ("unserved", "unfuelled", "shortfall")


class Dispatch(NamedTuple):
    """A solution, and for each scenario its result columns, its prices, what gas is worth to it, the
    multipliers of its gas system, and what the margins on pressures cost it at those multipliers.
    """

    solution: Solution
    columns: list[Arrays]
    prices: Arrays
    fuel_dual: Array
    multipliers: list[tuple[Array, Array]]
    margin_costs: Array

    def with_prices_after(self, later: "Dispatch", plant_nodes: Array) -> "Dispatch":
        """A solve under newer cuts knows the price of gas better, but only a dispatch's own prices agree with it.

        So it takes all the later prices if its units ran the same, and otherwise those where no plant is.
        """
        pairs = zip(self.columns, later.columns, strict=True)
        same = all(
            np.allclose(a[name], b[name], 0, 1e-4, equal_nan=True) for a, b in pairs for name in a if "." in name
        )
        prices, gas = later.prices if same else self.prices, later.prices["gas_nodes.price"].copy()
        gas[:, plant_nodes] = prices["gas_nodes.price"][:, plant_nodes]
        prices = prices | {"gas_nodes.price": gas}
        return self._replace(prices=prices, multipliers=later.multipliers, margin_costs=later.margin_costs)

    @property
    def objective(self) -> float:
        return self.solution.objective

    @property
    def values(self) -> Array:
        return self.solution.values


class Redispatch:
    """`fixed` holds the decisions that are not the loaded MILP's to take."""

    def __init__(self, milp: Milp, fixed: Array | None, gap: float) -> None:
        self.milp, self._fixed, self._gap = milp, fixed, gap

    def with_states_of(self, solution: Solution, deadline: Deadline) -> Dispatch | None:
        """The dispatch under this solution's on/off states, if there is one.

        Under a cap rule fuel is priced by its chord, and the curves matter only where a cap or a tank must cover them.
        """
        milp, instance, found = self.milp, self.milp.instance, None
        used_mwh = weighted_fuel_mwh(milp.system, instance.weights, milp.gas_mw(solution.values))
        capped = (used_mwh > instance.limit_mwh + 1e-3).any() or np.isfinite(instance.ceiling_mw).any()
        if milp.system.heeds_curves or capped:
            found = on_the_curves(milp, solution, self._gap, deadline)
        if found is None:
            milp.curves.follow(None)
            found = evaluate(milp, solution.values, deadline, self._gap)
        if found is None:
            return None
        columns = readout.dispatches(milp, found.values)
        multipliers, margin_costs = readout.gas_multipliers(milp), readout.margin_costs(milp)
        return Dispatch(found, columns, readout.prices(milp), milp.fuel_dual(), multipliers, margin_costs)

    def under(self, instance: Instance, last: Dispatch, deadline: Deadline) -> Dispatch:
        """While the new cuts or caps make it much dearer than the last, more on/off states are chosen again: first the
        fast-start units', and then, if load, reserve or gas is lacking, all that are open.
        """
        milp, tight = self.milp, self._gap < tuning.TIGHT_GAP
        milp.load(instance, self._fixed)
        best = self.with_states_of(last.solution, deadline)
        slow = np.intersect1d(milp.integers, milp.matrix.columns[:, milp.layout.index["on"][milp.system.slow]])
        for kept in (slow, slow[:0])[tight or not len(slow) :]:
            if best and best.objective - last.objective <= self._gap * abs(last.objective):
                break
            lacking = not best or any(milp.read(name, best.values).any() for name in _PENALISED)
            if len(kept) < len(milp.integers) and (len(kept) or not len(slow) or lacking or tight):
                milp.curves.follow(None)
                with contextlib.suppress(Infeasible), restoring_bounds(milp):
                    milp.lp.set_bounds(kept, np.round(last.values[kept]), np.round(last.values[kept]))
                    fresh = self.with_states_of(search(milp, self._gap, deadline, nodes=None if tight else 0), deadline)
                    best = min(filter(None, (best, fresh)), key=lambda one: one.objective, default=None)
        return best or last
