"""The arguments that several commands share."""

import contextlib
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stochcgen import ErrorModel, InputError

Case = Annotated[
    str, Argument(metavar="CASE", help="A case folder, an Excel workbook, or a bundled example: tiny, gb and others.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write.")]
Coupling = Annotated[
    str | None, Option(help="joint, group-caps, unit-caps or none. Default: joint, or a resumed run's.")
]
CostGap = Annotated[float, Option(help="The relative gap to seek on the expected cost, under joint coupling.")]
Gap = Annotated[float, Option(help="The relative gap to prove on the commitment.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="A limit on the whole run.")]
MaxIterations = Annotated[int, Option(help="A limit on outer iterations.")]
Workers = Annotated[int | None, Option(help="Ray actors. Default: the allocated cores, or the cluster's.")]
Ranks = Annotated[int, Option(help="MPI ranks for progressive hedging.")]
Address = Annotated[str | None, Option(metavar="HOST:PORT", help="Join this Ray cluster.")]
TaskTimeout = Annotated[float, Option(metavar="SECONDS", help="Retry an actor's task that takes longer.")]
Seed = Annotated[int, Option(help="The random seed.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the checkpoint in the output folder.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run wrote there.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show the solvers' and Ray's own output.")]
History = Annotated[Path | None, Option(metavar="CSV", help="Past forecasts and outcomes to learn the errors from.")]
DayFirst = Annotated[bool | None, Option("--day-first/--month-first", help="How the history writes 01/02/2024.")]
Std = Annotated[float | None, Option(help="Without a history: the errors' size, as a share of capacity (0.15).")]
Autocorrelation = Annotated[float | None, Option(help="Without a history: of errors an hour apart (0.9).")]
FarmCorrelation = Annotated[float | None, Option(help="Without a history: between profiles' errors (0.5).")]
LoadStd = Annotated[float | None, Option(help="Without a history: of power demand, as a share of its forecast (0).")]
GasLoadStd = Annotated[float | None, Option(help="Without a history: likewise, of gas demand (0).")]
DemandCorrelation = Annotated[float | None, Option(help="Without a history: between those two demands' errors (0).")]
WindCorrelation = Annotated[float | None, Option(help="Without a history: between demand's and the wind's (0).")]
Branching = Annotated[str | None, Option(metavar="STEP:WAYS,…", help="Draw a tree, such as 5:2,10:3.")]
Outage = Annotated[
    list[str] | None,
    Option(
        metavar="TERMINAL:PROBABILITY[:SHARE_LEFT]", help="A supply failure from a random step on. May be repeated."
    ),
]
Method = Annotated[str | None, Option(help="ef, ph or aggregate. Default: by the problem's size.")]
RiskWeight = Annotated[float, Option(help="The part of the objective, 0 to 1, that is the mean cost of the tail.")]
TailShare = Annotated[float | None, Option(metavar="SHARE", help="CVaR is the mean of this dearest share (0.05).")]
Tail = Annotated[float, Option(metavar="SHARE", help="An older name for --tail-share.")]
GasGrid = Annotated[str | None, Option(help="checked, coarse or fine. Default: the case's own, usually checked.")]
Solver = Annotated[str, Option(help="Who branches: highs, gurobi, xpress or scip.")]
IpoptOption = Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="For every gas solve. May be repeated.")]


def ipopt_options(pairs: list[str] | None) -> dict[str, str | int | float]:
    """A value that reads as a number is one."""
    options: dict[str, str | int | float] = {}
    for name, equals, value in (pair.partition("=") for pair in pairs or ()):
        if not (name.strip() and equals):
            raise InputError(
                f"--ipopt-option takes KEY=VALUE, such as linear_solver=spral, not {name + equals + value!r}"
            )
        options[name.strip()] = value.strip()
        for number in (float, int):
            with contextlib.suppress(ValueError):
                options[name.strip()] = number(value)
    return options


def branching(text: str | None) -> dict[int, int] | None:
    if not text:
        return None
    pairs = [re.fullmatch(r"\s*(\d{1,9})\s*:\s*(\d{1,9})\s*", part) for part in text.split(",")]
    ways = {int(pair[1]): int(pair[2]) for pair in pairs if pair}
    if len(ways) != len(pairs):
        raise InputError(f"--branching takes STEP:WAYS pairs with distinct steps, such as 5:2,10:3, not {text!r}")
    return ways


def error_model(*given: float | None) -> ErrorModel | None:
    """From the options, in the order of its fields."""
    stated = {name: value for name, value in zip(vars(ErrorModel()), given, strict=True) if value is not None}
    return ErrorModel(**stated) if stated else None
