"""The dispatch under a cap rule, which hears only of what is shed."""

from collections.abc import Iterator

from stochcgen.base.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.dispatch import Checked, Dispatcher
from stochcgen.coupling.redispatch import Dispatch, Redispatch
from stochcgen.gas.solver import Penalties, Request
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.milp import Milp


class CappedDispatcher(Dispatcher):
    def _rounds(self, power: Redispatch, now: Dispatch, deadline: Deadline) -> Iterator[Checked]:
        """What is shed is left to the rule, unless its group caps have so nearly cured it that the rest is cheap."""
        instance, back_off, first = power.milp.instance, tuning.BACK_OFF, now
        for _ in range(tuning.DISPATCH_ROUNDS):
            yield (checked := self._check(power.milp, now, deadline))
            if not (checked.sheds.any() and len(instance.weights)) or checked.shed_share > self.gap:
                return
            instance = self._limited(instance, checked, back_off)
            now, back_off = power.under(instance, now, deadline), 2 * back_off
            if now.objective - first.objective > self.gap * abs(first.objective):
                return

    def _request(self, milp: Milp, now: Dispatch, s: int, driven: bool, limited: bool) -> Request:
        assert self.gas
        return self.gas.request(milp.instance.profile_values[s], now.columns[s], Penalties.ranked(self.gas.network))

    def _costs(self, milp: Milp, now: Dispatch, exact: Array) -> Array:
        return milp.objectives(now.values)

    def _objectives(self, milp: Milp, found: Solution, last: Dispatch) -> Array:
        return milp.objectives(last.values)
