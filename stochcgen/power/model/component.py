"""The seam for a component of the power system: all that the rest of the program needs to know of it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from stochcgen.base.arrays import Array, Arrays
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

Bounds = dict[str, tuple[Any, Any]]  # of variables, as [scenario, component, step]
Read = Callable[[str], Array]  # one scenario's values of a variable, as [component, step]


class Component(NamedTuple):
    """`add` builds its variables, costs and rows, and `bounds` gives those that differ between scenarios.

    `columns` reads one scenario's solution as result columns, by "table.column". From those, each function in
    `costs` gives what it charges to the account of that name, and `totals` gives any other totals. Every account is
    part of the scenario's cost.
    """

    add: Callable[[ScenarioBuilder], None] = lambda builder: None
    bounds: Callable[[PowerSystem, Instance], Bounds] = lambda system, instance: {}
    columns: Callable[[PowerSystem, Read], Arrays] = lambda system, read: {}
    costs: Mapping[str, Callable[[PowerSystem, Arrays], float]] = {}
    totals: Callable[[PowerSystem, Arrays], dict[str, float]] = lambda system, arrays: {}
