"""The outer loop of joint coupling: commit, check the gas, feed its cuts back, and raise the bound."""

import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.progress import standing, timed
from stochcgen.coupling import tuning
from stochcgen.coupling.bound import raise_bound, valid_cuts
from stochcgen.coupling.gas_tasks import gas_mw
from stochcgen.coupling.initial_cuts import initial_cuts
from stochcgen.coupling.iteration import OuterLoop
from stochcgen.coupling.state import Candidate
from stochcgen.linking.linear_gas import GasCut, LocalCut, ValidCut
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.schedule import Method, Relaxed, Schedule
from stochcgen.power.model.instance import Instance

log = logging.getLogger(__name__)


@dataclass
class JointLoop(OuterLoop):
    """`extensive_form` takes over, where it is small enough to have, if a decomposition cannot close its own gap."""

    extensive_form: Method | None = None
    _cuts: dict[str, GasCut] = field(default_factory=dict, init=False)
    _afresh: bool = field(default=False, init=False)
    _first_valid_cuts: Callable[[], list[str]] = field(default=list, init=False)

    def run(self, deadline: Deadline) -> None:
        state = self.state
        if self.gas and state.ending is None and self.recourse.workers.worker.gas_model.has_links:
            with timed(state.seconds, "initial_cuts"):
                rounds = initial_cuts(self.recourse, self.gas, state, self._instance, deadline.share(0.5))
            if rounds and self.stopping.seeks_bound and not state.valid_cuts:
                self._begin_valid_cuts(rounds, self._effort(deadline))
        while state.ending is None:
            if (checked := self._iterate(deadline)) is None:  # 1, 2, 3. Commit, request gas, and flag what is shed.
                self.stopping.decide(self._hand_over())
            else:
                self._respond(*checked, deadline)  # 4. Stop, or feed back and go again.
            self.save()

    def _begin_valid_cuts(self, rounds: list[Relaxed], deadline: Deadline) -> None:
        """They must win back what the initial cuts added to the cost. If that counts, they are found meanwhile."""
        workers, rise = self.recourse.workers, rounds[-1].objective - rounds[0].objective
        allowed = max(self.stopping.cost_gap or 0, tuning.WORTHWHILE) * abs(
            rounds[-1].objective + self.system.other_gas_cost
        )
        if rise > tuning.CLOSING * allowed:
            arguments = workers, replace(self.state), rounds[-1], self.base, allowed, rise > allowed, deadline
            self._first_valid_cuts = workers.in_background("the bound", partial(valid_cuts, *arguments))

    def _with_cuts(self, valid: list[str], steering: list[str]) -> Instance:
        for kind, keys in ((ValidCut, valid), (LocalCut, steering)):
            for key in set(keys) - set(self._cuts):
                self._cuts[key] = kind.from_arrays(key, self.recourse.workers.store.get(key))
        return self.base.with_gas_cuts(self._cuts[key] for key in (*valid, *steering))

    def _instance(self) -> Instance:
        state = self.state
        instance = self._with_cuts(state.valid_cuts, state.steering_cuts)
        return (
            instance.with_offtake_caps(*self.recourse.workers.store.get(state.limits)["mw"])
            if state.limits
            else instance
        )

    def _relaxed(self) -> Instance:
        """What the bound is sought on. It waits for the first valid cuts."""
        with contextlib.suppress(Interrupted):
            self.state.valid_cuts = list(dict.fromkeys(self._first_valid_cuts() + self.state.valid_cuts))
        return self._with_cuts(self.state.valid_cuts, [])

    def _commit(self, deadline: Deadline, effort: Deadline) -> Schedule | None:
        state = self.state
        improving = state.last and state.last.accepted and not self._afresh
        least_improvement = self.stopping.least_improvement() if improving else 0.0
        plan = self.method.solve(self._instance(), self._relaxed, deadline, effort, least_improvement)
        if plan and plan.relaxed_bound is not None:
            state.prove(plan.relaxed_bound + self.system.other_gas_cost)
        return plan

    def _respond(self, candidate: Candidate, figures: Arrays, deadline: Deadline) -> None:
        state, error = self.state, float(self.base.probability @ figures["cuts_error"])
        state.history[-1]["unforeseen_cost"] = error
        afresh, self._afresh = self._afresh, False
        if candidate.gas_keys:
            order = np.lexsort((-figures["cuts_error"], ~figures["sheds"]))[: tuning.SCENARIOS_READ]
            state.steering_cuts = list(dict.fromkeys([*state.steering_cuts, *(candidate.gas_keys[s] for s in order)]))
        if self.judging:  # each dispatch has mended what it could
            return self.stopping.decide(0.0, "some output cannot be fuelled")
        if not (state.best and state.best.accepted):
            curable = (error > 1e-3 * abs(candidate.cost)) if candidate.slack else self._limit(candidate, figures)
            return self.stopping.decide(np.inf if curable else 0.0, self._explain(candidate, figures))
        if self.stopping.is_open():
            self._raise_bound(deadline)
        # The same search can gain only what its cuts missed, unless the proof has met a better schedule.
        hope = max(error, self.method.estimated_improvement, np.inf if state.limits else 0)
        # A method that has just taken over has yet to show whether its iterations gain.
        state.limits, hope = "", hope if afresh else min(hope, self.stopping.last_gain())
        return self.stopping.decide(hope if hope >= self.stopping.least_improvement() else self._hand_over())

    def _raise_bound(self, deadline: Deadline) -> None:
        with timed(self.state.seconds, "bound"):
            try:
                goal = self.stopping.goal() - self.system.other_gas_cost
                arguments = self.method, self.recourse.workers, self.state, self._relaxed
                raise_bound(*arguments, self._best_requests(), goal, deadline)
            except Interrupted:
                raise
            except SolveError as error:
                log.warning("the bound on the expected cost goes no further: %s", error)
        log.info("proved: %s", standing(self.state.best.cost if self.state.best else None, self.state.bound))

    def _best_requests(self) -> Relaxed:
        assert self.state.best
        sample = self.recourse.partition.sample
        own = [self._columns(self.state.best, s) for s in sample]
        offtakes_mw = [
            self.system.offtake_mw(
                gas_mw(one),
                one["power_to_gas.mw"],
                self.gas.network.linking_mw(one) if self.gas else one["units.mw"][:0],
            )
            for one in own
        ]
        return Relaxed(-np.inf, -np.inf, self.base.profile_values[sample], np.array(offtakes_mw))

    def _hand_over(self) -> float:
        """What the extensive form might gain, if it now takes over."""
        best = self.state.best
        assert best
        own_gap = best.cost - self.system.other_gas_cost - best.plan.bound
        if not (self.extensive_form and self.stopping.is_open()) or own_gap <= self.recourse.gap * abs(best.cost):
            return 0.0
        log.info("the decomposition has stalled, so the extensive form takes over")
        self.method, self.extensive_form, self._afresh, self.state.finished_by = self.extensive_form, None, True, "ef"
        return np.inf

    def _limit(self, candidate: Candidate, figures: Arrays) -> bool:
        """Cuts alone can close in on the edge of a shortage for ever, and are seen only on a mean at shared nodes. So
        from the second time, limit the nodes that are short. Says whether any unit there can give way.
        """
        assert self.gas
        gas, state, instance = self.gas, self.state, self._instance()
        floor_mw = gas.network.node_request_mw(self.system.fuel.exact(self.system.gas_floor(self.recourse.on)[1]))
        mw, gives_way = np.array([instance.ceiling_mw, instance.intake_mw]), False
        for s in np.flatnonzero(figures["sheds"]).tolist():
            columns = self._columns(candidate, s)
            request = gas.request(instance.profile_values[s], columns, gas.penalties(0))._replace(firm_mw=floor_mw)
            limits = gas.limits_mw(request, columns, tuning.BACK_OFF * 2 ** (len(state.history) - 2))
            above_floor = (request.mw > floor_mw + 1e-3)[gas.network.plant_nodes]
            above_floor = np.vstack([above_floor, np.ones(request.linking_mw.shape, dtype=bool)])
            gives_way |= (np.isfinite(limits[0]) & above_floor).any() or np.isfinite(limits[1]).any()
            mw[:, s] = np.minimum(mw[:, s], limits)
        if len(state.history) > 1:
            state.limits = self.recourse.workers.store.add("limits", {"mw": mw})
        return gives_way
