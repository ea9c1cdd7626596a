"""The steps of an outer iteration that every coupling takes: solve the master, dispatch, and assess the schedule."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.base.progress import standing, status, timed
from stochcgen.coupling.assessment import Outcomes, assess_scenarios
from stochcgen.coupling.explanations import shedding_in_words, slack_in_words
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import read_scenario
from stochcgen.coupling.state import Candidate, State
from stochcgen.coupling.stopping import Stopping
from stochcgen.coupling.surprises import Surprises
from stochcgen.gas.request import Penalties
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Method, Schedule
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.report.words import counted
from stochcgen.results.layout import MODEL_REVISION

log = logging.getLogger(__name__)


class Assessed(NamedTuple):
    candidate: Candidate
    outcomes: Outcomes


@dataclass(kw_only=True)
class OuterLoop(ABC):
    system: PowerSystem
    base: Instance  # the scenarios, without any cut or cap
    method: Method  # solves the master, and has every scenario dispatched under its commitment
    recourse: Recourse
    gas: GasStage | None  # None without a gas network
    state: State
    stopping: Stopping
    save: Callable[[], None]  # writes the checkpoint

    @abstractmethod
    def run(self, deadline: Deadline) -> None:
        """Iterate until `stopping` ends the run. Raises Interrupted at a limit."""

    @abstractmethod
    def commit_and_dispatch(self, deadline: Deadline, effort: Deadline) -> Schedule | None:
        """Solve the master, and dispatch every scenario. None if it chose the commitment that it had last time."""

    @abstractmethod
    def instance_of(self, candidate: Candidate) -> Instance:
        """The scenarios, with the cuts or caps under which they are dispatched again."""

    @abstractmethod
    def shedding_penalties(self, gas: GasStage) -> Penalties:
        """For a gas solve whose dispatch gives no prices to go by."""

    @property
    def workers(self) -> Workers:
        return self.recourse.workers

    def next_schedule(self, deadline: Deadline) -> Assessed | None:
        """One outer iteration's schedule. A resumed run may already have dispatched it."""
        state, began = self.state, time.monotonic()
        if state.pending is None:
            self.stopping.check_iterations()
            iteration = len(state.history) + 1
            under_caps = f" under {counted(len(state.caps), 'cap')}" if state.caps else ""
            log.info("iteration %d: committing units%s", iteration, under_caps)
            effort = self.time_for_the_master(deadline)
            with timed(state.seconds, "commitment"):
                plan = self.commit_and_dispatch(deadline, effort)
            self.stopping.was_hurried = not plan.finished if plan else effort.expired
            if plan is None:
                return None
            state.pending = Candidate(iteration, replace(plan, relaxed_bound=None), state.caps, MODEL_REVISION)
        self.save()
        assessed = self.assess(state.pending, deadline)
        self._record(assessed, seconds=time.monotonic() - began)
        return assessed

    def time_for_the_master(self, deadline: Deadline) -> Deadline:
        """Under a time limit the master must stop early enough for its commitment to be dispatched.

        If it is too late for that and there is a schedule to write, the time goes to what `--resume` can use.
        """
        effort = deadline.keeping(lambda: self.recourse.dispatch_s)
        return deadline if effort.expired and self.state.incumbent else effort

    def assess(self, candidate: Candidate, deadline: Deadline) -> Assessed:
        status.begin("checking the gas" if self.gas else "costing the schedule")
        with timed(self.state.seconds, "gas"):
            plan = replace(candidate.plan, gas_keys=self._gas_keys(candidate, deadline))
            if self.gas and self.system.failures:
                plan = Surprises(self.recourse, self.instance_of(candidate)).share_gas_decisions(plan, deadline)
            return self.costed(replace(candidate, plan=plan), self.base, deadline)

    def costed(self, candidate: Candidate, instance: Instance, deadline: Deadline) -> Assessed:
        """With the figures of its plan, which has the keys of its gas solves, in the scenarios of this `instance`."""
        plan = candidate.plan
        gas_keys = plan.gas_keys or [""] * len(instance)
        partition = self.recourse.partition
        outcomes = assess_scenarios(self.workers, partition, instance, plan.keys, gas_keys, deadline.signalled)
        cost = self.base.objective(outcomes.cost)
        knows_margin_cost = not np.isnan(outcomes.margin_cost).any()
        candidate = replace(
            candidate,
            plan=replace(plan, gas_keys=None),
            gas_keys=gas_keys if self.gas else [],
            expected_cost=float(self.base.probability @ outcomes.cost),
            risk_adjusted_cost=cost if self.base.risk.weight else None,
            margin_cost=cost - self.base.objective(outcomes.cost - outcomes.margin_cost) if knows_margin_cost else None,
            losing_load=np.flatnonzero(outcomes.loses_load).tolist(),
            max_shed_mwh=float(outcomes.shed_mwh.max()),
            shedding=int((outcomes.sheds | (outcomes.slack_mwh > 0)).sum()),
            unsafe=int(outcomes.unsafe.sum()),
        )
        if self.gas and outcomes.slack_mwh.any():
            worst = int(outcomes.slack_mwh.argmax())
            slack_mw = self.columns(candidate, worst)["slack_mw"]
            candidate = replace(candidate, slack=slack_in_words(self.gas.network, self.recourse.names[worst], slack_mw))
        return Assessed(candidate, outcomes)

    def _gas_keys(self, candidate: Candidate, deadline: Deadline) -> list[str]:
        """A scenario's gas is solved as it is dispatched. Any that a limit cut short is solved now."""
        gas_keys = list(candidate.plan.gas_keys or [""] * len(self.base))
        unsolved = [s for s, key in enumerate(gas_keys) if not key]
        if self.gas and unsolved:
            penalties = self.shedding_penalties(self.gas)
            requests = [
                self.gas.request(self.base.values_of(s), self.columns(candidate, s), penalties) for s in unsolved
            ]
            labels = [f"the gas solve of scenario {self.recourse.names[s]!r}" for s in unsolved]
            for s, key in zip(unsolved, self.gas.solve(requests, deadline, labels), strict=True):
                gas_keys[s] = key
        return gas_keys

    def columns(self, candidate: Candidate, s: int) -> Arrays:
        """Scenario s's result columns."""
        network = self.gas.network if self.gas else None
        gas_key = candidate.gas_keys[s] if candidate.gas_keys else None
        return read_scenario(self.workers.store, network, candidate.plan.keys[s], gas_key)

    def obstacle(self, assessed: Assessed) -> str:
        """Why the worst scenario's gas cannot be delivered, or nothing if all can."""
        if self.gas is None or assessed.candidate.accepted:
            return ""
        worst = int(assessed.outcomes.shed_mwh.argmax())
        shed_mw = self.columns(assessed.candidate, worst)["units.gas_shed_mw"]
        _, floor_mw = self.system.gas_floor(self.recourse.on)
        return shedding_in_words(self.gas.network, self.recourse.names[worst], shed_mw, floor_mw)

    def update_incumbent(self, candidate: Candidate) -> None:
        incumbent = self.state.incumbent
        if incumbent is None or candidate.rank <= incumbent.rank:
            self.state.incumbent = candidate

    def _record(self, assessed: Assessed, seconds: float) -> None:
        state, (candidate, outcomes) = self.state, assessed
        row = {
            "iteration": candidate.iteration,
            "expected_cost": candidate.expected_cost,
            "uc_objective": candidate.plan.objective,
            "uc_bound": candidate.plan.bound,
            "max_shed_mwh": candidate.max_shed_mwh,
            "scenarios_shedding": candidate.shedding,
            "caps": len(candidate.caps),
            "gas_solves": round(float(outcomes.gas_solves.sum())),
            "mean_gas_seconds": round(float(outcomes.gas_seconds.mean()), 4),
            "seconds": round(seconds, 3),
        }
        if self.base.risk.weight:
            row["risk_adjusted_cost"] = candidate.cost
        state.history.append(row)
        self.update_incumbent(candidate)
        state.last = candidate
        state.pending = None

        incumbent = self.stopping.incumbent
        status.cost = incumbent.cost if incumbent.accepted else None
        news = standing(candidate.cost, None if candidate.shedding else state.bound)  # no gap without a real schedule
        if candidate.shedding:
            news += f"; gas is shed in {candidate.shedding} of {counted(len(self.base), 'scenario')}"
            news += f" (at most {candidate.max_shed_mwh:,.1f} MWh)"
        log.info("iteration %d: %s", candidate.iteration, news)
        log.debug("the commitment MILP has %s", standing(candidate.plan.objective, candidate.plan.bound))
