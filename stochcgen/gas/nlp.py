"""The gas model as Ipopt has it. What varies enters as bounds and parameters, so one build serves every solve."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.model import Bounds, GasModel
from stochcgen.gas.short_pipes import ShortPipes
from stochcgen.parallel.store import key_of

_TIE_BREAK = 4e-9  # on Ipopt's scale, times the square of the count of nodes: a larger network wanders far more


class GasNlp:
    """The model's variables are origin + offsets + `expanding` @ Ipopt's, which are scaled.

    The ends of a stub share one of Ipopt's variables and one balance, and its own flow and law are left out.
    """

    def __init__(self, model: GasModel) -> None:
        self.model, self.stubs, facts = model, ShortPipes(model.network), model.facts
        owner = np.arange(len(facts["cost"]))
        owner[model.bar], owner[model.index["pipe_mw"][self.stubs.pipes]] = model.bar[self.stubs.leader], -1
        self._used = np.flatnonzero(owner >= 0)
        self._first, self._own = np.unique(owner[self._used], return_inverse=True)
        self._scale = facts["scale"][self._used]
        self.expanding = sparse.csr_array((self._scale, (self._used, self._own)), shape=(len(owner), len(self._first)))
        adding = sparse.kron(self.stubs.adding, sparse.eye_array(model.steps))
        others = sparse.eye_array(model.matrix.shape[0] - model.balance.size, format="csr")
        exact = others[((model.row_facts["from"] < 0) & (model.row_facts["used"] > 0))[model.balance.size :]]
        self._choosing = sparse.block_diag([adding, exact], "csr") / model.network.typical_flow_mw
        self._linear = self._choosing @ model.matrix
        self._kept = {
            name: np.flatnonzero(np.min([owner[columns[:, 0]] for columns in rows.columns], axis=0) >= 0)
            for name, rows in model.exact.items()
        }

    @property
    def structure(self) -> str:
        """A hash of all that the build holds as constants."""
        rows = (self._linear @ self.expanding).sorted_indices()
        laws: list[Any] = [
            one for law in self.model.exact.values() for one in (*law.columns, *law.constants, law.scale)
        ]
        return key_of("nlp", rows.data, rows.indices, rows.indptr, self._own, self._scale, *laws)

    def problem(self) -> dict[str, Any]:
        """Many states cost the same, and Ipopt wanders among them. Preferring the `anchor` saves most iterations."""
        count = self.expanding.shape[1]
        x, costs, anchor, pull = (casadi.SX.sym(name, count) for name in ("x", "costs", "anchor", "pull"))
        shift = casadi.SX.sym("shift", self.expanding.shape[0])
        values, rows = casadi.mtimes(_sparse(self.expanding), x) + shift, []
        for name, law in self.model.exact.items():
            if len(kept := self._kept[name]):
                terms = [casadi.reshape(values[at[kept].ravel().tolist()], -1, 1) for at in law.columns]
                constants = [casadi.DM(np.repeat(one[kept], self.model.steps)) for one in law.constants]
                rows.append(law.function(*terms, *constants) / law.scale)
        spare = casadi.SX.sym("spare")  # an older Ipopt ignores the objective where as many variables as rows are free
        return {
            "x": casadi.vertcat(x, spare),
            "p": casadi.vertcat(costs, anchor, pull, shift),
            "g": casadi.densify(casadi.vertcat(casadi.mtimes(_sparse(self._linear @ self.expanding), x), *rows)),
            "f": casadi.dot(costs, x) + casadi.dot(pull, (x - anchor) ** 2),
        }

    def data(
        self, bounds: Array, sides: Bounds, costs: Array, anchor: Array, offsets_bar: Array, pull: Array | float
    ) -> Arrays:
        """Ipopt's bounds and parameters. `sides` are those of exact rows, and `pull` multiplies the tie-break."""
        model, offsets = self.model, self._offsets(offsets_bar)
        shift = model.facts["origin"] + offsets
        low, high = (bounds - shift)[:, self._used] / self._scale
        lower, upper = np.full((2, len(self._first)), [[-np.inf], [np.inf]])
        np.maximum.at(lower, self._own, low)
        np.minimum.at(upper, self._own, high)
        rows = [
            np.concatenate(
                [
                    self._choosing @ model.row_facts[side] - self._linear @ offsets,
                    *(
                        np.broadcast_to(sides.get(name, (0, 0))[k], law.columns[0].shape)[self._kept[name]].ravel()
                        / law.scale
                        for name, law in model.exact.items()
                    ),
                ]
            )
            for k, side in enumerate(("lower", "upper"))
        ]
        weights = np.broadcast_to(pull * _TIE_BREAK * model.network.node_count**2, len(lower))
        return {
            "lbx": np.append(lower, -1),
            "ubx": np.append(np.maximum(lower, upper), 1),
            "lbg": rows[0],
            "ubg": rows[1],
            "p": np.concatenate([costs @ self.expanding, anchor[:-1], weights, shift]),
        }

    def plausible_state(self, money: float) -> tuple[Array, Array]:
        """An anchor and a pull. A steady state is drawn to mid-range pressures, and to those that the case gives."""
        net, own = self.model.network, np.arange(self.model.network.node_count)[:, None] < len(self.model.network.nodes)
        given = ~np.isnan(net.initial_bar)
        target = np.where(given, net.initial_bar, 0.4 * net.p_min_bar + 0.6 * net.p_max_bar)
        weight, per_pull = (
            own * np.where(given, 1e4, 1) * bool(self.model.steady) + 1e-9,
            np.zeros(len(self.model.facts["cost"])),
        )
        per_pull[self.model.bar] = weight * net.typical_flow_mw * net.step_hours * net.shed_cost / own.sum() / money
        pull = np.bincount(self._own, per_pull[self._used]) / (_TIE_BREAK * net.node_count**2)
        target = (self.stubs.adding @ (weight * target) / (self.stubs.adding @ weight))[self.stubs.junction]
        return self.pack({"bar": target, "ratio": np.array(1.05)}), 1 + pull

    def _offsets(self, offsets_bar: Array) -> Array:
        offsets, origin, bar = np.zeros(self.expanding.shape[0]), self.model.facts["origin"], self.model.bar
        offsets[bar] = offsets_bar + origin[bar[self.stubs.leader]] - origin[bar]
        return offsets

    def pack(self, values: Arrays) -> Array:
        """Ipopt's vector for these blocks. One that is left out stays at its origin."""
        facts, places = self.model.facts, self.model.index | {"bar": self.model.bar}
        vector = facts["origin"].copy()
        for name in [name for name in places if name in values]:
            vector[places[name]] = values[name]
        return np.append(((vector - facts["origin"]) / facts["scale"])[self._first], 0)

    def unpack(self, solved: Arrays) -> Array:
        """The model's variables, counted from their origins. The stubs' flows follow from the balances."""
        model, vector = self.model, self.expanding @ solved["x0"][:-1] + self._offsets(solved["offsets"])
        vector[model.index["pipe_mw"][self.stubs.pipes]] = self.stubs.flows_mw((model.matrix @ vector)[model.balance])
        return vector

    def duals(self, solved: Arrays) -> Arrays:
        """What a rise in each balance's or exact row's left side would save, on the scale of Ipopt's objective."""
        model, duals, end = self.model, solved["lam_g0"], self._choosing.shape[0]
        found = {"linear": (linear := -(duals[:end] @ self._choosing)), "balance": linear[model.balance]}
        for name, law in model.exact.items():
            begin, end = end, end + len(self._kept[name]) * model.steps
            found[name] = -duals[begin:end].reshape(-1, model.steps) / law.scale
        return found

    def bound_duals(self, solved: Arrays, columns: Array) -> Array:
        """What narrowing these variables' lower bounds, and then their upper bounds, would add to the objective."""
        own = np.searchsorted(self._used, columns)
        duals = solved["lam_x0"][self._own[own]] / self._scale[own]
        return np.maximum([-duals, duals], 0)


def _sparse(matrix: Any) -> Any:
    return casadi.DM(sparse.csc_matrix(matrix))
