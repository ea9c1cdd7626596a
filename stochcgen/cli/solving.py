"""The commands that solve."""

from pathlib import Path
from typing import Annotated

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.run.options import Options

NOT_CONVERGED = 3


def solve(
    case: a.Case,
    out: a.Out,
    mode: Annotated[str, typer.Option(help="perfect, multistage, two-stage or deterministic.")] = Options.mode,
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
    tail: a.Tail = Options.tail,
    resume: a.Resume = False,
    overwrite: a.Overwrite = False,
    verbose: a.Verbose = False,
) -> None:
    """Find a commitment that the gas network can fuel in every scenario."""
    show_progress(verbose)
    result = stochcgen.solve(
        case,
        out,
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
        risk_weight=risk_weight,
        tail=tail,
        resume=resume,
        overwrite=overwrite,
    )
    say(summaries.of_result(result.summary, verbose) + f"\nWritten to {out}")
    if result.status != "converged":
        raise typer.Exit(NOT_CONVERGED)


def compare(
    case: a.Case,
    out: a.Out,
    coupling: a.Coupling = None,
    cost_gap: a.CostGap = Options.cost_gap,
    gap: Annotated[
        float | None, typer.Option(help="The relative gap to prove; by default 0.002 if that is quick, else 0.005.")
    ] = None,
    time_limit: a.TimeLimit = None,
    max_iterations: a.MaxIterations = Options.max_iterations,
    workers: a.Workers = None,
    address: a.Address = None,
    solver: a.Solver = Options.solver,
    ipopt_option: a.IpoptOption = None,
    risk_weight: a.RiskWeight = Options.risk_weight,
    tail: a.Tail = Options.tail,
    resume: a.Resume = False,
    overwrite: a.Overwrite = False,
    verbose: a.Verbose = False,
) -> None:
    """Solve in all four modes, and judge them on the same scenarios."""
    show_progress(verbose)
    comparison = stochcgen.compare(
        case,
        out,
        coupling=coupling,
        cost_gap=cost_gap,
        gap=gap,
        time_limit=time_limit,
        max_iterations=max_iterations,
        workers=workers,
        address=address,
        solver=solver,
        ipopt_options=a.ipopt_options(ipopt_option),
        risk_weight=risk_weight,
        tail=tail,
        resume=resume,
        overwrite=overwrite,
    )
    say(summaries.of_comparison(comparison) + f"\nWritten to {out}")
    if (comparison.table["status"] != "converged").any():
        raise typer.Exit(NOT_CONVERGED)


def evaluate(
    folder: a.Folder,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the figures and dispatches here.")] = None,
    count: Annotated[int, typer.Option(help="How many scenarios to draw.")] = 100,
    seed: a.Seed = 0,
    history: a.History = None,
    day_first: a.DayFirst = None,
    std: a.Std = None,
    autocorrelation: a.Autocorrelation = None,
    farm_correlation: a.FarmCorrelation = None,
    outage: a.Outage = None,
    scenarios: Annotated[str | None, typer.Option(metavar="CASE", help="Use this case's scenarios; draw none.")] = None,
    tail: Annotated[float, typer.Option(help="The CVaR level.")] = 0.95,
    time_limit: a.TimeLimit = None,
    workers: a.Workers = None,
    address: a.Address = None,
    verbose: a.Verbose = False,
) -> None:
    """Try a result's commitment on fresh scenarios."""
    show_progress(verbose)
    model = a.error_model(std, autocorrelation, farm_correlation)
    if history is None and scenarios is None:
        say(f"No history was given, so errors follow {model or stochcgen.ErrorModel()}", error=True)
    figures = stochcgen.evaluate(
        folder,
        out,
        count=count,
        seed=seed,
        history=history,
        error_model=model,
        day_first=day_first,
        outages=outage or (),
        scenarios=scenarios,
        tail=tail,
        time_limit=time_limit,
        workers=workers,
        address=address,
    )
    say(summaries.of_evaluation(figures))
