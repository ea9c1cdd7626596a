"""One scenario's whole MILP as a Pyomo model with readable names, for mpi-sppy and for other solvers.

It is the template's matrix, with all that a run adds only on demand: line limits, the gas system's planes, the stores'
modes and the fuel curves.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from stochcgen.base.arrays import Array
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.template import template_of
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

Place = tuple[str, Any, int]  # a variable's name, its component's, and its step from 0
_TANGENTS = 4  # that keep a unit from burning more than its curve, where that would pay


def _labels(system: PowerSystem) -> dict[str, Sequence[Any]]:
    """The names of each variable's components. Any other's are numbered."""
    case = system.case
    of = {
        "on start stop above_min reserve excess held_up backup": case.units.index,
        "working idle derated tripping available": case.units.index,
        "generate pump energy inflow spill": case.pumped_storage.index,
        "wind": case.wind_farms.index,
        "draw": case.power_to_gas.index,
        "transfer": case.lines.index[system.grid.controlled],
        "bus_unserved bus_surplus": case.buses.index,
        "offer": case.reserve_offers.index,
        "product_shortfall": case.reserves.index,
        "offtake unfuelled": [
            *case.gas_nodes.index[system.plant_nodes],
            *(f"power of {name}" for name in case.compressors.index[case.electric]),
            *(f"nomination of {name}" for name in case.terminals.index[case.nominated]),
        ],
        "drive": case.compressors.index[case.electric],
        "nominated": case.terminals.index[case.nominated],
        "added added_last": case.added.names,
        "level under over": [f"{name} {row + 1}" for row, name in enumerate(system.own.rows["name"])],
    }
    return {name: list(labels) for names, labels in of.items() for name in names.split()}


class ScenarioModel:
    """`variables` are in the layout's order. `gas_places` name the columns of the linear gas system.

    Each curved unit's fuel is at least that of `pieces` chords, which take a binary for each but the first.
    """

    def __init__(self, system: PowerSystem, instance: Instance, gas_places: Sequence[Place], pieces: int) -> None:
        milp, template = Subproblems(system).milp(instance), template_of(system)
        milp.load(instance)
        self.system, self.layout, self.model = system, milp.layout, pyo.ConcreteModel()
        self._lower, self._upper = (side[milp.matrix.columns[0]] for side in (milp.lp.lower, milp.lp.upper))
        self._add_variables(gas_places, milp.states)
        for name, rows in template.rows_by_name.items():
            self._add_rows(
                name, (self._row(template.rows[[k]], template.row_lower[k], template.row_upper[k]) for k in rows)
            )
        self._add_rows("power_flow", self._power_flow(system.uncertainty.load_mw(instance.profile_values[0])))
        self._add_rows("store_modes", self._store_modes())
        self._add_rows("fuel_curves", self._fuel_curves(pieces))
        self._add_rows("gas_envelopes", self._gas_envelopes())
        p_min_mw = system.case.filled("units")["p_min_mw"].to_dict()
        self.model.mw = pyo.Expression(
            list(system.case.units.index),
            range(1, system.steps + 1),
            rule=lambda m, unit, t: (
                p_min_mw[unit] * self._at("running", system.case.units.index.get_loc(unit), t - 1)
                + m.above_min[unit, t]
            ),
        )
        self.model.cost = pyo.Objective(expr=self._sum(np.arange(len(self.variables)), self.layout.cost))

    def _add_variables(self, gas_places: Sequence[Place], binaries: Array) -> None:
        index, labels = self.layout.index, _labels(self.system)
        places = dict(zip(index["gas"].tolist(), gas_places, strict=True)) if "gas" in index else {}
        for name in (name for name in index if name not in ("gas", "running")):
            for k, t in np.argwhere(index[name] >= 0).tolist():
                places[int(index[name][k, t])] = name, labels[name][k] if name in labels else k + 1, t
        by_name: dict[str, dict[tuple[Any, int], int]] = {}
        for number, (name, label, t) in sorted(places.items()):
            by_name.setdefault(name, {})[label, t + 1] = number
        self.variables: list[Any] = [None] * len(self._lower)
        for name, numbers in by_name.items():
            self.model.add_component(name, variable := pyo.Var(list(numbers)))
            for key, k in numbers.items():
                self.variables[k] = variable[key]
                variable[key].bounds = float(self._lower[k]), float(self._upper[k])
        for k in binaries:
            self.variables[k].domain = pyo.Binary

    def _add_rows(self, name: str, rows: Iterator[Any]) -> None:
        self.model.add_component(f"{name}_rows", own := pyo.ConstraintList())
        for row in rows:
            if not isinstance(row, bool):
                own.add(row)

    def _sum(self, variables: Array, factors: Array) -> Any:
        used = (variables >= 0) & (factors != 0)
        terms = [self.variables[k] for k in variables[used]]
        return LinearExpression(linear_coefs=factors[used].tolist(), linear_vars=terms)

    def _row(self, row: Any, lower: float, upper: float) -> Any:
        total = self._sum(row.indices, row.data)
        return not row.nnz or (total == float(lower) if lower == upper else (float(lower), total, float(upper)))

    def _at(self, name: str, k: int, t: int) -> Any:
        return self.variables[number] if (number := self.layout.index[name][k, t]) >= 0 else 0

    def _power_flow(self, load_mw: Array) -> Iterator[Any]:
        """By bus angles, which keeps the rows short."""
        system, grid, model, steps = self.system, self.system.grid, self.model, range(1, self.system.steps + 1)
        buses, lines, security = system.case.buses.index, system.case.lines.iloc[grid.passive], system.security
        model.angle, model.flow = pyo.Var(list(buses), steps), pyo.Var(list(lines.index), steps)
        slacks = [
            (f"bus_{name}", np.arange(len(buses)), np.full(len(buses), sign))
            for name, sign in (("unserved", 1), ("surplus", -1))
        ]
        for t in steps:
            flows, into = [model.flow[name, t] for name in lines.index], [[-float(mw)] for mw in load_mw[:, t - 1]]
            for name, at, factors in (*self.layout.injection, *slacks):
                for k, (bus, factor) in enumerate(zip(at.tolist(), factors.tolist(), strict=True)):
                    into[bus].append(factor * self._at(name, k, t - 1))
            for flow, line, reactance in zip(flows, grid.passive, lines["reactance_pu"], strict=True):
                start, end = grid.sending[line], grid.receiving[line]
                flow.bounds = -float(grid.reverse_capacity_mw[line]), float(grid.capacity_mw[line])
                into[start].append(-flow)
                into[end].append(flow)
                yield flow == (model.angle[buses[start], t] - model.angle[buses[end], t]) / reactance
            yield from (pyo.quicksum(terms) == 0 for terms in into)
            for island in range(grid.island_count):
                members = np.flatnonzero(grid.island == island).tolist()
                model.angle[buses[members[0]], t].bounds = 0, 0
                for name in ("unserved", "surplus"):
                    yield sum(self._at(f"bus_{name}", bus, t - 1) for bus in members) == self._at(name, island, t - 1)
            for line, k in np.argwhere(np.abs(security.factors) > 1e-9) if len(security.outages) else ():
                least, most = (way * float(security.limits_mw[way][line]) for way in (-1, 1))
                if line != security.outages[k] and np.isfinite([least, most]).any():
                    yield least, flows[line] + float(security.factors[line, k]) * flows[security.outages[k]], most

    def _store_modes(self) -> Iterator[Any]:
        stores = self.system.case.filled("pumped_storage").query("not simultaneous and pump_max_mw > 0")
        self.model.pumping = pyo.Var(list(stores.index), range(1, self.system.steps + 1), domain=pyo.Binary)
        for (name, t), pumping in self.model.pumping.items():
            yield self.model.pump[name, t] <= stores.at[name, "pump_max_mw"] * pumping
            yield self.model.generate[name, t] <= stores.at[name, "p_max_mw"] * (1 - pumping)

    def _fuel_curves(self, pieces: int) -> Iterator[Any]:
        """On the fuel beyond the chord: tangents on one side, and on the other the pieces, which fill in turn."""
        fuel, model, names = self.system.fuel, self.model, self.system.case.units.index
        curved, side = np.argwhere(self.layout.index["excess"] >= 0).tolist(), np.sign(fuel.greatest_excess_mw()[:, 0])
        each = [(names[u], t + 1, k) for u, t in curved for k in range(1, pieces + 1) if pieces > 1]
        model.piece, model.piece_full = (
            pyo.Var(each, bounds=(0, 1)),
            pyo.Var([k for k in each if k[2] < pieces], domain=pyo.Binary),
        )
        touching = fuel.span_mw * np.linspace(0, 1, _TANGENTS + 1)
        slopes = fuel.marginal(fuel.p_min_mw + touching) - fuel.chord_slope
        starts, rises = (
            fuel.excess(touching) - slopes * touching,
            np.diff(fuel.excess(fuel.span_mw * np.linspace(0, 1, pieces + 1))),
        )
        for u, t in curved:
            on, above, excess = (self._at(name, u, t) for name in ("running", "above_min", "excess"))
            for start, slope in zip(starts[u].tolist(), slopes[u].tolist(), strict=True):
                yield float(side[u]) * (excess - start * on - slope * above) <= 0
            if pieces > 1:
                shares = [model.piece[names[u], t + 1, k + 1] for k in range(pieces)]
                yield above == float(fuel.span_mw[u, 0]) / pieces * sum(shares)
                yield (
                    float(side[u]) * (excess - sum(a * b for a, b in zip(rises[u].tolist(), shares, strict=True))) >= 0
                )
                for k in range(1, pieces):
                    yield shares[k] <= model.piece_full[names[u], t + 1, k]
                    yield model.piece_full[names[u], t + 1, k] <= shares[k - 1]

    def _gas_envelopes(self) -> Iterator[Any]:
        for columns, factors, limits in self.system.gas.planes if self.system.gas else ():
            for place, plane in np.argwhere(np.isfinite(limits)):
                yield self._sum(self.layout.index["gas"][columns[place]], factors[place, plane]) <= float(
                    limits[place, plane]
                )


def write_model(model: Any, path: Path, form: str) -> None:
    """As "mps" or "lp". Names keep their letters and digits, and a number tells apart any that would then be equal."""
    taken: dict[str, int] = {}

    def label(component: Any) -> str:
        name = re.sub(r"[^A-Za-z0-9(),.]+", "_", component.name.replace("'", "").translate(str.maketrans("[]", "()")))
        name = "_" * (not name[0].isalpha() or bool(re.match(r"(?i)e[\d.]|inf|nan", name))) + name[-200:]
        taken[name] = taken.get(name, 0) + 1
        return name if taken[name] == 1 else f"{name}#{taken[name]}"

    options = {"labeler": label} | ({"skip_objective_sense": True} if form == "mps" else {})
    model.write(str(path), format=form, io_options=options, **({"int_marker": True} if form == "mps" else {}))
