"""Line limits on demand: a row only for a line that has been found overloaded, as it is or after an outage.

At first a row credits the island's unserved load and surplus with the most relief that they could give at any bus.
That is a relaxation, and needs two entries in place of thousands. Only where a solution has either is it shared out
among the buses, and that step's rows are then exact.
"""

from typing import Any

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array
from stochcgen.power.milp import tuning
from stochcgen.power.milp.lp import Lp, Row
from stochcgen.power.milp.matrix import Matrix
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_TOLERANCE_MW = 1e-5
_SLACKS = ("unserved", "surplus")


Gate = tuple[int, int]  # a passive line, and the outage after which its flow counts, or −1


class LineRows:
    """A row's key is ("line", gate, direction, scenario, step, whether it is exact)."""

    def __init__(self, system: PowerSystem, matrix: Matrix, lp: Lp) -> None:
        self._system, self._matrix, self._lp, self._grid = system, matrix, lp, system.grid
        layout, grid = matrix.layout, system.grid
        self._variables = np.vstack([layout.index[name] for name, _, _ in layout.injection])
        buses, factors = (np.concatenate([term[part] for term in layout.injection]) for part in (1, 2))
        shape = (len(grid.island), len(buses))
        self._into_buses = sparse.csr_array((factors, (buses, np.arange(len(buses)))), shape=shape)
        self._limits_mw = {1: grid.capacity_mw[grid.passive], -1: grid.reverse_capacity_mw[grid.passive]}
        self._hold_shares()

    def load(self, instance: Instance, load_mw: Array) -> None:
        self._leading, self._load_mw = instance.nodes == np.arange(len(instance))[:, None], load_mw
        if self._system.slack_at_buses:
            self._lp.add_rows(self._shares(np.ones((1, self._grid.island_count, 1), dtype=bool)))
        if self._system.uncertainty.load_per_share.any():
            keys = [key for key in self._lp.keys if key[0] == "line"]
            self._lp.set_row_bounds(keys, -np.inf, [self._side_mw(*key[1:5]) for key in keys])

    def transfer(self, gate: Gate) -> Array:
        (line, outage), security, factors = gate, self._system.security, self._grid.transfer_factors
        return factors(line) + (security.factors[gate] * factors(int(security.outages[outage])) if outage >= 0 else 0)

    def limit_mw(self, gate: Gate, way: int) -> float:
        return (self._system.security.limits_mw if gate[1] >= 0 else self._limits_mw)[way][gate[0]]

    def gate_flow_mw(self, gate: Gate, flows: Array) -> Array:
        """As [scenario, step], from the passive lines' flows."""
        return flows[:, gate[0]] if gate[1] < 0 else self._system.security.after_mw(flows, *np.array([gate]).T)[:, 0]

    def _side_mw(self, gate: Gate, way: int, s: int, t: int) -> float:
        return self.limit_mw(gate, way) + way * self.transfer(gate) @ self._load_mw[s, :, t]

    def bus_slacks_mw(self, scenario: Array) -> list[Array]:
        """Unserved load and surplus, as [bus, step], under one scenario's values."""
        read, island = self._matrix.layout.read, self._grid.island
        return [read(f"bus_{name}", scenario) * (read(name, scenario) > 1e-7)[island] for name in _SLACKS]

    def flows_mw(self, s: int, scenario: Array) -> Array:
        """The passive lines' flows under one scenario's values."""
        terms = np.where(self._variables >= 0, scenario[self._variables], 0.0)
        unserved, surplus = self.bus_slacks_mw(scenario)
        return self._grid.flows_mw(self._into_buses @ terms + unserved - surplus - self._load_mw[s])

    def _slack_used(self, values: Array) -> Array:
        """As [scenario, island, step]."""
        unserved, surplus = (values[self._matrix.columns[:, self._matrix.layout.index[name]]] for name in _SLACKS)
        return np.maximum(unserved, surplus) > 1e-7

    def shares_at_buses(self, values: Array) -> dict[Any, Row]:
        return self._shares(self._slack_used(values))

    def _shares(self, where: Array) -> dict[Any, Row]:
        matrix, index, rows = self._matrix, self._matrix.layout.index, {}
        for s, island, t in np.argwhere(where & self._leading[:, None]).tolist():
            for name in _SLACKS if ("surplus", island, s, t) not in self._lp.keys else ():
                variables = np.append(index[f"bus_{name}"][self._grid.island == island, t], index[name][island, t])
                factors = np.append(np.ones(len(variables) - 1), -1)
                rows[name, island, s, t] = Row(matrix.at(s, variables), factors, 0, 0)
                self._lp.pinned[matrix.at(s, variables)] = np.nan
        return rows

    def worst_gates(self, flows: Array) -> list[Gate]:
        """For each overloaded line, its worst gate. The worst of them come first."""
        over = np.maximum(flows - self._limits_mw[1][:, None], -flows - self._limits_mw[-1][:, None]).max(axis=(0, 2))
        lines = np.flatnonzero(over > _TOLERANCE_MW)
        found = np.array([lines, np.full(len(lines), -1), over[lines]])
        if len(self._system.security.outages):
            found = np.hstack([found, self._system.security.overloads(flows, _TOLERANCE_MW)])
        gates = found[:2, np.argsort(-found[2], kind="stable")].astype(int)
        return list(map(tuple, gates[:, np.sort(np.unique(gates[0], return_index=True)[1])].T.tolist()))

    def overloads(self, values: Array) -> dict[Any, Row]:
        """Rows for the most overloaded lines, at every node where they are nearly full: those would be next."""
        matrix, rows = self._matrix, dict[Any, Row]()
        if not len(self._grid.passive):
            return {}
        flows = np.array([self.flows_mw(s, scenario) for s, scenario in enumerate(values[matrix.columns])])
        for number, gate in enumerate(self.worst_gates(flows)):
            if number >= tuning.LINES_AT_ONCE and rows:
                break
            island, mw = self._island(gate), self.gate_flow_mw(gate, flows)
            full = np.abs(mw) >= tuning.NEARLY_FULL * np.where(mw >= 0, self.limit_mw(gate, 1), self.limit_mw(gate, -1))
            for s, t in np.argwhere(self._leading & full).tolist():
                way, exact = 1 if mw[s, t] >= 0 else -1, ("surplus", island, s, t) in self._lp.keys
                if (key := ("line", gate, way, s, t, exact)) not in self._lp.keys:
                    rows[key] = self._row(*key[1:])
        return rows

    def _island(self, gate: Gate) -> int:
        return int(self._grid.island[self._grid.sending[self._grid.passive[gate[0]]]])

    def _row(self, gate: Gate, way: int, s: int, t: int, exact: bool) -> Row:
        effect, index = way * self.transfer(gate), self._matrix.layout.index
        if exact:
            slacks, relief = [index[f"bus_{name}"][:, t] for name in _SLACKS], [effect, -effect]
        else:
            slacks = [index[name][[self._island(gate)], t] for name in _SLACKS]
            relief = [effect.min(keepdims=True), -effect.max(keepdims=True)]
        columns = self._matrix.at(s, np.concatenate([self._variables[:, t], *slacks]))
        factors = np.concatenate([self._into_buses.T @ effect, *relief])
        return Row(columns, factors, -np.inf, self._side_mw(gate, way, s, t))

    def drop_unused_shares(self, relaxed: Array, schedule: Array) -> None:
        """Go back to the short rows, if neither solution has unserved load or surplus.

        An LP on its way to the optimum often has some, and a column for each bus slows branching several times over.
        """
        if self._system.slack_at_buses or self._slack_used(relaxed).any() or self._slack_used(schedule).any():
            return
        short: list[Any] = [(*key[:5], False) for key in self._lp.keys if key[0] == "line" and key[5]]
        self._lp.drop_rows(lambda key: key[0] in _SLACKS or (key[0] == "line" and key[5]))
        self._lp.add_rows({key: self._row(*key[1:]) for key in short})
        self._hold_shares()

    def _hold_shares(self) -> None:
        self._lp.pinned[self._matrix.columns[:, [self._matrix.layout.index[f"bus_{name}"] for name in _SLACKS]]] = 0.0

    def rents(self, duals: Array) -> Array:
        """Each passive line's duals times its limits, as [leading scenario, line, step]."""
        rent = np.zeros((len(self._load_mw), len(self._grid.passive), self._load_mw.shape[2]))
        for key, row in self._lp.keys.items():
            if key[0] == "line" and duals[row]:
                _, gate, way, s, t, _ = key
                rent[s, gate[0], t] += abs(duals[row]) * self.limit_mw(gate, way)
        return rent

    def congestion(self, duals: Array) -> Array:
        """What congested lines add to the marginal cost of load, as [leading scenario, bus, step]."""
        added = np.zeros(self._load_mw.shape)
        for key, row in self._lp.keys.items():
            if key[0] == "line" and duals[row]:
                _, gate, way, s, t, _ = key
                added[s, :, t] += duals[row] * way * self.transfer(gate)
        return added
