"""A case as Pyomo models, to take to another solver or to stock mpi-sppy."""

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
from stochcgen.run.options import Options
from stochcgen.scenarios.paths import scenarios_of

if TYPE_CHECKING:
    from stochcgen.run.worker import Worker


def extensive_form(case: Source, mode: str = Options.mode, *, extend: Extend | None = None, pieces: int = 1) -> Any:
    """The whole MILP as mpi-sppy builds it, with a block for each scenario. Its objective is the expected cost.

    It is a relaxation where there is a gas network, or a unit whose efficiency varies. Such a unit's fuel follows
    `pieces` chords.
    """
    from stochcgen.power.model.sppy import create_EF

    models = _Models(case, mode, extend, pieces)
    return create_EF(models.ordered_names, models.scenario, suppress_warnings=True)


def scenario_creator(
    scenario_name: str, case: Source, mode: str = Options.mode, extend: Extend | None = None, pieces: int = 1
) -> Any:
    """One scenario of `extensive_form`, for stock mpi-sppy. The later arguments are its `scenario_creator_kwargs`."""
    return _models(case if isinstance(case, Case) else os.fspath(case), mode, extend, pieces).scenario(scenario_name)


def scenario_tree(case: Source, mode: str = Options.mode) -> dict[str, list[str]]:
    """`all_scenario_names` and `all_nodenames`, as mpi-sppy takes them."""
    from stochcgen.power.methods.pyomo_tree import Tree
    from stochcgen.power.model.instance import Instance
    from stochcgen.power.model.system import PowerSystem

    scenarios = scenarios_of(checked := as_case(case), Options(mode=mode).mode)
    tree = Tree(Instance.uncapped(PowerSystem(checked, mode), scenarios))
    _models.cache_clear()  # a new model is about to be built, perhaps from files that have changed
    return {"all_scenario_names": [scenarios.names[s] for s in tree.order], "all_nodenames": tree.node_names}


def write_extensive_form(case: Case, path: Path, mode: str, pieces: int) -> None:
    from stochcgen.power.methods.pyomo_model import write_model

    model = extensive_form(case, mode, pieces=pieces)
    with atomic(path) as scratch:
        write_model(model, scratch, path.suffix.lower()[1:])


class _Models:
    def __init__(self, source: Source, mode: str, extend: Extend | None, pieces: int) -> None:
        from stochcgen.power.methods.pyomo_tree import Tree
        from stochcgen.power.model.instance import Instance
        from stochcgen.run import setup
        from stochcgen.run.worker import Extras, Worker

        if not (isinstance(pieces, int) and 1 <= pieces <= 100):
            raise InputError(f"pieces must be a whole number from 1 to 100, not {pieces!r}")
        options, case = Options(mode=mode, coupling="joint"), as_case(source, extend)
        case = setup.with_pressures(case, setup.initial_pressures_bar(case, Deadline(), options))
        worker, scenarios = Worker(case, options, Store(Path()), Extras(), False), scenarios_of(case, mode)
        self._system, self._names, self._pieces = worker.subproblems.system, scenarios.names, pieces
        self._instance, self._gas_places = Instance.uncapped(self._system, scenarios), _gas_places(worker)
        self._tree = Tree(self._instance)
        self.ordered_names = [scenarios.names[s] for s in self._tree.order]

    def scenario(self, name: str) -> Any:
        from stochcgen.power.methods.pyomo_model import ScenarioModel

        if name not in self._names:
            raise InputError(f"the case has no scenario {name!r}{suggestion(str(name), self._names)}")
        instance = self._instance.take(np.array([s := self._names.index(name)]))
        return self._tree.attach(ScenarioModel(self._system, instance, self._gas_places, self._pieces), s)


_models = lru_cache(maxsize=1)(_Models)


def _gas_places(worker: "Worker") -> list[tuple[str, Any, int]]:
    """A column that stands for a zone is named after its first member."""
    if not (gas := worker.subproblems.system.gas):
        return []
    places, case = {}, worker.case
    for name, columns in worker.gas_model.index.items():
        table = name.split(".")[0] if "." in name else "gas_nodes" if name == "demand_mw" else ""
        for (k, t), column in np.ndenumerate(columns):
            label = getattr(case, table).index[k] if table else k + 1
            places[int(column)] = (name if name.startswith("gas_") else f"gas_{name}").replace(".", "_"), label, t
    return [places[int(column)] for column in gas.pooling.indices[gas.pooling.indptr[:-1]]]
