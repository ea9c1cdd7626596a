"""The outer loop: commit, request gas, flag what is shed, cap, and repeat."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochcgen.arrays import Arrays
from stochcgen.case.case import Case
from stochcgen.coupling.costs import Accountant
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.limits import CapLimits
from stochcgen.coupling.repair import Repair
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH, Cap, CapRule, Delivery, Feedback
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.coupling.state import Candidate, State
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.power.methods.schedule import Method
from stochcgen.power.milp.gap import relative_gap
from stochcgen.progress import timed
from stochcgen.scenarios.tree import Scenarios
from stochcgen.store import Store

log = logging.getLogger(__name__)

_COMMITMENT_TIME_SHARE = 0.6
_USUAL_ITERATIONS = 6
_LATE_LOOSENINGS = 3
_DEAR_STEP = 0.01
_WORTHWHILE = 1e-4


@dataclass
class Loop:
    case: Case
    wind: Scenarios
    method: Method
    gas: GasStage | None
    rule: CapRule
    repair: Repair | None
    limits: CapLimits
    accountant: Accountant
    store: Store
    state: State
    save: Callable[[], None]

    def run(self, deadline: Deadline, max_iterations: int) -> None:
        """Iterate until `state.ending` is set. Raises Interrupted at a limit."""
        state = self.state
        while state.ending is None:
            began = time.monotonic()
            if state.pending is None:
                if len(state.history) >= max_iterations:
                    raise Interrupted(f"the limit of {max_iterations} outer iterations was reached")
                state.pending = self._commit(deadline)
                self.save()
            candidate, shedding = self._check_gas(state.pending, deadline, began)
            improved = state.best is None or candidate.rank < (
                state.best.rank[0],
                state.best.rank[1] * (1 - _WORTHWHILE),
            )
            if state.best is None or candidate.rank <= state.best.rank:
                state.best = candidate
            state.pending, state.last = None, candidate
            if candidate.accepted and not candidate.plan.finished:
                raise Interrupted(deadline.reason)
            with timed(state.seconds, "caps"):
                self._choose_caps(candidate, self._feedback(candidate, shedding, deadline), improved)
            self.save()

    def _commit(self, deadline: Deadline) -> Candidate:
        state, iteration = self.state, len(self.state.history) + 1
        log.info("iteration %d: committing units under %d caps", iteration, len(state.caps))
        with timed(state.seconds, "commitment"):
            instance = self.limits.instance(state.caps, self.scenarios(state.last) if state.last else ())
            plan = self.method.solve(instance, deadline, deadline.share(_COMMITMENT_TIME_SHARE if self.gas else 0.95))
            if self.repair and state.last and state.last.caps and not state.last.accepted:
                plan = self.repair.prefer(plan, instance, state.last, deadline.share(0.5))
        return Candidate(iteration, plan, state.caps)

    def scenarios(self, candidate: Candidate) -> Iterator[Arrays]:
        """Each scenario's result columns, one at a time."""
        return (self._read(candidate, s) for s in range(len(self.wind.names)))

    def _read(self, candidate: Candidate, s: int) -> Arrays:
        if self.gas and candidate.gas_keys:
            return self.gas.read(candidate.plan.keys[s], candidate.gas_keys[s])
        arrays = self.store.get(candidate.plan.keys[s])
        return arrays | {"units.gas_shed_mw": np.full(arrays["units.mw"].shape, np.nan if self.gas else 0.0)}

    def _check_gas(self, candidate: Candidate, deadline: Deadline, began: float) -> tuple[Candidate, list[str]]:
        """The candidate with the gas network's verdict, and the scenarios that shed, worst first."""
        solves = self.gas.solves if self.gas else 0
        with timed(self.state.seconds, "gas"):
            candidate = replace(candidate, gas_keys=self.gas.check(candidate.plan.keys, deadline) if self.gas else [])
        with timed(self.state.seconds, "costs"):
            totals = self.accountant.table(self.wind, self.scenarios(candidate))
        shed = totals["shed_mwh"].sort_values(ascending=False, kind="stable")
        shedding = list(shed.index[shed > SHED_TOLERANCE_MWH])
        candidate = replace(
            candidate,
            expected_cost=float(totals["probability"] @ totals["cost"]),
            max_shed_mwh=float(shed.max()),
            max_unserved_gas_mwh=float(totals["unserved_gas_mwh"].max()),
        )
        self.state.history.append(
            {
                "iteration": candidate.iteration,
                "expected_cost": candidate.expected_cost,
                "uc_objective": candidate.plan.objective,
                "uc_bound": candidate.plan.bound,
                "max_shed_mwh": candidate.max_shed_mwh,
                "scenarios_shedding": len(shedding),
                "caps": len(candidate.caps),
                "gas_solves": self.gas.solves - solves if self.gas else 0,
                "seconds": round(time.monotonic() - began, 3),
            }
        )
        log.info(
            "iteration %d: cost %.8g, gap %.3f%%, %d of %d scenarios shed gas (at most %.1f MWh)",
            *(
                candidate.iteration,
                candidate.expected_cost,
                100 * relative_gap(candidate.plan.objective, candidate.plan.bound),
            ),
            *(len(shedding), len(shed), candidate.max_shed_mwh),
        )
        return candidate, shedding

    def _feedback(self, candidate: Candidate, shedding: list[str], deadline: Deadline) -> Feedback:
        def delivery(scenario: str) -> Delivery:
            arrays = self._read(candidate, self.wind.names.index(scenario))
            return Delivery(
                fuel_mw=arrays["units.fuel_mw"], shed_mw=arrays["units.gas_shed_mw"], scarcity=arrays["scarcity"]
            )

        return Feedback(
            case=self.case,
            iteration=candidate.iteration,
            scenarios=self.wind.names,
            shedding=shedding,
            floor_mw=self.limits.floor_mw,
            delivery=delivery,
            probe=lambda fuels_mw: self.gas.probe(fuels_mw, deadline) if self.gas else [],
        )

    def _choose_caps(self, candidate: Candidate, feedback: Feedback, improved: bool) -> None:
        """Set the next iteration's caps, or the ending."""
        state, caps = self.state, None
        if budget := _last_iteration(state.history):
            if candidate.iteration < budget and not candidate.accepted:
                caps = self._tighten(candidate, feedback)
            elif (
                candidate.iteration < budget
                and improved
                and candidate.caps
                and (loosen := getattr(self.rule, "loosen", None))
            ):
                caps = loosen(candidate.caps, feedback)
            state.ending = "" if caps is None else None
        elif (caps := self._tighten(candidate, feedback)) is None:
            state.ending = self._explain(feedback)
        state.caps = state.caps if caps is None else list(caps)

    def _tighten(self, candidate: Candidate, feedback: Feedback) -> Sequence[Cap] | None:
        """Caps that exclude the schedule: the rule's, or else unit caps. None if no unit can give way."""
        caps: Sequence[Cap] = candidate.caps
        for rule in (self.rule, UnitCaps()):
            caps = rule.tighten(caps, feedback)
            instance = self.limits.instance(caps)
            shedding = (self.wind.names.index(name) for name in feedback.shedding)
            if any(self.limits.excludes(instance, s, self.store.get(candidate.plan.keys[s])) for s in shedding):
                return caps
        return None

    def _explain(self, feedback: Feedback) -> str:
        delivery = feedback.delivery(feedback.shedding[0])
        places = [
            f"unit {self.case.units.index[u]!r} in step {t + 1} cannot go below {feedback.floor_mw[u, t]:g} MW "
            f"and lacks {delivery.shed_mw[u, t]:.1f} MW of gas"
            for u, t in np.argwhere(delivery.shed_mw > 0)
        ]
        more = f"; and {len(places) - 5} more" if len(places) > 5 else ""
        return (
            "gas is shed by units that are held on by their initial state, a ramp, a minimum output or a fixed "
            f"commitment. In scenario {feedback.shedding[0]!r}: {'; '.join(places[:5])}{more}"
        )


def _last_iteration(history: Sequence[dict[str, Any]]) -> int | None:
    """What follows a first accepted schedule is only a search for a cheaper one, so it is kept short."""
    first = next((entry["iteration"] for entry in history if not entry["scenarios_shedding"]), None)
    if first is None:
        return None
    before, accepted = history[max(first - 2, 0)]["uc_objective"], history[first - 1]["uc_objective"]
    if first > _USUAL_ITERATIONS or relative_gap(accepted, before) > _DEAR_STEP:
        return max(_USUAL_ITERATIONS, int(first) + _LATE_LOOSENINGS)
    return _USUAL_ITERATIONS
