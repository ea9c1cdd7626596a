"""The Benders subproblem: one scenario's LP under a given first stage, and the optimality cut from its duals."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance

_CORE_STATE = 0.5  # the core point has every slow unit half on


def solve_subproblem_block(
    worker: PowerWorker, instance: Instance, members: Array, weights: Array, first_stage: Array, core_share: float
) -> Array | int:
    """Give the weighted sum of these scenarios' optimality cuts, as one row of a constant and then the slopes.

    Under risk each scenario keeps a row of its own, as the dearest are not yet known. If a scenario has no dispatch
    under this first stage, its number is given instead.
    """
    deadline = Deadline(worker.timeout_s * len(members))
    subproblems = worker.subproblems.fresh()
    cuts = []
    for s, weight in zip(members.tolist(), weights, strict=True):
        scenario = instance.take(np.array([s]))
        milp = subproblems.milp(scenario, first_stage_rows=False)
        cut = optimality_cut(milp, scenario, first_stage, core_share, deadline)
        if cut is None:
            return int(s)
        cuts.append(weight * cut)
    return np.array(cuts) if instance.risk.weight else np.sum(cuts, axis=0, keepdims=True)


def optimality_cut(
    milp: Milp, scenario: Instance, first_stage: Array, core_share: float, deadline: Deadline
) -> Array | None:
    """Give a tangent to the scenario's relaxed cost beyond the first stage, or None if it has no dispatch.

    That cost is convex in the first stage, so a tangent is a valid cut wherever it touches. At whole on/off states the
    LP is degenerate, and most tangents are weak. So this one touches `core_share` of the way towards a core point,
    which picks a strong one (Magnanti and Wong, 1981). If the LP is infeasible there, it touches at the point itself.
    """
    layout = milp.layout
    core_point = np.nan_to_num(layout.with_states(np.full(milp.system.on_low.shape, _CORE_STATE)))
    milp.load(scenario, first_stage + core_share * (core_point - first_stage))
    cost = milp.relax(deadline)
    if cost == np.inf:
        return optimality_cut(milp, scenario, first_stage, 0.0, deadline) if core_share else None

    columns = milp.matrix.columns[0, layout.first_stage]
    point = milp.lp.lower[columns]
    slope = milp.lp.reduced_costs(milp.lp.duals())[columns]
    constant = cost - slope @ point
    return np.append(constant, slope - layout.cost[layout.first_stage])
