"""The commands that solve."""

from typing import Annotated

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries, summaries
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
    tail_share: a.TailShare = None,
    tail: a.Tail = Options.tail,
    resume: a.Resume = False,
    overwrite: a.Overwrite = False,
    gas_grid: a.GasGrid = None,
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
        gas_grid=gas_grid,
        risk_weight=risk_weight,
        tail=tail,
        tail_share=tail_share,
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
    couplings: Annotated[
        bool, typer.Option("--couplings", help="Compare joint planning with none, and not the modes.")
    ] = False,
    evaluate: Annotated[int | None, typer.Option(metavar="N", help="Also try the two plans on N fresh draws.")] = None,
    seed: a.Seed = Options.seed,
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
    time_limit: a.TimeLimit = None,
    max_iterations: a.MaxIterations = Options.max_iterations,
    workers: a.Workers = None,
    address: a.Address = None,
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
    """Solve in all four modes, and judge them on the same scenarios."""
    show_progress(verbose)
    comparison = stochcgen.compare(
        case,
        out,
        couplings=couplings,
        evaluate=evaluate,
        seed=seed,
        history=history,
        error_model=a.error_model(
            std, autocorrelation, farm_correlation, load_std, gas_load_std, demand_correlation, wind_correlation
        ),
        day_first=day_first,
        outages=outage or (),
        coupling=coupling,
        cost_gap=cost_gap,
        gap=gap,
        time_limit=time_limit,
        max_iterations=max_iterations,
        workers=workers,
        address=address,
        solver=solver,
        ipopt_options=a.ipopt_options(ipopt_option),
        gas_grid=gas_grid,
        risk_weight=risk_weight,
        tail=tail,
        tail_share=tail_share,
        resume=resume,
        overwrite=overwrite,
    )
    say(study_summaries.of_comparison(comparison) + f"\nWritten to {out}")
    if (comparison.table["status"] != "converged").any():
        raise typer.Exit(NOT_CONVERGED)
