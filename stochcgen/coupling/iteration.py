"""The steps of an outer iteration that every coupling takes: commit, request gas, and flag what is shed."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.progress import standing, status, timed
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_stage import GasStage, cost_schedule
from stochcgen.coupling.gas_tasks import read_scenario
from stochcgen.coupling.state import Candidate, State
from stochcgen.coupling.stopping import Stopping
from stochcgen.gas.solver import Penalties
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Method, Schedule
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.report.words import counted, step_ranges
from stochcgen.results.layout import MODEL_REVISION

log = logging.getLogger(__name__)


@dataclass
class OuterLoop:
    """`gas` is None without a gas network. With `judging`, a given commitment is tried on each scenario alone."""

    system: PowerSystem
    base: Instance
    method: Method
    recourse: Recourse
    gas: GasStage | None
    in_blocks: bool
    state: State
    stopping: Stopping
    save: Callable[[], None]
    judging: bool

    def run(self, deadline: Deadline) -> None:
        """Iterate until `stopping` ends the run. Raises Interrupted at a limit."""
        raise NotImplementedError

    def _commit(self, deadline: Deadline, effort: Deadline) -> Schedule | None:
        raise NotImplementedError

    def _effort(self, deadline: Deadline) -> Deadline:
        """When to stop choosing a commitment, so as to dispatch it in time.

        If it is too late for that and there is a schedule to write, the time goes to what `--resume` can use.
        """
        effort = deadline.keeping(lambda: self.recourse.dispatch_s)
        return deadline if effort.expired and self.state.best else effort

    def _iterate(self, deadline: Deadline) -> tuple[Candidate, Arrays] | None:
        """A checked schedule, with figures for each scenario. None if the method finds nothing better."""
        state, began, iteration = self.state, time.monotonic(), len(self.state.history) + 1
        if state.pending is None:
            self.stopping.check_iterations()
            under = f" under {counted(len(state.caps), 'cap')}" * bool(state.caps)
            log.info("iteration %d: committing units%s", iteration, under)
            effort = self._effort(deadline)
            with timed(state.seconds, "commitment"):
                plan = self._commit(deadline, effort)
            self.stopping.hurried = not plan.finished if plan else effort.expired
            if plan is None:
                return None
            state.pending = Candidate(iteration, replace(plan, relaxed_bound=None), state.caps, revision=MODEL_REVISION)
        self.save()
        candidate, figures = self._check_gas(state.pending, deadline)
        self._record(candidate, figures, began)
        return candidate, figures

    def _columns(self, candidate: Candidate, s: int) -> Arrays:
        gas_key = candidate.gas_keys[s] if candidate.gas_keys else None
        return read_scenario(
            self.recourse.workers.store, self.gas.network if self.gas else None, candidate.plan.keys[s], gas_key
        )

    def _check_gas(self, candidate: Candidate, deadline: Deadline) -> tuple[Candidate, Arrays]:
        """A dispatch has been gas-checked where it was made, unless a limit came first."""
        status.begin("checking the gas" if self.gas else "costing the schedule")
        workers, plan, gas = self.recourse.workers, candidate.plan, self.gas
        gas_keys = list(plan.gas_keys or [""] * len(plan.keys))
        with timed(self.state.seconds, "gas"):
            if gas and (lacking := [s for s, key in enumerate(gas_keys) if not key]):
                penalties, values = (
                    gas.penalties(np.inf) if self.system.gas else Penalties.ranked(gas.network),
                    self.base.profile_values,
                )
                requests = [gas.request(values[s], self._columns(candidate, s), penalties) for s in lacking]
                labels = [f"the gas solve of scenario {self.recourse.names[s]!r}" for s in lacking]
                for s, key in zip(lacking, gas.solve(requests, deadline, labels), strict=True):
                    gas_keys[s] = key
            local = Workers(workers.worker) if deadline.signalled or len(gas_keys) <= tuning.STARTS_KEPT else workers
            figures = cost_schedule(local, self.recourse.partition, self.base, plan.keys, gas_keys, Deadline())
        candidate = replace(
            candidate,
            plan=replace(plan, gas_keys=None),
            gas_keys=gas_keys if gas else [],
            expected_cost=float(self.base.probability @ figures["cost"]),
            risk_adjusted_cost=self.base.objective(figures["cost"]) if self.base.risk.weight else None,
            max_shed_mwh=float(figures["shed_mwh"].max()),
            unsafe=int(figures["unsafe"].sum()),
            margin_cost=self._margin_cost(figures),
            shedding=int((figures["sheds"] | (figures["slack_mwh"] > 0)).sum()),
        )
        return replace(candidate, slack=self._slack(candidate, figures["slack_mwh"])), figures

    def _margin_cost(self, figures: Arrays) -> float | None:
        if np.isnan(figures["margin_cost"]).any():
            return None
        return self.base.objective(figures["cost"]) - self.base.objective(figures["cost"] - figures["margin_cost"])

    def _slack(self, candidate: Candidate, slack_mwh: Array) -> str:
        """What the worst scenario's gas solve had to make up, in words."""
        if not slack_mwh.any():
            return ""
        mw, nodes = self._columns(candidate, s := int(slack_mwh.argmax()))["slack_mw"], self.system.case.gas_nodes.index
        node = np.abs(mw).sum(axis=1).argmax()
        if node >= (count := self.gas.network.node_count if self.gas else 0):
            steps = step_ranges((np.flatnonzero(mw[node]) + 1).tolist())
            name = self.system.case.constraints.index[node - count]
            where = f"in scenario {self.recourse.names[s]!r}"
            return f"{where} the gas network cannot keep to constraint {name!r}, in step {steps}"
        point = node % (self.gas.network.points if self.gas else 1)
        place = f"node {nodes[point]!r}" if point < len(nodes) else "a joint of a pipe"
        lacks, steps = mw[node].sum() > 0, step_ranges((np.flatnonzero(mw[node]) + 1).tolist())
        return (
            f"in scenario {self.recourse.names[s]!r} the gas network "
            + (
                f"lacks {slack_mwh[s]:,.1f} MWh with all demand shed"
                if lacks
                else f"cannot take {slack_mwh[s]:,.1f} MWh"
            )
            + f", most of it at {place} in step {steps}: check the pressure limits, initial_bar, "
            + ("stores' final_mwh and final_linepack_share" if lacks else "and the demand that could take this gas")
        )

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
            | ({"risk_adjusted_cost": candidate.cost} if self.base.risk.weight else {})
        )
        state.best = min(candidate, candidate if self.judging else state.best or candidate, key=lambda one: one.rank)
        state.pending, state.last = None, candidate
        status.cost = state.best.cost if state.best.accepted else None
        shed = f"; gas is shed in {candidate.shedding} of {counted(len(self.base), 'scenario')}"
        shed += f" (at most {candidate.max_shed_mwh:,.1f} MWh)"
        found = standing(candidate.cost, state.bound)
        log.info("iteration %d: %s%s", candidate.iteration, found, shed if candidate.shedding else "")
        log.debug("the commitment MILP has %s", standing(plan.objective, plan.bound))

    def _explain(self, candidate: Candidate, figures: Arrays) -> str:
        """Why the worst scenario's gas cannot be delivered."""
        shed_mw = self._columns(candidate, s := int(figures["shed_mwh"].argmax()))["units.gas_shed_mw"]
        floor_mw, units = self.system.gas_floor(self.recourse.on)[1], self.system.case.units.index
        places = [
            f"unit {units[u]!r} in step {t + 1} cannot go below {floor_mw[u, t]:g} MW "
            f"and lacks {shed_mw[u, t]:.1f} MW of gas"
            for u, t in np.argwhere(shed_mw > 0)
        ]
        more = f"; and {len(places) - 5} more" if len(places) > 5 else ""
        return (
            "gas is shed by units that are held on by their initial state, a ramp, a minimum output or a fixed "
            f"commitment. In scenario {self.recourse.names[s]!r}: {'; '.join(places[:5])}{more}"
        )
