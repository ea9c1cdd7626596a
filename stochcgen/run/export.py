"""Hand a case or a result to other programs, as tables or as a model file."""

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
from stochcgen.run.options import DEFAULTS

_MODEL_SUFFIXES = (".mps", ".lp")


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
    if out is not None and Path(out).suffix.lower() in _MODEL_SUFFIXES:
        path = Path(out)
        require_replaceable(path, overwrite)
        case, usual_mode = _case_and_mode(open_source(source))
        write_extensive_form(case, path, mode or usual_mode, pieces)
        return path
    if mode is not None or pieces != 1:
        raise InputError("mode and pieces are for a model, so give --out a file that ends in .mps or .lp")
    return export_tables(source, out, overwrite=overwrite)


def _case_and_mode(opened: Opened | Case) -> tuple[Case, str]:
    """The case whose model is to be written, and the mode to write it in if none is given."""
    if isinstance(opened, Result):
        return opened.case, schedule_mode(opened.summary)
    if isinstance(opened, Case):
        return opened, DEFAULTS.mode
    raise InputError("a model is written for a case or for one result")
