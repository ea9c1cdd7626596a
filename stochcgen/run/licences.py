"""Find out at the start whether a solver's licence is large enough for a run's MILPs."""

from dataclasses import replace

import numpy as np

from stochcgen.base.errors import InputError
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.aggregate.tuning import CLUSTERS
from stochcgen.power.methods.ph.bundles import make_bundles
from stochcgen.power.methods.shared_nodes import representatives, subtree_scenarios, subtrees
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.solvers import require_capacity
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.method_choice import Choice
from stochcgen.run.options import Options

_FREE_LICENCES_END = 10_000  # rows and columns. A licence that allows so many has no limit


def within_licence(subproblems: Subproblems, instance: Instance, choice: Choice, options: Options) -> Choice:
    """Raises InputError if the run's own MILPs are too large. If only the extensive form is, it cannot take over."""
    milps = _largest_blocks(subproblems.system, instance, choice, options) if choice.is_decomposed else [instance]
    for milp in milps:
        _require_licence(subproblems, milp, options.solver)
    if choice.takeover_gap is not None:
        try:
            _require_licence(subproblems, instance, options.solver)
        except InputError:
            return replace(choice, takeover_gap=None)
    return choice


def _largest_blocks(system: PowerSystem, instance: Instance, choice: Choice, options: Options) -> list[Instance]:
    """The largest set of scenarios that is solved as one, and the means that a master or a shared node holds."""
    parts = subtrees(instance.nodes, subtree_scenarios(system))
    if choice.method == "ph":
        parts += [bundle.members for bundle in make_bundles(system, instance, options.ranks).bundles]
    has_shared_nodes = len(np.unique(instance.nodes[:, 0])) < len(parts)
    mean_count = min(representatives(system) if has_shared_nodes else CLUSTERS, len(instance))
    means = instance.merge(np.array_split(np.arange(len(instance)), mean_count))
    return [instance.take(max(parts, key=len)), means]


def _require_licence(subproblems: Subproblems, instance: Instance, solver: str) -> None:
    """For the MILP as it is built, and then with the lazy constraints that its LP calls for."""
    milp = subproblems.fresh().milp(instance)
    milp.load(instance)
    require_capacity(solver, *_shape(milp))
    if sum(_shape(milp)) < _FREE_LICENCES_END and milp.relax(Deadline()) < np.inf:
        require_capacity(solver, *_shape(milp))


def _shape(milp: Milp) -> tuple[int, int]:
    rows, columns = milp.lp.mip(milp.integers)[0].rows.shape
    return rows, columns
