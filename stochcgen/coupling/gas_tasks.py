"""The gas network's tasks, which run on the actors."""

import time
from typing import Any, Protocol

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.case.case import Case
from stochcgen.coupling.accounts import Accountant, sheds
from stochcgen.coupling.margins import SafeSolver
from stochcgen.gas.cuts import cut_from
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.solver import GasSolver, Request
from stochcgen.linking.linear_gas import LocalCut
from stochcgen.parallel.store import Store, key_of
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.model.instance import Instance
from stochcgen.results.layout import with_newer_columns


class GasWorker(PowerWorker, Protocol):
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


def gas_mw(dispatch: Arrays) -> Array:
    """The fuel that each unit does not take from its tank."""
    return dispatch["units.fuel_mw"] - dispatch["units.backup_fuel_mw"]


def start_key(gas_key: str) -> str:
    return f"start-{gas_key}"


def deliver(worker: GasWorker, request: Request, start: str | None, starts: dict[str, Arrays] | None) -> str:
    """The key of the gas network's answer, begun from the answer with the key `start`.

    The key is made from the inputs, so nothing is solved twice. What a later solve needs to begin from this one goes
    into `starts`, or without those into the store.
    """
    store, key = worker.store, key_of("gas", text=[request.key(worker.gas_model.network), start or ""])
    if key in store and (start_key(key) in store or key in (starts or ())):
        return key
    began, first = time.monotonic(), (starts or {}).get(start or "")
    if first is None and start and start_key(start) in store:
        first = store.get(start_key(start))
    answer = (worker.safe_gas if request.checked and worker.safe_gas else worker.gas).solve(request, first)
    found = answer.tables | {"seconds": np.array(time.monotonic() - began)}
    if zoned := worker.subproblems.system.gas:
        worth = float(found.get("margins_cost", 0.0))
        cut = cut_from(LocalCut, key, worker.gas_model, zoned, answer.values, answer.duals, margins_cost=worth)
        found |= cut.to_arrays()
    if starts is None:
        store.put(start_key(key), answer.start | {"values": answer.values}, compress=False)
    else:
        starts[key] = answer.start
    return store.put(key, found)


def read_scenario(store: Store, network: GasNetwork | None, key: str, gas_key: str | None) -> Arrays:
    """All of one scenario's result columns. Shed gas is NaN where a gas network has not been asked."""
    arrays = with_newer_columns(store.get(key))
    if network and gas_key:
        return with_newer_columns(with_gas(network, arrays, store.get(gas_key)))
    like = {"units.gas_shed_mw": "units.mw", "power_to_gas.refused_mw": "power_to_gas.mw"}
    return arrays | {name: np.full(arrays[other].shape, np.nan if network else 0.0) for name, other in like.items()}


def with_gas(network: GasNetwork, dispatch: Arrays, answer: Arrays) -> Arrays:
    """The dispatch's price of gas, where it has one, is the one that its electricity prices go with."""
    own, refused_mw = answer["gas_nodes.price"], answer.get("refused_mw", 0 * answer["shed_mw"])
    shared_out = {
        "units.gas_shed_mw": network.unit_shed_mw(gas_mw(dispatch), answer["shed_mw"]),
        "power_to_gas.refused_mw": network.feeder_refused_mw(dispatch["power_to_gas.mw"], refused_mw),
        "gas_nodes.price": np.where(np.isnan(own), np.nan, dispatch.get("gas_nodes.price", own)),
    }
    if "constraint_prices" in answer:
        shared_out["constraints.price"] = np.fmax(
            dispatch.get("constraints.price", np.nan), answer["constraint_prices"]
        )
    if np.any(answer.get("unused_mw")):
        shared_out |= _with_unused_power(network.case, dispatch, answer["unused_mw"])
    return dispatch | answer | shared_out


def _with_unused_power(case: Case, dispatch: Arrays, unused_mw: Array) -> Arrays:
    """An electric compressor draws only what it needs, and the rest of what it was given is a surplus at its bus."""
    draw_mw = dispatch["compressors.draw_mw"].copy()
    draw_mw[case.electric] -= unused_mw
    buses = case.buses.index.get_indexer(case.compressors["bus"][case.electric])
    surplus_mw = dispatch["buses.surplus_mw"] + sum_at(buses, unused_mw, len(case.buses))
    return {"compressors.draw_mw": draw_mw, "buses.surplus_mw": surplus_mw}


def check_block(worker: GasWorker, instance: Instance, members: Array, keys: list[str], gas_keys: list[str]) -> Arrays:
    """Cost some scenarios' dispatches, and give a few figures for each."""
    case, rows = worker.subproblems.system.case, list[dict[str, Any]]()
    for s, key, gas_key in zip(members.tolist(), keys, gas_keys, strict=True):
        arrays = read_scenario(worker.store, worker.gas_model.network if case.has_gas else None, key, gas_key)
        profile_values = instance.profile_values[s]
        totals = worker.accountant.totals(worker.accountant.completed(arrays, profile_values), profile_values)
        rows.append(
            {name: totals[name] for name in ("cost", "shed_mwh", "unsafe")}
            | {"sheds": sheds(totals), "slack_mwh": case.settings.step_hours * np.abs(arrays.get("slack_mw", 0)).sum()}
            | {name: arrays.get(name, 0.0) for name in ("seconds", "gas_solves", "cuts_error")}
            | {"margin_cost": arrays.get("margin_cost", np.nan if case.is_simulated else 0.0)}
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
