"""Hand a case or a result to other programs."""

import os
from pathlib import Path

from stochcgen.base.errors import InputError
from stochcgen.base.files import require_replaceable
from stochcgen.case.case import Case
from stochcgen.report.export import export_tables, open_source
from stochcgen.results.comparison import Opened
from stochcgen.results.layout import schedule_mode
from stochcgen.results.result import Result
from stochcgen.run.models import write_extensive_form
from stochcgen.run.options import Options


def export(
    source: Opened | Case | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    mode: str | None = None,
    pieces: int = 1,
) -> Path:
    """Write one CSV file a table to the folder `out`, by default `csv` in the result. Gives that path.

    If `out` ends in .xlsx it is a workbook, which is itself a case, with any result in further sheets. If it ends in
    .mps or .lp it is the case's `extensive_form`, in this `mode` or else in the result's.
    """
    if out is None or Path(out).suffix.lower() not in (".mps", ".lp"):
        if mode is not None or pieces != 1:
            raise InputError("mode and pieces are for a model, so give --out a file that ends in .mps or .lp")
        return export_tables(source, out, overwrite=overwrite)
    require_replaceable(Path(out), overwrite)
    if isinstance(opened := open_source(source), Result):
        mode, opened = mode or schedule_mode(opened.summary), opened.case
    if not isinstance(opened, Case):
        raise InputError("a model is written for a case or for one result")
    write_extensive_form(opened, Path(out), mode or Options.mode, pieces)
    return Path(out)
