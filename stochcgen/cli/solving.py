"""The commands that solve."""

from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries, summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.shared_options import with_options_of

NOT_CONVERGED = 3


@with_options_of(stochcgen.solve)
def solve(case: a.Case, out: a.Out, verbose: a.Verbose = False, **keywords: Any) -> None:
    """Plan which units run, so that gas can fuel them.

    It minimises the expected cost of power and gas over the case's scenarios, and proves how near the optimum it is.

    \b
    Example:
        stochcgen solve gb --out results/gb
    """
    show_progress(verbose)
    result = stochcgen.solve(case, out, **keywords)
    say(summaries.of_result(result.summary, verbose) + f"\nWritten to {out}")
    if result.status != "converged":
        raise typer.Exit(NOT_CONVERGED)


@with_options_of(stochcgen.compare)
def compare(
    case: a.Case,
    out: a.Out,
    gap: Annotated[
        float | None, typer.Option(help="The relative gap to prove; by default 0.002 if that is quick, else 0.005.")
    ] = None,
    couplings: Annotated[
        bool, typer.Option("--couplings", help="Instead, compare planning with and without regard to gas.")
    ] = False,
    evaluate: Annotated[
        int | None, typer.Option(metavar="N", help="Also judge the two-stage and deterministic plans on N fresh draws.")
    ] = None,
    tune_reserve: Annotated[
        int | None,
        typer.Option(metavar="M", help="Also try the deterministic plan whose reserve does best on M separate draws."),
    ] = None,
    verbose: a.Verbose = False,
    **keywords: Any,
) -> None:
    """Find what planning for uncertainty is worth.

    It solves the case in all four modes, and judges the plans on the same scenarios.

    \b
    Example:
        stochcgen compare island --out results/modes --evaluate 200
    """
    show_progress(verbose)
    comparison = stochcgen.compare(
        case, out, gap=gap, couplings=couplings, evaluate=evaluate, tune_reserve=tune_reserve, **keywords
    )
    say(study_summaries.of_comparison(comparison) + f"\nWritten to {out}")
    if (comparison.table["status"] != "converged").any():
        raise typer.Exit(NOT_CONVERGED)
