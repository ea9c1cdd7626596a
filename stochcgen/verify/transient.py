"""Simulate isothermal flow in a network of pipes, on a fine grid. It shares no code with the optimiser.

Each pipe is cut into cells, with the steady law across each and the gas held at their ends. Time advances by the
second-order backward formula, and Newton's method solves each move. Pressures are in bar, and flows in kg/s.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import splu

from stochcgen.arrays import Array
from stochcgen.errors import SolveError

_CELL_M, _SHORTEST_CELL_M, _LEAST_CELLS = 6000.0, 1000.0, 6
_SETTLED_BAR, _NEWTON_STEPS = 0.005, 60


class Pipe(NamedTuple):
    """In metres. `along` has its first pressures at even distances, from `start` to `end`."""

    start: int
    end: int
    length: float
    diameter: float
    friction: float
    rise: float
    along: Array


class Simulator:
    """`bar` holds the nodes' pressures, and then those inside the pipes."""

    def __init__(self, initial_bar: Array, pipes: list[Pipe], sound_speed: float) -> None:
        bar, cells = list(initial_bar), []
        for pipe in pipes:
            count = max(math.ceil(pipe.length / _CELL_M), min(_LEAST_CELLS, math.ceil(pipe.length / _SHORTEST_CELL_M)))
            points = [pipe.start, *range(len(bar), len(bar) + count - 1), pipe.end]
            squares = np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(pipe.along)), pipe.along**2)
            bar += np.sqrt(squares[1:-1]).tolist()
            area, length = math.pi * pipe.diameter**2 / 4, pipe.length / count
            s = 2 * 9.81 * pipe.rise / count / sound_speed**2
            drag = pipe.friction * length * sound_speed**2 / (pipe.diameter * area**2) / 1e10
            own = drag * (math.expm1(s) / s if s else 1), math.exp(s), 1e5 * area * length / sound_speed**2
            cells += [(points[k], points[k + 1], *own) for k in range(count)]
        table = np.array(cells).reshape(-1, 5).T
        self.bar, self._ends, (self._drag, self._weight, kg_per_bar) = np.array(bar), table[:2].astype(int), table[2:]
        self.kg_per_bar = self._at_points(kg_per_bar / 2, kg_per_bar / 2)
        squares = self.bar[self._ends[0]] ** 2 - self._weight * self.bar[self._ends[1]] ** 2
        self._flow = np.sign(squares) * np.sqrt(np.abs(squares) / self._drag)
        self._still = np.sqrt(1e-3 / self._drag)  # a flow whose drop is too small to matter
        self._before: Array | None = None
        self.tie(np.zeros((2, 0), dtype=int))

    def _at_points(self, at_start: Array, at_end: Array) -> Array:
        return np.bincount(self._ends.ravel(), np.append(at_start, at_end), len(self.bar)).astype(float)

    def tie(self, links: Array) -> Array:
        """From now on these links, as [end, link], hold a ratio. Says which can: one that closes a loop cannot."""
        count, sets = len(self.bar), DisjointSet(links.ravel().tolist())
        tied = np.array([sets.merge(*ends) for ends in links.T.tolist()], dtype=bool)
        leader = np.arange(count)
        leader[list(sets)] = [sets[point] for point in sets]
        self._leaders, self._group = np.unique(leader, return_inverse=True)
        self._followers, identity = np.flatnonzero(leader != np.arange(count)), sparse.eye_array(count, format="csc")
        if tied.any():
            self._tree = splu((identity[links[1, tied]] - identity[links[0, tied]])[:, self._followers].tocsc())
        size, (start, end) = len(self._leaders), self._group[self._ends]
        rows, columns = (
            np.concatenate([self._group, start, start, end, end]),
            np.concatenate([self._group, start, end, start, end]),
        )
        places, self._place = np.unique(columns * size + rows, return_inverse=True)
        self._matrix = sparse.csc_array(
            (np.ones(len(places)), places % size, np.searchsorted(places, size * np.arange(size + 1))), (size, size)
        )
        self._empty = np.bincount(self._group, self.kg_per_bar)[self._group] == 0
        return tied

    def restart(self) -> None:
        """After a jump in what is fed, earlier states say nothing of the next."""
        self._before = None

    def advance(self, seconds: float, fed: Array, ratios: Array, known_bar: Array) -> None:
        """`fed` is each node's net inflow, and `ratios` are the tied links'. A node that reaches no pipe has its
        `known_bar`. A pressure that would fall to 0 goes on below it.
        """
        factor, (start, end), padding = np.ones(len(self.bar)), self._ends, (0, len(self.bar) - len(fed))
        if len(ratios):
            factor[self._followers] = np.exp(self._tree.solve(np.log(ratios)))
        first = self._before is None
        rate, past = (1, self.bar) if self._before is None else (1.5, (4 * self.bar - self._before) / 3)
        held = np.where(self._empty, 1, rate * self.kg_per_bar / seconds)
        past, fed = np.where(self._empty, np.pad(known_bar, padding), past), np.pad(fed, padding) * ~self._empty
        bar = (self.bar if first else 2 * self.bar - self._before)[self._leaders][self._group] * factor
        for _ in range(_NEWTON_STEPS):
            ease = 1 / (2 * self._drag * np.maximum(np.abs(self._flow), self._still))
            squares = (bar * np.abs(bar))[start] - self._weight * (bar * np.abs(bar))[end]
            flow = self._flow + ease * (squares - self._drag * self._flow * np.abs(self._flow))
            slope = 2 * np.maximum(np.abs(bar), 0.5) * factor
            by_start, by_end = ease * slope[start], -ease * self._weight * slope[end]
            entries = np.concatenate([held * factor, by_start, by_end, -by_start, -by_end])
            self._matrix.data = np.bincount(self._place, entries)
            lacking = held * (bar - past) - fed + self._at_points(flow, -flow)
            move = -splu(self._matrix, panel_size=1, relax=1).solve(np.bincount(self._group, lacking))[self._group]
            self._flow, bar = flow + by_start * move[start] + by_end * move[end], bar + factor * move
            if np.abs(move).max() < _SETTLED_BAR:
                self._before, self.bar = self.bar, bar
                return
        raise SolveError("the simulation of the gas network did not converge")
