"""The outer loop: commit, request gas, flag what is shed, cap, and repeat."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.bound import CostBound
from stochcgen.coupling.capping import Capping
from stochcgen.coupling.gas_prices import GasPrices
from stochcgen.coupling.gas_stage import check_schedule
from stochcgen.coupling.learning import Learning
from stochcgen.coupling.policy import Policy, Step, first_accepted
from stochcgen.coupling.repair import Repair
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH, Cap, GroupCap
from stochcgen.coupling.state import Candidate, State
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Method
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.progress import timed
from stochcgen.results.layout import MODEL_REVISION

log = logging.getLogger(__name__)


@dataclass
class Loop:
    """Without a gas network it makes one iteration. `learning`, `prices` and `bound` are for the joint problem."""

    base: Instance
    method: Method
    recourse: Recourse
    policy: Policy
    state: State
    save: Callable[[], None]
    capping: Capping | None = None
    repair: Repair | None = None
    learning: Learning | None = None
    prices: GasPrices | None = None
    bound: CostBound | None = None

    def run(self, deadline: Deadline, max_iterations: int) -> None:
        """Iterate until `state.ending` is set. Raises Interrupted at a limit."""
        state = self.state
        if self.learning and not state.base_cuts:
            with timed(state.seconds, "learning"):
                self.learning.run(deadline, deadline.share(0.25))
            self.save()
        while state.ending is None:
            began = time.monotonic()
            if state.pending is None and len(state.history) >= max_iterations:
                raise Interrupted(f"the limit of {max_iterations} outer iterations was reached")
            state.pending = state.pending or self._commit(deadline)  # 1. Solve the unit commitment.
            self.save()
            candidate, figures = self._check_gas(
                state.pending, deadline
            )  # 2, 3. Request its gas, and flag what is shed.
            self._record(candidate, figures, began)
            if candidate.accepted and not candidate.plan.finished:
                raise Interrupted(deadline.reason)
            with timed(state.seconds, "caps"):
                self._respond(candidate, figures, deadline)  # 4. Stop, or cap and go again.
            self.save()

    def _instance(self, caps: list[Cap]) -> Instance:
        instance = self.capping.limits.capped(self.base, caps) if self.capping else self.base
        return self.prices.priced(instance) if self.prices else instance

    def _commit(self, deadline: Deadline) -> Candidate:
        state, iteration = self.state, len(self.state.history) + 1
        log.info("iteration %d: committing units under %d caps", iteration, len(state.caps))
        with timed(state.seconds, "commitment"):
            instance, share = self._instance(state.caps), tuning.COMMITMENT_TIME_SHARE if self.capping else 0.95
            try:
                plan = self.method.solve(instance, deadline, deadline.share(share))
            except Infeasible:
                # A margin is a guess, and may leave too little gas to fill the pumped stores.
                bare = [cap.without_margin() if isinstance(cap, GroupCap) else cap for cap in state.caps]
                if bare == state.caps:
                    raise
                state.caps = bare
                return self._commit(deadline)
            fresh = plan.objective
            if self.repair and state.last and state.last.caps and self._at_the_edge(state.last):
                plan = self.repair.prefer(plan, instance, state.last, deadline.share(0.5))
        return Candidate(iteration, plan, state.caps, revision=MODEL_REVISION, repair_cost=plan.objective - fresh)

    def _at_the_edge(self, last: Candidate) -> bool:
        """Whether the last schedule shed gas, or came so near it that a fresh one is likely to."""
        unforeseen = self.state.history[-1].get("unforeseen_cost", 0.0)
        return not last.accepted or unforeseen > tuning.EDGE * abs(last.plan.objective)

    def _check_gas(self, candidate: Candidate, deadline: Deadline) -> tuple[Candidate, Arrays]:
        recourse, instance = self.recourse, self._instance([])
        with timed(self.state.seconds, "gas"):
            figures = check_schedule(
                recourse.workers, recourse.partition, recourse.names, instance, candidate.plan, deadline
            )
        if self.prices:
            figures["unforeseen"] = figures["unforeseen"] - self.prices.others_cost()
        return replace(
            candidate,
            plan=replace(candidate.plan, gas_keys=None),
            gas_keys=figures["gas_key"].tolist() if self.capping else [],
            expected_cost=float(self.base.probability @ figures["cost"]),
            max_shed_mwh=float(figures["shed_mwh"].max()),
            max_unserved_gas_mwh=float(figures["unserved_gas_mwh"].max()),
        ), figures

    def _record(self, candidate: Candidate, figures: Arrays, began: float) -> None:
        state, plan, shedding = self.state, candidate.plan, int((figures["shed_mwh"] > SHED_TOLERANCE_MWH).sum())
        entry = {
            "iteration": candidate.iteration,
            "expected_cost": candidate.expected_cost,
            "uc_objective": plan.objective,
            "uc_bound": plan.bound,
            "max_shed_mwh": candidate.max_shed_mwh,
            "scenarios_shedding": shedding,
            "caps": len(candidate.caps),
            "gas_solves": len(set(candidate.gas_keys or ()))
            if state.pending and state.pending.plan.gas_keys
            else int(figures["solved"].sum()),
            "mean_gas_seconds": round(float(figures.get("seconds", np.zeros(1)).mean()), 4),
            "seconds": round(time.monotonic() - began, 3),
        }
        if self.prices:
            unforeseen = float(self.base.probability @ np.maximum(figures["unforeseen"], 0))
            margins = any(isinstance(cap, GroupCap) and cap.margin_mwh for cap in candidate.caps)
            least = min(one["uc_objective"] for one in [*state.history[-1:], entry])
            # Margins that have stayed since an accepted schedule cost what they did then.
            known = [one["cost_of_caution"] for one in state.history[-1:] if not one["scenarios_shedding"]]
            entry |= {
                "unforeseen_cost": unforeseen,
                "cost_of_caution": max(
                    candidate.repair_cost, margins * (known[0] if known else plan.objective - least)
                ),
            }
        state.history.append(entry)
        if state.best is None or candidate.rank <= state.best.rank:
            state.best = candidate
        state.pending, state.last = None, candidate
        log.info(
            "iteration %d: cost %.8g, commitment's gap %.3f%%, %d of %d scenarios shed gas (at most %.1f MWh)",
            *(candidate.iteration, candidate.expected_cost, 100 * relative_gap(plan.objective, plan.bound)),
            *(shedding, len(self.base), candidate.max_shed_mwh),
        )
        if self.bound and state.best.expected_cost is not None:
            self.bound.aim_at(state.best.expected_cost)

    def _respond(self, candidate: Candidate, figures: Arrays, deadline: Deadline) -> None:
        """Set the next iteration's caps and gas prices, or the ending."""
        state = self.state
        if self.capping is None or (step := self.policy.next(state.history, candidate)) is Step.STOP:
            state.ending = ""
            return
        if self.prices and candidate.gas_keys:
            surprising = np.argsort(-figures["unforeseen"])[: tuning.SCENARIOS_READ]
            self.prices.learn(candidate.gas_keys[s] for s in surprising if figures["unforeseen"][s] > 0)
        if step is Step.REPRICE:
            return
        feedback = self.capping.feedback(candidate, figures["shed_mwh"], deadline)
        caps = (
            self.capping.tighten(candidate, feedback)
            if step is Step.TIGHTEN
            else self.capping.loosen(candidate, feedback)
        )
        if caps is not None:
            state.caps = list(caps)
        elif step is not Step.VENTURE:
            state.ending = "" if first_accepted(state.history) else self.capping.explain(feedback)
