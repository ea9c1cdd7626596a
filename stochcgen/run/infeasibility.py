"""Say which of a user's hard constraints cannot hold."""

import contextlib

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.model.instance import Instance

_TRIED = 20  # scenarios alone, spread from the hardest to the easiest, and then together
_NAMED = 3


def explained(
    subproblems: Subproblems, base: Instance, names: list[str], fixed_on: Array | None, deadline: Deadline
) -> Infeasible:
    """The error for a run that has no schedule. It breaks the hard constraints as little as it can, to name some."""
    system, own = subproblems.system, subproblems.system.own
    hard = np.flatnonzero(
        own.rows["penalty"].isna() & (own.rows["kind"] == "constraint") & ~own.rows["gas"].astype(bool)
    )
    order = np.argsort(system.uncertainty.ease(base.profile_values), kind="stable")
    tried = np.unique(order[np.linspace(0, len(order) - 1, _TRIED).round().astype(int)])
    for members in (*tried[:, None], tried) if len(hard) else ():
        milp = subproblems.fresh().milp(instance := base.take(members))
        milp.load(instance, None if fixed_on is None else milp.layout.with_states(fixed_on))
        lp, closed = milp.lp, milp.closed_breaches
        lp.upper[closed], lp.offset = np.inf, 0.0
        lp.cost[:] = np.where(np.isin(np.arange(len(lp.cost)), closed), lp.cost / system.settings.unserved_cost, 0)
        try:
            milp.relax(deadline)
            values = search(milp, 0.01, deadline).values
        except Infeasible:
            return Infeasible()  # whatever the constraints say
        breach = (milp.read("under", values) + milp.read("over", values))[:, hard, 0]
        worst = [
            k
            for k in np.argsort(-breach.max(axis=0), kind="stable")
            if breach[:, k].max() > 1e-6 * own.greatest[hard[k]]
        ]
        with contextlib.suppress(IndexError):
            places = "; ".join(f"{own.describe(hard[k])}, by {breach[:, k].max():.6g}" for k in worst[:_NAMED])
            more = f"; and {len(worst) - _NAMED} more" * (len(worst) > _NAMED)
            scenario = names[members[breach[:, worst[0]].argmax()]]
            return Infeasible(f"in scenario {scenario!r} the nearest schedule breaks {places}{more}")
    listed = ", ".join(map(repr, own.rows["name"].iloc[hard].unique()[:10]))
    return Infeasible(f"none was found that keeps to {listed} in all the scenarios" if listed else "")
