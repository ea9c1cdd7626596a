"""The outer loop: commit, request gas, flag what is shed, cap, and repeat."""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stochcgen.arrays import Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.bound import raise_bound
from stochcgen.coupling.capping import Capping
from stochcgen.coupling.gas_stage import cost_schedule
from stochcgen.coupling.initial_cuts import initial_cuts
from stochcgen.coupling.policy import cost_of, first_accepted, worth_going_on
from stochcgen.coupling.rules.caps import GroupCap
from stochcgen.coupling.state import GAP_MET, NOTHING_SHED, STALLED, Candidate, State
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.linear_gas import GasCut
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Method
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.progress import standing, status, timed
from stochcgen.report.words import counted
from stochcgen.results.layout import MODEL_REVISION

log = logging.getLogger(__name__)


@dataclass
class Loop:
    """`capping` is None without a gas network. With `judging`, a given commitment is tried on each scenario alone."""

    system: PowerSystem
    base: Instance
    method: Method
    recourse: Recourse
    capping: Capping | None
    cost_gap: float
    in_blocks: bool
    state: State
    save: Callable[[], None]
    judging: bool = False
    _cuts: dict[str, GasCut] = field(default_factory=dict, init=False)

    def run(self, deadline: Deadline, max_iterations: int) -> None:
        """Iterate until `state.ending` is set. Raises Interrupted at a limit."""
        state = self.state
        if self.capping and state.ending is None and (self.system.joint or self.in_blocks):
            with timed(state.seconds, "initial_cuts"), contextlib.suppress(Interrupted):
                gas, joint = self.capping.gas, self.system.joint
                initial_cuts(self.recourse, gas, state, self._instance, joint, self.cost_gap < 1, deadline.share(0.25))
        while state.ending is None:
            began = time.monotonic()
            if state.pending is None and len(state.history) >= max_iterations:
                raise Interrupted(f"the limit of {max_iterations} outer iterations was reached")
            state.pending = state.pending or self._commit(deadline)  # 1. Solve the unit commitment.
            if state.pending is None:
                state.finish(STALLED)
                break
            self.save()
            candidate, figures = self._check_gas(state.pending, deadline)  # 2, 3. Request gas, and flag what is shed.
            self._record(candidate, figures, began)
            if candidate.accepted and not candidate.plan.finished:
                raise Interrupted(deadline.reason)
            self._respond(candidate, figures, deadline)  # 4. Stop, or cap and go again.
            self.save()

    def _instance(self) -> Instance:
        instance = self.capping.limits.capped(self.base, self.state.caps) if self.capping else self.base
        for key in self.state.cuts:
            if key not in self._cuts:
                self._cuts[key] = GasCut.from_arrays(key, self.recourse.workers.store.get(key))
        return instance.with_gas_cuts(self._cuts.values())

    def _commit(self, deadline: Deadline) -> Candidate | None:
        state, iteration = self.state, len(self.state.history) + 1
        log.info(
            "iteration %d: committing units%s",
            iteration,
            f" under {counted(len(state.caps), 'cap')}" * bool(state.caps),
        )
        improving = self.system.joint and state.last and state.last.accepted
        with timed(state.seconds, "commitment"):
            effort = deadline.share(tuning.COMMITMENT_TIME_SHARE if self.capping else 0.9)
            instance, relaxed = self._instance(), self._instance().relaxed(self.system.joint)
            bounding = state.bound is None and self.cost_gap < 1 and not (self.in_blocks or relaxed.is_within(instance))
            proving = partial(self.method.prove, relaxed, np.inf, effort) if bounding else lambda: -np.inf
            bound = self.recourse.workers.in_background("the bound", proving)
            try:
                plan = self.method.solve(instance, deadline, effort, self._least_gain() if improving else 0.0)
            except Infeasible:
                # A back-off is a guess, and may leave too little gas to fill the pumped stores.
                bare = [cap.without_margin() if isinstance(cap, GroupCap) else cap for cap in state.caps]
                if bare == state.caps:
                    raise
                state.caps = bare
                return self._commit(deadline)
            with contextlib.suppress(Interrupted):
                state.prove(bound() + self.system.others_cost)
        if plan is None:
            return None
        if self.system.joint and plan.relaxed_bound is not None:
            state.prove(plan.relaxed_bound + self.system.others_cost)
        return Candidate(iteration, replace(plan, relaxed_bound=None), state.caps, revision=MODEL_REVISION)

    def _check_gas(self, candidate: Candidate, deadline: Deadline) -> tuple[Candidate, Arrays]:
        """A dispatch has been gas-checked where it was made, unless a limit came first."""
        status.begin("checking the gas" if self.capping else "costing the schedule")
        workers, plan = self.recourse.workers, candidate.plan
        gas_keys = list(plan.gas_keys or [""] * len(plan.keys))
        with timed(self.state.seconds, "gas"):
            if self.capping and (lacking := [s for s, key in enumerate(gas_keys) if not key]):
                for s, key in zip(lacking, self.capping.solve(plan.keys, lacking, deadline), strict=True):
                    gas_keys[s] = key
            local = Workers(workers.worker) if deadline.expired or len(gas_keys) <= tuning.STARTS_KEPT else workers
            figures = cost_schedule(local, self.recourse.partition, self.base, plan.keys, gas_keys, Deadline())
        return replace(
            candidate,
            plan=replace(plan, gas_keys=None),
            gas_keys=gas_keys if self.capping else [],
            expected_cost=float(self.base.probability @ figures["cost"]),
            risk_adjusted_cost=self.base.objective(figures["cost"]) if self.base.risk.weight else None,
            max_shed_mwh=float(figures["shed_mwh"].max()),
            max_unserved_gas_mwh=float(figures["unserved_gas_mwh"].max()),
            shedding=int(figures["sheds"].sum()),
        ), figures

    def _record(self, candidate: Candidate, figures: Arrays, began: float) -> None:
        state, plan = self.state, candidate.plan
        state.history.append(
            {
                "iteration": candidate.iteration,
                "expected_cost": candidate.expected_cost,
                "uc_objective": plan.objective,
                "uc_bound": plan.bound,
                "max_shed_mwh": candidate.max_shed_mwh,
                "scenarios_shedding": candidate.shedding,
                "caps": len(candidate.caps),
                "gas_solves": round(float(figures["gas_solves"].sum())),
                "mean_gas_seconds": round(float(figures["seconds"].mean()), 4),
                "seconds": round(time.monotonic() - began, 3),
            }
            | ({"unforeseen_cost": float(self.base.probability @ figures["cuts_error"])} if self.system.joint else {})
            | ({"risk_adjusted_cost": candidate.cost} if self.base.risk.weight else {})
        )
        state.best = min(candidate, candidate if self.judging else state.best or candidate, key=lambda one: one.rank)
        state.pending, state.last = None, candidate
        status.cost = state.best.cost if state.best.accepted else None
        shed = f"; gas is shed in {candidate.shedding} of {counted(len(self.base), 'scenario')}"
        shed += f" (at most {candidate.max_shed_mwh:,.1f} MWh)"
        log.info(
            "iteration %d: %s%s",
            candidate.iteration,
            standing(candidate.cost, state.bound),
            shed if candidate.shedding else "",
        )
        log.debug("the commitment MILP has %s", standing(plan.objective, plan.bound))

    def _respond(self, candidate: Candidate, figures: Arrays, deadline: Deadline) -> None:
        """Set the next iteration's caps and cuts, or the ending."""
        state, capping = self.state, self.capping
        if self.judging and (candidate.accepted or self.system.joint):  # each dispatch has mended what it could
            return state.finish(NOTHING_SHED) if candidate.accepted else state.give_up("some output cannot be fuelled")
        if self.system.joint and capping and candidate.gas_keys:
            surprising = np.argsort(-figures["cuts_error"] - 1e30 * figures["sheds"], kind="stable")[
                : tuning.SCENARIOS_READ
            ]
            state.cuts = list(dict.fromkeys([*state.cuts, *(candidate.gas_keys[s] for s in surprising)]))
        if self.system.joint and state.best and state.best.accepted:
            return self._close_the_gap(candidate, deadline)
        if capping is None or not worth_going_on(state.history):
            return state.finish(NOTHING_SHED)
        with timed(state.seconds, "caps"):
            feedback = capping.feedback(candidate, figures, deadline)
            caps = capping.loosen(candidate, feedback) if candidate.accepted else capping.tighten(candidate, feedback)
        if caps is not None:
            state.caps = list(caps)
        elif first_accepted(state.history):
            state.finish(NOTHING_SHED)
        else:
            state.give_up(capping.explain(feedback))

    def _least_gain(self) -> float:
        """A gain counts if it is a fair part of what is still open."""
        best = self.state.best
        assert best
        proved = best.plan.bound + self.system.others_cost if self.state.bound is None else self.state.bound
        return max(tuning.CLOSING * (best.cost - proved), 1e-7 * abs(best.cost), 1e-6)

    def _close_the_gap(self, candidate: Candidate, deadline: Deadline) -> None:
        """Raise the bound. If that is not enough, go again while the last iteration closed a fair part of the gap."""
        state, best = self.state, self.state.best
        assert best
        cost = best.cost
        # A tight --gap asks for as much of the whole cost. The default leaves it to --cost-gap.
        goal = cost - min(self.cost_gap, self.recourse.gap if self.recourse.gap < tuning.TIGHT_GAP else 1) * abs(cost)
        if self.cost_gap >= 1:
            goal = min(goal, -np.inf)
        if goal > (-np.inf if state.bound is None else state.bound) + 1e-6:
            with timed(state.seconds, "bound"):
                try:
                    relaxed, own_goal = lambda: self._instance().relaxed(True), goal - self.system.others_cost
                    raise_bound(self.method, self.recourse.workers, state, relaxed, own_goal, deadline)
                except Interrupted:
                    raise
                except SolveError as error:
                    log.warning("the bound on the expected cost goes no further: %s", error)
            log.info("proved: %s", standing(cost, state.bound))
        if goal <= (-np.inf if state.bound is None else state.bound) + 1e-6:
            return state.finish(GAP_MET)
        deadline.check()
        earlier = [cost_of(one) for one in state.history[:-1] if not one["scenarios_shedding"]]
        # The same search can gain only what its cuts did not foresee, unless the proof has met a better schedule.
        hope = max(state.history[-1].get("unforeseen_cost", 0), self.method.gain_in_sight)
        if min(earlier, default=np.inf) - cost < self._least_gain() or hope < self._least_gain():
            state.finish(STALLED)
