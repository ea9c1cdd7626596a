"""A gas solve as a task on an actor, and how its answer joins a dispatch to make a scenario's result columns."""

import threading
import time
from typing import Protocol

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.case.case import Case
from stochcgen.coupling.accounts import Accountant
from stochcgen.coupling.margins import SafeSolver
from stochcgen.gas.cuts import cut_from
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.request import Request
from stochcgen.gas.solver import GasSolver
from stochcgen.linking.linear_gas import LocalCut
from stochcgen.parallel.store import Store, key_of
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.results.migrations import with_newer_columns

IPOPT = threading.Lock()  # MUMPS is not thread-safe, and a study may solve several runs in one process


class GasWorker(PowerWorker, Protocol):
    """What a task finds on its actor, beside the power system."""

    @property
    def gas_model(self) -> GasModel: ...

    @property
    def gas(self) -> GasSolver: ...

    @property
    def safe_gas(self) -> SafeSolver | None:
        """None where the case's grid is not simulated."""
        ...

    @property
    def accountant(self) -> Accountant: ...


def start_key(gas_key: str) -> str:
    """Under which the store holds what a later solve needs to begin from this one."""
    return f"start-{gas_key}"


def build_gas_solver(worker: GasWorker) -> None:
    """An actor builds its solver when that is first used. This lets it do so while another solves the first LP."""
    with IPOPT:
        _ = worker.safe_gas or worker.gas


def solve_gas(
    worker: GasWorker, request: Request, start_from: str | None, private_starts: dict[str, Arrays] | None
) -> str:
    """Solve the gas subproblem, and store its answer and its local cut. Gives their key.

    It begins from the answer with the key `start_from`. The key is made from the inputs, so nothing is solved twice.
    The new start goes into `private_starts`, or without those into the store.
    """
    store = worker.store
    key = key_of("gas", text=[request.key(worker.gas_model.network), start_from or ""])
    if key in store and (start_key(key) in store or key in (private_starts or ())):
        return key

    began = time.monotonic()
    start = _start(store, start_from, private_starts or {})
    with IPOPT:
        solver = worker.safe_gas if request.checked and worker.safe_gas else worker.gas
        answer = solver.solve(request, start)
    found = answer.tables | {"seconds": np.array(time.monotonic() - began)}

    if worker.subproblems.system.failures:  # a later stage goes on from these
        found["variables"] = answer.values

    linear_gas = worker.subproblems.system.gas
    if linear_gas:
        margins_cost = float(found.get("margins_cost", 0.0))
        cut = cut_from(
            LocalCut,
            key,
            worker.gas_model,
            linear_gas,
            answer.values,
            _without_power_penalties(worker.gas_model, request, answer.duals),
            margins_cost=margins_cost,
            switched=answer.switched,
        )
        found |= cut.to_arrays()
    if private_starts is None:
        store.put(start_key(key), answer.start | {"values": answer.values}, compress=False)
    else:
        private_starts[key] = answer.start
    return store.put(key, found)


def _without_power_penalties(model: GasModel, request: Request, duals: Array) -> Array:
    """Where a penalty holds an electric compressor to its power, the cut takes that power as given.

    A cut that valued it at the penalty would let the MILP buy its way out of any shortage of gas with a little power.
    """
    if "lacking_mw" not in model.index or not np.any(request.power_is_penalised):
        return duals
    lacking = model.index["lacking_mw"][:, request.power_is_penalised]
    power_rows, _ = model.matrix[:, lacking.ravel()].nonzero()
    duals = duals.copy()
    duals[power_rows] = 0.0
    return duals


def _start(store: Store, gas_key: str | None, private_starts: dict[str, Arrays]) -> Arrays | None:
    if gas_key is None:
        return None
    if gas_key in private_starts:
        return private_starts[gas_key]
    return store.get(start_key(gas_key)) if start_key(gas_key) in store else None


def gas_mw(dispatch: Arrays) -> Array:
    """The fuel that each unit does not take from its tank."""
    return dispatch["units.fuel_mw"] - dispatch["units.backup_fuel_mw"]


def read_scenario(store: Store, network: GasNetwork | None, key: str, gas_key: str | None) -> Arrays:
    """All of one scenario's result columns. Shed gas is NaN where a gas network has not been asked."""
    dispatch = with_newer_columns(store.get(key))
    if network and gas_key:
        return with_newer_columns(with_gas(network, dispatch, store.get(gas_key)))
    shed_mw = np.nan if network else 0.0
    return dispatch | {
        "units.gas_shed_mw": np.full(dispatch["units.mw"].shape, shed_mw),
        "power_to_gas.refused_mw": np.full(dispatch["power_to_gas.mw"].shape, shed_mw),
    }


def with_gas(network: GasNetwork, dispatch: Arrays, answer: Arrays) -> Arrays:
    """A dispatch's columns, with those of the gas network's answer to it.

    Where the dispatch has a price of gas, that is kept, as it is the one that the prices of electricity go with.
    """
    refused_mw = answer.get("refused_mw", np.zeros(answer["shed_mw"].shape))
    has_no_price = np.isnan(answer["gas_nodes.price"])
    joined = {
        "units.gas_shed_mw": network.unit_shed_mw(gas_mw(dispatch), answer["shed_mw"]),
        "power_to_gas.refused_mw": network.feeder_refused_mw(dispatch["power_to_gas.mw"], refused_mw),
        "gas_nodes.price": np.where(has_no_price, np.nan, dispatch.get("gas_nodes.price", answer["gas_nodes.price"])),
    }
    if "constraint_prices" in answer:
        joined["constraints.price"] = np.fmax(dispatch.get("constraints.price", np.nan), answer["constraint_prices"])
    if "unused_mw" in answer:
        joined |= _with_unused_power(network.case, dispatch, answer["unused_mw"])
    return dispatch | answer | joined


def _with_unused_power(case: Case, dispatch: Arrays, unused_mw: Array) -> Arrays:
    """An electric compressor draws only what it needs, and the rest of what it was given is a surplus at its bus."""
    draw_mw = dispatch["compressors.draw_mw"].copy()
    draw_mw[case.electric] -= unused_mw
    buses = case.buses.index.get_indexer(case.compressors["bus"][case.electric])
    surplus_mw = dispatch["buses.surplus_mw"] + sum_at(buses, unused_mw, len(case.buses))
    return {"compressors.draw_mw": draw_mw, "buses.surplus_mw": surplus_mw}
