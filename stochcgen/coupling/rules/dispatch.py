"""The subproblem under a cap rule, whose MILP hears only of what is shed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from stochcgen.base.arrays import Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.dispatcher import Delivered, Dispatcher, caps_where_shed
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.offtake_caps import capped
from stochcgen.coupling.redispatch import Dispatch, Redispatch
from stochcgen.gas.request import Penalties
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.dive import Solution


@dataclass
class CappedDispatcher(Dispatcher):
    has_no_rule: bool = False  # as in a stage of operation, which no outer iteration follows

    def rounds(self, gas: GasStage, power: Redispatch, first: Dispatch, deadline: Deadline) -> Iterator[Delivered]:
        """What is shed is left to the rule, unless its group caps have so nearly cured it that the rest is cheap."""
        instance, dispatch = power.base, first
        has_group_caps = len(instance.weights) > 0
        for number in range(tuning.DISPATCH_ROUNDS):
            delivered = self._deliver_by_rank(gas, power, dispatch, deadline)
            yield delivered
            is_nearly_cured = has_group_caps and delivered.shed_share <= self.gap
            if not (delivered.sheds.any() and (is_nearly_cured or self.has_no_rule)):
                return
            instance = capped(instance, caps_where_shed(gas, delivered, tuning.BACK_OFF * 2**number))
            dispatch = power.under(instance, dispatch, deadline)
            is_dear = dispatch.objective - first.objective > self.gap * abs(first.objective)
            if is_dear and not self.has_no_rule:
                return

    def _deliver_by_rank(self, gas: GasStage, power: Redispatch, dispatch: Dispatch, deadline: Deadline) -> Delivered:
        """Gas for power is shed before any other demand is. The costs are the MILP's, which buys gas at one price."""
        penalties = Penalties.ranked(gas.network)
        scenarios = zip(power.base.profile_values, dispatch.columns, strict=True)
        requests = [gas.request(profile_values, columns, penalties) for profile_values, columns in scenarios]
        delivered = self.deliver(gas, power.milp, dispatch, requests, deadline)
        costs = power.milp.objectives(dispatch.values)
        return replace(delivered, costs=costs, cost=power.base.objective(costs))

    def figures(
        self, power: Redispatch, found: Solution, final: Dispatch, best: Delivered | None, deadline: Deadline
    ) -> Arrays:
        objectives = power.milp.objectives(final.values)
        return {"objective": objectives, "final": objectives}
