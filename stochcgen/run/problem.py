"""What a run is to solve, checked and ready before any folder is touched or any actor started."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Problem
from stochcgen.case.case import Case
from stochcgen.parallel.store import Store
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.prices import FuelPrices
from stochcgen.power.model.system import PowerSystem
from stochcgen.run import checks
from stochcgen.run.guards import with_guard_for_shared_gas
from stochcgen.run.kinds import RunKind
from stochcgen.run.licences import within_licence
from stochcgen.run.method_choice import Choice, choose_method
from stochcgen.run.options import Options
from stochcgen.run.pressures import with_pressures
from stochcgen.run.worker import Extras, Worker
from stochcgen.scenarios.paths import Scenarios, scenarios_of
from stochcgen.scenarios.surprises import Failures
from stochcgen.scenarios.tree import tree_nodes


@dataclass(frozen=True)
class RunProblem:
    case: Case
    options: Options
    kind: RunKind
    extras: Extras
    scenarios: Scenarios
    base: Instance  # the scenarios and their tree, without any cut or cap
    choice: Choice
    warnings: list[Problem]

    @property
    def cost_gap(self) -> float | None:
        """The gap that is sought on the expected cost, if any. Without gas, coupling none is no restriction."""
        if not self.kind.seeks_bound:
            return None
        if self.options.coupling == "none" and not self.case.has_gas:
            return self.options.changed(coupling="joint").sought_cost_gap
        return self.options.sought_cost_gap

    @property
    def needs_uncoordinated_plan(self) -> bool:
        """Under coupling none the slow units will be held to a plan that is made as if gas had no limits."""
        return _needs_uncoordinated_plan(self.case, self.options, self.kind)

    @property
    def has_surprises(self) -> bool:
        """Whether some scenario is to be operated in stages."""
        if self.options.mode == "perfect" or not self.kind.operates_in_stages:
            return False
        begins = self.scenarios.packed_values.map(Failures(self.scenarios.profiles).begin)
        return bool(begins[:, 1:].any())

    def with_pressures(self, initial_bar: Array) -> "RunProblem":
        return replace(self, case=with_pressures(self.case, initial_bar))

    def with_commitment(self, commitment: Array) -> "RunProblem":
        return replace(self, kind=replace(self.kind, commitment=commitment))

    def worker(self, store: Store) -> Worker:
        commitment_given = self.kind.commitment is not None
        return Worker(self.case, self.options.for_actors(), store, self.extras, commitment_given, self.cost_gap)


def prepare(
    case: Case, options: Options, kind: RunKind, extras: Extras, store: Store, acceptable_gap: float
) -> RunProblem:
    """Raises InputError for anything that would make the run fail later."""
    case.require_solvable()
    if not options.is_joint:
        checks.require_no_joint_input(case)

    prices = FuelPrices.exact(case) if options.is_joint else None
    system = PowerSystem(case, options.mode, options.seed, prices, extra=extras.power)
    scenarios = scenarios_of(case) if kind.takes_scenarios_as_given else scenarios_of(case, options.mode)
    base = Instance.uncapped(system, scenarios, options.risk)
    if kind.wait_and_see:
        base = replace(base, nodes=tree_nodes(scenarios, "perfect"))
    if not kind.foresees_failures:
        known_at_first = scenarios.packed_values.changed(partial(system.failures.as_known_at, 0))
        base = replace(base, packed_values=known_at_first)
    if options.is_joint:
        extras = with_guard_for_shared_gas(extras, system, base)

    # The choice depends only on whether a whole commitment is given, so any stands in for one that is yet to be made.
    commitment = system.on_low if _needs_uncoordinated_plan(case, options, kind) else kind.commitment
    choice = choose_method(system, base, options, commitment)
    choice = replace(choice, acceptable_gap=max(choice.acceptable_gap, acceptable_gap))
    checks.require_solvers(case, options, choice.method)

    warnings = [*case.warnings, *checks.coupling_warnings(system, options.is_joint)]
    problem = RunProblem(case, options, kind, extras, scenarios, base, choice, warnings)
    if options.solver == "highs":
        return problem
    any_pressures_bar = np.asarray(case.gas_nodes["initial_bar"].fillna(case.gas_nodes["p_max_bar"]))
    subproblems = problem.with_pressures(any_pressures_bar).worker(store).subproblems
    return replace(problem, choice=within_licence(subproblems, base, choice, options))


def _needs_uncoordinated_plan(case: Case, options: Options, kind: RunKind) -> bool:
    return options.coupling == "none" and case.has_gas and kind.commitment is None
