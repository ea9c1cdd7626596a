"""Put a checked schedule to the cap rule, and make sure that its caps bite."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochcgen.arrays import Arrays
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import gas_mw, read_scenario
from stochcgen.coupling.limits import CapLimits
from stochcgen.coupling.rules.caps import Cap, CapRule, Delivery, Feedback, UnitCap
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.coupling.state import Candidate
from stochcgen.deadline import Deadline
from stochcgen.power.model.instance import Instance
from stochcgen.store import Store


@dataclass
class Capping:
    rule: CapRule
    limits: CapLimits
    base: Instance
    gas: GasStage
    store: Store
    names: list[str]

    def solve(self, keys: list[str], scenarios: list[int], deadline: Deadline) -> list[str]:
        """The keys of the gas network's answers to these scenarios' dispatches."""
        requests = [self.gas.request(self.base.profile_values[s], self._dispatch(keys[s])) for s in scenarios]
        return self.gas.solve(requests, deadline, [f"the gas solve of scenario {self.names[s]!r}" for s in scenarios])

    def _dispatch(self, key: str, gas_key: str | None = None) -> Arrays:
        return read_scenario(self.store, self.gas.network, key, gas_key)

    def feedback(self, candidate: Candidate, figures: Arrays, deadline: Deadline) -> Feedback:
        names, worst_first = self.names, np.argsort(-figures["shed_mwh"], kind="stable")

        def delivery(scenario: str) -> Delivery:
            s = names.index(scenario)
            fuel_mw = gas_mw(self._dispatch(candidate.plan.keys[s]))
            return self.gas.delivery(self.base.profile_values[s], fuel_mw, (candidate.gas_keys or [])[s])

        worst = self.gas.request(
            self.base.profile_values[worst_first[0]], self._dispatch(candidate.plan.keys[worst_first[0]])
        )
        return Feedback(
            case=self.gas.network.case,
            iteration=candidate.iteration,
            scenarios=names,
            shedding=[names[s] for s in worst_first if figures["sheds"][s]],
            floor_mw=self.limits.floor_mw,
            delivery=delivery,
            probe=lambda fuels_mw: self.gas.probe(worst, fuels_mw, deadline),
        )

    def tighten(self, candidate: Candidate, feedback: Feedback) -> Sequence[Cap] | None:
        """Caps that exclude the schedule: the rule's, or else unit caps. None if no unit can give way."""
        caps: Sequence[Cap] = [*candidate.caps, *self._injection_caps(candidate, feedback)]
        for rule in (self.rule, UnitCaps()):
            if any(feedback.delivery(name).shed_mw.any() for name in feedback.shedding):
                caps = rule.tighten(caps, feedback)
            instance = self.limits.capped(self.base, caps)
            shedding = (self.names.index(name) for name in feedback.shedding)
            if any(self.limits.excludes(instance, s, self._dispatch(candidate.plan.keys[s])) for s in shedding):
                return caps
        return None

    def _injection_caps(self, candidate: Candidate, feedback: Feedback) -> Iterator[UnitCap]:
        """Under every rule, a power-to-gas plant is capped at the draw whose gas was taken, less a growing back-off."""
        plants, efficiency = feedback.case.power_to_gas, self.gas.network.feeder_efficiency
        for name in feedback.shedding if len(plants) else ():
            s = self.names.index(name)
            arrays = self._dispatch(candidate.plan.keys[s], (candidate.gas_keys or [])[s])
            refused_mw = arrays["power_to_gas.refused_mw"] / efficiency
            mw = np.maximum(arrays["power_to_gas.mw"] - (1 + (feedback.iteration - 1) / 2) * refused_mw, 0)
            for k, t in np.argwhere(refused_mw > 0).tolist():
                cause: dict[str, Any] = {"nodes": (plants["node"].iloc[k],), "iteration": feedback.iteration}
                yield UnitCap(scenario=name, unit=plants.index[k], step=t + 1, mw=float(mw[k, t]), **cause)

    def loosen(self, candidate: Candidate, feedback: Feedback) -> Sequence[Cap] | None:
        loosen = getattr(self.rule, "loosen", None)
        return loosen(candidate.caps, feedback) if loosen and candidate.caps else None

    def explain(self, feedback: Feedback) -> str:
        delivery = feedback.delivery(feedback.shedding[0])
        places = [
            f"unit {feedback.case.units.index[u]!r} in step {t + 1} cannot go below {feedback.floor_mw[u, t]:g} MW "
            f"and lacks {delivery.shed_mw[u, t]:.1f} MW of gas"
            for u, t in np.argwhere(delivery.shed_mw > 0)
        ]
        more = f"; and {len(places) - 5} more" if len(places) > 5 else ""
        return (
            "gas is shed by units that are held on by their initial state, a ramp, a minimum output or a fixed "
            f"commitment. In scenario {feedback.shedding[0]!r}: {'; '.join(places[:5])}{more}"
        )
