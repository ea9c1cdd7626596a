"""The gas network's tasks, which run on the actors."""

import time
from typing import Any, Protocol

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling.costs import Accountant
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.solver import GasSolver
from stochcgen.gas.tangents import Tangents
from stochcgen.power.methods.subproblems import PowerWorker
from stochcgen.power.model.instance import Instance
from stochcgen.store import Store, key_of


class GasWorker(PowerWorker, Protocol):
    @property
    def network(self) -> GasNetwork: ...

    @property
    def gas(self) -> GasSolver: ...

    @property
    def tangents(self) -> Tangents: ...

    @property
    def accountant(self) -> Accountant: ...


def deliver(
    worker: GasWorker, shares: Array, fuel_mw: Array, spare_mw: Array | None = None, insist: bool = True
) -> tuple[str, bool]:
    """The key of the gas network's answer to a request in a scenario, and whether it had to be solved.

    `spare_mw` is the part of the fuel that may be shed. The key is made from the inputs, so nothing is solved twice.
    """
    net = worker.network
    requests = [net.node_request_mw(mw) for mw in (fuel_mw, spare_mw) if mw is not None]
    conditions = shares[worker.tangents.gas_profiles]
    key = key_of("gas", np.round(requests, 4) + 0.0, *([conditions] if len(conditions) else []))
    if key in worker.store:
        return key, False
    began = time.monotonic()
    found = worker.gas.solve(requests[0], requests[1] if requests[1:] else None, shares, insist)
    found["seconds"] = np.array(time.monotonic() - began)
    weight = float(found.pop("insistence"))
    cut = worker.tangents.cut(
        float(found["gas_objective"]),
        found.pop("marginal"),
        requests[0],
        shares,
        weight * net.shed_cost,
        weight * net.unserved_cost,
    )
    if weight == 1 or not found["gas_nodes.unserved_mw"].any():  # that weight would swamp every other cost
        found |= {f"cut.{name}": np.asarray(value) for name, value in cut._asdict().items()}
    return worker.store.put(key, found), True


def read_scenario(store: Store, network: GasNetwork | None, key: str, gas_key: str | None) -> Arrays:
    """All of one scenario's result columns. Shed gas is NaN where a gas network has not been asked."""
    arrays = store.get(key)
    if network is None or not gas_key:
        return arrays | {"units.gas_shed_mw": np.full(arrays["units.mw"].shape, 0.0 if network is None else np.nan)}
    arrays |= store.get(gas_key)
    return arrays | {"units.gas_shed_mw": network.unit_shed_mw(arrays["units.fuel_mw"], arrays["shed_mw"])}


def check_block(worker: GasWorker, instance: Instance, members: Array, keys: list[str]) -> Arrays:
    """Gas-check and cost some scenarios' dispatches, and give a few figures for each.

    `unforeseen` is the gas network's cost less what the instance's cuts make of the same offtake.
    """
    system, rows = worker.subproblems.system, list[dict[str, Any]]()
    network = worker.network if system.case.has_gas else None
    for s, key in zip(members.tolist(), keys, strict=True):
        fuel_mw, shares = worker.store.get(key, "units.fuel_mw")["units.fuel_mw"], instance.shares[s]
        gas_key, solved = deliver(worker, shares, fuel_mw) if network else ("", False)
        arrays = read_scenario(worker.store, network, key, gas_key)
        totals = worker.accountant.totals(arrays, shares)
        unforeseen = arrays.get("gas_objective", 0.0) - instance.gas_cost(s, system.offtake_mw(fuel_mw))
        figures = {name: totals[name] for name in ("cost", "shed_mwh", "unserved_gas_mwh")}
        rows.append(
            figures
            | {"gas_key": gas_key, "solved": solved, "seconds": arrays.get("seconds", 0.0), "unforeseen": unforeseen}
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
