"""The cheapest way through one scenario of an aftermath, found within a single task.

It is the outer loop of joint coupling without its bound: find the initial cuts from the LP relaxation, commit, dispatch
in rounds with the gas network, and commit again under the cuts that those gave. It begins from on/off states that are
known to be good, and keeps them for as long as they stay within the gap.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Unreachable
from stochcgen.case.profiles import firm_unserved_mw
from stochcgen.coupling import tuning
from stochcgen.coupling.accounts import Totals
from stochcgen.coupling.explanations import slack_in_words
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import read_scenario
from stochcgen.linking.linear_gas import LocalCut
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.tuning import nodes_for
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Step, relaxation, search
from stochcgen.power.model.instance import Instance
from stochcgen.run.worker import Worker

log = logging.getLogger(__name__)

_RECOMMITMENTS = 3  # at most. The cuts from two dispatches seldom leave a third anything to gain


@dataclass(frozen=True)
class Operation:
    """A schedule, and the gas network's answer to it."""

    dispatch_key: str  # in the store
    gas_key: str  # likewise, or empty without a gas network
    columns: Arrays  # the result columns of both
    totals: Totals
    commitment: Solution  # of the MILP, with the bound that its search reached

    @property
    def on(self) -> Array:
        return self.columns["units.on"]

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: first that the pressures are safe, and then the cost."""
        return self.totals.figures["unsafe"], self.totals.cost


class Operator:
    """Operates one scenario, which is the `instance`. `gas` is None without a gas network."""

    def __init__(self, worker: Worker, name: str, instance: Instance, gas: GasStage | None) -> None:
        self.instance = instance  # which gains the cuts of every gas solve
        self._worker = worker
        self._name = name
        self._gas = gas
        self._milp: Milp = worker.subproblems.fresh().milp(instance)

    def cheapest(
        self,
        on: Array,
        gap: float,
        deadline: Deadline,
        acceptable_gap: float = 0.0,
        suffices: Callable[[Operation], bool] = lambda _: False,
    ) -> Operation:
        """Begin from the states `on`, and leave them only if they are not within the `gap` of the MILP's bound.

        States that have been dispatched stand within a wider `acceptable_gap` too. It ends once new states have gained
        less than that, or with the first operation that `suffices`. Call `find_initial_cuts` first.
        """
        acceptable_gap = max(gap, acceptable_gap)
        if self._has_network:
            best = self._first_operation(on, gap, deadline)
        else:
            best = self._dispatch(self._commit(on, gap, deadline), deadline)

        for _ in range(_RECOMMITMENTS if self._gas else 0):
            if suffices(best):
                break
            commitment = self._commit(best.on, acceptable_gap, deadline)
            if np.array_equal(self._states_of(commitment), best.on):
                return replace(best, commitment=commitment)
            latest = self._dispatch(commitment, deadline)
            if suffices(latest):
                return latest
            gain = best.totals.cost - latest.totals.cost
            best = min(best, latest, key=lambda operation: operation.rank)
            if gain <= acceptable_gap * abs(commitment.objective):
                break
        return best

    @property
    def _has_network(self) -> bool:
        return self._gas is not None and self._worker.gas_model.has_links

    def find_initial_cuts(self, deadline: Deadline, until_demand_is_cut: bool = False) -> bool:
        """Until it has these, the MILP knows little of what the pipes can carry, and is no judge of on/off states.

        The LP can often dodge one cut at no cost, so the rounds go on until two together have gained little. Says
        whether they ended instead because even the LP must cut demand.
        """
        milp, gas, gap = self._milp, self._gas, self._worker.options.gap
        if not (gas and self._has_network):
            return False
        least_rise = max(tuning.DISPATCH_PRECISION * gap, tuning.NOISE)
        bounds = [self._relax(deadline)]
        for _ in range(tuning.DISPATCH_ROUNDS):
            offtake_mw = milp.offtake_mw(milp.lp.values)[0]
            penalties = gas.penalties(milp.fuel_dual()[0])
            request = gas.request_of_offtake(self.instance.profile_values[0], offtake_mw, penalties)
            (key,) = gas.solve([request], deadline, ["a gas solve for the initial cuts"])
            answer = gas.store.get(key)
            self.instance = self.instance.with_gas_cuts([LocalCut.from_arrays(key, answer)])
            bounds.append(self._relax(deadline))
            log.debug("initial cuts: the LP costs %.9g", bounds[-1])
            if until_demand_is_cut and self._cost_of_unserved(answer) > max(gap, tuning.TIGHT_GAP) * abs(bounds[-1]):
                return True
            if len(bounds) > 2 and bounds[-1] - bounds[-3] <= least_rise * abs(bounds[-1]):
                break
        return False

    def _cost_of_unserved(self, answer: Arrays) -> float:
        """Of the firm demand that the last LP cuts. Gas counts only as far as the network's `answer` lacks it too."""
        milp, model = self._milp, self._worker.gas_model
        system, values = milp.system, milp.lp.values
        assert system.gas
        lost_load_cost = system.settings.unserved_cost * milp.read("unserved", values).sum()
        unfuelled_cost = system.prices.unfuelled * milp.read("unfuelled", values).sum()

        unserved_columns = np.unique(system.gas.pooling[:, model.index["gas_nodes.unserved_mw"].ravel()].nonzero()[0])
        planned_mw = values[milp.matrix.columns_of("gas")][0, unserved_columns].sum()
        unserved_mw = min(planned_mw, firm_unserved_mw(system.case, answer).sum())
        unserved_gas_cost = model.network.settings.unserved_cost * unserved_mw
        return float(system.step_hours * (lost_load_cost + unfuelled_cost + unserved_gas_cost))

    def _relax(self, deadline: Deadline) -> float:
        self._milp.load(self.instance)
        return relaxation(self._milp, self._worker.options.gap, deadline)

    def _first_operation(self, on: Array, gap: float, deadline: Deadline) -> Operation:
        """The cuts are still rough, and the states will be judged again. So they come from a dive, and are held."""
        milp = self._milp
        commitment = search(milp, gap, deadline, milp.with_states(on[None]), nodes=0)
        return self._dispatch(commitment, deadline, fixed=milp.layout.with_states(self._states_of(commitment)))

    def _commit(self, on: Array, gap: float, deadline: Deadline) -> Solution:
        milp = self._milp
        milp.load(self.instance)
        nodes = nodes_for(self._worker.options.gap)
        last_step = Step.BRANCH_AND_CUT if nodes is None else Step.NEIGHBOURHOODS
        found = search(milp, gap, deadline, milp.with_states(on[None]), nodes, last_step=last_step)
        log.debug("commitment: cost %.9g, bound %.9g", found.objective, found.bound)
        return found

    def _states_of(self, commitment: Solution) -> Array:
        return np.round(self._milp.read("on", commitment.values)[0])

    def _dispatch(self, commitment: Solution, deadline: Deadline, fixed: Array | None = None) -> Operation:
        """Its rounds may change any on/off state that is not `fixed`."""
        worker, milp = self._worker, self._milp
        (dispatch,) = worker.dispatcher(self._gas).finish(milp, commitment, fixed, deadline)
        deadline.check()  # as the rounds then end with whatever they have
        self.instance = self.instance.with_gas_cuts(milp.instance.gas_cuts)

        gas_key = str(dispatch.pop("gas_key"))
        network = self._gas.network if self._gas else None
        dispatch_key = worker.store.add("dispatch", dispatch)
        profile_values = self.instance.profile_values[0]
        columns = worker.accountant.completed(
            read_scenario(worker.store, network, dispatch_key, gas_key), profile_values
        )
        if network and columns["slack_mw"].any():
            raise Unreachable(slack_in_words(network, self._name, columns["slack_mw"]))
        return Operation(dispatch_key, gas_key, columns, worker.accountant.totals(columns, profile_values), commitment)
