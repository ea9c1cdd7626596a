"""The `sweep` command."""

import contextlib
from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.solving import NOT_CONVERGED
from stochcgen.run.options import Options

_PATH = "TABLE[.NAME].COLUMN"


def _changes(option: str, given: list[str] | None) -> dict[str, list[Any]]:
    changes: dict[str, list[Any]] = {}
    for path, equals, entries in (one.rpartition("=") for one in given or ()):
        if not (path and entries) or path in changes:
            raise stochcgen.InputError(f"{option} takes {_PATH}=A,B,…, once for each, not {path + equals + entries!r}")
        changes[path] = list(map(_entry, entries.split(",")))
    return changes


def _entry(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return float(text)
    return {"true": True, "false": False, "": None}.get(text.strip().lower(), text.strip())


def sweep(
    case: a.Case,
    out: a.Out,
    scale: Annotated[list[str] | None, typer.Option(metavar=f"{_PATH}=F,F,…", help="Factors. May be repeated.")] = None,
    values: Annotated[
        list[str] | None, typer.Option("--set", metavar=f"{_PATH}=V,V,…", help="Values, likewise.")
    ] = None,
    evaluate: Annotated[int | None, typer.Option(metavar="N", help="Also try each plan on N fresh draws.")] = None,
    history: a.History = None,
    day_first: a.DayFirst = None,
    std: a.Std = None,
    autocorrelation: a.Autocorrelation = None,
    farm_correlation: a.FarmCorrelation = None,
    load_std: a.LoadStd = None,
    gas_load_std: a.GasLoadStd = None,
    demand_correlation: a.DemandCorrelation = None,
    wind_correlation: a.WindCorrelation = None,
    outage: a.Outage = None,
    mode: Annotated[str, typer.Option(help="As for solve.")] = Options.mode,
    method: a.Method = None,
    coupling: a.Coupling = None,
    cost_gap: a.CostGap = Options.cost_gap,
    gap: a.Gap = Options.gap,
    time_limit: a.TimeLimit = None,
    max_iterations: a.MaxIterations = Options.max_iterations,
    workers: a.Workers = None,
    ranks: a.Ranks = Options.ranks,
    address: a.Address = None,
    task_timeout: a.TaskTimeout = Options.task_timeout,
    seed: a.Seed = Options.seed,
    solver: a.Solver = Options.solver,
    ipopt_option: a.IpoptOption = None,
    risk_weight: a.RiskWeight = Options.risk_weight,
    tail_share: a.TailShare = None,
    tail: a.Tail = Options.tail,
    resume: a.Resume = False,
    overwrite: a.Overwrite = False,
    gas_grid: a.GasGrid = None,
    verbose: a.Verbose = False,
) -> None:
    """Solve a grid of changes to a case."""
    show_progress(verbose)
    errors = std, autocorrelation, farm_correlation, load_std, gas_load_std, demand_correlation, wind_correlation
    made = stochcgen.sweep(
        case,
        out,
        scale=_changes("--scale", scale),
        set=_changes("--set", values),
        evaluate=evaluate,
        history=history,
        error_model=a.error_model(*errors),
        day_first=day_first,
        outages=outage or (),
        mode=mode,
        method=method,
        coupling=coupling,
        cost_gap=cost_gap,
        gap=gap,
        time_limit=time_limit,
        max_iterations=max_iterations,
        workers=workers,
        ranks=ranks,
        address=address,
        task_timeout=task_timeout,
        seed=seed,
        solver=solver,
        ipopt_options=a.ipopt_options(ipopt_option),
        gas_grid=gas_grid,
        risk_weight=risk_weight,
        tail=tail,
        tail_share=tail_share,
        resume=resume,
        overwrite=overwrite,
    )
    say(f"{study_summaries.of_sweep(made)}\nWritten to {out}")
    if (made.table["status"] != "converged").any():
        raise typer.Exit(NOT_CONVERGED)
