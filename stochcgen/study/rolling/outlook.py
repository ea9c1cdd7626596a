"""Gather the simulations of an outlook's histories into its tables and figures."""

import itertools
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.errors import SolveError
from stochcgen.base.files import atomic, remove, write_json
from stochcgen.results import layout
from stochcgen.results.adequacy import FIGURES
from stochcgen.results.outlook import FAILED, OUTLOOK, TABLE, history_folder
from stochcgen.results.result import Result
from stochcgen.run.options import MODES
from stochcgen.run.summary import versions
from stochcgen.scenarios.provenance import scenario_names
from stochcgen.study.draws import Draws
from stochcgen.study.figures import Judgement, difference, statistics
from stochcgen.study.rolling.design import Design

Failures = dict[tuple[str, str], str]  # by mode and history, why it could not be operated

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_SHOWN = {"realised_cost": "cost", **FIGURES}  # the table's figures, and their columns in a result's totals


def write_outlook(
    folder: Path, design: Design, draws: Draws, failures: Failures, about_the_run: dict[str, Any]
) -> None:
    """A history that failed in any mode counts in none, so that the modes' figures stay comparable.

    The rest are then no longer a random sample, and so get no intervals.
    """
    names, modes, options = scenario_names(draws.case), list(design.runs), design.options
    failed_names = {name for _, name in failures}
    counted = [name for name in names if name not in failed_names]
    if not counted:
        raise SolveError(f"no history could be operated: {next(iter(failures.values()))}")
    judgements = {mode: _judgement(folder, mode, counted, None if failures else draws) for mode in modes}
    table = pd.DataFrame(_row(folder, mode, name, failures) for mode in modes for name in names)
    strictest_first = sorted(modes, key=MODES.index, reverse=True)
    status, message = _verdict(table, failures)
    summary = {
        "format": layout.FORMAT,
        "name": design.case.settings.name,
        "currency": design.case.settings.currency,
        "status": status,
        "message": message,
        "samples": len(names),
        "failed": len(failures),
        "window": design.window,
        "advance": design.advance,
        "seed": options.seed,
        "drawn": draws.description,
        "modes": {mode: _figures(judgement, options.tail_share) for mode, judgement in judgements.items()},
        "differences": {
            f"{cheaper} over {dearer}": _difference(judgements, dearer, cheaper)
            for dearer, cheaper in itertools.combinations(strictest_first, 2)
        },
        "options": options.record(),
        "versions": versions(options.solver),
    }

    remove(folder / TABLE)  # which is what makes a finished outlook, so it comes last
    remove(folder / layout.REPORT)
    with atomic(folder / layout.STOCKS) as scratch:
        _stocks(folder, modes, counted).to_parquet(scratch, index=False)
    write_json(folder / OUTLOOK, summary | about_the_run)
    with atomic(folder / TABLE) as scratch:
        table.to_parquet(scratch, index=False)


def _totals(folder: Path, mode: str, names: list[str]) -> pd.DataFrame:
    rows = [Result(history_folder(folder, mode, name)).scenario_totals for name in names]
    return pd.concat(rows).set_axis(names).assign(probability=1 / len(names))


def _judgement(folder: Path, mode: str, names: list[str], draws: Draws | None) -> Judgement:
    totals = _totals(folder, mode, names)
    if draws is None or draws.extremes is None:
        return Judgement(totals)
    extreme_totals = _totals(folder, mode, scenario_names(draws.extremes.case))
    return Judgement(totals, draws.extremes.tails(draws.case, totals, extreme_totals, on=None))


def _difference(judgements: dict[str, Judgement], dearer: str, cheaper: str) -> dict[str, Any]:
    """Histories are only ever a sample, so a difference that has no interval is not resolved."""
    figures = {"between": [dearer, cheaper]} | difference(judgements[dearer], judgements[cheaper])
    return figures | {"resolved": figures["resolved"] and figures["interval"] is not None}


def _figures(judgement: Judgement, tail_share: float) -> dict[str, Any]:
    quantiles = {
        name: {f"{level:.0%}": float(judgement.totals[_SHOWN[name]].quantile(level)) for level in _QUANTILES}
        for name in ("realised_cost", "eens_mwh")
    }
    extreme_costs = judgement.tails.extremes["cost"].dropna().to_dict() if judgement.tails else {}
    return statistics(judgement, tail_share) | {"quantiles": quantiles, "extreme_costs": extreme_costs}


def _row(folder: Path, mode: str, name: str, failures: Failures) -> dict[str, Any]:
    row: dict[str, Any] = {"mode": mode, "history": name}
    if (mode, name) in failures:
        return row | {"status": FAILED, "message": failures[mode, name]}
    summary = Result(history_folder(folder, mode, name)).summary
    keys = ("status", *_SHOWN, "interrupted_mwh", "interrupted_gas_mwh", "end_shortfall_mwh", "seconds", "message")
    return row | {key: summary[key] for key in keys}


def _stocks(folder: Path, modes: list[str], names: list[str]) -> pd.DataFrame:
    tables = {(mode, name): Result(history_folder(folder, mode, name)).stocks for mode in modes for name in names}
    return pd.concat(tables, names=["mode", "history"]).reset_index(["mode", "history"])


def _verdict(table: pd.DataFrame, failures: Failures) -> tuple[str, str]:
    """A shortage is what an outlook is there to find, so it does not change the status."""
    if failures:
        return "stopped", (
            f"{len(failures)} of the simulations failed, so the figures leave their histories out and have no "
            f"intervals. The first: {next(iter(failures.values()))}"
        )
    if unsafe := int((table["status"] == "unsafe").sum()):
        return "unsafe", f"in {unsafe} of the simulations, the gas network breaks a pressure limit"
    return "converged", ""
