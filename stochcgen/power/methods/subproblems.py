"""Programs kept alive by the shape of their tree, and the small solves that larger methods are made of."""

from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.deadline import Deadline
from stochcgen.power.milp import search
from stochcgen.power.milp.matrix import compile_matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_KEPT = 6
_DIVE_IS_ENOUGH = 1e-3  # under a fixed first stage, branching seldom gains more than this
_DIVE_GAP = 0.01  # a dive that aims lower takes more of its steps back, and ends no cheaper


@dataclass(frozen=True)
class FixedDecisions:
    """Decisions already taken: a value or NaN for each variable, and the prices of the steps that they cover."""

    values: Array
    prices: Array | None = None


class SubproblemSolver:
    def __init__(self, system: PowerSystem) -> None:
        self.system = system
        self._milps: dict[tuple[bytes, bool], Milp] = {}

    def milp(self, instance: Instance, deadline: Deadline, first_stage_rows: bool = True) -> Milp:
        """A milp for the instance's tree, still to be loaded."""
        key = instance.nodes.tobytes(), first_stage_rows or not self.system.first_stage.any()
        milp = self._milps.pop(key, None)
        self._milps[key] = milp or Milp(self.system, compile_matrix(self.system, instance, deadline, key[1]))
        if len(self._milps) > _KEPT:
            del self._milps[next(iter(self._milps))]
        return self._milps[key]

    def complete(
        self, instance: Instance, settled: FixedDecisions, gap: float, deadline: Deadline, branch: bool = True
    ) -> tuple[Milp, search.Solution]:
        """Take every decision that is still open, given the whole first stage."""
        milp = self.milp(instance, deadline, first_stage_rows=False)
        milp.load(instance, settled.values)
        solution = search.search(milp, gap, deadline, branch=branch)
        return milp, search.honour_curves(milp, solution, deadline)

    def dispatch(self, instance: Instance, settled: FixedDecisions, gap: float, deadline: Deadline) -> list[Arrays]:
        """The final dispatch of a subtree, in a run whose whole gap is `gap`."""
        branch = gap < _DIVE_IS_ENOUGH
        milp, solution = self.complete(instance, settled, gap / 4 if branch else _DIVE_GAP, deadline, branch)
        if np.isfinite(instance.ceiling_mw).any():  # a repair's ceilings are no part of the model, so they set no price
            milp.load(replace(instance, ceiling_mw=np.full(instance.ceiling_mw.shape, np.inf)), settled.values)
            solution = replace(
                solution, row_duals=(search.evaluate(milp, solution.values, deadline) or solution).row_duals
            )
        prices = milp.prices(solution.row_duals)
        if settled.prices is not None:
            prices[:, :, : settled.prices.shape[1]] = settled.prices
        dispatches, bound = milp.dispatches(solution.values, prices), solution.bound
        if settled.prices is not None:  # the trunk was a choice, so a valid bound must free it
            milp.load(instance, np.where(milp.layout.first_stage, settled.values, np.nan))
            bound = milp.relax(deadline)
        return [dispatch | {"bound": np.array(bound)} for dispatch in dispatches]

    def cut(self, instance: Instance, first_stage: Array, deadline: Deadline) -> tuple[float, Array]:
        """The scenarios' mean relaxed cost beyond the first stage, and its slope in each first-stage variable.

        The cost is convex in those variables, so the tangent lies below it for every commitment.
        """
        value, slope = 0.0, np.zeros(1)
        for s, probability in enumerate(instance.probability):
            scenario = instance.take(np.array([s]))
            milp = self.milp(scenario, deadline, first_stage_rows=False)
            milp.load(scenario, first_stage)
            total = milp.relax(deadline)
            if total == np.inf:
                raise search.Infeasible
            chosen, cost = milp.layout.first_stage, milp.layout.cost
            value += probability * (total - cost[chosen] @ first_stage[chosen])
            slope = slope + probability * (milp.lp.duals()[1][milp.matrix.columns[0, chosen]] - cost[chosen])
        return value, slope
