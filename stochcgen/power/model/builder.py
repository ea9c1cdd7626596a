"""A scenario's Pyomo model while it is being built, and the order of its variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochcgen.base.arrays import Array
from stochcgen.power.model.system import PowerSystem

_FACTS = ("lower", "upper", "cost", "step", "first_stage")


@dataclass(frozen=True)
class VariableLayout:
    """A scenario's variables as one vector. `index[name]` is [component, step], with −1 where there is no variable."""

    index: dict[str, Array]
    lower: Array
    upper: Array
    cost: Array
    step: Array  # the step whose tree node decides the variable; the count of steps if no scenarios share it
    first_stage: Array
    injection: tuple[tuple[str, Array, Array], ...]  # variable, each component's bus, and MW into it per unit

    def read(self, name: str, values: Array) -> Array:
        """One variable's values, as [..., component, step], from vectors of all of them."""
        return np.where(self.index[name] >= 0, values[..., self.index[name]], 0.0)

    def at_step(self, steps: int) -> Array:
        """Which variables the tree's nodes in the first `steps` decide. Some only keep account of the others."""
        decided = self.step < steps
        for index in (self.index[name] for name in ("excess", "level", "under", "over") if name in self.index):
            decided[index[index >= 0]] = False
        return decided

    def with_states(self, on: Array) -> Array:
        """A vector of fixed values that holds these on/off states, and NaN for all else."""
        values = np.full(len(self.cost), np.nan)
        values[self.index["on"]] = on
        return values


class ScenarioBuilder:
    """`variables` are in the layout's order, with None for those that are in none of the model's rows."""

    def __init__(self, system: PowerSystem) -> None:
        self.system = system
        self.model = pyo.ConcreteModel()
        self.steps = range(system.steps)
        self.variables: list[Any] = []
        self.var: dict[str, Any] = {}
        self.links: dict[str, list[Any]] = {"balance": [], "reserve": [], "product": [], "fuel": []}
        self.gas_supplies: dict[int, list[list[Any]]] = {}
        self._linking = self.add_rows("links")
        self.injection: list[tuple[str, Array, Array]] = []
        self._index: dict[str, Array] = {}
        self._facts: dict[str, list[Array]] = {name: [] for name in _FACTS}

    def add_variables(
        self,
        name: str,
        upper: Any,
        *,
        lower: Any = 0.0,
        cost: Any = 0.0,
        where: Any = True,
        first_stage: Any = False,
        delay: int = 0,
        private: bool = False,
        modelled: bool = True,
        step: Any = None,
    ) -> Any:
        """Add a variable over [component, step], and give it as nested lists, with 0 outside `where`.

        Its bounds and cost go into the layout. Scenarios never share a `private` one. `step` is the one whose node
        decides it, if that is not its own.
        """
        steps = self.system.steps
        usual = np.full(steps, steps) if private else np.minimum(np.arange(steps) + delay, steps - 1)
        *facts, mask = np.broadcast_arrays(lower, upper, cost, usual if step is None else step, first_stage, where)
        self._index[name] = np.where(mask, len(self.variables) + np.cumsum(mask).reshape(mask.shape) - 1, -1)
        for key, values in zip(_FACTS, facts, strict=True):
            self._facts[key].append(values[mask])
        if not modelled:
            self.variables += [None] * int(mask.sum())
            return None
        places = np.argwhere(mask).tolist()
        component = pyo.Var(range(len(places)))
        self.model.add_component(name, component)
        grid = self.var[name] = [[0] * steps for _ in mask]
        for (row, at), variable in zip(places, component.values(), strict=True):
            grid[row][at] = variable
            self.variables.append(variable)
        return grid

    def join(self, name: str, first: str, second: str) -> None:
        """Give a name to the `first` variable where there is one, and elsewhere the `second`."""
        there = self._index[first] >= 0
        self._index[name] = np.where(there, self._index[first], self._index[second])
        self.var[name] = [self.var[first if own.any() else second][row] for row, own in enumerate(there)]

    def add_rows(self, name: str) -> Any:
        self.model.add_component(name, pyo.ConstraintList())
        return self.model.component(name)

    def link(self, kind: str, row: Any) -> None:
        """Add a row that ties units together. Those of one kind come in the order [component, step]."""
        self.links[kind].append(self._linking.add(row))

    def inject(self, name: str, buses: Array, mw_per_unit: Any = 1.0) -> None:
        """Count a variable in its buses' power balance."""
        self.injection.append((name, buses, np.broadcast_to(mw_per_unit, buses.shape)))

    def supply_gas(self, plant: int, mw: list[Any]) -> None:
        """Count some terms, one a step, against what is burnt at a plant node."""
        self.gas_supplies.setdefault(plant, []).append(mw)

    def layout(self) -> VariableLayout:
        facts = {key: np.concatenate(parts) for key, parts in self._facts.items()}
        return VariableLayout(self._index, injection=tuple(self.injection), **facts)
