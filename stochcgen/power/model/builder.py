"""A scenario's Pyomo model while it is being built, and the order of its variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochcgen.arrays import Array
from stochcgen.power.model.system import PowerSystem

_FACTS = ("lower", "upper", "cost", "step", "first_stage")


@dataclass(frozen=True)
class VariableLayout:
    """A scenario's variables as one vector. `index[name]` is [component, step], with −1 where there is no variable."""

    index: dict[str, Array]
    lower: Array
    upper: Array
    cost: Array
    step: Array  # the step whose tree node decides the variable
    first_stage: Array
    injection: tuple[tuple[str, Array, Array], ...]  # variable, each component's bus, and MW into it per unit

    def read(self, name: str, values: Array) -> Array:
        """One variable's values, as [..., component, step], from vectors of all of them."""
        return np.where(self.index[name] >= 0, values[..., self.index[name]], 0.0)

    @property
    def is_decision(self) -> Array:
        """False for the variables that only keep account of the others."""
        accounts = [self.index[name].ravel() for name in ("excess", "offtake", "gas_cost") if name in self.index]
        return ~np.isin(np.arange(len(self.cost)), np.concatenate([[], *accounts]))

    def with_states(self, on: Array) -> Array:
        """A vector of fixed values that holds these on/off states, and NaN for all else."""
        values = np.full(len(self.cost), np.nan)
        values[self.index["on"]] = on
        return values


class ScenarioBuilder:
    """An extensive form needs each row once. So a scenario writes rows only from `own_step` on, where it leaves the
    nodes of earlier scenarios, and only one scenario `owns_first_stage`.
    """

    def __init__(self, system: PowerSystem, own_step: int, owns_first_stage: bool) -> None:
        self.system = system
        self.model = pyo.ConcreteModel()
        self.own_step = own_step
        self.owns_first_stage = owns_first_stage
        self.steps = range(own_step, system.steps)
        self.steps_looking_ahead = range(max(own_step - 1, 0), system.steps)  # for rows that reach into the next step
        self.variables: list[Any] = []
        self.var: dict[str, Any] = {}
        self.balance: dict[tuple[int, int], Any] = {}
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
        binary: bool = False,
    ) -> Any:
        """Add a variable over [component, step], and give it as nested lists, with 0 outside `where`."""
        steps = self.system.steps
        step = np.minimum(np.arange(steps) + delay, steps - 1)
        *facts, mask = np.broadcast_arrays(lower, upper, cost, step, first_stage, where)
        places = [tuple(place) for place in np.argwhere(mask).tolist()]
        bounds = dict(zip(places, zip(facts[0][mask].tolist(), facts[1][mask].tolist(), strict=True), strict=True))
        component = pyo.Var(places, bounds=bounds or None, domain=pyo.Binary if binary else pyo.Reals)
        self.model.add_component(name, component)
        self._index[name] = np.where(mask, len(self.variables) + np.cumsum(mask).reshape(mask.shape) - 1, -1)
        for key, values in zip(_FACTS, facts, strict=True):
            self._facts[key].append(values[mask])
        grid = self.var[name] = [[0] * steps for _ in mask]
        for (row, at), variable in zip(places, component.values(), strict=True):
            grid[row][at] = variable
            self.variables.append(variable)
        return grid

    def add_rows(self, name: str) -> Any:
        self.model.add_component(name, pyo.ConstraintList())
        return self.model.component(name)

    def inject(self, name: str, buses: Array, mw_per_unit: Any = 1.0) -> None:
        """Count a variable in its buses' power balance."""
        self.injection.append((name, buses, np.broadcast_to(mw_per_unit, buses.shape)))

    def layout(self) -> VariableLayout:
        facts = {key: np.concatenate(parts) for key, parts in self._facts.items()}
        return VariableLayout(self._index, injection=tuple(self.injection), **facts)
