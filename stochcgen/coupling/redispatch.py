"""The power system's side of the subproblem: dispatch on the exact fuel curves, and again under new cuts or caps."""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import readout
from stochcgen.power.milp.cap_rows import weighted_fuel_mwh
from stochcgen.power.milp.dive import Solution, dispatch_on_tangents, evaluate, restoring_bounds
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.milp.ties import loses_load, with_ties_broken
from stochcgen.power.milp.tuning import TINY
from stochcgen.power.model.instance import Instance

_SHORTAGES = ("unserved", "unfuelled", "shortfall")  # the MILP's variables for load, gas and reserve that are lacking
_SAME_MW = 1e-4
_CAP_TOLERANCE_MWH = 1e-3


class Dispatch(NamedTuple):
    """A solution of the LP with every on/off state held. All but the solution run over the scenarios."""

    solution: Solution
    columns: list[Arrays]
    prices: Arrays
    fuel_dual: Array  # the most that one more MWh of gas at some plant would save
    multipliers: list[tuple[Array, Array]]  # of the gas system: its nodal prices, and its columns' reduced costs
    margin_costs: Array  # of the margins on pressures, to first order

    @property
    def objective(self) -> float:
        return self.solution.objective

    @property
    def values(self) -> Array:
        return self.solution.values

    def with_prices_after(self, later: "Dispatch", plant_nodes: Array) -> "Dispatch":
        """A solve under newer cuts knows the price of gas better, but only a dispatch's own prices agree with it.

        So it takes all the later prices if its units ran the same, and otherwise only the later gas prices, at the
        nodes that have no plant.
        """
        prices = later.prices if self._runs_the_same_as(later) else self.prices
        gas_price = later.prices["gas_nodes.price"].copy()
        gas_price[:, plant_nodes] = prices["gas_nodes.price"][:, plant_nodes]
        prices = prices | {"gas_nodes.price": gas_price}
        return self._replace(prices=prices, multipliers=later.multipliers, margin_costs=later.margin_costs)

    def _runs_the_same_as(self, other: "Dispatch") -> bool:
        result_columns = [name for name in self.columns[0] if "." in name]
        return all(
            np.allclose(mine[name], theirs[name], rtol=0, atol=_SAME_MW, equal_nan=True)
            for mine, theirs in zip(self.columns, other.columns, strict=True)
            for name in result_columns
        )


class Redispatch:
    """`base` is the instance that the MILP came loaded with. `fixed` holds the decisions that are not its to take."""

    def __init__(self, milp: Milp, fixed: Array | None, gap: float) -> None:
        self.milp = milp
        self.base = milp.instance
        self._fixed = fixed
        self._gap = gap

    def with_states_of(self, solution: Solution, deadline: Deadline) -> Dispatch | None:
        """The dispatch under the on/off states of a search's solution, if there is one.

        Tangents keep units near the outputs that they start from, and so keep lost load where the chords happened to
        put it. So they are also started from the chords' latest loss.
        """
        milp = self.milp
        dispatch = self._dispatch_from(solution, deadline)
        is_on_tangents = milp.curves.is_curved.any() and self._curves_matter(solution)
        if dispatch is None or not (is_on_tangents and loses_load(milp, dispatch.values)):
            return dispatch
        milp.curves.follow(None)
        on_chords = evaluate(milp, solution.values, deadline, self._gap)
        late = on_chords and self._dispatch_from(with_ties_broken(milp, on_chords, deadline), deadline)
        return late if late and late.objective <= dispatch.objective + TINY * abs(dispatch.objective) else dispatch

    def _dispatch_from(self, solution: Solution, deadline: Deadline) -> Dispatch | None:
        """Under this solution's on/off states, and with the first tangents at its outputs."""
        milp = self.milp
        found = dispatch_on_tangents(milp, solution, self._gap, deadline) if self._curves_matter(solution) else None
        if found is None:
            milp.curves.follow(None)
            found = evaluate(milp, solution.values, deadline, self._gap)
        if found is None:
            return None
        prices = readout.prices(milp)
        fuel_dual = milp.fuel_dual()
        multipliers = readout.gas_multipliers(milp)
        margin_costs = readout.margin_costs(milp)
        found = with_ties_broken(milp, found, deadline)
        return Dispatch(found, readout.dispatches(milp, found.values), prices, fuel_dual, multipliers, margin_costs)

    def _curves_matter(self, solution: Solution) -> bool:
        """A cap rule prices fuel by its chord, so there the curves matter only if a cap must hold on them."""
        milp, instance = self.milp, self.milp.instance
        if milp.system.heeds_curves or np.isfinite(instance.ceiling_mw).any():
            return True
        used_mwh = weighted_fuel_mwh(milp.system, instance.weights, milp.gas_mw(solution.values))
        return bool((used_mwh > instance.limit_mwh + _CAP_TOLERANCE_MWH).any())

    def under(self, instance: Instance, last: Dispatch, deadline: Deadline) -> Dispatch:
        """Dispatch again under new cuts or caps. If they make it much dearer, on/off states are chosen again.

        The fast-start units' come first, as that search is quick. The slow units' follow, where they are this MILP's
        to choose, if something is still lacking. A tight gap goes straight to them all. If no dispatch obeys the caps,
        it gives the `last` one.
        """
        milp = self.milp
        milp.load(instance, self._fixed)
        best = self._dispatch_from(last.solution, deadline)
        slow_states = np.intersect1d(milp.integers, milp.matrix.columns[:, milp.layout.index["on"][milp.system.slow]])
        goes_in_two_steps = len(slow_states) > 0 and not self._is_tight
        if goes_in_two_steps and self._is_much_dearer(best, last):
            best = _cheaper(best, self._recommitted(last, slow_states, deadline))
        if self._is_much_dearer(best, last) and (not goes_in_two_steps or self._lacks_something(best)):
            best = _cheaper(best, self._recommitted(last, slow_states[:0], deadline))
        return best or last

    @property
    def _is_tight(self) -> bool:
        return self._gap < tuning.TIGHT_GAP

    def _is_much_dearer(self, dispatch: Dispatch | None, last: Dispatch) -> bool:
        return dispatch is None or dispatch.objective - last.objective > self._gap * abs(last.objective)

    def _lacks_something(self, dispatch: Dispatch | None) -> bool:
        return dispatch is None or any(self.milp.read(name, dispatch.values).any() for name in _SHORTAGES)

    def _recommitted(self, last: Dispatch, held: Array, deadline: Deadline) -> Dispatch | None:
        """The dispatch after a new search over the open on/off states, but for the columns that are `held`."""
        milp = self.milp
        if len(held) == len(milp.integers):
            return None
        milp.curves.follow(None)
        held_states = np.round(last.values[held])
        with restoring_bounds(milp):
            milp.lp.set_bounds(held, held_states, held_states)
            try:
                branching_nodes = None if self._is_tight else 0  # no limit, or only a dive
                solution = search(milp, self._gap, deadline, nodes=branching_nodes)
            except Infeasible:
                return None
            return self.with_states_of(solution, deadline)


def _cheaper(first: Dispatch | None, second: Dispatch | None) -> Dispatch | None:
    return min(filter(None, (first, second)), key=lambda dispatch: dispatch.objective, default=None)
