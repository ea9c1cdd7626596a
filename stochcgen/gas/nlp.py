"""The gas model as Ipopt has it. What varies enters as bounds and parameters, so one build serves every solve.

Many states of a network cost the same, and Ipopt wanders among them. So the objective has a slight proximal term,
Σ weight · (x − centre)², whose centre is the start.

Ipopt's last variable is a dummy, between −1 and 1 and in no row. The Ipopt of CasADi 3.7 ignores the objective wherever
as many variables are free as there are equations, even if some of those are empty. That of CasADi 3.8 does not.
"""

from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.choices import Bounds
from stochcgen.gas.ipopt import Multipliers
from stochcgen.gas.model import GasModel
from stochcgen.gas.short_pipes import ShortPipes
from stochcgen.parallel.store import key_of

_PROXIMAL_WEIGHT = 4e-9  # on Ipopt's scale, times the square of the count of nodes: a larger network wanders far more
_LEFT_OUT = -1


class Proximal(NamedTuple):
    """The proximal centre, in Ipopt's variables, and their weights as multiples of the usual one."""

    centre: Array
    weight: Array | float = 1.0


class GasNlp:
    """The model's variables are their origins + offsets + `expanding` @ Ipopt's variables, which are scaled.

    The ends of a short pipe share one of Ipopt's variables and one balance, and differ by their offsets. Its own flow
    and its Weymouth equation are left out. Ipopt's rows are the linear ones and then each block of nonlinear ones.
    """

    def __init__(self, model: GasModel) -> None:
        self.model = model
        self.short_pipes = ShortPipes(model.network)
        self.usual_proximal_weight = _PROXIMAL_WEIGHT * model.network.node_count**2

        # Each of the model's columns takes its value from a leading column, which is mostly itself.
        leader = np.arange(len(model.columns.cost))
        leader[model.bar] = model.bar[self.short_pipes.leader]
        leader[model.index["pipe_mw"][self.short_pipes.pipes]] = _LEFT_OUT
        self._used = np.flatnonzero(leader != _LEFT_OUT)
        self._leaders, self._variable_of_used = np.unique(leader[self._used], return_inverse=True)
        self._scale = model.columns.scale[self._used]
        self._count = len(self._leaders)
        self.expanding = sparse.csr_array(
            (self._scale, (self._used, self._variable_of_used)), shape=(len(leader), self._count)
        )

        self._selecting = self._row_selection()
        self._linear = self._selecting @ model.matrix
        self._kept_links = {}  # for each block of nonlinear rows
        for name, rows in model.exact.items():
            is_kept = [leader[columns[:, 0]] != _LEFT_OUT for columns in rows.columns]
            self._kept_links[name] = np.flatnonzero(np.all(is_kept, axis=0))

    def fits(self, x: Array, multipliers: Multipliers) -> bool:
        """Whether these have the lengths of Ipopt's variables and rows."""
        row_count = self._linear.shape[0] + self.model.steps * sum(map(len, self._kept_links.values()))
        return len(x) == self._count + 1 and len(multipliers.of_rows) == row_count

    def _row_selection(self) -> Any:
        """The matrix that makes Ipopt's linear rows of the model's: each junction's balance, and the exact rows."""
        model = self.model
        junction_balances = sparse.kron(self.short_pipes.adding, sparse.eye_array(model.steps))
        is_exact = ~model.linear_rows.only_relaxes & model.linear_rows.is_used
        is_exact = is_exact[model.balance.size :]
        other_rows = sparse.eye_array(len(is_exact), format="csr")[is_exact]
        return sparse.block_diag([junction_balances, other_rows], "csr") / model.network.typical_flow_mw

    @property
    def structure(self) -> str:
        """A hash of all that the build holds as constants."""
        linear = (self._linear @ self.expanding).sorted_indices()
        parts: list[Any] = [linear.data, linear.indices, linear.indptr, self._variable_of_used, self._scale]
        for rows in self.model.exact.values():
            parts += [*rows.columns, *rows.constants, rows.scale]
        return key_of("nlp", *parts)

    def problem(self) -> dict[str, Any]:
        """The NLP in CasADi's symbols, with the `jacobian` of its rows.

        That of the linear rows is their matrix. It has dense rows and columns, on which CasADi would spend minutes.
        """
        x = casadi.SX.sym("x", self._count)
        costs = casadi.SX.sym("costs", self._count)
        centre = casadi.SX.sym("centre", self._count)
        weights = casadi.SX.sym("weights", self._count)
        shift = casadi.SX.sym("shift", self.expanding.shape[0])
        values = _times(self.expanding, x) + shift

        linear = casadi.sparsify(casadi.DM(sparse.csc_matrix(self._linear @ self.expanding)))
        nonlinear = casadi.SX(0, 1)
        for name, rows in self.model.exact.items():
            links = self._kept_links[name]
            if len(links):
                variables = [casadi.reshape(values[block[links].ravel().tolist()], -1, 1) for block in rows.columns]
                constants = [casadi.DM(np.repeat(of_link[links], self.model.steps)) for of_link in rows.constants]
                nonlinear = casadi.vertcat(nonlinear, rows.function(*variables, *constants) / rows.scale)
        jacobian = casadi.vertcat(linear, casadi.jacobian(nonlinear, x))
        return {
            "x": casadi.vertcat(x, casadi.SX.sym("dummy")),
            "p": casadi.vertcat(costs, centre, weights, shift),
            "g": casadi.densify(casadi.vertcat(casadi.mtimes(linear, x), nonlinear)),
            "jacobian": casadi.horzcat(jacobian, casadi.SX(jacobian.shape[0], 1)),
            "f": casadi.dot(costs, x) + casadi.dot(weights, (x - centre) ** 2),
        }

    def data(self, bounds: Array, row_bounds: Bounds, costs: Array, proximal: Proximal, offsets_bar: Array) -> Arrays:
        """Ipopt's bounds and parameters, from the model's. `row_bounds` are those of blocks of nonlinear rows."""
        model = self.model
        offsets = self._offsets(offsets_bar)
        shift = model.columns.origin + offsets

        lower_of_used, upper_of_used = (bounds - shift)[:, self._used] / self._scale
        lower = np.full(self._count, -np.inf)
        upper = np.full(self._count, np.inf)
        np.maximum.at(lower, self._variable_of_used, lower_of_used)
        np.minimum.at(upper, self._variable_of_used, upper_of_used)

        of_offsets = self._linear @ offsets
        row_lower = [self._selecting @ model.linear_rows.lower - of_offsets]
        row_upper = [self._selecting @ model.linear_rows.upper - of_offsets]
        for name in model.exact:
            least, most = row_bounds.get(name, (0, 0))
            row_lower.append(self._for_nonlinear_rows(name, least))
            row_upper.append(self._for_nonlinear_rows(name, most))

        weights = np.broadcast_to(proximal.weight * _PROXIMAL_WEIGHT * model.network.node_count**2, len(lower))
        return {
            "lbx": np.append(lower, -1),
            "ubx": np.append(np.maximum(lower, upper), 1),
            "lbg": np.concatenate(row_lower),
            "ubg": np.concatenate(row_upper),
            "p": np.concatenate([costs @ self.expanding, proximal.centre[:-1], weights, shift]),
        }

    def held_offsets_bar(self, held: Array | None, offsets_bar: Array) -> Array:
        """Where pressures are `held`, so are their offsets. Another offset there would move linepack that is past."""
        if held is None:
            return offsets_bar
        bar = (held + self.model.columns.origin)[self.model.bar]
        return np.where(np.isnan(bar), offsets_bar, bar - bar[self.short_pipes.leader])

    def holding(self, data: Arrays, held: Array, offsets_bar: Array) -> Arrays:
        """Ipopt's `data`, with the variables fixed that have a value in `held`. Their own rows no longer bind."""
        scaled = (held - self._offsets(offsets_bar)) / self.model.columns.scale
        x = np.append(scaled[self._leaders], np.nan)
        is_held = ~np.isnan(x)
        is_open = np.isnan(held)

        has_open_variable = [abs(self._linear @ self.expanding) @ ~is_held[:-1] > 0]
        for name, rows in self.model.exact.items():
            of_links = np.any([is_open[columns[self._kept_links[name]]] for columns in rows.columns], axis=0)
            has_open_variable.append(of_links.ravel())
        binds = np.concatenate(has_open_variable)
        return data | {
            "lbx": np.where(is_held, x, data["lbx"]),
            "ubx": np.where(is_held, x, data["ubx"]),
            "lbg": np.where(binds, data["lbg"], -np.inf),
            "ubg": np.where(binds, data["ubg"], np.inf),
        }

    def _for_nonlinear_rows(self, name: str, bound: Any) -> Array:
        rows = self.model.exact[name]
        return np.broadcast_to(bound, rows.columns[0].shape)[self._kept_links[name]].ravel() / rows.scale

    def _offsets(self, offsets_bar: Array) -> Array:
        """For each of the model's columns, how much further above its origin it lies than its leader does."""
        origin = self.model.columns.origin
        bar = self.model.bar
        offsets = np.zeros(len(origin))
        offsets[bar] = offsets_bar + origin[bar[self.short_pipes.leader]] - origin[bar]
        return offsets

    def sum_by_variable(self, of_columns: Array) -> Array:
        """Add up a value for each of the model's columns, by the variable of Ipopt's that it follows."""
        return np.bincount(self._variable_of_used, of_columns[self._used])

    def pack(self, values: dict[str, Any]) -> Array:
        """Ipopt's variables, from these blocks of the model's. A block that is left out stays at its origin."""
        columns = self.model.columns
        vector = columns.origin.copy()
        for name, block in (self.model.index | {"bar": self.model.bar}).items():
            if name in values:
                vector[block] = values[name]
        scaled = (vector - columns.origin) / columns.scale
        return np.append(scaled[self._leaders], 0)

    def unpack(self, x: Array, offsets_bar: Array) -> Array:
        """The model's variables, counted from their origins. The short pipes' flows follow from the balances."""
        model = self.model
        vector = self.expanding @ x[:-1] + self._offsets(offsets_bar)
        surplus_mw = (model.matrix @ vector)[model.balance]
        vector[model.index["pipe_mw"][self.short_pipes.pipes]] = self.short_pipes.flows_mw(surplus_mw)
        return vector

    def blocks(self, x: Array, offsets_bar: Array) -> Arrays:
        """The values of the model's variables, block by block."""
        return self.model.read(self.unpack(x, offsets_bar) + self.model.columns.origin)

    def duals(self, multipliers: Multipliers) -> Arrays:
        """What a rise in each row's left side would save, on the scale of Ipopt's objective.

        "linear" has those of all the model's linear rows, "balance" those of the balances among them, and each block
        of nonlinear rows has its own.
        """
        end = self._selecting.shape[0]
        linear = -(multipliers.of_rows[:end] @ self._selecting)
        duals = {"linear": linear, "balance": linear[self.model.balance]}
        for name, rows in self.model.exact.items():
            begin = end
            end = begin + len(self._kept_links[name]) * self.model.steps
            duals[name] = np.zeros(rows.columns[0].shape)
            duals[name][self._kept_links[name]] = -multipliers.of_rows[begin:end].reshape(-1, self.model.steps)
            duals[name] /= rows.scale
        return duals

    def bound_duals(self, multipliers: Multipliers, columns: Array) -> Array:
        """What narrowing these variables' lower bounds, and then their upper bounds, would add to the objective."""
        among_used = np.searchsorted(self._used, columns)
        duals = multipliers.of_bounds[self._variable_of_used[among_used]] / self._scale[among_used]
        return np.maximum([-duals, duals], 0)


def _times(matrix: Any, x: Any) -> Any:
    return casadi.mtimes(casadi.DM(sparse.csc_matrix(matrix)), x)
