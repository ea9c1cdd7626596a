"""One scenario's whole MILP as a Pyomo model with readable names, for mpi-sppy and for other solvers.

It is the template's matrix, with all that a run adds only on demand: line limits, the gas system's planes, the stores'
modes and the fuel curves.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from stochcgen.base.arrays import Array
from stochcgen.base.names import distinct
from stochcgen.case.grid import BACKWARD, FORWARD, Limits
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.template import template_of
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.line_outages import LineStates, failing_passive_lines, line_states
from stochcgen.power.model.system import PowerSystem

Place = tuple[str, Any, int]  # a variable's name, its component's, and its step from 0
_TANGENTS = 4  # that keep a unit from burning more than its curve, where that would pay
_LEAST_LODF = 1e-9  # an outage that moves less of its flow to a line leaves that line as it was
_LONGEST_NAME = 200  # the LP format allows 255 characters, and Pyomo adds some of its own


def _labels(system: PowerSystem) -> dict[str, Sequence[Any]]:
    """Give the names of each variable's components. Those of any other variable are numbered."""
    case = system.case
    labels_of_variables = {
        "on start stop above_min reserve excess held_up backup": case.units.index,
        "working idle derated tripping available": case.units.index,
        "generate pump energy inflow spill": case.pumped_storage.index,
        "wind": case.wind_farms.index,
        "draw": case.power_to_gas.index,
        "transfer": case.lines.index[system.grid.controlled],
        "cancelling": case.lines.index[failing_passive_lines(system)],
        "trade": case.interconnectors.index,
        "cut": case.load_cuts.index,
        "bus_unserved bus_surplus": case.buses.index,
        "offer": case.reserve_offers.index,
        "product_shortfall": case.reserves.index,
        "offtake unfuelled": [
            *case.gas_nodes.index[system.plant_nodes],
            *(f"power of {name}" for name in case.compressors.index[case.electric]),
            *(f"reserve on gas network {number + 1}" for number in range(len(system.reserve_rows))),
            *(f"nomination of {name}" for name in case.terminals.index[case.nominated]),
        ],
        "drive": case.compressors.index[case.electric],
        "nominated": case.terminals.index[case.nominated],
        "added added_last": case.added.names,
        "level under over": [f"{name} {row + 1}" for row, name in enumerate(system.own.rows["name"])],
    }
    return {name: distinct(labels) for names, labels in labels_of_variables.items() for name in names.split()}


class ScenarioModel:
    """Builds the Pyomo `model`, whose steps count from 1. Its `variables` are listed in the layout's order.

    `gas_places` name the columns of the linear gas system. Each curved unit's fuel is at least that of `pieces` chords,
    which take a binary for each but the first.
    """

    def __init__(self, system: PowerSystem, instance: Instance, gas_places: Sequence[Place], pieces: int) -> None:
        milp = Subproblems(system).milp(instance)
        milp.load(instance)
        self.system = system
        self.layout = milp.layout
        self.model = pyo.ConcreteModel()
        self._steps = range(1, system.steps + 1)

        columns = milp.matrix.columns[0]
        self.variables = self._add_variables(gas_places, milp.lp.lower[columns], milp.lp.upper[columns])
        for number in milp.states:
            self.variables[number].domain = pyo.Binary

        for name, numbers in template_of(system).rows_by_name.items():
            self._add_rows(name, self._template_rows(numbers))
        load_mw = system.uncertainty.load_mw(instance.profile_values[0])
        self._add_rows("power_flow", self._power_flow(load_mw, line_states(system, instance)))
        self._add_rows("store_modes", self._store_modes())
        self._add_rows("fuel_curves", self._fuel_curves(pieces))
        self._add_rows("gas_envelopes", self._gas_envelopes())
        self._add_output()
        self.model.cost = pyo.Objective(expr=self._sum(np.arange(len(self.variables)), self.layout.cost))

    def _places(self, gas_places: Sequence[Place]) -> dict[int, Place]:
        """Name each variable of the layout."""
        index = self.layout.index
        labels = _labels(self.system)
        places = dict(zip(index["gas"].tolist(), gas_places, strict=True)) if "gas" in index else {}
        for name, numbers in index.items():
            if name in ("gas", "running"):  # `running` is another name for variables that are listed already
                continue
            for component, t in np.argwhere(numbers >= 0).tolist():
                label = labels[name][component] if name in labels else component + 1
                places[int(numbers[component, t])] = (name, label, t)
        return places

    def _add_variables(self, gas_places: Sequence[Place], lower: Array, upper: Array) -> list[Any]:
        numbers_by_name: dict[str, dict[tuple[Any, int], int]] = {}
        for number, (name, label, t) in sorted(self._places(gas_places).items()):
            numbers_by_name.setdefault(name, {})[label, t + 1] = number

        variables: list[Any] = [None] * len(lower)
        for name, numbers in numbers_by_name.items():
            indexed = pyo.Var(list(numbers))
            self.model.add_component(name, indexed)
            for key, number in numbers.items():
                indexed[key].bounds = (float(lower[number]), float(upper[number]))
                variables[number] = indexed[key]
        return variables

    def _add_output(self) -> None:
        """Add `mw[unit, step]`, which is each unit's whole output."""
        units = self.system.case.units.index
        p_min_mw = self.system.case.filled("units")["p_min_mw"].to_dict()

        def output(model: Any, unit: str, step: int) -> Any:
            running = self._at("running", units.get_loc(unit), step - 1)
            return p_min_mw[unit] * running + model.above_min[unit, step]

        self.model.mw = pyo.Expression(list(units), self._steps, rule=output)

    def _add_rows(self, name: str, rows: Iterator[Any]) -> None:
        constraints = pyo.ConstraintList()
        self.model.add_component(f"{name}_rows", constraints)
        for row in rows:
            if not isinstance(row, bool):  # as a row without variables is
                constraints.add(row)

    def _sum(self, variables: Array, factors: Array) -> Any:
        used = (variables >= 0) & (factors != 0)
        terms = [self.variables[number] for number in variables[used]]
        return LinearExpression(linear_coefs=factors[used].tolist(), linear_vars=terms)

    def _at(self, name: str, component: int, t: int) -> Any:
        """Give a variable in step `t` from 0, or 0 where the component has no such variable."""
        number = self.layout.index[name][component, t]
        return self.variables[number] if number >= 0 else 0

    def _template_rows(self, numbers: Any) -> Iterator[Any]:
        template = template_of(self.system)
        for number in numbers:
            row = template.rows[[number]]
            if not row.nnz:
                continue
            total = self._sum(row.indices, row.data)
            lower = float(template.row_lower[number])
            upper = float(template.row_upper[number])
            yield total == lower if lower == upper else (lower, total, upper)

    def _power_flow(self, load_mw: Array, states: LineStates) -> Iterator[Any]:
        """Give the DC power flow. It is written in bus angles, whose rows are shorter than those of PTDFs."""
        grid = self.system.grid
        model = self.model
        buses = self.system.case.buses.index
        lines = self.system.case.lines.iloc[grid.passive]
        model.angle = pyo.Var(list(buses), self._steps)
        model.flow = pyo.Var(list(lines.index), self._steps)
        limits_mw = grid.limits_mw(np.arange(len(grid.sending)), states.share[0])
        emergency_mw = self.system.security.limits_under(*states)
        failing = {line: number for number, line in enumerate(failing_passive_lines(self.system).tolist())}
        for step in self._steps:
            flows = [model.flow[name, step] for name in lines.index]
            injections = self._injections(load_mw[:, step - 1], step)
            for flow, line, reactance in zip(flows, grid.passive, lines["reactance_pu"], strict=True):
                sending = grid.sending[line]
                receiving = grid.receiving[line]
                flow.bounds = (-float(limits_mw[BACKWARD][line, step - 1]), float(limits_mw[FORWARD][line, step - 1]))
                # While a line is out, its virtual transfer is all that flows on it in the intact grid.
                intact_flow = flow + (self._at("cancelling", failing[line], step - 1) if line in failing else 0)
                injections[sending].append(-intact_flow)
                injections[receiving].append(intact_flow)
                angle_drop = model.angle[buses[sending], step] - model.angle[buses[receiving], step]
                yield intact_flow == angle_drop / reactance
            for terms in injections:
                yield pyo.quicksum(terms) == 0
            yield from self._islands(step)
            yield from self._contingencies(flows, {way: mw[0, :, step - 1] for way, mw in emergency_mw.items()})

    def _injections(self, load_mw: Array, step: int) -> list[list[Any]]:
        """Give the terms of each bus's balance, other than the flows."""
        every_bus = np.arange(len(load_mw))
        slacks = [
            ("bus_unserved", every_bus, np.full(len(every_bus), 1)),
            ("bus_surplus", every_bus, np.full(len(every_bus), -1)),
        ]
        injections = [[-float(mw)] for mw in load_mw]
        for name, buses, factors in (*self.layout.injection, *slacks):
            for component, (bus, factor) in enumerate(zip(buses.tolist(), factors.tolist(), strict=True)):
                injections[bus].append(factor * self._at(name, component, step - 1))
        return injections

    def _islands(self, step: int) -> Iterator[Any]:
        """Fix each island's reference angle, and share out its unserved load and its surplus among its buses."""
        grid = self.system.grid
        for island in range(grid.island_count):
            members = np.flatnonzero(grid.island == island).tolist()
            reference = self.system.case.buses.index[members[0]]
            self.model.angle[reference, step].bounds = (0, 0)
            for name in ("unserved", "surplus"):
                at_buses = sum(self._at(f"bus_{name}", bus, step - 1) for bus in members)
                yield at_buses == self._at(name, island, step - 1)

    def _contingencies(self, flows: list[Any], limits_mw: Limits) -> Iterator[Any]:
        """Limit each line's flow after each outage, through the LODFs."""
        security = self.system.security
        if not len(security.outages):
            return
        for line, contingency in np.argwhere(np.abs(security.factors) > _LEAST_LODF):
            lost = security.outages[contingency]
            lower = -float(limits_mw[BACKWARD][line])
            upper = float(limits_mw[FORWARD][line])
            if line != lost and np.isfinite([lower, upper]).any():
                yield lower, flows[line] + float(security.factors[line, contingency]) * flows[lost], upper

    def _store_modes(self) -> Iterator[Any]:
        """Keep a store from pumping and generating at once."""
        stores = self.system.case.filled("pumped_storage").query("not simultaneous and pump_max_mw > 0")
        self.model.pumping = pyo.Var(list(stores.index), self._steps, domain=pyo.Binary)
        for (name, step), pumping in self.model.pumping.items():
            yield self.model.pump[name, step] <= stores.at[name, "pump_max_mw"] * pumping
            yield self.model.generate[name, step] <= stores.at[name, "p_max_mw"] * (1 - pumping)

    def _fuel_curves(self, pieces: int) -> Iterator[Any]:
        """Bound the fuel beyond the chord: by tangents on one side, and on the other by pieces that fill in turn."""
        fuel = self.system.fuel
        model = self.model
        names = self.system.case.units.index
        curved = np.argwhere(self.layout.index["excess"] >= 0).tolist()
        numbers = range(1, pieces + 1) if pieces > 1 else range(0)
        model.piece = pyo.Var([(names[u], t + 1, k) for u, t in curved for k in numbers], bounds=(0, 1))
        model.piece_full = pyo.Var([(names[u], t + 1, k) for u, t in curved for k in numbers[:-1]], domain=pyo.Binary)

        sides = np.sign(fuel.greatest_excess_mw()[:, 0])  # 1 where the curve lies above its chord
        touching_mw = fuel.span_mw * np.linspace(0, 1, _TANGENTS + 1)
        slopes = fuel.marginal(fuel.p_min_mw + touching_mw) - fuel.chord_slope
        intercepts = fuel.excess(touching_mw) - slopes * touching_mw
        rises = np.diff(fuel.excess(fuel.span_mw * np.linspace(0, 1, pieces + 1)))

        for u, t in curved:
            side = float(sides[u])
            running = self._at("running", u, t)
            above_min = self._at("above_min", u, t)
            excess = self._at("excess", u, t)
            for intercept, slope in zip(intercepts[u].tolist(), slopes[u].tolist(), strict=True):
                yield side * (excess - intercept * running - slope * above_min) <= 0
            if not numbers:
                continue
            shares = [model.piece[names[u], t + 1, k] for k in numbers]
            on_pieces = sum(rise * share for rise, share in zip(rises[u].tolist(), shares, strict=True))
            yield above_min == float(fuel.span_mw[u, 0]) / pieces * sum(shares)
            yield side * (excess - on_pieces) >= 0
            for k in numbers[:-1]:
                is_full = model.piece_full[names[u], t + 1, k]
                yield shares[k] <= is_full
                yield is_full <= shares[k - 1]

    def _gas_envelopes(self) -> Iterator[Any]:
        """Give the planes that enclose the gas network's nonlinear rows."""
        if not self.system.gas:
            return
        for columns, factors, limits in self.system.gas.planes:
            for place, plane in np.argwhere(np.isfinite(limits)):
                variables = self.layout.index["gas"][columns[place]]
                yield self._sum(variables, factors[place, plane]) <= float(limits[place, plane])


def write_model(model: Any, path: Path, form: str) -> None:
    """Write the model in the form "mps" or "lp". A number tells apart any names that would be equal there."""
    uses: Counter[str] = Counter()

    def label(component: Any) -> str:
        name = _plain_name(component.name)
        uses[name] += 1
        return name if uses[name] == 1 else f"{name}#{uses[name]}"

    if form == "mps":
        model.write(
            str(path), format=form, io_options={"labeler": label, "skip_objective_sense": True}, int_marker=True
        )
    else:
        model.write(str(path), format=form, io_options={"labeler": label})


def _plain_name(name: str) -> str:
    """Keep a name's letters and digits, and see that no reader can take its start for a number."""
    name = name.replace("'", "").replace("[", "(").replace("]", ")")
    name = re.sub(r"[^A-Za-z0-9(),.]+", "_", name)
    looks_like_number = not name[0].isalpha() or re.match(r"(?i)e[\d.]|inf|nan", name)
    prefix = "_" if looks_like_number else ""
    return prefix + name[-_LONGEST_NAME:]
