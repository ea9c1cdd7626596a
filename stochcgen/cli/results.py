"""The commands that read results."""

from pathlib import Path
from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.shared_options import with_options_of
from stochcgen.results.comparison import open_folder


def verify(folder: a.Folder) -> None:
    """Check a result against the model, without the solvers.

    It recomputes every limit, balance and cost from the result's tables. For a study, it checks each of its results.
    """
    opened = open_folder(folder)
    if isinstance(opened, stochcgen.Comparison):
        results = [opened[mode] for mode in opened.summaries]
    else:
        results = [opened] if isinstance(opened, stochcgen.Result) else opened.plans
    rejected = False
    for result in results:
        verdict = stochcgen.verify(result)
        rejected |= not verdict
        if verdict:
            # An aftermath holds many failures, and the study's table has the status of each.
            status = "" if isinstance(opened, stochcgen.Contingencies) else f" (status {result.status})"
            say(f"{result.folder.name}: verified, {verdict}{status}")
        else:
            say(f"{result.folder.name}: rejected, with {verdict.count} violations\n{verdict}")
    if rejected:
        raise typer.Exit(1)


@with_options_of(stochcgen.replay)
def replay(folder: a.Folder, verbose: a.Verbose = False, **keywords: Any) -> None:
    """Simulate a result's gas network on a fine grid.

    It says how far the simulated pressures stray from the planned ones, and from their limits.
    """
    show_progress(verbose)
    say(f"{summaries.of_replay(stochcgen.replay(folder, **keywords))}\nWritten to {folder}")


def report(
    folder: a.Folder,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The page; by default DIR/report.html.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file that is not a report.")] = False,
) -> None:
    """Write a result or a study as one HTML page."""
    say(f"Written to {stochcgen.report(folder, out, overwrite=overwrite)}")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder, or a case.")],
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A folder, or an .xlsx, .mps or .lp file. Default: DIR/csv.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files of an earlier export.")] = False,
    mode: Annotated[
        str | None, typer.Option("--mode", metavar="MODE", help="For a model file: its mode; by default two-stage.")
    ] = None,
    pieces: Annotated[int, typer.Option(metavar="N", help="For a model file: straight pieces per fuel curve.")] = 1,
) -> None:
    """Write a result or a case as CSV files or a workbook.

    It can also write a case's model, as an MPS or LP file for another solver.

    \b
    Example:
        stochcgen export results/gb --out gb.xlsx
        stochcgen export gb --out gb.mps
    """
    say(f"Written to {stochcgen.export(folder, out, overwrite=overwrite, mode=mode, pieces=pieces)}")
