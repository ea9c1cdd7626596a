"""The `simulate` command."""

from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries, summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.shared_options import with_options_of
from stochcgen.cli.solving import NOT_CONVERGED
from stochcgen.report.outlooks import outlook_lines
from stochcgen.results.outlook import Outlook
from stochcgen.run.options import DEFAULTS


@with_options_of(stochcgen.simulate)
def simulate(
    case: a.Case,
    out: a.Out,
    window: Annotated[int, typer.Option(metavar="STEPS", help="Each plan looks this many steps ahead.")],
    advance: Annotated[int, typer.Option(metavar="STEPS", help="This many steps of each plan are carried out.")],
    mode: Annotated[
        list[str] | None, typer.Option(help="Plan each window in this mode, as solve does. Repeat it to compare modes.")
    ] = None,
    count: Annotated[
        int | None,
        typer.Option(metavar="N", help="Plan each window on N drawn scenarios. The default is the case's own, or 8."),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", help="Operate N drawn histories in place of actuals.csv, and report their spread."),
    ] = None,
    branching: a.Branching = None,
    verbose: a.Verbose = False,
    **keywords: Any,
) -> None:
    """Operate weeks or months, a few days at a time.

    It plans a window, carries out its first steps against what comes about, and plans again. What comes about is in
    actuals.csv, or is drawn many times with --samples. --cost-gap applies only if one window is the whole period.

    \b
    Example:
        stochcgen simulate peninsula --out winter --window 7 --advance 3
    """
    show_progress(verbose)
    made = stochcgen.simulate(
        case,
        out,
        window=window,
        advance=advance,
        mode=mode or DEFAULTS.mode,
        count=count,
        samples=samples,
        branching=a.branching(branching),
        **keywords,
    )
    if isinstance(made, Outlook):
        text, statuses = "\n".join(outlook_lines(made)), [made.status]
    elif isinstance(made, stochcgen.Comparison):
        text, statuses = study_summaries.of_comparison(made), list(made.table["status"])
    else:
        text, statuses = summaries.of_simulation(made.summary), [made.status]
    say(f"{text}\nWritten to {out}")
    if any(status != "converged" for status in statuses):
        raise typer.Exit(NOT_CONVERGED)
