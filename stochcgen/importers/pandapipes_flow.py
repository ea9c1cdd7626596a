"""A pandapipes network's operating point, by Newton's method on the equations that pandapipes solves.

A file holds no limits on pressure, and its friction depends on the flow, so both must be taken from this point. The
unknowns are the flows and the squares of the pressures. A network that is overloaded then still has a solution, in
which some of those squares are negative.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel

from stochcgen.base.arrays import Array
from stochcgen.importers.pandapipes_file import Fluid
from stochcgen.importers.pandapipes_network import Network

_GRAVITY = 9.81
_PA_PER_BAR = 1e5
_LEAST_BAR = 1e-3  # at which the gas's properties are taken where there is no pressure left
_LEAST_REYNOLDS = 20.0  # below which friction falls as a laminar flow's does, as the turbulent laws are singular
_COLEBROOK_ITERATIONS = 40
_NEWTON_ITERATIONS = 200
_TOLERANCE = 1e-10  # of a residual, as a share of the greatest held pressure's square
_STEP = 1e-7  # of the finite differences, as a share of each unknown
NO_FLOW_KG_PER_S = 1e-9
_LEAST_SLOPE = 1e-9  # of a branch's drop against its flow, which shares the flow out round a loop without losses


class OperatingPoint(NamedTuple):
    """By junction: `bar`, which is 0 where the network is overloaded, and what an external grid gives there.

    By branch: its flow, its Darcy `friction` factor, the pressure over the density in it, and its `friction_bar2`,
    which is the drop that its losses cause in the square of the pressure.
    """

    bar: Array
    grid_kg_per_s: Array
    kg_per_s: Array
    friction: Array
    speed_squared: Array
    friction_bar2: Array


def friction_factor(model: str, relative_roughness: Array, reynolds: Array) -> Array:
    """Darcy's factor by one of pandapipes' three laws. Its Nikuradse's has a laminar part."""
    floored = np.maximum(reynolds, _LEAST_REYNOLDS)
    if model == "nikuradse":
        with np.errstate(divide="ignore"):
            friction = 64 / floored + (2 * np.log10(relative_roughness / 3.71)) ** -2.0
    elif model == "swamee":
        friction = 0.25 / np.log10(relative_roughness / 3.7 + 5.74 / floored**0.9) ** 2
    else:
        inverse_root = np.full(floored.shape, 4.0)
        for _ in range(_COLEBROOK_ITERATIONS):
            inverse_root = -2 * np.log10(relative_roughness / 3.71 + 2.51 * inverse_root / floored)
        friction = inverse_root**-2.0
    return np.asarray(friction * floored / np.maximum(reynolds, 1e-30))


def operating_point(network: Network, fluid: Fluid, friction_model: str) -> OperatingPoint:
    """Every compressor and pump starts out lifting. One through which gas then flows back is bypassed."""
    equations = _Equations(network, fluid, friction_model)
    while True:
        kg_per_s, squares = equations.solve()
        flows_back = equations.lifting & (kg_per_s < -NO_FLOW_KG_PER_S)
        if not flows_back.any():
            return equations.point(kg_per_s, squares)
        equations.lifting[np.argmin(np.where(flows_back, kg_per_s, 0))] = False


def _pressure(squares: Array) -> Array:
    return np.sqrt(np.maximum(squares, _LEAST_BAR**2))


class _Equations:
    """One equation for each branch, and for each junction its balance or the pressure at which it is held."""

    def __init__(self, network: Network, fluid: Fluid, friction_model: str) -> None:
        self._fluid = fluid
        self._friction_model = friction_model
        self._branches = branches = network.branches
        junctions = list(network.junctions.values())
        place = {index: number for number, index in enumerate(network.junctions)}

        self._start = np.array([place[branch.start] for branch in branches], dtype=int)
        self._end = np.array([place[branch.end] for branch in branches], dtype=int)
        kelvin = np.array([junction.kelvin for junction in junctions])
        height_m = np.array([junction.height_m for junction in junctions])
        self._start_kelvin = kelvin[self._start]
        self._kelvin = (kelvin[self._start] + kelvin[self._end]) / 2
        self._rise_m = height_m[self._end] - height_m[self._start]
        self._diameter_m = np.array([branch.diameter_m for branch in branches])
        self._length_m = np.array([branch.length_m for branch in branches])
        self._roughness_m = np.array([branch.roughness_m for branch in branches])
        self._drag = np.array([branch.drag for branch in branches])
        self.lifting = np.array([branch.is_machine for branch in branches], dtype=bool)

        # An active controller's equation is its set point.
        self._set_kg_per_s = np.array([branch.set_kg_per_s for branch in branches], dtype=float)
        self._set_bar = np.array([branch.set_bar for branch in branches])
        self._watched = np.array([place[b.end if b.controls is None else b.controls] for b in branches], dtype=int)

        self._grid_bar = np.array([junction.grid_bar for junction in junctions])
        self._is_held = ~np.isnan(self._grid_bar)
        self._typical_square = float(np.nanmax(self._grid_bar)) ** 2
        self._taken_kg_per_s = np.zeros(len(junctions))
        for withdrawal in network.withdrawals:
            self._taken_kg_per_s[place[withdrawal.junction]] += withdrawal.kg_per_s
        self._junctions = sparse.eye_array(len(junctions), format="csr")
        self._net_inflow = (self._junctions[self._end] - self._junctions[self._start]).T

    def solve(self) -> tuple[Array, Array]:
        """The branches' flows, and the squares of the junctions' pressures."""
        kg_per_s = np.full(len(self._branches), NO_FLOW_KG_PER_S)
        squares = np.where(self._is_held, self._grid_bar**2, self._typical_square)
        for iteration in range(_NEWTON_ITERATIONS):
            residuals = self._branch_residuals(kg_per_s, squares[self._start], squares[self._watched])
            largest_square = max(self._typical_square, np.abs(squares).max())
            if iteration and np.abs(residuals).max(initial=0) < _TOLERANCE * largest_square:
                return kg_per_s, squares
            balances = np.where(self._is_held, 0.0, self._net_inflow @ kg_per_s - self._taken_kg_per_s)
            try:
                step = splu(self._jacobian(kg_per_s, squares, residuals)).solve(-np.append(residuals, balances))
            except RuntimeError:  # the matrix is singular
                break
            kg_per_s = kg_per_s + step[: len(kg_per_s)]
            squares = squares + step[len(kg_per_s) :]
        raise ValueError("no steady flow meets its external grids and controllers; does pandapipes solve it?")

    def point(self, kg_per_s: Array, squares: Array) -> OperatingPoint:
        speed_squared = self._speed_squared(squares[self._start], squares[self._end])
        return OperatingPoint(
            bar=np.sqrt(np.maximum(squares, 0)),
            grid_kg_per_s=np.where(self._is_held, self._taken_kg_per_s - self._net_inflow @ kg_per_s, 0.0),
            kg_per_s=kg_per_s,
            friction=self._friction(kg_per_s),
            speed_squared=speed_squared,
            friction_bar2=self._friction_bar2(kg_per_s, speed_squared),
        )

    def _jacobian(self, kg_per_s: Array, squares: Array, residuals: Array) -> sparse.csc_array:
        """A branch's equation has three unknowns, so three finite differences give every slope."""
        start = squares[self._start]
        end = squares[self._watched]
        flow_step = np.maximum(_STEP * np.abs(kg_per_s), NO_FLOW_KG_PER_S)
        square_step = _STEP * max(self._typical_square, np.abs(squares).max())
        by_start = (self._branch_residuals(kg_per_s, start + square_step, end) - residuals) / square_step
        by_end = (self._branch_residuals(kg_per_s, start, end + square_step) - residuals) / square_step
        # A slight flow's slope is lost in the round-off of the pressures, so it is taken from the losses alone.
        by_flow = (
            self._flow_terms(kg_per_s + flow_step, start, end) - self._flow_terms(kg_per_s, start, end)
        ) / flow_step
        by_flow = np.minimum(by_flow, -_LEAST_SLOPE * self._typical_square)
        by_flow = np.select([~np.isnan(self._set_kg_per_s), ~np.isnan(self._set_bar)], [1.0, 0.0], by_flow)

        by_squares = sparse.diags_array(by_start) @ self._junctions[self._start]
        by_squares += sparse.diags_array(by_end) @ self._junctions[self._watched]
        balances = sparse.diags_array(1.0 * ~self._is_held) @ self._net_inflow
        held = sparse.diags_array(1.0 * self._is_held)
        return sparse.block_array([[sparse.diags_array(by_flow), by_squares], [balances, held]], format="csc")

    def _branch_residuals(self, kg_per_s: Array, start: Array, end: Array) -> Array:
        """`start` and `end` are squares of pressures. A pressure controller's `end` is where it controls."""
        gain = np.exp(self._climb(self._speed_squared(start, end)))
        residuals = start - gain * end + self._flow_terms(kg_per_s, start, end)
        return np.select(
            [~np.isnan(self._set_kg_per_s), ~np.isnan(self._set_bar)],
            [kg_per_s - self._set_kg_per_s, end - self._set_bar**2],
            residuals,
        )

    def _flow_terms(self, kg_per_s: Array, start: Array, end: Array) -> Array:
        """What each branch adds to the square of the pressure: a machine's lift, less the losses."""
        terms = -self._friction_bar2(kg_per_s, self._speed_squared(start, end))
        for number in np.flatnonzero(self.lifting):
            branch = self._branches[number]
            if branch.ratio is not None:
                terms[number] += (branch.ratio**2 - 1) * start[number]
                continue
            inlet_bar = _pressure(start[number])
            m3_per_kg = self._fluid.speed_squared(inlet_bar, self._start_kelvin[number]) / (_PA_PER_BAR * inlet_bar)
            lift_bar = max(np.polyval(branch.pump_curve, 3600 * max(kg_per_s[number], 0) * m3_per_kg), 0)
            terms[number] += lift_bar * (2 * inlet_bar + lift_bar)
        return terms

    def _speed_squared(self, start: Array, end: Array) -> Array:
        """At each branch's mean pressure."""
        start_bar = _pressure(start)
        end_bar = _pressure(end)
        mean_bar = 2 / 3 * (start_bar + end_bar - start_bar * end_bar / (start_bar + end_bar))
        return self._fluid.speed_squared(mean_bar, self._kelvin)

    def _climb(self, speed_squared: Array) -> Array:
        return 2 * _GRAVITY * self._rise_m / speed_squared

    def _friction(self, kg_per_s: Array) -> Array:
        reynolds = 4 * np.abs(kg_per_s) / (np.pi * self._diameter_m * self._fluid.viscosity(self._kelvin))
        return friction_factor(self._friction_model, self._roughness_m / self._diameter_m, reynolds)

    def _friction_bar2(self, kg_per_s: Array, speed_squared: Array) -> Array:
        drag = self._friction(kg_per_s) * self._length_m / self._diameter_m + self._drag
        area_m2 = np.pi * self._diameter_m**2 / 4
        on_the_level = drag * speed_squared * kg_per_s * np.abs(kg_per_s) / (area_m2 * _PA_PER_BAR) ** 2
        return np.asarray(on_the_level * exprel(self._climb(speed_squared)))
