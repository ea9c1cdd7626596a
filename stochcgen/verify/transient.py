"""Simulate isothermal flow in a network of pipes. It shares no code with the optimiser.

Each pipe is cut into cells, with the Weymouth equation across each and the gas held at their ends. Time advances by the
second-order backward differentiation formula (BDF2), and Newton's method solves each move. Pressures are in bar, and
flows in kg/s.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from stochcgen.base.arrays import Array
from stochcgen.base.errors import SolveError
from stochcgen.verify.controls import Controls

_NEWTON_STEPS = 60
_CAREFUL_STEPS = 500  # each may change only one control
_ROUND_OFF = 1e-6
_NODE_VOLUME = 1e-5  # of a mean point's, for a node without pipes. With none, shut links would leave it no equation


class SimulationFailure(SolveError):
    """Newton's method did not converge, so nothing is known about the pressures."""


class Pipe(NamedTuple):
    """In metres. `along` has its first pressures at even distances, from `start` to `end`.

    A flow control holds its flow within `flow_limits`.
    """

    start: int
    end: int
    length: float
    diameter: float
    friction: float
    rise: float
    along: Array
    cells: int
    flow_limits: tuple[float, float]


class Mesh:
    """The points are the nodes, those inside the pipes, and the two ends of each pipe that `is_shut`.

    A cell joins two points. `control_ends`, as [end, control], are the points that each control joins. A source has
    its node at both ends.
    """

    def __init__(
        self, initial_bar: Array, pipes: list[Pipe], is_shut: Array, sound_speed: float, control_ends: Array
    ) -> None:
        self.is_shut = is_shut
        self.shared_points = len(initial_bar) + sum(pipe.cells - 1 for pipe in pipes)  # whichever pipes are shut
        bar = list(initial_bar)
        shut_end_bar: list[float] = []
        cells = []
        for pipe, pipe_is_shut in zip(pipes, is_shut, strict=True):
            points = [pipe.start, *range(len(bar), len(bar) + pipe.cells - 1), pipe.end]
            if pipe_is_shut:
                points[0] = self.shared_points + len(shut_end_bar)
                points[-1] = points[0] + 1
                shut_end_bar += [pipe.along[0], pipe.along[-1]]
            edges = _cell_edges(pipe.cells)
            squares = np.interp(edges, np.linspace(0, 1, len(pipe.along)), pipe.along**2)
            bar += np.sqrt(squares[1:-1]).tolist()
            for k, share in enumerate(np.diff(edges)):
                cells.append((points[k], points[k + 1], *_cell_coefficients(pipe, share, sound_speed)))
        start, end, self.resistance, self.weight, cell_kg_per_bar = np.array(cells).T
        self.initial_bar = np.array(bar + shut_end_bar)
        self._pipe_nodes = np.array([(pipe.start, pipe.end) for pipe in pipes])
        limits = np.where(is_shut, [[-np.inf], [np.inf]], np.transpose([pipe.flow_limits for pipe in pipes]))
        self.least_flow, self.most_flow = np.repeat(limits, [pipe.cells for pipe in pipes], axis=1)
        self.start, self.end = start.astype(int), end.astype(int)

        kg_per_bar = self.at_points(self.start, cell_kg_per_bar / 2) + self.at_points(self.end, cell_kg_per_bar / 2)
        self.has_pipes = kg_per_bar > 0
        self.kg_per_bar = np.where(self.has_pipes, kg_per_bar, _NODE_VOLUME * kg_per_bar.mean())
        self.link_start, self.link_end = np.hstack([[self.start, self.end], control_ends])  # the cells, then controls
        self._lay_out_jacobian(self.link_start, self.link_end)

    def at_points(self, points: Array, values: Array) -> Array:
        return np.bincount(points, values, len(self.initial_bar))

    def with_other_pipes_shut(self, bar: Array, is_shut: Array) -> Array:
        """These pressures, for the points of the mesh in which those pipes are shut instead.

        The gas at the end of a pipe that opens mixes with its node's. A pipe that shuts keeps its nodes' pressures.
        """
        shared = self.shared_points
        end_bar = np.zeros(self._pipe_nodes.shape)
        end_kg_per_bar = np.zeros(self._pipe_nodes.shape)
        end_bar[self.is_shut] = bar[shared:].reshape(-1, 2)
        end_kg_per_bar[self.is_shut] = self.kg_per_bar[shared:].reshape(-1, 2)

        opens = self.is_shut & ~is_shut
        nodes = self._pipe_nodes[opens].ravel()
        kg = self.kg_per_bar * bar + self.at_points(nodes, (end_kg_per_bar * end_bar)[opens].ravel())
        mixed_bar = kg / (self.kg_per_bar + self.at_points(nodes, end_kg_per_bar[opens].ravel()))
        end_bar[~self.is_shut] = mixed_bar[self._pipe_nodes[~self.is_shut]]
        return np.append(mixed_bar[:shared], end_bar[is_shut])

    def _lay_out_jacobian(self, start: Array, end: Array) -> None:
        """Its pattern never changes, so an order of the points that keeps its factors sparse is found once."""
        size = len(self.initial_bar)
        everywhere = np.arange(size)
        rows = np.concatenate([everywhere, start, start, end, end])
        columns = np.concatenate([everywhere, start, end, start, end])
        pattern = sparse.csc_array((np.where(rows == columns, 2.0, -1.0), (rows, columns)))
        self._rank = splu(pattern, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c
        self._order = np.argsort(self._rank)

        places, self._place = np.unique(self._rank[columns] * size + self._rank[rows], return_inverse=True)
        column_starts = np.searchsorted(places, size * np.arange(size + 1))
        indices = (places % size).astype(np.intc), column_starts.astype(np.intc)
        self._jacobian = sparse.csc_array((np.ones(len(places)), *indices), shape=(size, size))

    def newton_step(self, diagonal: Array, by_start: Array, by_end: Array, inflow_by: Array, lacking: Array) -> Array:
        """The change in pressures that balances every point.

        `by_start` and `by_end` are the slopes of the cells' and the controls' flows. `inflow_by` is 0 for a source,
        whose flow leaves no point, and otherwise 1.
        """
        entries = np.concatenate([diagonal, inflow_by * by_start, inflow_by * by_end, -by_start, -by_end])
        self._jacobian.data = np.bincount(self._place, entries)
        factors = splu(self._jacobian, permc_spec="NATURAL", diag_pivot_thresh=0, panel_size=1, relax=1)
        return -factors.solve(lacking[self._order])[self._rank]


def _cell_edges(cells: int) -> Array:
    """As shares of the pipe's length. Cells are shorter at its ends, where a jump in flow bends the pressure most."""
    even = np.linspace(0, 1, cells + 1)
    return (even + 1 - np.cos(np.pi * even)) / 3


def _cell_coefficients(pipe: Pipe, share: float, sound_speed: float) -> tuple[float, float, float]:
    """Its resistance in bar² per (kg/s)², the factor that its climb puts on p² at its end, and its kg per bar."""
    area, length = math.pi * pipe.diameter**2 / 4, share * pipe.length
    climb = 2 * 9.81 * share * pipe.rise / sound_speed**2
    resistance = pipe.friction * length * sound_speed**2 / (pipe.diameter * area**2) / 1e10
    if climb:
        resistance *= math.expm1(climb) / climb
    return resistance, math.exp(climb), 1e5 * area * length / sound_speed**2


class Bdf2:
    """A quantity that is advanced by BDF2. In the next move, its rate of change is `rate` · (new − `base`) / time."""

    def __init__(self, value: Array) -> None:
        self.value = value
        self.restart()

    def restart(self) -> None:
        """After a jump in what is fed, earlier values say nothing of the next."""
        self.rate, self.base, self.guess = 1.0, self.value, self.value

    def accept(self, value: Array) -> None:
        change = value - self.value
        self.value, self.rate, self.base, self.guess = value, 1.5, value + change / 3, value + change


class _Move(NamedTuple):
    """The pressures and flows at the end of a move."""

    bar: Array
    cell_flow: Array
    control_flow: Array


class Simulator:
    """The state of a mesh. Each move solves the Weymouth equation to within `precision_bar`."""

    def __init__(self, mesh: Mesh, bar: Array, precision_bar: float) -> None:
        self.mesh, self.bar, self._precision_bar = mesh, Bdf2(bar), precision_bar
        squares = self._drop_in_squares(bar)
        self._flow = np.sign(squares) * np.sqrt(np.abs(squares) / mesh.resistance)
        self._least_flow = np.sqrt(precision_bar / 5 / mesh.resistance)  # whose drop is too small to matter
        self._is_limited = bool(np.isfinite([mesh.least_flow, mesh.most_flow]).any())
        self._flow = np.clip(self._flow, mesh.least_flow, mesh.most_flow)

    def _drop_in_squares(self, bar: Array) -> Array:
        """A pressure that would fall to 0 goes on below it."""
        squares = bar * np.abs(bar)
        return squares[self.mesh.start] - self.mesh.weight * squares[self.mesh.end]

    def _held_at_limit(self, error: Array) -> Array:
        """The cells whose flow is at a limit, while their pressures would drive it further."""
        at_most = (self._flow >= self.mesh.most_flow) & (error > 0)
        at_least = (self._flow <= self.mesh.least_flow) & (error < 0)
        return np.asarray(at_most | at_least)

    def advance(self, seconds: float, fed: Array, controls: Controls) -> Array:
        """`fed` is each point's inflow beside that of the controls. Gives the controls' flows."""
        first_bar = np.where(self.mesh.has_pipes, self.bar.guess, self.bar.value)
        first_flow = self._flow
        for solve in (self._by_whole_steps, self._piece_by_piece):
            self._flow = first_flow
            move = solve(first_bar, seconds, fed, controls)
            if move:
                self.bar.accept(move.bar)
                return move.control_flow
        raise SimulationFailure("the simulation of the gas network did not converge")

    def _by_whole_steps(self, bar: Array, seconds: float, fed: Array, controls: Controls) -> _Move | None:
        """Newton's method, with all the controls revised after each step. Several at one node can make it cycle."""
        controls.choose(bar)
        error = self._error(bar)
        for _ in range(_NEWTON_STEPS):
            move = self._newton_step(bar, error, seconds, fed, controls)
            bar = move.bar
            error, is_settled = self._take_flow(move.cell_flow, bar)
            if controls.revise(bar) and is_settled:
                return move
        return None

    def _piece_by_piece(self, bar: Array, seconds: float, fed: Array, controls: Controls) -> _Move | None:
        """Each step stops where a control enters another piece (Katzenelson, 1965), which is slow but cannot cycle."""
        error = self._error(bar)
        for _ in range(_CAREFUL_STEPS):
            controls.choose_exactly(bar)
            move = self._newton_step(bar, error, seconds, fed, controls)
            change_bar = move.bar - bar
            is_slight = np.abs(change_bar).max() < _ROUND_OFF * self._precision_bar
            share = 1.0 if is_slight else controls.share_to_next_choice(bar, change_bar)
            bar = bar + share * change_bar
            error, is_settled = self._take_flow(self._flow + share * (move.cell_flow - self._flow), bar)
            if share == 1 and is_settled:
                return move
        return None

    def _error(self, bar: Array) -> Array:
        """In each cell's Weymouth equation."""
        return self._drop_in_squares(bar) - self.mesh.resistance * self._flow * np.abs(self._flow)

    def _newton_step(self, bar: Array, error: Array, seconds: float, fed: Array, controls: Controls) -> _Move:
        """Every flow is made linear in the pressures at its two ends."""
        mesh, cells = self.mesh, len(self._flow)
        conductance = 1 / (2 * mesh.resistance * np.maximum(np.abs(self._flow), self._least_flow))
        is_held = self._is_limited and self._held_at_limit(error)
        conductance[is_held] = 0
        slope = _slope(bar)
        control_flow, control_by_start, control_by_end = controls.linearised(bar)
        flow = np.append(self._flow + conductance * error, control_flow)
        by_start = np.append(conductance * slope[mesh.start], control_by_start)
        by_end = np.append(-conductance * mesh.weight * slope[mesh.end], control_by_end)

        storing = self.bar.rate * mesh.kg_per_bar / seconds
        leaves_start = np.append(np.ones(cells), controls.is_link)
        outflow = mesh.at_points(mesh.link_start, leaves_start * flow) - mesh.at_points(mesh.link_end, flow)
        lacking = storing * (bar - self.bar.base) + outflow - fed
        change = mesh.newton_step(storing, by_start, by_end, leaves_start, lacking)
        flow += by_start * change[mesh.link_start] + by_end * change[mesh.link_end]
        return _Move(bar + change, flow[:cells], flow[cells:])

    def _take_flow(self, flow: Array, bar: Array) -> tuple[Array, bool]:
        """Make these the cells' flows, within their limits. Gives their errors, and whether all are small enough."""
        mesh = self.mesh
        self._flow = np.clip(flow, mesh.least_flow, mesh.most_flow) if self._is_limited else flow
        error = self._error(bar)
        is_settled = np.abs(error) < self._precision_bar * _slope(bar[mesh.start])
        if self._is_limited:
            is_settled |= self._held_at_limit(error)
            is_settled &= np.abs(flow - self._flow) < _ROUND_OFF * self._least_flow
        return error, bool(is_settled.all())


def _slope(bar: Array) -> Array:
    """Of the square of the pressure, kept away from 0."""
    return 2 * np.maximum(np.abs(bar), 0.5)
