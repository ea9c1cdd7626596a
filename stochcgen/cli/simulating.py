"""The `simulate` command."""

from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries, summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.shared_options import with_options_of
from stochcgen.cli.solving import NOT_CONVERGED
from stochcgen.run.options import DEFAULTS


@with_options_of(stochcgen.simulate)
def simulate(
    case: a.Case,
    out: a.Out,
    window: Annotated[int, typer.Option(metavar="STEPS", help="How far each plan looks ahead.")],
    advance: Annotated[int, typer.Option(metavar="STEPS", help="How much of each plan is carried out.")],
    mode: Annotated[list[str] | None, typer.Option(help="As for solve. Repeat it to compare modes.")] = None,
    count: Annotated[int | None, typer.Option(help="Scenarios a window. Default: the case's own, or 8.")] = None,
    branching: a.Branching = None,
    verbose: a.Verbose = False,
    **keywords: Any,
) -> None:
    """Operate a long period, window by window, against actuals.csv.

    --cost-gap applies only where one window is the whole period.
    """
    show_progress(verbose)
    made = stochcgen.simulate(
        case,
        out,
        window=window,
        advance=advance,
        mode=mode or DEFAULTS.mode,
        count=count,
        branching=a.branching(branching),
        **keywords,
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
