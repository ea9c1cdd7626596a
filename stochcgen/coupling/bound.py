"""A proven lower bound on the joint optimum, sought beside the outer loop.

It is the commitment without caps, with fuel at its chords, and with gas priced by cuts from the network's convex
relaxation. Nothing that Ipopt finds enters it. Detail is added only while the gap is wider than was asked for.
"""

import contextlib
import logging
import time
from collections.abc import Callable

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_prices import constants
from stochcgen.coupling.relaxed_gas import relax_gas
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.gas.tangents import GasCut
from stochcgen.parallel.tasks import Task
from stochcgen.power.methods.aggregate.benders import Benders
from stochcgen.power.methods.aggregate.master import Action
from stochcgen.power.methods.aggregate.rounds import Rounds
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.tuning import EF_SCENARIOS, SMALL_UNIT_STEPS
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import key_of

log = logging.getLogger(__name__)


class CostBound:
    """`aim_at` says what the schedule costs so far, and `finish` gives the bound."""

    def __init__(
        self, system: PowerSystem, base: Instance, forecast: Array, recourse: Recourse, goal: float, deadline: Deadline
    ) -> None:
        self._system, self._instance, self._forecast, self._recourse = system, base, forecast, recourse
        self._workers, self._goal, self._began = recourse.workers, goal, time.monotonic()
        self._whole, self._small = len(base) <= EF_SCENARIOS, system.on_low.size <= SMALL_UNIT_STEPS
        self._benders = Benders(self._workers, "bound", max(goal, 1e-4), recourse.on, self._whole)
        self._cuts: list[GasCut] = []
        self._sketches: dict[int, Array] = {}
        self._offset = 0.0  # the cost of other users' gas, kept out of the master
        self._cost: float | None = None
        self._deadline = self._effort = deadline = deadline.within(np.inf)  # its own, so that it can be cancelled
        self._pressures, self._pressure_gain, self._failed = False, 0.0, False
        self._stages: list[Callable[[], None]] = [self._add_pressures, self._branch if self._whole else self._price]
        self._pricing = Rounds(self._benders, goal, deadline, " of the joint problem")
        if not self._whole:
            recourse.listeners.append(lambda centre: self._then(lambda: self._follow(centre)))
        self._wait = self._workers.beside("the bound", lambda: self._guarded(self._begin))

    @property
    def value(self) -> float | None:
        return self._benders.bound + self._offset if np.isfinite(self._benders.bound) else None

    def aim_at(self, cost: float) -> None:
        first, self._cost = self._cost is None, cost
        if first:
            self._then(self._deepen)

    def _then(self, work: Callable[[], None]) -> None:
        earlier = self._wait

        def go_on() -> None:
            earlier()
            self._guarded(work)

        self._wait = self._workers.beside("the bound", go_on)

    def finish(self, cost: float | None) -> float | None:
        self._cost = cost
        self._effort = self._deadline.within(
            max(tuning.LEAST_BOUND_S, tuning.BOUND_TIME_SHARE * (time.monotonic() - self._began))
        )
        self._wait()
        self._guarded(self._deepen)
        return self.value

    def cancel(self) -> None:
        self._deadline.expire()

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            with contextlib.suppress(Interrupted):
                work()
        except SolveError as error:
            log.warning("the bound on the expected cost goes no further: %s", error)
            self._failed = True

    @property
    def _enough(self) -> bool:
        if self.value is None:
            return self._failed
        return (
            self._failed
            or self._effort.expired
            or (self._cost is not None and relative_gap(self._cost, self.value) <= self._goal)
        )

    def _begin(self) -> None:
        """Gas as transport: balances, limits and linepack, without the pipe law."""
        self._cut(np.zeros((1, len(self._system.plant_units), self._system.steps)), self._forecast[None])
        self._benders.load(self._instance, self._deadline)
        self._rounds("relax")
        # Means alone never reach the goal, nor does the LP of a small system, so those need not wait for a schedule.
        for _ in range(1 if not self._whole else 2 * self._small):
            if self._stages and not self._enough:
                self._stages.pop(0)()

    def _deepen(self) -> None:
        while self._stages and self._cost is not None and self.value is not None and not self._enough:
            self._stages.pop(0)()

    def _add_pressures(self) -> None:
        if len(self._system.case.pipes):
            self._pressures = True
            self._rounds("relax")

    def _branch(self) -> None:
        self._rounds("branch")

    def _price_at(self, commitment: Array | None) -> None:
        if not self._enough:
            self._pricing.cut_once(commitment)

    def _follow(self, centre: Array | None) -> None:
        """Price the method's fractional first stage. In a small system, making it whole then adds most."""
        self._price_at(centre)
        if self._small and not self._enough:
            effort = self._effort.within(tuning.BOUND_BRANCHING_S)
            self._benders.master("branch", max(self._goal, 1e-4) / 2, self._deadline, effort=effort)

    def _price(self) -> None:
        """Add what the means hide, by pricing every scenario."""
        most = int(np.clip(tuning.BOUND_PRICED // len(self._instance), 1, tuning.BOUND_PRICINGS))
        precision = tuning.BOUND_PRECISION * max(self._goal, 1e-4) * abs(self.value or 0.0)
        for _ in range(most - (self._pricing.centre is not None)):
            if self._pricing.lowest - self._benders.bound > precision:
                self._price_at(None)

    def _rounds(self, action: Action) -> None:
        """Solve the master, and cut where it takes gas, until the cuts miss little."""
        benders = self._benders
        for number in range(tuning.BOUND_ROUNDS):
            before, seconds = benders.bound, max(tuning.BOUND_BRANCHING_S, (time.monotonic() - self._began) / 2)
            scale = abs(self._cost or self.value or 1.0) / max(
                abs(before), 1e-9
            )  # the master's own gap is on its smaller objective
            answer = benders.master(
                action, min(0.01, self._goal * scale / 8), self._deadline, effort=self._effort.within(seconds)
            )
            log.debug("the bound on the expected cost is %.8g", self.value)
            if self._enough:
                return
            missed = self._cut(answer["offtake"], answer["shares"])
            precision = tuning.BOUND_PRECISION * max(self._goal, 1e-4) * abs(self.value or 0.0)
            if not self._whole:
                precision *= tuning.MEANS_COARSER
                if self._pressures and self._pressure_gain <= precision:
                    missed = 0
                elif number == 0:
                    self._cut_at_sketches()
            benders.load(self._instance, self._deadline)
            if missed <= precision and not (
                answer.get("refined") and (number < 2 or benders.bound - before > precision)
            ):
                return

    def _cut_at_sketches(self) -> None:
        """Means do not reach the requests at which gas runs short."""
        self._sketches = self._sketches or self._recourse.sketch(self._instance, self._deadline)
        offtakes_mw = np.array([self._system.offtake_mw(fuel_mw) for fuel_mw in self._sketches.values()])
        self._cut(offtakes_mw, self._instance.shares[list(self._sketches)])

    def _cut(self, offtakes_mw: Array, shares: Array) -> float:
        """Add the relaxation's cuts at these points. Gives the mean of what the earlier cuts missed there."""
        points = zip(offtakes_mw, shares, strict=True)
        tasks = [
            Task(
                "the gas network's relaxation",
                relax_gas,
                (*point, self._pressures),
                key_of("bound", *point, self._pressures),
            )
            for point in points
        ]
        found = self._workers.map(tasks, self._deadline, "relaxations")
        cuts = [GasCut(float(one["constant"]), one["per_mw"], one["per_share"]) for one in found]
        self._pressure_gain = float(np.mean([one["gain"] for one in found]))
        self._offset = self._offset if self._cuts else cuts[0].constant

        def values(some: list[GasCut]) -> Array:
            slopes = np.array([cut.per_mw for cut in some])
            return constants(some, shares - self._forecast) + np.tensordot(offtakes_mw, slopes, ((1, 2), (1, 2)))

        missed = values(cuts).diagonal() - values(self._cuts).max(axis=1) if self._cuts else np.full(1, np.inf)
        if new := [cut for cut, amount in zip(cuts, missed, strict=True) if amount > 1e-9 * abs(self._offset) + 1e-6]:
            self._cuts += new
            own = constants(new, self._instance.shares - self._forecast) - self._offset
            self._instance = self._instance.with_gas_cuts(np.array([cut.per_mw for cut in new]), own)
        return float(np.maximum(missed, 0).mean())
