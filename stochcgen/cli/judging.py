"""The commands that judge plans on fresh scenarios."""

import re
from pathlib import Path
from typing import Annotated

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.solving import NOT_CONVERGED
from stochcgen.run.options import Options


def evaluate(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Result folders, tried on the same draws.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the figures and dispatches here.")] = None,
    count: Annotated[int, typer.Option(help="How many scenarios to draw.")] = 100,
    seed: a.Seed = 0,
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
    scenarios: Annotated[str | None, typer.Option(metavar="CASE", help="Use this case's scenarios; draw none.")] = None,
    case: Annotated[str | None, typer.Option("--case", metavar="CASE", help="Hold the plans on this case.")] = None,
    exact: Annotated[bool, typer.Option("--exact", help="The given scenarios are designed, and no sample.")] = False,
    tail_share: a.TailShare = None,
    tail: Annotated[float, typer.Option(help="An older option: 1 less --tail-share.")] = 0.95,
    resume: a.Resume = False,
    time_limit: a.TimeLimit = None,
    workers: a.Workers = None,
    address: a.Address = None,
    solver: a.Solver = Options.solver,
    ipopt_option: a.IpoptOption = None,
    gas_grid: a.GasGrid = None,
    verbose: a.Verbose = False,
) -> None:
    """Try results' commitments on fresh scenarios."""
    show_progress(verbose)
    model = a.error_model(
        std, autocorrelation, farm_correlation, load_std, gas_load_std, demand_correlation, wind_correlation
    )
    if history is None and scenarios is None:
        say(f"No history was given, so errors follow {model or stochcgen.ErrorModel()}", error=True)
    figures = stochcgen.evaluate(
        folders,
        out,
        count=count,
        seed=seed,
        history=history,
        error_model=model,
        day_first=day_first,
        outages=outage or (),
        scenarios=scenarios,
        case=case,
        exact=exact,
        resume=resume,
        tail=tail,
        tail_share=tail_share,
        time_limit=time_limit,
        workers=workers,
        address=address,
        solver=solver,
        ipopt_options=a.ipopt_options(ipopt_option),
        gas_grid=gas_grid,
    )
    say(study_summaries.of_evaluation(figures))


def experiment(
    case: a.Case,
    out: a.Out,
    counts: Annotated[str, typer.Option(metavar="N,N,…", help="The counts of scenarios to plan on.")],
    replications: Annotated[int, typer.Option(metavar="R", help="Plans for each count, each on its own draws.")] = 10,
    evaluate: Annotated[int, typer.Option(metavar="N", help="Fresh draws, on which every plan is judged.")] = 100,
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
    mode: Annotated[str, typer.Option(help="Only two-stage.")] = Options.mode,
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
    risk_weight: a.RiskWeight = Options.risk_weight,
    tail_share: a.TailShare = None,
    tail: a.Tail = Options.tail,
    resume: a.Resume = False,
    overwrite: a.Overwrite = False,
    ipopt_option: a.IpoptOption = None,
    gas_grid: a.GasGrid = None,
    verbose: a.Verbose = False,
) -> None:
    """Find how many scenarios are enough."""
    show_progress(verbose)
    if not re.fullmatch(r"\s*\d{1,9}\s*(,\s*\d{1,9}\s*)*", counts, re.ASCII):
        raise stochcgen.InputError(
            f"--counts takes whole numbers with commas between, such as 8,32,128, not {counts!r}"
        )
    made = stochcgen.experiment(
        case,
        out,
        counts=[int(count) for count in counts.split(",")],
        replications=replications,
        evaluate=evaluate,
        history=history,
        error_model=a.error_model(
            std, autocorrelation, farm_correlation, load_std, gas_load_std, demand_correlation, wind_correlation
        ),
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
        risk_weight=risk_weight,
        tail=tail,
        tail_share=tail_share,
        resume=resume,
        overwrite=overwrite,
        ipopt_options=a.ipopt_options(ipopt_option),
        gas_grid=gas_grid,
    )
    say(f"{study_summaries.of_experiment(made)}\nWritten to {out}")
    if (made.table["status"] != "converged").any():
        raise typer.Exit(NOT_CONVERGED)
