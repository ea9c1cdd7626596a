"""Which method solves a run's master problem."""

from dataclasses import dataclass

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.power.methods import tuning
from stochcgen.power.methods.ef import independent_parts
from stochcgen.power.methods.shared_nodes import subtree_scenarios
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.tree import groups_of


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str
    is_decomposed: bool  # whether scenarios are solved in blocks, and not in one MILP
    acceptable_gap: float = 0.0  # a wider gap that the extensive form may settle for. With inf, all branching is brief
    takeover_gap: float | None = None  # its acceptable gap, if it is small enough to take over from a decomposition


def choose_method(system: PowerSystem, instance: Instance, options: Options, commitment: Array | None) -> Choice:
    """The method that was asked for, or else the extensive form if that is small."""
    if len(instance) == 1:
        return Choice("ef", "because there is one scenario", is_decomposed=False)
    # With gas, the outer loop's gap is the one that counts, so the MILP's own need not be proved.
    acceptable_gap = np.inf if system.case.has_gas else tuning.EF_ACCEPTABLE_GAP * options.gap
    if commitment is not None and np.isnan(commitment[system.slow]).any():
        return Choice("ef", "because part of the commitment is given", False, acceptable_gap)

    parts = independent_parts(system, instance) if commitment is None else groups_of(instance.nodes[:, 0])
    size = _largest_extensive_form(system, instance, parts, options)
    asked = _method_asked(options)
    if asked is None and size > tuning.EF_SIZE:
        return Choice("aggregate", "chosen because the extensive form would be large", is_decomposed=True)
    if asked in ("aggregate", "ph"):
        can_fall_back = size * len(parts) <= tuning.EF_SIZE
        return Choice(asked, "as asked", is_decomposed=True, takeover_gap=acceptable_gap if can_fall_back else None)

    # Extensive forms that share nothing go to the actors, if each fits in a block. Risk ties them all together.
    block_size = 1 if instance.risk.weight else subtree_scenarios(system)
    is_decomposed = len(parts) > 1 and max(map(len, parts)) <= block_size
    if asked is None:
        return Choice("ef", "chosen because the extensive form is small", is_decomposed, acceptable_gap)
    return Choice("ef", "as asked" if options.method else "because each scenario stands alone", is_decomposed)


def _method_asked(options: Options) -> str | None:
    if options.mode == "perfect":
        return "ef"
    if options.method is None and options.ranks > 1:
        return "ph"
    return options.method


def _largest_extensive_form(system: PowerSystem, instance: Instance, parts: list[Array], options: Options) -> int:
    """Its size, as the components of one step times the nodes of its tree."""
    components = len(system.units) + system.uncertainty.units.failing.sum() + tuning.STEP_SIZE
    if options.is_joint:
        components += len(system.case.gas_nodes)
    tree_nodes = max((instance.nodes[part] == part[:, None]).sum() for part in parts)
    return int(components * tree_nodes)


def has_work_for_actors(case: Case, options: Options) -> bool:
    """Without gas, an extensive form is solved on the driver alone."""
    if case.has_gas:
        return True
    system = PowerSystem(case, options.mode, options.seed)
    instance = Instance.uncapped(system, scenarios_of(case, options.mode), options.risk)
    return choose_method(system, instance, options, None).is_decomposed
