"""The arguments that several commands share, other than the options of a run, which are in shared_options.py."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stochcgen import InputError

Case = Annotated[
    str, Argument(metavar="CASE", help="A case folder, an Excel workbook, or a bundled example: tiny, gb and others.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show the solvers' and Ray's own output.")]
Branching = Annotated[str | None, Option(metavar="STEP:WAYS,…", help="Draw a tree, such as 5:2,10:3.")]


def branching(text: str | None) -> dict[int, int] | None:
    if not text:
        return None
    pairs = [re.fullmatch(r"\s*(\d{1,9})\s*:\s*(\d{1,9})\s*", part) for part in text.split(",")]
    ways = {int(pair[1]): int(pair[2]) for pair in pairs if pair}
    if len(ways) != len(pairs):
        raise InputError(f"--branching takes STEP:WAYS pairs with distinct steps, such as 5:2,10:3, not {text!r}")
    return ways
