"""The outer loop of joint coupling. docs/algorithm.md gives it as pseudocode, under the same names."""

import contextlib
import logging
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.progress import standing, timed
from stochcgen.coupling import tuning
from stochcgen.coupling.bound import begin_valid_cuts, raise_bound
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.initial_cuts import find_initial_cuts
from stochcgen.coupling.master_cuts import MasterCuts
from stochcgen.coupling.offtake_caps import OfftakeCaps, delivery_caps
from stochcgen.coupling.outer_loop import Assessed, OuterLoop
from stochcgen.coupling.state import Candidate
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.request import Penalties, Request
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.schedule import Method, Schedule
from stochcgen.power.model.instance import Instance

log = logging.getLogger(__name__)

_FOR_INITIAL_CUTS = 0.5  # of a time limit, at most
_UNFORESEEN_SLACK = 1e-3  # of the cost: if the master missed less than this, it chose the slack knowingly
_ROUND_OFF_MW = 1e-3


@dataclass(kw_only=True)
class JointLoop(OuterLoop):
    fallback: Method | None = None  # the extensive form, if it is small enough to take over from a decomposition
    _has_just_taken_over: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        self.cuts = MasterCuts(self.base, self.state, self.workers.store)
        if self.state.finished_by and self.fallback:  # it had taken over before this run was resumed
            self.method, self.fallback = self.fallback, None

    def run(self, deadline: Deadline) -> None:
        if not self.state.has_ended:
            self.initial_cuts(deadline)
        while not self.state.has_ended:
            assessed = self.next_schedule(deadline)
            if assessed is None:
                self.stopping.decide(self.fall_back())
            else:
                self.add_local_cuts(assessed)
                self.stopping.decide(self.prepare_next_iteration(assessed, deadline), self.obstacle(assessed))
            self.save()

    def initial_cuts(self, deadline: Deadline) -> None:
        """Without pipes, compressors or valves the master has the whole gas model, and needs no cuts."""
        if not (self.gas and self.workers.worker.gas_model.has_links):
            return
        share = deadline.share(_FOR_INITIAL_CUTS)
        find = partial(find_initial_cuts, self.recourse, self.gas, self.state, self.cuts.for_commitment, share)
        with timed(self.state.seconds, "initial_cuts"):
            wait_for_cuts = self.workers.in_background("the initial cuts", find)
            with contextlib.suppress(Interrupted):
                self.method.warm_up(self.base, share)
            rounds = wait_for_cuts()
        cost_gap = self.stopping.cost_gap
        if rounds and cost_gap is not None and not self.state.valid_cuts:
            effort = self.time_for_the_master(deadline)
            self.cuts.early_valid_cuts = begin_valid_cuts(self.workers, self.state, self.base, rounds, cost_gap, effort)

    def commit_and_dispatch(self, deadline: Deadline, effort: Deadline) -> Schedule | None:
        seeks_improvement = self.state.last and self.state.last.accepted and not self._has_just_taken_over
        least_improvement = self.stopping.least_improvement() if seeks_improvement else 0.0
        plan = self.method.solve(self.cuts.for_commitment(), self.cuts.for_bound, deadline, effort, least_improvement)
        if plan and plan.relaxed_bound is not None:
            self.state.prove(plan.relaxed_bound + self.system.other_gas_cost)
        return plan

    def instance_of(self, candidate: Candidate) -> Instance:
        return self.base.with_gas_cuts(self.cuts.for_commitment().gas_cuts)

    def shedding_penalties(self, gas: GasStage) -> Penalties:
        return gas.penalties(np.inf)

    def add_local_cuts(self, assessed: Assessed) -> None:
        """Those of the scenarios that shed gas, and then of those whose cost the master understated most.

        They replace the earlier ones if this schedule has refuted those.
        """
        candidate, outcomes = assessed
        self.state.history[-1]["unforeseen_cost"] = self._unforeseen_cost(assessed)
        if self._overstated_cost(assessed):
            self.state.local_cuts = []
        if candidate.gas_keys:
            worst_first = np.lexsort((-outcomes.unforeseen_cost, ~outcomes.sheds))
            self.state.add_local_cuts([candidate.gas_keys[s] for s in worst_first[: tuning.SCENARIOS_READ]])

    def prepare_next_iteration(self, assessed: Assessed, deadline: Deadline) -> float:
        """Cap the offtake while gas is shed, and otherwise raise the bound. Gives the estimated improvement."""
        has_just_taken_over, self._has_just_taken_over = self._has_just_taken_over, False
        if not self.stopping.incumbent.accepted:
            return np.inf if self.mend_shedding(assessed) else 0.0
        if self.stopping.gap_is_open():
            self.raise_bound(deadline)
        if self.stopping.cost_gap is None:
            return 0.0

        # The same search can gain only what its cuts misjudged, what the proof came upon, or what caps kept from it.
        misjudged_cost = max(self._unforeseen_cost(assessed), self._overstated_cost(assessed))
        improvement = max(misjudged_cost, self.method.estimated_improvement)
        if self.state.offtake_caps:
            self.state.offtake_caps = ""
            improvement = np.inf
        if not has_just_taken_over:  # iterations gain less and less, but a new method has yet to show its own
            improvement = min(improvement, self.stopping.last_improvement())
        return improvement if improvement >= self.stopping.least_improvement() else self.fall_back()

    def _unforeseen_cost(self, assessed: Assessed) -> float:
        return float(self.base.probability @ assessed.outcomes.unforeseen_cost)

    def _overstated_cost(self, assessed: Assessed) -> float:
        """By how much a real schedule undercuts what the local cuts allowed, if that is more than the gap."""
        candidate = assessed.candidate
        overstated_cost = -self._unforeseen_cost(assessed)
        noticeable_cost = max(self.recourse.gap, tuning.TIGHT_GAP) * abs(candidate.cost)
        return overstated_cost if candidate.accepted and overstated_cost > noticeable_cost else 0.0

    def mend_shedding(self, assessed: Assessed) -> bool:
        """Says whether another iteration could deliver the gas. Caps cannot mend slack, but the new cuts might."""
        if assessed.candidate.slack:
            return self._unforeseen_cost(assessed) > _UNFORESEEN_SLACK * abs(assessed.candidate.cost)
        return self.cap_offtake(assessed)

    def cap_offtake(self, assessed: Assessed) -> bool:
        """From the second iteration, cap the nodes that are short. Says whether anything there can give way.

        The master sees a cut only on the mean of scenarios that share a node, so cuts alone may never be enough.
        """
        assert self.gas
        gas, network, iterations = self.gas, self.gas.network, len(self.state.history)
        _, floor_mw = self.system.gas_floor(self.recourse.on)
        firm_mw = network.node_request_mw(self.system.fuel.exact(floor_mw))
        instance = self.cuts.for_commitment()
        caps_mw = np.array([instance.ceiling_mw, instance.intake_mw])
        can_give_way = False
        for s in np.flatnonzero(assessed.outcomes.sheds).tolist():
            columns = self.columns(assessed.candidate, s)
            request = gas.request(instance.values_of(s), columns, gas.penalties(0))._replace(firm_mw=firm_mw)
            caps = delivery_caps(network, request, columns, tuning.BACK_OFF * 2 ** (iterations - 2))
            caps_mw[:, s] = np.minimum(caps_mw[:, s], caps)

            can_give_way |= _can_give_way(network, request, caps)
        if iterations > 1:
            self.state.offtake_caps = self.workers.store.add("limits", {"mw": caps_mw})
        return can_give_way

    def raise_bound(self, deadline: Deadline) -> None:
        """If a solver fails on the way, the bound that was already proved stands."""
        with timed(self.state.seconds, "bound"):
            try:
                raise_bound(self.method, self.workers, self.state, self.cuts, self.stopping.goal(), deadline)
            except Interrupted:
                raise
            except SolveError as error:
                log.warning("the bound on the expected cost goes no further: %s", error)
        log.info("proved: %s", standing(self.stopping.incumbent.cost, self.state.bound))

    def fall_back(self) -> float:
        """If a decomposition has stalled short of its own gap, let the extensive form take over.

        Gives the estimated improvement, which is unlimited if it does, and otherwise 0.
        """
        incumbent = self.stopping.incumbent
        methods_gap = incumbent.cost - self.system.other_gas_cost - incumbent.plan.bound
        has_stalled = self.stopping.gap_is_open() and methods_gap > self.recourse.gap * abs(incumbent.cost)
        if self.fallback is None or not has_stalled:
            return 0.0
        log.info("the decomposition has stalled, so the extensive form takes over")
        self.method = self.fallback
        self.fallback = None
        self._has_just_taken_over = True
        self.state.finished_by = "ef"
        return np.inf


def _can_give_way(network: GasNetwork, request: Request, caps: OfftakeCaps) -> bool:
    """Whether the caps ask for anything that the power system is able to change."""
    plants = len(network.plant_nodes)
    is_above_floor = (request.mw > request.firm_mw + _ROUND_OFF_MW)[network.plant_nodes]
    can_burn_less = np.isfinite(caps.draw_mw[:plants]) & is_above_floor
    compressor_lacks_power = caps.draw_mw[plants:] < request.linking_mw - _ROUND_OFF_MW
    can_feed_less = np.isfinite(caps.feed_mw)
    return bool(can_burn_less.any() or compressor_lacks_power.any() or can_feed_less.any())


class JointEvaluation(JointLoop):
    """Under a given commitment, each scenario's dispatch mends all that can be mended, so one iteration is all."""

    def prepare_next_iteration(self, assessed: Assessed, deadline: Deadline) -> float:
        return 0.0

    def obstacle(self, assessed: Assessed) -> str:
        return "some output cannot be fuelled"
