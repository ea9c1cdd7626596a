"""The `simulate` command."""

from typing import Annotated

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries, summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.solving import NOT_CONVERGED
from stochcgen.run.options import Options


def simulate(
    case: a.Case,
    out: a.Out,
    window: Annotated[int, typer.Option(metavar="STEPS", help="How far each plan looks ahead.")],
    advance: Annotated[int, typer.Option(metavar="STEPS", help="How much of each plan is carried out.")],
    mode: Annotated[list[str] | None, typer.Option(help="As for solve. Repeat it to compare modes.")] = None,
    count: Annotated[int | None, typer.Option(help="Scenarios a window. Default: the case's own, or 8.")] = None,
    branching: a.Branching = None,
    history: a.History = None,
    day_first: a.DayFirst = None,
    std: a.Std = None,
    autocorrelation: a.Autocorrelation = None,
    farm_correlation: a.FarmCorrelation = None,
    load_std: a.LoadStd = None,
    gas_load_std: a.GasLoadStd = None,
    demand_correlation: a.DemandCorrelation = None,
    wind_correlation: a.WindCorrelation = None,
    method: a.Method = None,
    coupling: a.Coupling = None,
    gap: a.Gap = Options.gap,
    cost_gap: Annotated[
        float, typer.Option(help="As for solve, but only where one window is the whole period.")
    ] = Options.cost_gap,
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
    """Operate a long period, window by window, against actuals.csv."""
    show_progress(verbose)
    made = stochcgen.simulate(
        case,
        out,
        window=window,
        advance=advance,
        mode=mode or Options.mode,
        count=count,
        branching=a.branching(branching),
        history=history,
        error_model=a.error_model(
            std, autocorrelation, farm_correlation, load_std, gas_load_std, demand_correlation, wind_correlation
        ),
        day_first=day_first,
        cost_gap=cost_gap,
        method=method,
        coupling=coupling,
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
    every = [made.summary] if isinstance(made, stochcgen.Result) else list(made.summaries.values())
    text = (
        study_summaries.of_comparison(made)
        if isinstance(made, stochcgen.Comparison)
        else summaries.of_simulation(every[0])
    )
    say(f"{text}\nWritten to {out}")
    if any(summary["status"] != "converged" for summary in every):
        raise typer.Exit(NOT_CONVERGED)
