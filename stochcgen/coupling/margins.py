"""Make a gas solve safe: simulate its solution, put margins on the pressure limits that it breaks, and solve again.

The optimiser takes one implicit step for each of the case's, so a real pipe strays from its plan. The margin on a limit
is how far the simulation strays towards it there. Arrays here are [side, node, step], with the minima first.
"""

import logging
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.answer import GasAnswer
from stochcgen.gas.instants import EARLY
from stochcgen.gas.ipopt import GasFailure
from stochcgen.gas.request import Request
from stochcgen.gas.solver import GasSolver
from stochcgen.verify.simulation import NetworkState, Simulation, Trajectory, tolerance_bar
from stochcgen.verify.transient import SimulationFailure

log = logging.getLogger(__name__)

_ROUNDS = 30  # in a large network each margin moves the strain to other nodes and steps, and 12 rounds were too few
_ROUNDS_THAT_LOWER = 6  # after these, margins only rise, and by more, so that no oscillation goes on for ever
_LOWERING, _LATE_RAISING = 0.6, 1.5  # bar of margin for each bar of room or of breach. Lowering by it all oscillates
_NEAR = 4.0  # tolerances. A limit that the simulation comes so near gets its margin before it is broken
_BINDING, _SPARE, _UNCHANGED = 0.2, 0.5, 0.01  # tolerances: a plan is at its margin, has room, or a margin stays put
_PRESSURES = ("gas_nodes.bar", "gas_nodes.early_bar")
_INWARDS = np.array([1.0, -1.0])[:, None, None]


class Simulated(NamedTuple):
    """An answer, and what its simulation showed.

    `room_bar` is how far the simulation keeps within each limit, and `planned_room_bar` how far the plan does.
    """

    answer: GasAnswer
    margins_bar: Array
    room_bar: Array
    planned_room_bar: Array
    safe: bool
    held_back_mwh: float

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better: the cheapest safe answer, or else the one that breaks its limits least."""
        return not self.safe, self.answer.objective if self.safe else -float(self.room_bar.min())


class SafeSolver:
    """`state` is that in which the simulation begins, if not the case's own. Margins are lowered again for as long as
    they waste more than the share `precision` of the gas network's cost.
    """

    def __init__(self, solver: GasSolver, simulation: Simulation, state: NetworkState | None, precision: float) -> None:
        self._solver, self._simulation, self._state, self._precision = solver, simulation, state, precision
        net = solver.network
        self._nodes = np.concatenate([k * net.points + np.arange(len(net.nodes)) for k in range(net.instants)])
        self._limits_bar = np.array([net.p_min_bar, net.p_max_bar])[:, self._nodes]
        self._tolerance_bar = tolerance_bar(self._limits_bar)

    def solve(self, request: Request, start: Arrays | None) -> GasAnswer:
        """It begins with the margins of its start. Those of its own start are the best guess for a later solve."""
        no_margins = np.zeros((2, len(self._nodes), self._solver.network.steps))
        inherited_bar = (start or {}).get("margins_bar", no_margins)
        latest = self._attempt(request, start, inherited_bar) if inherited_bar.any() else None
        if latest is None:
            latest = self._check(request, self._solver.solve(request, start), no_margins)
        best = latest
        for number in range(_ROUNDS):
            may_lower = number < _ROUNDS_THAT_LOWER
            is_good_enough = best.safe and not (may_lower and self._is_wasteful(best))
            if is_good_enough or latest.answer.uses_slack:
                break
            margins_bar = self._revised(latest, may_lower)
            if np.abs(margins_bar - latest.margins_bar).max() < _UNCHANGED * self._tolerance_bar.min():
                break
            attempt = self._attempt(request, latest.answer.start, margins_bar)
            if attempt is None:  # the network may have room for half as much
                attempt = self._attempt(request, latest.answer.start, (latest.margins_bar + margins_bar) / 2)
            if attempt is None:
                break
            latest = attempt
            best = min(best, latest, key=lambda simulated: simulated.rank)
        return self._with_findings(best)

    def _attempt(self, request: Request, start: Arrays | None, margins_bar: Array) -> Simulated | None:
        """None if no state of the network was found that keeps these margins."""
        everywhere_bar = np.zeros((2, *self._solver.model.bar.shape))
        everywhere_bar[:, self._nodes] = margins_bar
        try:
            answer = self._solver.solve(request, start, everywhere_bar)
        except GasFailure:
            return None
        return None if answer.uses_slack else self._check(request, answer, answer.margins_bar[:, self._nodes])

    def _check(self, request: Request, answer: GasAnswer, margins_bar: Array) -> Simulated:
        planned_bar = np.vstack([answer.tables[name] for name in _PRESSURES if name in answer.tables])
        planned_room_bar = _INWARDS * (planned_bar - self._limits_bar)
        try:
            trajectory = self._simulation.run(answer.tables, request.profile_values, self._state)
        except SimulationFailure:
            log.debug("the simulation did not converge")
            return Simulated(answer, margins_bar, np.full(margins_bar.shape, -np.inf), planned_room_bar, False, 0.0)
        room_bar = self._room_bar(trajectory, planned_room_bar - margins_bar)
        log.debug("simulated: least room %.3f bar, with margins of up to %.3f", room_bar.min(), margins_bar.max())
        held_back_mwh = trajectory.final.total_held_back_mwh
        safe = self._simulation.is_safe(trajectory)
        return Simulated(answer, margins_bar, room_bar, planned_room_bar, safe, held_back_mwh)

    def _room_bar(self, trajectory: Trajectory, free_bar: Array) -> Array:
        """The least room that the simulation leaves near each instant of the plan.

        A move counts for the instant before it or the one after it: whichever is nearer in time, unless the plan has
        much less `free_bar` at the other. So the recovery from a peak counts for the peak.
        """
        nodes, steps, moves = trajectory.bar.shape
        instants = len(self._nodes) // nodes
        instant_times = (np.arange(steps)[:, None] + [EARLY, 1.0][-instants:]).ravel()
        move_times = np.arange(1, steps * moves + 1) / moves
        after = np.searchsorted(instant_times, move_times - 1e-9)
        before = np.where(np.isclose(instant_times[after], move_times), after, np.maximum(after - 1, 0))

        # The plan lists every step's end and then every early instant. Here they are in the order of time.
        free_bar = free_bar.reshape(2, instants, nodes, steps)[:, ::-1].transpose(0, 2, 3, 1).reshape(2, nodes, -1)
        bar_per_step = _NEAR * self._tolerance_bar[:, :nodes]
        distances = [
            free_bar[..., at] + bar_per_step * np.abs(instant_times[at] - move_times) for at in (before, after)
        ]
        instant = np.where(distances[0] < distances[1], before, after)

        simulated_room_bar = _INWARDS * (trajectory.bar.reshape(nodes, -1) - self._limits_bar[:, :nodes])
        simulated_room_bar[0] = (trajectory.bar - trajectory.min_bar[:, :, None]).reshape(nodes, -1)
        room_bar = np.full(free_bar.shape, np.inf)
        side, node, _ = np.indices(instant.shape, sparse=True)
        np.minimum.at(room_bar, (side, node, instant), simulated_room_bar)
        return room_bar.reshape(2, nodes, steps, instants).transpose(0, 3, 1, 2)[:, ::-1].reshape(2, -1, steps)

    def _binding(self, simulated: Simulated) -> Array:
        at_margin = simulated.planned_room_bar - simulated.margins_bar < _BINDING * self._tolerance_bar
        return at_margin & (simulated.margins_bar > 0)

    def _revised(self, simulated: Simulated, may_lower: bool) -> Array:
        room_bar, binding = simulated.room_bar, self._binding(simulated)
        if np.isinf(room_bar).any():
            return simulated.margins_bar
        rate = np.where(binding, _LOWERING, 1.0)
        rate[room_bar < 0] = 1.0 if may_lower else _LATE_RAISING
        wanted_bar = simulated.planned_room_bar - rate * room_bar
        wanted_bar[wanted_bar < _SPARE * self._tolerance_bar] = 0  # so slight a stray is safe without any margin
        margins_bar = np.where(binding | (room_bar < _NEAR * self._tolerance_bar), wanted_bar, simulated.margins_bar)
        return margins_bar if may_lower else np.maximum(margins_bar, simulated.margins_bar)

    def _cost_of(self, simulated: Simulated, bar: Array) -> float:
        """What so much of each binding margin costs, to first order."""
        return float((simulated.answer.cost_per_bar[:, self._nodes] * bar)[self._binding(simulated)].sum())

    def _is_wasteful(self, simulated: Simulated) -> bool:
        needless_bar = np.clip(simulated.room_bar - _SPARE * self._tolerance_bar, 0, simulated.margins_bar)
        return self._cost_of(simulated, needless_bar) > self._precision * abs(simulated.answer.objective)

    def _with_findings(self, simulated: Simulated) -> GasAnswer:
        findings = {
            "margins_bar": simulated.margins_bar,
            "margins_cost": np.array(self._cost_of(simulated, simulated.margins_bar)),
            "unsafe": np.array(not simulated.safe),
            "held_back_mwh": np.array(simulated.held_back_mwh),
        }
        handed_on = {
            "margins_bar": self._revised(simulated, may_lower=True) if simulated.safe else simulated.margins_bar
        }
        answer = simulated.answer
        return answer._replace(tables=answer.tables | findings, start=answer.start | handed_on)
