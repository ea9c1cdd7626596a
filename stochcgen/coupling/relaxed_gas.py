"""The task that solves the gas network's convex relaxation, for the bound."""

import contextlib
import time

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_tasks import GasWorker
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.gas.relaxation import GasRelaxation
from stochcgen.power.milp.highs import HighsModel, Row


def relax_gas(worker: GasWorker, offtake_mw: Array, shares: Array, pressures: bool) -> Arrays:
    """The tangent to the relaxation's cost at one request. That cost is convex, so the cut holds in every scenario.

    With `pressures`, planes round the pipe law are added for a while, and `gain` is what they add to the cost.
    """
    net, began = worker.network, time.monotonic()
    if "relaxation" not in worker.held:
        made = GasRelaxation(net, max(net.case.settings.power.unserved_cost, net.shed_cost))
        models = [HighsModel(made.rows, made.row_lower, made.row_upper, 0) for _ in range(2)]
        for lp in models:
            lp.set_costs(made.cost)
        worker.held["relaxation"] = made, *models
    relaxation, transport, enclosed = worker.held["relaxation"]
    request_mw = np.zeros(net.demand_mw.shape)
    request_mw[net.plant_nodes] = offtake_mw
    lower, upper, balance = relaxation.data(request_mw, shares)
    costs: list[float] = []

    def solve(lp: HighsModel, deadline: Deadline) -> Array:
        lp.set_bounds(np.arange(len(lower)), lower, upper)
        lp.set_sides(np.arange(len(balance)), balance, balance)
        if (cost := lp.solve(deadline)) == np.inf:
            raise SolveError("no state of the gas network keeps to its limits")
        costs.append(cost)
        return lp.duals()

    duals, patience = solve(transport, Deadline(worker.timeout_s)), Deadline(tuning.PLANES_S)
    with contextlib.suppress(Interrupted):  # each round's tangent is valid, and its planes stay for the next request
        while pressures:
            duals = solve(enclosed, patience)
            stalled = len(costs) > 3 and costs[-1] - costs[-3] <= tuning.PLANES_STALL * abs(costs[-1])
            if stalled and time.monotonic() - began > tuning.PLANES_S / 4:
                break
            planes = relaxation.violated(enclosed.values).items()
            if not enclosed.add_rows({key: Row(row[0], row[1], -np.inf, row[2]) for key, row in planes}):
                break
    price = duals[: request_mw.size].reshape(request_mw.shape) / net.step_hours
    cost = costs[-1] + relaxation.constant
    cut = worker.tangents.cut(cost, price, request_mw, shares, np.inf, net.settings.unserved_cost)
    return {name: np.asarray(value) for name, value in cut._asdict().items()} | {"gain": np.array(costs[-1] - costs[0])}
