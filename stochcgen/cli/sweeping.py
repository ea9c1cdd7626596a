"""The `sweep` command."""

import contextlib
from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import study_summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.shared_options import with_options_of
from stochcgen.cli.solving import NOT_CONVERGED

_PATH = "TABLE[.NAME].COLUMN"


def _changes(option: str, given: list[str] | None) -> dict[str, list[Any]]:
    changes: dict[str, list[Any]] = {}
    for path, equals, entries in (one.rpartition("=") for one in given or ()):
        if not (path and entries) or path in changes:
            raise stochcgen.InputError(f"{option} takes {_PATH}=A,B,…, once for each, not {path + equals + entries!r}")
        changes[path] = list(map(_entry, entries.split(",")))
    return changes


def _entry(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return float(text)
    return {"true": True, "false": False, "": None}.get(text.strip().lower(), text.strip())


@with_options_of(stochcgen.sweep)
def sweep(
    case: a.Case,
    out: a.Out,
    scale: Annotated[
        list[str] | None,
        typer.Option(metavar=f"{_PATH}=F,F,…", help="Multiply a column by each of these factors. May be repeated."),
    ] = None,
    values: Annotated[
        list[str] | None,
        typer.Option("--set", metavar=f"{_PATH}=V,V,…", help="Set a column to each of these values. May be repeated."),
    ] = None,
    evaluate: Annotated[int | None, typer.Option(metavar="N", help="Also try each plan on N fresh draws.")] = None,
    verbose: a.Verbose = False,
    **keywords: Any,
) -> None:
    """Solve a case for each of several changes to it.

    With more than one --scale or --set, it solves every combination.

    \b
    Example:
        stochcgen sweep tiny --out results/demand --scale loads.mw=1,1.1,1.2
    """
    show_progress(verbose)
    factors = _changes("--scale", scale)
    new_values = _changes("--set", values)
    made = stochcgen.sweep(case, out, scale=factors, set=new_values, evaluate=evaluate, **keywords)
    say(f"{study_summaries.of_sweep(made)}\nWritten to {out}")
    if (made.table["status"] != "converged").any():
        raise typer.Exit(NOT_CONVERGED)
