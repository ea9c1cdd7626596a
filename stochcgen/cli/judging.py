"""The commands that judge plans on fresh scenarios."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.shared_options import with_options_of
from stochcgen.cli.solving import NOT_CONVERGED
from stochcgen.report.evaluations import evaluation_in_words


@with_options_of(stochcgen.evaluate)
def evaluate(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results, all judged on the same draws.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the figures and dispatches here.")] = None,
    count: Annotated[int, typer.Option(help="How many scenarios to draw.")] = 100,
    scenarios: Annotated[
        str | None, typer.Option(metavar="CASE", help="Use this case's scenarios instead of drawing any.")
    ] = None,
    case: Annotated[
        str | None, typer.Option("--case", metavar="CASE", help="Operate the plans on this changed system.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="The named scenarios are the whole distribution, so give no intervals.")
    ] = False,
    verbose: a.Verbose = False,
    **keywords: Any,
) -> None:
    """Judge plans on scenarios that they have not seen.

    It holds each plan's commitment, operates it in fresh draws from the plan's own distribution, and gives the cost
    and the lost load with 95% intervals.

    \b
    Example:
        stochcgen evaluate results/gb --count 200
    """
    show_progress(verbose)
    figures = stochcgen.evaluate(folders, out, count=count, scenarios=scenarios, case=case, exact=exact, **keywords)
    say(evaluation_in_words(figures))


@with_options_of(stochcgen.experiment)
def experiment(
    case: a.Case,
    out: a.Out,
    counts: Annotated[str, typer.Option(metavar="N,N,…", help="The counts of scenarios to plan on.")],
    replications: Annotated[int, typer.Option(metavar="R", help="Plans for each count, each on its own draws.")] = 10,
    evaluate: Annotated[int, typer.Option(metavar="N", help="Fresh draws, on which every plan is judged.")] = 100,
    verbose: a.Verbose = False,
    **keywords: Any,
) -> None:
    """Find how many scenarios are enough.

    It makes several plans for each count of scenarios, and judges them all on the same fresh draws. The plans are made
    in two-stage mode, which is the only --mode allowed.

    \b
    Example:
        stochcgen experiment island --out results/counts --counts 4,16,64
    """
    show_progress(verbose)
    if not re.fullmatch(r"\s*\d{1,9}\s*(,\s*\d{1,9}\s*)*", counts, re.ASCII):
        raise stochcgen.InputError(
            f"--counts takes whole numbers with commas between, such as 8,32,128, not {counts!r}"
        )
    sizes = [int(count) for count in counts.split(",")]
    made = stochcgen.experiment(case, out, counts=sizes, replications=replications, evaluate=evaluate, **keywords)
    say(f"{study_summaries.of_experiment(made)}\nWritten to {out}")
    if (made.table["status"] != "converged").any():
        raise typer.Exit(NOT_CONVERGED)
