"""The gas network's tasks, which run on the actors."""

import time
from typing import Any, NamedTuple, Protocol

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling.costs import Accountant, asked_mwh
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.gas.cuts import cut_from
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.relaxation import GasRelaxation
from stochcgen.gas.solver import GasSolver
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.model.instance import Instance
from stochcgen.results.layout import with_newer_columns
from stochcgen.store import Store, key_of


class GasWorker(PowerWorker, Protocol):
    @property
    def network(self) -> GasNetwork: ...

    @property
    def zones(self) -> GasRelaxation: ...

    @property
    def gas(self) -> GasSolver: ...

    @property
    def accountant(self) -> Accountant: ...


class Request(NamedTuple):
    """Gas for power, as [node, step], in a scenario with these profiles. The rest is as `GasSolver.solve` has it."""

    profile_values: Array
    mw: Array
    firm_mw: Array
    fed_mw: Array
    shed_cost: float | None

    def key(self, network: GasNetwork) -> str:
        return key_of(
            "",
            np.round([self.mw, self.firm_mw, self.fed_mw], 4) + 0.0,
            self.profile_values[network.gas_profiles],
            self.shed_cost or 0,
        )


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
    store, key = worker.store, key_of("gas", text=[request.key(worker.network), start or ""])
    if key in store and (start_key(key) in store or key in (starts or ())):
        return key
    began, first = time.monotonic(), (starts or {}).get(start or "")
    if first is None and start and start_key(start) in store:
        first = store.get(start_key(start))
    answer = worker.gas.solve(
        request.mw, request.firm_mw, request.profile_values, first, request.shed_cost, request.fed_mw
    )
    found = answer.tables | {"seconds": np.array(time.monotonic() - began)}
    if worker.subproblems.system.joint:
        found |= cut_from(worker.zones, answer.state, key).to_arrays()
    if starts is None:
        store.put(start_key(key), answer.start, compress=False)
    else:
        starts[key] = answer.start
    return store.put(key, found)


def read_scenario(store: Store, network: GasNetwork | None, key: str, gas_key: str | None) -> Arrays:
    """All of one scenario's result columns. Shed gas is NaN where a gas network has not been asked."""
    arrays = with_newer_columns(store.get(key))
    if network is None or not gas_key:
        unknown = 0.0 if network is None else np.nan
        shapes = {
            "units.gas_shed_mw": arrays["units.mw"].shape,
            "power_to_gas.refused_mw": arrays["power_to_gas.mw"].shape,
        }
        return arrays | {name: np.full(shape, unknown) for name, shape in shapes.items()}
    return with_gas(network, arrays, store.get(gas_key))


def with_gas(network: GasNetwork, dispatch: Arrays, answer: Arrays) -> Arrays:
    """The dispatch's price of gas, where it has one, is the one that its electricity prices go with."""
    own = answer["gas_nodes.price"]
    price = np.where(np.isnan(own), np.nan, dispatch.get("gas_nodes.price", own))
    refused_mw = network.feeder_refused_mw(dispatch["power_to_gas.mw"], answer.get("refused_mw", 0 * answer["shed_mw"]))
    shed_mw = network.unit_shed_mw(gas_mw(dispatch), answer["shed_mw"])
    return (
        dispatch
        | answer
        | {"units.gas_shed_mw": shed_mw, "power_to_gas.refused_mw": refused_mw, "gas_nodes.price": price}
    )


def check_block(worker: GasWorker, instance: Instance, members: Array, keys: list[str], gas_keys: list[str]) -> Arrays:
    """Cost some scenarios' dispatches, and give a few figures for each."""
    network, rows = worker.network if worker.subproblems.system.case.has_gas else None, list[dict[str, Any]]()
    for s, key, gas_key in zip(members.tolist(), keys, gas_keys, strict=True):
        arrays = read_scenario(worker.store, network, key, gas_key)
        totals = worker.accountant.totals(arrays, instance.profile_values[s])
        rows.append(
            {name: totals[name] for name in ("cost", "shed_mwh", "unserved_gas_mwh")}
            | {"sheds": totals["shed_mwh"] > shed_tolerance_mwh(asked_mwh(totals))}
            | {name: arrays.get(name, 0.0) for name in ("seconds", "gas_solves", "cuts_error")}
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
