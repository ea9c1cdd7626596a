"""The gas stage beside a serial loop that builds the NLP afresh, with Ipopt's defaults."""

import time

import casadi
import numpy as np
import pandas as pd

import stochcgen
from benchmarks.common import REPEATS, power_only, shared_case, span
from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.nlp import GasNlp
from stochcgen.gas.solver import GasSolver
from stochcgen.run.options import Options
from stochcgen.run.setup import started_workers

BASELINE_SCENARIOS = 4


def requests(case: stochcgen.Case) -> list[Array]:
    result = stochcgen.solve(power_only(case), gap=0.3, method="aggregate")
    network = GasNetwork(case)
    fuel = result["units"].pivot(index=["scenario", "name"], columns="step", values="fuel_mw")
    return [
        network.node_request_mw(fuel.loc[name].loc[case.units.index].to_numpy())
        for name in result.scenario_totals.index
    ]


def serial_seconds(case: stochcgen.Case, wanted: list[Array]) -> float:
    """The same equations, scaling and first guess: only the rebuilding and Ipopt's options differ."""
    network = GasNetwork(case)
    _, start = next(GasSolver(network).starts())
    began = time.monotonic()
    for request in wanted:
        nlp = GasNlp(network)
        solver = casadi.nlpsol(
            "gas", "ipopt", nlp.problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
        )
        solver(**start, **nlp.bounds(request))
        if not solver.stats()["success"]:
            print(f"the baseline ended with {solver.stats()['return_status']}")
    return (time.monotonic() - began) / len(wanted)


def pool_seconds(case: stochcgen.Case, wanted: list[Array], workers: int) -> float:
    """Timed once the actors have started, which in a run they do during the first commitment."""
    with started_workers(case, Options(workers=workers), len(wanted)) as pool:
        pool.wait_until_started(Deadline(120))
        began = time.monotonic()
        list(pool.map("gas", (("a gas solve", None, (request,)) for request in wanted), Deadline()))
        return (time.monotonic() - began) / len(wanted)


def run() -> dict[str, pd.DataFrame]:
    rows = []
    for name, count in (("ieee24-gaslib40", 256), ("gb-cgen", 32)):
        case = shared_case(name, count)
        wanted = requests(case)
        sample = [wanted[s] for s in np.linspace(0, count - 1, BASELINE_SCENARIOS, dtype=int)]
        serial = serial_seconds(case, sample)
        pairs = np.array([[pool_seconds(case, wanted, workers) for workers in (1, 2)] for _ in range(REPEATS)])
        one, two = np.median(pairs, axis=0)
        times = {"serial loop: s a scenario": serial, "1 actor": one, "2 actors": two}
        rows.append(
            {
                "case": name,
                "scenarios": count,
                **times,
                "2 actors over the loop": serial / two,
                "2 actors over 1": one / two,
                "range over the repeats": span(pairs[:, 0] / pairs[:, 1]),
            }
        )
    return {"gas_stage": pd.DataFrame(rows)}
