"""Run a user's function on one scenario's Pyomo model, and keep what it adds as data."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from stochcgen.base.errors import InputError, suggestion
from stochcgen.case.case import Case
from stochcgen.case.extension import Extension, table_of
from stochcgen.case.quantities import ADDED, POWER

# The model's variables. Those of units go by their column, and so do a store's own.
_PREFIXES = {
    "wind_farms": "wind_",
    "lines": "line_",
    "reserves": "reserve_",
    "power_to_gas": "power_to_gas_",
    "interconnectors": "interconnector_",
    "load_cuts": "load_cut_",
}
_SETS = {"pumped_storage": "stores"}
_ONLY_IF_USED = ("interconnectors", "load_cuts")  # a case without them leaves their names to the user
_INERT = (pyo.Var, pyo.Constraint, pyo.Block, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix)


def variable_name(quantity: str) -> str:
    table, name = quantity.split(".")
    return "store_mw" if quantity == "pumped_storage.mw" else _PREFIXES.get(table, "") + name


def extension_of(case: Case, extend: Callable[[Any], object]) -> Extension:
    if not callable(extend):
        raise InputError(f"extend must be a function of a Pyomo model, not {extend!r}")
    capture = _Capture(case)
    try:
        extend(capture.model)
    except KeyError as error:  # which is how Pyomo says that a name or a step is unknown
        raise InputError(f"extend: {error.args[0] if error.args else error}") from error
    return capture.extension()


class _Capture:
    def __init__(self, case: Case) -> None:
        self._case, self._costs, self._injections = case, list[Any](), dict[tuple[str, int], list[Any]]()
        self._first_stage: set[int] = set()
        self._known: dict[int, tuple[Any, ...]] = {}
        self._own: list[tuple[Any, Any]] = []
        model = self.model = pyo.ConcreteModel()
        model.steps = pyo.RangeSet(case.steps)
        for quantity in POWER:
            table = quantity.split(".")[0]
            if table in _ONLY_IF_USED and getattr(case, table).empty:
                continue
            if (names := model.component(_SETS.get(table, table))) is None:
                model.add_component(
                    _SETS.get(table, table), names := pyo.Set(initialize=list(getattr(case, table).index))
                )
            domain = pyo.Binary if quantity == "units.on" else pyo.Reals
            model.add_component(variable_name(quantity), variable := pyo.Var(names, model.steps, domain=domain))
            self._known |= {id(one): (quantity, *index) for index, one in variable.items()}
            self._own.append((variable, domain.bounds()))
        model.case, model.step_hours = case, case.settings.step_hours
        model.inject, model.add_cost, model.first_stage = self._inject, self._costs.append, self._mark

    def _inject(self, bus: str, step: int, mw: Any) -> None:
        if bus not in (buses := self._case.buses.index):
            raise InputError(f"extend: unknown bus {bus!r}{suggestion(str(bus), buses)}")
        if step not in self.model.steps:
            raise InputError(f"extend: steps count from 1 to {self._case.steps}, not {step!r}")
        self._injections.setdefault((bus, int(step)), []).append(mw)

    def _mark(self, *variables: Any) -> None:
        for variable in variables:
            if getattr(variable, "ctype", None) is not pyo.Var:
                raise InputError(f"extend: first_stage takes variables, not {variable!r}")
            for one in variable.values() if variable.is_indexed() else [variable]:
                if id(one) in self._known:
                    raise InputError(f"extend: {one.name} is the model's own; set a first-stage variable equal to it")
                self._first_stage.add(id(one))

    def extension(self) -> Extension:
        model, last = self.model, self._case.steps
        for component in model.component_objects(active=True):
            if component.ctype not in _INERT:
                advice = (
                    "give costs to model.add_cost" if component.ctype is pyo.Objective else "write it as linear rows"
                )
                raise InputError(f"extend: {component.name} is a {component.ctype.__name__}; {advice}")
        sums: list[tuple[Any, ...]] = []
        for variable, bounds in self._own:  # to fix or to bound one of these is to add a constraint
            if variable.parent_block() is not model:
                raise InputError(f"extend: {variable.local_name} is the model's own; choose another name")
            for one in (one for one in variable.values() if one.fixed or one.bounds != bounds):
                sums.append(("constraint", one.name, last, *((one.value,) * 2 if one.fixed else one.bounds), one))
                one.unfix()
        variables = list(self._variables(model.component_data_objects(pyo.Var, active=True)))
        for row in model.component_data_objects(pyo.Constraint, active=True):
            if any(side is not None and not pyo.is_fixed(side) for side in row.to_bounded_expression()[::2]):
                raise InputError(f"extend: {row.name} has variables in its bounds; write it as two constraints")
            sums.append(("constraint", row.name, last, row.lb, row.ub, row.body))
        sums += [("injection", *place, None, None, sum(parts)) for place, parts in self._injections.items()]
        sums += [("cost", "the cost", last, None, None, sum(self._costs))] * bool(self._costs)
        rows, terms = [], []
        for number, (*facts, expression) in enumerate(sums):
            constant, own = self._linear(
                expression, f"the injection at {facts[1]!r}" if facts[0] == "injection" else facts[1]
            )
            rows.append((*facts, constant))
            terms += [(number, *term) for term in own]
        return Extension(table_of("variables", variables), table_of("rows", rows), table_of("terms", terms))

    def _variables(self, variables: Iterable[Any]) -> Iterable[tuple[Any, ...]]:
        """One that is indexed by `model.steps` belongs to that step, and its name has its other indices."""
        for one in (one for one in variables if id(one) not in self._known):
            if not (one.is_continuous() or one.is_binary()):
                raise InputError(f"extend: {one.name} is an integer; build it from binary variables")
            parent, index = one.parent_component(), one.index()
            index = list(index) if isinstance(index, tuple) else [index] * parent.is_indexed()
            sets = [part for part in parent.index_set().subsets() for _ in range(part.dimen or 1)] if index else []
            at = next((k for k, part in reversed(list(enumerate(sets))) if part is self.model.steps), None)
            step = self._case.steps if at is None else index.pop(at)
            name = parent.name + (f"[{','.join(map(str, index))}]" if index else "")
            self._known[id(one)] = ADDED, name, step
            bounds = (one.value,) * 2 if one.fixed else one.bounds
            if None not in bounds and bounds[0] > bounds[1]:
                raise InputError(f"extend: the lower bound of {one.name} is above its upper bound")
            yield name, step, *bounds, one.is_binary(), id(one) in self._first_stage, at is not None

    def _linear(self, expression: Any, name: str) -> tuple[float, list[tuple[Any, ...]]]:
        found = generate_standard_repn(expression, quadratic=False)
        if not found.is_linear():
            raise InputError(f"extend: {name} is not linear, and the model is a MILP")
        if not np.isfinite([found.constant, *found.linear_coefs]).all():
            raise InputError(f"extend: {name} has a number that is not finite")
        for one in (one for one in found.linear_vars if id(one) not in self._known):
            raise InputError(f"extend: {name} uses {one.name}, which is not part of this model")
        terms = zip(found.linear_vars, found.linear_coefs, strict=True)
        return float(found.constant), [(*self._known[id(one)], float(factor)) for one, factor in terms if factor]
