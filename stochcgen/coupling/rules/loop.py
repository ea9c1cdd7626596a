"""The outer loop under a cap rule: commit, check the gas, cap what is shed, and repeat."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Interrupted
from stochcgen.base.progress import timed
from stochcgen.coupling.gas_tasks import gas_mw
from stochcgen.coupling.iteration import OuterLoop
from stochcgen.coupling.rules.caps import Cap, CapRule, Delivery, Feedback, GroupCap, UnitCap
from stochcgen.coupling.rules.limits import CapLimits
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.coupling.state import Candidate
from stochcgen.gas.solver import Penalties, Request
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.milp.search import Infeasible


@dataclass
class CapLoop(OuterLoop):
    rule: CapRule

    @cached_property
    def _limits(self) -> CapLimits:
        return CapLimits(self.system, self.recourse.names, self.recourse.on)

    def run(self, deadline: Deadline) -> None:
        state, gas = self.state, self.gas
        if gas and self.in_blocks and state.ending is None:  # for the actors' first gas solves to start from
            with timed(state.seconds, "initial_cuts"), contextlib.suppress(Interrupted):
                found, ranked = (
                    self.recourse.relax(self._limits.capped(self.base, state.caps), deadline),
                    Penalties.ranked(gas.network),
                )
                requests = [
                    gas.request_of_offtake(*own, ranked)
                    for own in zip(found.profile_values, found.offtake_mw, strict=True)
                ]
                gas.solve(requests, deadline.share(0.5), ["a first gas solve"] * len(requests))
        while state.ending is None:
            checked = self._iterate(deadline)  # 1, 2, 3. Commit, request gas, and flag what is shed.
            assert checked
            with timed(state.seconds, "caps"):
                caps = self._next_caps(*checked, deadline)  # 4. Stop, or cap and go again.
            state.caps = state.caps if caps is None else list(caps)
            self.stopping.decide(
                0.0 if caps is None else np.inf, self._explain(*checked) if checked[0].shedding else ""
            )
            self.save()

    def _commit(self, deadline: Deadline, effort: Deadline) -> Schedule | None:
        state, instance = self.state, self._limits.capped(self.base, self.state.caps)
        try:
            plan = self.method.solve(instance, instance.relaxed, deadline, effort, 0.0)
        except Infeasible:
            # A back-off is a guess, and may leave too little gas to fill the pumped stores.
            if (
                bare := [cap.without_margin() if isinstance(cap, GroupCap) else cap for cap in state.caps]
            ) == state.caps:
                raise
            state.caps = bare
            return self._commit(deadline, effort)
        assert plan
        if (
            self.in_blocks
            and not self.judging
            and plan.bound < (goal := plan.objective - self.recourse.gap * abs(plan.objective))
        ):
            bound = max(plan.bound, self.method.prove(instance, goal, effort))
            finished = bound >= goal or (plan.finished and not effort.expired)
            return replace(plan, bound=min(bound, plan.objective), finished=finished)
        return plan

    def _next_caps(self, candidate: Candidate, figures: Arrays, deadline: Deadline) -> Sequence[Cap] | None:
        if (
            not self.gas
            or candidate.slack
            or (self.judging and candidate.accepted)
            or not self.stopping.loosening_pays()
        ):
            return None
        feedback = self._feedback(candidate, figures, deadline)
        if candidate.accepted:
            loosen = getattr(self.rule, "loosen", None)
            return loosen(candidate.caps, feedback) if loosen and candidate.caps else None
        caps: Sequence[Cap] = [*candidate.caps, *self._injection_caps(candidate, figures)]
        for rule in (self.rule, UnitCaps()):  # the first whose caps exclude the schedule
            if any(feedback.delivery(name).shed_mw.any() for name in feedback.shedding):
                caps = rule.tighten(caps, feedback)
            instance = self._limits.capped(self.base, caps)
            if any(
                self._limits.excludes(instance, s, self._columns(candidate, s))
                for s in np.flatnonzero(figures["sheds"]).tolist()
            ):
                return caps
        return None

    def _feedback(self, candidate: Candidate, figures: Arrays, deadline: Deadline) -> Feedback:
        assert self.gas
        gas, net, names = self.gas, self.gas.network, self.recourse.names
        worst_first, values = np.argsort(-figures["shed_mwh"], kind="stable"), self.base.profile_values
        worst = gas.request(values[worst_first[0]], self._columns(candidate, worst_first[0]), Penalties.ranked(net))

        def delivered(fuel_mw: Array, answer: Arrays, own: Array) -> Delivery:
            return Delivery(
                fuel_mw=fuel_mw,
                shed_mw=net.unit_shed_mw(fuel_mw, answer["shed_mw"]),
                scarcity=answer["scarcity"],
                unserved_mw=answer["gas_nodes.unserved_mw"],
                deviation={net.profiles[p]: own[p] - net.forecast[p] for p in net.gas_profiles},
            )

        def delivery(scenario: str) -> Delivery:
            columns = self._columns(candidate, s := names.index(scenario))
            return delivered(gas_mw(columns), columns, values[s])

        def probe(fuels_mw: Sequence[Array]) -> list[Delivery]:
            requests: list[Request] = [worst._replace(mw=net.node_request_mw(mw)) for mw in fuels_mw]
            keys = gas.solve(requests, deadline, ["a probe of the gas network"] * len(requests))
            return [
                delivered(mw, gas.store.get(key), worst.profile_values) for mw, key in zip(fuels_mw, keys, strict=True)
            ]

        return Feedback(
            case=net.case,
            iteration=candidate.iteration,
            scenarios=names,
            shedding=[names[s] for s in worst_first if figures["sheds"][s]],
            floor_mw=self._limits.floor_mw,
            delivery=delivery,
            probe=probe,
        )

    def _injection_caps(self, candidate: Candidate, figures: Arrays) -> Iterator[UnitCap]:
        """Under every rule, a power-to-gas plant is capped at the draw whose gas was taken, less a growing back-off."""
        plants = self.system.case.power_to_gas
        for s in np.flatnonzero(figures["sheds"]).tolist() if len(plants) else ():
            arrays, name = self._columns(candidate, s), self.recourse.names[s]
            refused_mw = arrays["power_to_gas.refused_mw"] / self.system.given("power_to_gas", "efficiency")
            mw = np.maximum(arrays["power_to_gas.mw"] - (1 + (candidate.iteration - 1) / 2) * refused_mw, 0)
            for k, t in np.argwhere(refused_mw > 0).tolist():
                cause: dict[str, Any] = {"nodes": (plants["node"].iloc[k],), "iteration": candidate.iteration}
                yield UnitCap(scenario=name, unit=plants.index[k], step=t + 1, mw=float(mw[k, t]), **cause)
