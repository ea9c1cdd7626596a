"""One self-contained HTML page for a result, a comparison or an experiment."""

import json
import os
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import read_json, write_text
from stochcgen.report import components
from stochcgen.report.catalogue import result_charts, study_charts
from stochcgen.report.evaluations import evaluation_in_words
from stochcgen.report.outlooks import outlook_lines
from stochcgen.report.view import View
from stochcgen.report.words import (
    adequacy_lines,
    between,
    counted,
    end_lines,
    figure,
    interrupted_gas_mwh,
    interval_of,
    limit_in_words,
    linepack_lines,
    step_ranges,
)
from stochcgen.results.comparison import Comparison, Opened, open_folder
from stochcgen.results.contingencies import Contingencies
from stochcgen.results.layout import EVALUATION, REPORT
from stochcgen.results.outlook import Outlook
from stochcgen.results.result import Result
from stochcgen.results.sweep import Sweep

_SIGNATURE = '<meta name="generator" content="stochcgen">'
_CAPS_LISTED = 40
_BOTTLENECKS_LISTED = 8


def report(
    source: Opened | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> Path:
    """Write the page, by default as report.html in the result's folder, and give its path.

    An earlier report is replaced. Any other file is replaced only with `overwrite`.
    """
    import jinja2
    from plotly.offline import get_plotlyjs

    opened = open_folder(source)
    path = opened.folder / REPORT if out is None else Path(out)
    if path.is_dir() or (path.exists() and not overwrite and not _is_report(path)):
        raise InputError(
            Problem("already exists and is not a stochcgen report; choose another file, or give --overwrite", str(path))
        )
    results = {mode: opened[mode] for mode in opened.summaries} if isinstance(opened, Comparison) else {}
    results = {"": opened} if isinstance(opened, Result) else results
    sections = [_section(mode, result) for mode, result in results.items()]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stochcgen.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "figure": figure,
        "steps": step_ranges,
        "interval": interval_of,
        "counted": counted,
        "between": between,
        "adequacy": adequacy_lines,
        "interrupted": interrupted_gas_mwh,
        "linepack": linepack_lines,
        "ends": end_lines,
        "limit": limit_in_words,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    overview = list(study_charts(opened).values())
    groups = [*(section["charts"] for section in sections), overview]
    figures = [[{"data": chart.data, "layout": chart.layout} for chart in group] for group in groups]
    page = environment.get_template("page.html").render(
        name=sections[0]["summary"]["name"] if isinstance(opened, Result | Comparison) else opened.design["name"],
        study=opened if isinstance(opened, Contingencies) else None,
        opening=_opening_lines(opened),
        sections=sections,
        overview=overview,
        sweep=opened if isinstance(opened, Sweep) else None,
        comparison=opened if isinstance(opened, Comparison) else None,
        figures=json.loads(json.dumps(figures), parse_constant=lambda _: None),  # NaN is a gap, and JSON spells it null
        plotly=get_plotlyjs(),
    )
    write_text(path, page)
    return path


def _opening_lines(opened: Opened) -> list[str]:
    """The figures of a study that samples, with their intervals."""
    if isinstance(opened, Outlook):
        return outlook_lines(opened)
    if isinstance(opened, Result) and (opened.folder / EVALUATION).is_file():
        return evaluation_in_words(read_json(opened.folder / EVALUATION)).splitlines()
    return []


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(500)


def _section(mode: str, result: Result) -> dict[str, Any]:
    view, case = View(result), result.case
    caps = result.caps
    return {
        "mode": mode,
        "summary": result.summary,
        "gas": case.has_gas,
        "bottlenecks": result.bottlenecks.head(_BOTTLENECKS_LISTED).to_dict("records"),
        "constraints": components.binding_constraints(view),
        "outages": components.binding_outages(view),
        "charts": [draw(view) for draw in result_charts(view).values()],
        "scenarios": {s: view.label(s) for s in view.shown},
        "totals": view.totals.iloc[list(view.shown)].reset_index().to_dict("records"),
        "caps": caps.head(_CAPS_LISTED).to_dict("records"),
    }
