"""Say which of a user's hard constraints cannot hold."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.prices import FuelPrices
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.problem import RunProblem

_SCENARIOS_TRIED = 20  # spread from the hardest to the easiest
_ROWS_NAMED, _CONSTRAINTS_LISTED = 3, 10
_GAP = 0.01
_NOTICEABLE = 1e-6  # of a row's greatest coefficient


def explained(problem: RunProblem, deadline: Deadline) -> Infeasible:
    """The error for a run that has no schedule. It breaks the hard constraints as little as it can, to name some.

    A few scenarios are tried alone, and then together.
    """
    case, options, base = problem.case, problem.options, problem.base
    prices = FuelPrices.exact(case) if options.is_joint else None
    system = PowerSystem(case, options.mode, options.seed, prices, extra=problem.extras.power)
    rows = system.own.rows
    hard = np.flatnonzero(rows["penalty"].isna() & (rows["kind"] == "constraint") & ~rows["gas"].astype(bool))
    if not len(hard):
        return Infeasible()

    hardest_first = np.argsort(base.packed_values.map(system.uncertainty.ease), kind="stable")
    tried = np.unique(hardest_first[np.linspace(0, len(base) - 1, _SCENARIOS_TRIED).round().astype(int)])
    subproblems = Subproblems(system)
    for members in (*tried[:, None], tried):
        try:
            breach = _least_breach(subproblems, base.take(members), problem.kind.commitment, deadline)[:, hard]
        except Infeasible:
            return Infeasible()  # whatever the constraints say
        worst = breach.max(axis=0)
        broken = [k for k in np.argsort(-worst, kind="stable") if worst[k] > _NOTICEABLE * system.own.greatest[hard[k]]]
        if broken:
            places = [f"{system.own.describe(hard[k])}, by {worst[k]:.6g}" for k in broken[:_ROWS_NAMED]]
            if len(broken) > _ROWS_NAMED:
                places.append(f"and {len(broken) - _ROWS_NAMED} more")
            scenario = problem.scenarios.names[members[breach[:, broken[0]].argmax()]]
            return Infeasible(f"in scenario {scenario!r} the nearest schedule breaks {'; '.join(places)}")
    listed = ", ".join(map(repr, rows["name"].iloc[hard].unique()[:_CONSTRAINTS_LISTED]))
    return Infeasible(f"none was found that keeps to {listed} in all the scenarios")


def _least_breach(subproblems: Subproblems, instance: Instance, commitment: Array | None, deadline: Deadline) -> Array:
    """As [scenario, row of the user's], in the schedule that minimises the hard rows' breaches and nothing else."""
    milp = subproblems.fresh().milp(instance)
    milp.load(instance, None if commitment is None else milp.layout.with_states(commitment))
    lp, breaches = milp.lp, milp.hard_constraint_slacks
    weights = lp.cost[breaches] / subproblems.system.settings.unserved_cost
    lp.upper[breaches] = np.inf
    lp.offset = 0.0
    lp.cost[:] = 0.0
    lp.cost[breaches] = weights
    milp.relax(deadline)  # before `search`, which would screen the units by costs that no longer count
    values = search(milp, _GAP, deadline).values
    return (milp.read("under", values) + milp.read("over", values))[:, :, 0]
