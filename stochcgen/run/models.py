"""A case as Pyomo models, to take to another solver or to stock mpi-sppy.

The modules of power/ are imported inside the functions, so that importing stochcgen loads no solver.
"""

import os
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stochcgen.base.errors import InputError, suggestion
from stochcgen.base.files import atomic
from stochcgen.case.case import Case
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store
from stochcgen.run.api import Extend, Source, as_case
from stochcgen.run.keywords import OptionModel, option
from stochcgen.run.options import DEFAULTS, Options
from stochcgen.scenarios.paths import scenarios_of

if TYPE_CHECKING:
    from stochcgen.run.worker import Worker

GasPlace = tuple[str, Any, int]  # a gas variable's name in the Pyomo model, its component's label, and its step


def extensive_form(case: Source, mode: str = DEFAULTS.mode, *, extend: Extend | None = None, pieces: int = 1) -> Any:
    """The whole MILP as mpi-sppy builds it, with a block for each scenario. Its objective is the expected cost.

    It is a relaxation where there is a gas network, or a unit whose efficiency varies. Such a unit's fuel follows
    `pieces` chords.
    """
    from stochcgen.power.model.sppy import create_EF

    builder = _ScenarioBuilder(case, mode, extend, pieces)
    return create_EF(builder.names_in_tree_order, builder.build, suppress_warnings=True)


def scenario_creator(
    scenario_name: str, case: Source, mode: str = DEFAULTS.mode, extend: Extend | None = None, pieces: int = 1
) -> Any:
    """One scenario of `extensive_form`, for stock mpi-sppy. The later arguments are its `scenario_creator_kwargs`."""
    hashable_case = case if isinstance(case, Case) else os.fspath(case)
    return _cached_builder(hashable_case, mode, extend, pieces).build(scenario_name)


def scenario_tree(case: Source, mode: str = DEFAULTS.mode) -> dict[str, list[str]]:
    """`all_scenario_names` and `all_nodenames`, as mpi-sppy takes them.

    A scenario whose name Pyomo or mpi-sppy needs for itself, such as `load`, has an underscore added.
    """
    from stochcgen.power.methods.pyomo_tree import Tree
    from stochcgen.power.model.instance import Instance
    from stochcgen.power.model.sppy import block_names
    from stochcgen.power.model.system import PowerSystem

    options = Options.parse({"mode": mode})
    checked = as_case(case)
    scenarios = scenarios_of(checked, options.mode)
    tree = Tree(Instance.uncapped(PowerSystem(checked, options.mode), scenarios))
    _cached_builder.cache_clear()  # a new model is about to be built, perhaps from files that have changed
    names = block_names(scenarios.names)
    return {"all_scenario_names": [names[s] for s in tree.order], "all_nodenames": tree.node_names}


def write_extensive_form(case: Case, path: Path, mode: str, pieces: int) -> None:
    """Write `extensive_form` in the format that the path's suffix names."""
    from stochcgen.power.methods.pyomo_model import write_model

    model = extensive_form(case, mode, pieces=pieces)
    file_format = path.suffix.lower().removeprefix(".")
    with atomic(path) as scratch:
        write_model(model, scratch, file_format)


class _FuelCurves(OptionModel):
    pieces: int = option(1, "The number of chords for each fuel curve.", ge=1, le=100)


class _ScenarioBuilder:
    """Holds what all of a case's scenarios share, and builds the Pyomo model of any one of them."""

    def __init__(self, source: Source, mode: str, extend: Extend | None, pieces: int) -> None:
        from stochcgen.power.methods.pyomo_tree import Tree
        from stochcgen.power.model.instance import Instance
        from stochcgen.power.model.sppy import block_names
        from stochcgen.run.pressures import with_initial_pressures
        from stochcgen.run.worker import Extras, Worker

        self._pieces = _FuelCurves(pieces=pieces).pieces
        options = Options.parse({"mode": mode, "coupling": "joint"})
        case = as_case(source, extend)
        case = with_initial_pressures(case, Deadline(), options)
        scenarios = scenarios_of(case, mode)

        # A worker builds the power system with the linear gas system in it. It solves nothing, so it stores nothing.
        worker = Worker(case, options, Store(Path()), Extras())
        self._system = worker.subproblems.system
        self._gas_places = _gas_places(worker)
        self._instance = Instance.uncapped(self._system, scenarios)
        self._tree = Tree(self._instance)
        blocks = block_names(scenarios.names)
        self._numbers = {name: s for names in (scenarios.names, blocks) for s, name in enumerate(names)}
        self.names_in_tree_order = [blocks[s] for s in self._tree.order]

    def build(self, name: str) -> Any:
        """The scenario's model, with the tree nodes that mpi-sppy needs attached to it."""
        from stochcgen.power.methods.pyomo_model import ScenarioModel

        if name not in self._numbers:
            raise InputError(f"the case has no scenario {name!r}{suggestion(str(name), self._numbers)}")
        scenario = self._numbers[name]
        instance = self._instance.take(np.array([scenario]))
        model = ScenarioModel(self._system, instance, self._gas_places, self._pieces)
        return self._tree.attach(model, scenario)


# mpi-sppy calls `scenario_creator` once for each scenario, and the case is to be read only once.
_cached_builder = lru_cache(maxsize=1)(_ScenarioBuilder)


def _gas_places(worker: "Worker") -> list[GasPlace]:
    """Name each column of the MILP's gas system. One that stands for a zone is named after its first member."""
    gas_system = worker.subproblems.system.gas
    if not gas_system:
        return []
    place_of_column: dict[int, GasPlace] = {}
    for variable, columns in worker.gas_model.index.items():
        pyomo_name = "gas_" + variable.removeprefix("gas_").replace(".", "_")
        labels = _component_labels(worker.case, variable, len(columns))
        for (component, step), column in np.ndenumerate(columns):
            place_of_column[int(column)] = (pyomo_name, labels[component], step)
    pooling = gas_system.pooling
    first_members = pooling.indices[pooling.indptr[:-1]]
    return [place_of_column[int(column)] for column in first_members]


def _component_labels(case: Case, variable: str, count: int) -> Any:
    """The names of the components that a gas variable belongs to, or numbers from 1 where they have none."""
    if "." in variable:
        table = variable.split(".")[0]
        return getattr(case, table).index
    if variable == "demand_mw":
        return case.gas_nodes.index
    return range(1, count + 1)
