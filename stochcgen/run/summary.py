"""Write the best schedule, and say no more about it than was proved."""

import platform
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.arrays import Arrays
from stochcgen.coupling.costs import COSTS
from stochcgen.coupling.loop import Loop
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH
from stochcgen.coupling.state import Candidate, caps_to_json
from stochcgen.files import write_json
from stochcgen.power.milp.gap import relative_gap
from stochcgen.progress import timed
from stochcgen.results import layout
from stochcgen.results.write import publishing, write_tables
from stochcgen.run.options import Options
from stochcgen.version import __version__

_PACKAGES = ("pyomo", "mpi-sppy", "highspy", "casadi", "ray", "numpy", "pandas")
_SHORTFALLS = {
    "unserved_power": ("buses", "unserved_mw"),
    "surplus_power": ("buses", "surplus_mw"),
    "unserved_gas": ("gas_nodes", "unserved_mw"),
    "shed_gas": ("units", "gas_shed_mw"),
}
_NOTICEABLE_MW = 0.01


def write_result(
    out: Path, loop: Loop, options: Options, facts: dict[str, Any], stopped: str | None, seconds: Callable[[], float]
) -> None:
    state, case = loop.state, loop.case
    candidate = state.best or state.pending
    assert candidate is not None
    shortfalls = _Shortfalls(loop)
    with publishing(out) as folder:
        with timed(state.seconds, "writing"):
            case.save(folder / layout.CASE)
            write_tables(folder, case, loop.wind.names, shortfalls.watch(loop.scenarios(candidate)))
            totals = loop.accountant.table(loop.wind, loop.scenarios(candidate))
            totals.reset_index().to_parquet(folder / layout.TOTALS, index=False)
            write_json(folder / layout.CAPS, {"format": layout.FORMAT, "caps": caps_to_json(candidate.caps)})
        means = {
            name: None if np.isnan(value) else float(value) for name, value in (totals["probability"] @ totals).items()
        }
        gap = relative_gap(candidate.plan.objective, candidate.plan.bound)
        status, message = _verdict(candidate, stopped or state.ending)
        summary = {
            "format": layout.FORMAT,
            "name": case.settings.name,
            "currency": case.settings.currency,
            "mode": options.mode,
            "coupling": options.coupling_name,
            "scenarios": len(totals),
            "status": status,
            "message": message,
            "iterations": len(state.history),
            "best_iteration": candidate.iteration,
            "expected_cost": means["cost"],
            "costs": {name: means[name] for name in COSTS},
            "uc_objective": candidate.plan.objective,
            "uc_bound": candidate.plan.bound,
            "gap": gap,
            "gap_met": bool(gap <= options.gap + 1e-7),
            "gas_checked": candidate.gas_keys is not None,
            "max_shed_mwh": candidate.max_shed_mwh,
            "caps": len(candidate.caps),
            "expected": {name: value for name, value in means.items() if name not in (*COSTS, "cost", "probability")},
            "shortfalls": shortfalls.records(),
            "history": state.history,
            **facts,
            "case_hash": facts["identity"]["case_hash"],
            "seed": options.seed,
            "options": options.record(),
            "versions": {"stochcgen": __version__, "python": platform.python_version()}
            | {name: version(name) for name in _PACKAGES},
            "phase_seconds": {phase: round(value, 3) for phase, value in state.seconds.items()},
            "seconds": round(seconds(), 3),
        }
        write_json(folder / layout.SUMMARY, summary)


def _verdict(candidate: Candidate, trouble: str | None) -> tuple[str, str]:
    if candidate.gas_keys is None:
        return (
            "stopped",
            f"{trouble} before the gas network had checked any schedule, so this one may not be deliverable",
        )
    if trouble:
        return "stopped", trouble + ("; the gas network accepts the schedule written" if candidate.accepted else "")
    if (candidate.max_unserved_gas_mwh or 0) > SHED_TOLERANCE_MWH:
        return "gas_shortfall", "no gas is shed for power, yet other gas demand goes unserved"
    return "converged", ""


class _Shortfalls:
    """Where and when anything goes unserved, gathered while the scenarios stream past."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._found: dict[tuple[str, str], dict[str, Any]] = {}

    def watch(self, scenarios: Iterable[Arrays]) -> Iterator[Arrays]:
        case, wind = self._loop.case, self._loop.wind
        for scenario, probability, arrays in zip(wind.names, wind.probability, scenarios, strict=True):
            for kind, (table, name) in _SHORTFALLS.items():
                values = arrays.get(f"{table}.{name}", np.zeros((0, 0)))
                for row in np.flatnonzero((values > _NOTICEABLE_MW).any(axis=1)):
                    place, mwh = getattr(case, table).index[row], float(values[row].sum()) * case.settings.step_hours
                    blank = {
                        "kind": kind,
                        "name": place,
                        "steps": [],
                        "scenarios": 0,
                        "expected_mwh": 0.0,
                        "worst_mwh": 0.0,
                    }
                    entry = self._found.setdefault((kind, place), blank)
                    entry["steps"] = sorted(
                        {*entry["steps"], *(np.flatnonzero(values[row] > _NOTICEABLE_MW) + 1).tolist()}
                    )
                    entry["scenarios"] += 1
                    entry["expected_mwh"] += float(probability) * mwh
                    if mwh > entry["worst_mwh"]:
                        entry |= {"worst_mwh": mwh, "worst_scenario": scenario}
            yield arrays

    def records(self) -> list[dict[str, Any]]:
        return sorted(self._found.values(), key=lambda entry: -entry["expected_mwh"])
