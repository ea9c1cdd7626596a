"""What follows the outer loop: operate its schedule's failures in stages, and find the cause of any lost load."""

from dataclasses import dataclass, field, replace

import numpy as np

from stochcgen.base.errors import Problem, Unreachable
from stochcgen.base.progress import status, timed
from stochcgen.coupling.lack_of_gas import attribute_lost_load
from stochcgen.coupling.outer_loop import OuterLoop
from stochcgen.coupling.state import Candidate
from stochcgen.coupling.surprises import Surprises
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.model.instance import Instance
from stochcgen.report.words import counted
from stochcgen.run.problem import RunProblem


@dataclass
class Operator:
    """It changes the loop's incumbent, which is not saved again, so a resumed run begins from the planned one."""

    problem: RunProblem
    loop: OuterLoop
    deadline: Deadline
    warnings: list[Problem] = field(default_factory=list)

    def operate(self) -> None:
        state = self.loop.state
        assert state.incumbent
        if self.problem.has_surprises:
            status.begin("operating the failures")
            with timed(state.seconds, "surprises"):
                state.incumbent = self._in_stages(state.incumbent)
        if self.problem.case.has_gas and self.problem.kind.seeks_cause_of_lost_load:
            with timed(state.seconds, "lack_of_gas"):
                state.incumbent = self._with_causes(state.incumbent)

    def _as_it_comes_about(self, instance: Instance) -> Instance:
        return replace(instance, packed_values=self.problem.scenarios.packed_values)

    def _in_stages(self, planned: Candidate) -> Candidate:
        loop, has_foreseen = self.loop, self.problem.kind.foresees_failures
        instance = self._as_it_comes_about(loop.instance_of(planned))
        plan = Surprises(loop.recourse, instance).operate_in_stages(_plan_of(planned), has_foreseen, self.deadline)
        if not self.problem.options.is_joint:
            plan = self._with_milp_objective(plan, instance)
        assessed = loop.costed(replace(planned, plan=plan), instance, self.deadline)
        operated = assessed.candidate
        if operated.slack:
            raise Unreachable(operated.slack)
        if operated.accepted and not planned.accepted:
            loop.state.ending = ""
        elif planned.accepted and not operated.accepted:
            loop.state.ending = f"a failure leaves output unfuelled, which is lost load: {loop.obstacle(assessed)}"

        foreseeing = int(assessed.outcomes.foresees_a_failure.sum())
        if foreseeing:
            message = (
                f"in {counted(foreseeing, 'scenario')}, a hard constraint could be met only by foreseeing a failure; "
                "give it a penalty"
            )
            self.warnings.append(Problem(message))
        # A plan that has not seen the failures has no cost of its own for the stages to add to.
        return replace(operated, surprise_cost=operated.cost - planned.cost if has_foreseen else None)

    def _with_milp_objective(self, plan: Schedule, instance: Instance) -> Schedule:
        """A cap rule's `uc_objective` is that of the tables that are written."""
        store = self.loop.workers.store
        objective = instance.objective(np.array([store.get(key, "objective")["objective"] for key in plan.keys]))
        return replace(plan, objective=objective, bound=min(plan.bound, objective))

    def _with_causes(self, candidate: Candidate) -> Candidate:
        loop = self.loop
        cuts = loop.instance_of(candidate).gas_cuts
        instance = self._as_it_comes_about(loop.base.with_gas_cuts(cuts))
        if candidate.losing_load is None:
            candidate = loop.costed(replace(candidate, plan=_plan_of(candidate)), instance, self.deadline).candidate
        if not candidate.losing_load:
            return candidate
        status.begin("finding why load is lost")
        loses_load = np.isin(np.arange(len(instance)), candidate.losing_load)
        has_surprises = self.problem.has_surprises
        plan = attribute_lost_load(
            loop.recourse, instance, _plan_of(candidate), loses_load, has_surprises, self.deadline
        )
        return replace(candidate, plan=replace(plan, gas_keys=None))


def _plan_of(candidate: Candidate) -> Schedule:
    return replace(candidate.plan, gas_keys=candidate.gas_keys or None)
