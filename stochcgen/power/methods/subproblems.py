"""MILPs kept alive by the shape of their tree, and the small solves that larger methods are made of."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power.methods import tuning
from stochcgen.power.milp import exact_fuel, readout
from stochcgen.power.milp.dive import Solution, evaluate
from stochcgen.power.milp.matrix import compile_matrix
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.milp.tuning import TIGHT_GAP
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import Store


@dataclass(frozen=True)
class FixedDecisions:
    """Decisions already taken: a value or NaN for each variable, and the prices of the steps that they cover."""

    values: Array | None
    prices: Array | None = None


class SubproblemSolver:
    def __init__(self, system: PowerSystem) -> None:
        self.system = system
        self._milps: dict[tuple[bytes, bool], Milp] = {}

    def milp(self, instance: Instance, deadline: Deadline, first_stage_rows: bool = True) -> Milp:
        """A MILP for the instance's tree, still to be loaded."""
        key = instance.nodes.tobytes(), first_stage_rows or not self.system.first_stage.any()
        milp = self._milps.pop(key, None)
        self._milps[key] = milp or Milp(self.system, compile_matrix(self.system, instance, deadline, key[1]))
        if len(self._milps) > tuning.MILPS_KEPT:
            del self._milps[next(iter(self._milps))]
        return self._milps[key]

    def complete(
        self,
        instance: Instance,
        fixed: Array | None,
        gap: float,
        deadline: Deadline,
        branch: bool,
        whole_steps: int = 0,
    ) -> tuple[Milp, Solution]:
        """Take every decision that is still open, given the whole first stage. After `whole_steps`, if that is given,
        on/off states may be fractional.
        """
        milp = self.milp(instance, deadline, first_stage_rows=False)
        milp.load(instance, fixed)
        if whole_steps:
            milp.integers = np.intersect1d(milp.integers, milp.matrix.columns[:, milp.layout.step < whole_steps])
        aim = gap if branch else tuning.DISPATCH_DIVE_GAP
        effort = deadline.share(0.5) if gap < TIGHT_GAP / 2 else deadline.within(tuning.SUBTREE_BRANCHING_S)
        solution = search(milp, aim, deadline, branch=branch, effort=effort)
        if self.system.joint:
            if branch and gap < TIGHT_GAP / 4:
                return milp, exact_fuel.refine(milp, solution, gap, deadline, deadline)
            return milp, exact_fuel.follow_curves(milp, solution, 2 * gap, deadline)
        return milp, exact_fuel.honour_caps(milp, solution, deadline)

    def dispatch(self, instance: Instance, fixed: FixedDecisions, gap: float, deadline: Deadline) -> list[Arrays]:
        """The final dispatch of a subtree, in a run whose whole gap is `gap`. Its bound holds for this first stage."""
        own_gap = gap / 4 if self.system.first_stage.any() else gap / 2
        branch = gap < TIGHT_GAP or not self.system.first_stage.any()
        try:
            milp, solution = self.complete(instance, fixed.values, own_gap, deadline, branch)
        except Infeasible:
            if not len(instance.weights) or np.isfinite(instance.ceiling_mw).any():
                raise
            # Decisions taken on means need not suit every scenario's caps. The gas network is the judge of those.
            instance = instance.without_group_caps()
            milp, solution = self.complete(instance, fixed.values, own_gap, deadline, branch)
        prices = readout.prices(milp, unrestrained_duals(milp, solution, fixed.values, deadline))
        if fixed.prices is not None:
            prices[:, :, : fixed.prices.shape[1]] = fixed.prices
        dispatches, bound = readout.dispatches(milp, solution.values, prices), solution.bound
        if fixed.prices is not None:  # the shared nodes' decisions were a choice, so a valid bound must free them
            milp.load(instance, np.where(milp.layout.first_stage, fixed.values, np.nan))  # type: ignore[arg-type]
            bound = milp.relax(deadline)
        return [dispatch | {"bound": np.array(bound)} for dispatch in dispatches]


def unrestrained_duals(milp: Milp, solution: Solution, fixed: Array | None, deadline: Deadline) -> Array:
    """A repair's ceilings are no part of the model, so they set no price."""
    instance = milp.instance
    if np.isfinite(instance.ceiling_mw).any():
        milp.load(replace(instance, ceiling_mw=np.full(instance.ceiling_mw.shape, np.inf)), fixed)
        with contextlib.suppress(Interrupted):
            return (evaluate(milp, solution.values, deadline) or solution).row_duals
    return solution.row_duals


class PowerWorker(Protocol):
    """What a task of these methods finds on its actor."""

    store: Store
    timeout_s: float
    held: dict[str, Any]  # what tasks with a home keep from one to the next

    @property
    def subproblems(self) -> SubproblemSolver: ...

    def dispatch(self, instance: Instance, fixed: FixedDecisions, gap: float) -> list[Arrays]:
        """As `SubproblemSolver.dispatch`. A dispatch may also have the `gas_key` of its gas result."""
        ...
