"""The `contingencies` command."""

from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.shared_options import with_options_of
from stochcgen.cli.solving import NOT_CONVERGED
from stochcgen.report.words import counted, figure
from stochcgen.results.contingencies import FIGURES, TABLE

_ROWS_SHOWN = 15
_ONLY_HELP = "What fails; by default every terminal, gas store, compressor and pipe. May be repeated."
_SCENARIO_HELP = "The scenario to follow; by default the result's dearest. May be repeated."


@with_options_of(stochcgen.contingencies)
def contingencies(
    folder: a.Folder,
    out: a.Out,
    at: Annotated[int, typer.Option(metavar="STEP", help="The step at whose start each failure comes.")],
    hours: Annotated[float, typer.Option(metavar="H", help="For how many hours the run goes on from there.")] = 24.0,
    only: Annotated[list[str] | None, typer.Option(metavar="TABLE[.NAME]", help=_ONLY_HELP)] = None,
    scenario: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_SCENARIO_HELP)] = None,
    verbose: a.Verbose = False,
    **keywords: Any,
) -> None:
    """Find how long a plan survives each gas failure.

    It follows a result up to a step, lets one component fail there without warning, and finds for how many hours all
    firm demand can still be served. It does that for each component in turn, and ranks them.

    \b
    Example:
        stochcgen contingencies results/gb --at 17 --out results/n-1
    """
    show_progress(verbose)
    study = stochcgen.contingencies(
        folder, out, at=at, hours=hours, only=only or (), scenarios=scenario or (), **keywords
    )
    say(f"{_closing_summary(study)}\nWritten to {out}")
    if study.summary["status"] != "converged":
        raise typer.Exit(NOT_CONVERGED)


def _closing_summary(study: stochcgen.Contingencies) -> str:
    table = study.table
    worst = table.head(_ROWS_SHOWN)
    shown = worst[["table", "name", "scenario"]].join(worst[list(FIGURES)].map(figure)).join(worst["status"])
    lines = [study.headline, shown.to_string(index=False)]
    if len(table) > len(worst):
        lines.append(f"{TABLE} has {counted(len(table) - len(worst), 'more row')}.")
    for row in table[table["status"].isin(("failed", "unsafe"))].head(_ROWS_SHOWN).itertuples():
        lines.append(f"{row.table}.{row.name} in {row.scenario} is {row.status}: {row.message}")
    return "\n".join(lines)
