"""The outer loop under a cap rule: commit, solve the gas, cap what is shed, and repeat."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import timed
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import gas_mw
from stochcgen.coupling.outer_loop import Assessed, OuterLoop
from stochcgen.coupling.rules.caps import Cap, CapRule, Delivery, Feedback, UnitCap, without_margins
from stochcgen.coupling.rules.limits import CapLimits
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.coupling.state import Candidate
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.request import Penalties
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance

_FOR_WARM_START = 0.5  # of a time limit, at most
_LOOSENINGS = 3  # outer iterations after the first that sheds nothing


@dataclass(kw_only=True)
class CapLoop(OuterLoop):
    rule: CapRule
    is_decomposed: bool  # whether scenarios are dispatched in blocks on the actors

    def __post_init__(self) -> None:
        self.limits = CapLimits(self.system, self.recourse.names, self.recourse.on)

    def run(self, deadline: Deadline) -> None:
        state = self.state
        if self.gas and len(self.base) > 1 and not state.has_ended:
            with timed(state.seconds, "initial_cuts"), contextlib.suppress(Interrupted):
                self._find_warm_start(self.gas, deadline)
        while not state.has_ended:
            assessed = self.next_schedule(deadline)
            assert assessed
            with timed(state.seconds, "caps"):
                caps = self.next_caps(assessed, deadline)
            if caps is None:
                self.stopping.decide(0.0, self.obstacle(assessed))
            else:
                state.caps = list(caps)
                self.stopping.decide(np.inf)
            self.save()

    def _find_warm_start(self, gas: GasStage, deadline: Deadline) -> None:
        """Solve the gas of the hardest scenario's relaxed dispatch, so that no actor's first gas solve starts cold."""
        relaxed = self.recourse.relax_sample(self.limits.capped(self.base, self.state.caps), deadline)
        request = gas.request_of_offtake(relaxed.profile_values[0], relaxed.offtake_mw[0], self.shedding_penalties(gas))
        gas.solve([request], deadline.share(_FOR_WARM_START), ["a first gas solve"])

    def instance_of(self, candidate: Candidate) -> Instance:
        return self.limits.capped(self.base, candidate.caps)

    def shedding_penalties(self, gas: GasStage) -> Penalties:
        return Penalties.ranked(gas.network)

    def commit_and_dispatch(self, deadline: Deadline, effort: Deadline) -> Schedule | None:
        instance = self.limits.capped(self.base, self.state.caps)
        try:
            plan = self.method.solve(instance, instance.relaxed, deadline, effort, 0.0)
        except Infeasible:
            # A margin is a guess, and may leave too little gas to fill the pumped stores.
            looser = without_margins(self.state.caps)
            if looser == self.state.caps:
                raise
            self.state.caps = looser
            return self.commit_and_dispatch(deadline, effort)
        assert plan
        return self.with_bound(plan, instance, effort)

    def with_bound(self, plan: Schedule, instance: Instance, effort: Deadline) -> Schedule:
        """A decomposition proves the bound of its capped MILP in a step of its own."""
        goal = plan.objective - self.recourse.gap * abs(plan.objective)
        if not self.is_decomposed or plan.bound >= goal:
            return plan
        bound = max(plan.bound, self.method.prove(instance, goal, effort))
        finished = bound >= goal or (plan.finished and not effort.expired)
        return replace(plan, bound=min(bound, plan.objective), finished=finished)

    def next_caps(self, assessed: Assessed, deadline: Deadline) -> Sequence[Cap] | None:
        """The caps for another outer iteration, or None if there is no call for one."""
        candidate = assessed.candidate
        if self.gas is None or candidate.slack or not self._loosening_pays():
            return None
        feedback = self._feedback(self.gas, assessed, deadline)
        if not candidate.accepted:
            return self._tightened(assessed, feedback)
        loosen = getattr(self.rule, "loosen", None)
        return loosen(candidate.caps, feedback) if loosen and candidate.caps else None

    def _loosening_pays(self) -> bool:
        """What follows the first accepted schedule is only a search for a cheaper one, so it is short."""
        history = self.state.history
        accepted = [row["iteration"] for row in history if not row["scenarios_shedding"]]
        if not accepted:
            return True
        if len(history) >= accepted[0] + _LOOSENINGS:
            return False
        is_shedding_again = history[-1]["scenarios_shedding"] > 0
        return is_shedding_again or self.stopping.last_improvement() > tuning.NOISE * abs(self.stopping.incumbent.cost)

    def _tightened(self, assessed: Assessed, feedback: Feedback) -> Sequence[Cap] | None:
        """If the rule's caps would allow the same schedule again, the published rule adds its own."""
        candidate, outcomes = assessed
        shedding = np.flatnonzero(outcomes.sheds).tolist()
        caps: Sequence[Cap] = [*candidate.caps, *self._power_to_gas_caps(candidate, shedding)]
        units_are_shed = any(feedback.delivery(name).shed_mw.any() for name in feedback.shedding)
        for rule in (self.rule, UnitCaps()):
            if units_are_shed:
                caps = rule.tighten(caps, feedback)
            instance = self.limits.capped(self.base, caps)
            if any(self.limits.excludes(instance, s, self.columns(candidate, s)) for s in shedding):
                return caps
        return None

    def _power_to_gas_caps(self, candidate: Candidate, shedding: list[int]) -> Iterator[UnitCap]:
        """Under every rule, a power-to-gas plant is capped at the draw whose gas was taken, less a growing back-off."""
        plants = self.system.case.power_to_gas
        if plants.empty:
            return
        efficiency = self.system.given("power_to_gas", "efficiency")
        overshoot = 1 + (candidate.iteration - 1) / 2
        for s in shedding:
            columns = self.columns(candidate, s)
            refused_draw_mw = columns["power_to_gas.refused_mw"] / efficiency
            allowed_mw = np.maximum(columns["power_to_gas.mw"] - overshoot * refused_draw_mw, 0)
            for plant, t in np.argwhere(refused_draw_mw > 0).tolist():
                yield UnitCap(
                    scenario=self.recourse.names[s],
                    unit=plants.index[plant],
                    step=t + 1,
                    mw=float(allowed_mw[plant, t]),
                    nodes=(plants["node"].iloc[plant],),
                    iteration=candidate.iteration,
                )

    def _feedback(self, gas: GasStage, assessed: Assessed, deadline: Deadline) -> Feedback:
        candidate, outcomes = assessed
        network, names, profile_values = gas.network, self.recourse.names, self.base.profile_values
        worst_first = np.argsort(-outcomes.shed_mwh, kind="stable")
        worst = worst_first[0]
        worst_request = gas.request(profile_values[worst], self.columns(candidate, worst), Penalties.ranked(network))

        def delivery(scenario: str) -> Delivery:
            s = names.index(scenario)
            columns = self.columns(candidate, s)
            return _delivery(network, gas_mw(columns), columns, profile_values[s])

        def probe(fuels_mw: Sequence[Array]) -> list[Delivery]:
            requests = [worst_request._replace(mw=network.node_request_mw(fuel_mw)) for fuel_mw in fuels_mw]
            keys = gas.solve(requests, deadline, ["a probe of the gas network"] * len(requests))
            answers = zip(fuels_mw, map(gas.store.get, keys), strict=True)
            return [_delivery(network, fuel_mw, answer, profile_values[worst]) for fuel_mw, answer in answers]

        return Feedback(
            case=network.case,
            iteration=candidate.iteration,
            scenarios=names,
            shedding=[names[s] for s in worst_first if outcomes.sheds[s]],
            floor_mw=self.limits.floor_mw,
            delivery=delivery,
            probe=probe,
        )


class CapEvaluation(CapLoop):
    """Under a given commitment, caps only take away what cannot be fuelled. Nothing is proved, and nothing loosened."""

    def with_bound(self, plan: Schedule, instance: Instance, effort: Deadline) -> Schedule:
        return plan

    def update_incumbent(self, candidate: Candidate) -> None:
        self.state.incumbent = candidate

    def next_caps(self, assessed: Assessed, deadline: Deadline) -> Sequence[Cap] | None:
        return None if assessed.candidate.accepted else super().next_caps(assessed, deadline)


def _delivery(network: GasNetwork, fuel_mw: Array, answer: Arrays, profile_values: Array) -> Delivery:
    deviation = profile_values - network.forecast
    return Delivery(
        fuel_mw=fuel_mw,
        shed_mw=network.unit_shed_mw(fuel_mw, answer["shed_mw"]),
        scarcity=answer["scarcity"],
        unserved_mw=answer["gas_nodes.unserved_mw"],
        deviation={network.profiles[p]: deviation[p] for p in network.gas_profiles},
    )
