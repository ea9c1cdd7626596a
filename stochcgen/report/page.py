"""One self-contained HTML page for a result, a comparison or an experiment."""

import json
import os
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import write_text
from stochcgen.report import (
    charts,
    components,
    contingencies,
    experiments,
    gas_charts,
    networks,
    periods,
    sweeps,
    timeline,
)
from stochcgen.report.view import View
from stochcgen.report.words import (
    adequacy_lines,
    between,
    counted,
    figure,
    interrupted_gas_mwh,
    interval_of,
    limit_in_words,
    linepack_lines,
    step_ranges,
)
from stochcgen.results.comparison import Comparison, Opened, open_folder
from stochcgen.results.contingencies import Contingencies
from stochcgen.results.experiment import Experiment
from stochcgen.results.layout import REPLAYED, REPORT, TRACE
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
        "limit": limit_in_words,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    overview = periods.side_by_side(results) if isinstance(opened, Comparison) and opened.simulated else []
    overview = experiments.against_counts(opened) if isinstance(opened, Experiment) else overview
    overview = sweeps.against_points(opened) if isinstance(opened, Sweep) else overview
    study = opened if isinstance(opened, Contingencies) else None
    overview = contingencies.of_study(study) if study else overview
    groups = [*(section["charts"] for section in sections), overview]
    figures = [[{"data": chart.data, "layout": chart.layout} for chart in group] for group in groups]
    page = environment.get_template("page.html").render(
        name=sections[0]["summary"]["name"] if isinstance(opened, Result | Comparison) else opened.design["name"],
        study=study,
        sections=sections,
        overview=overview,
        sweep=opened if isinstance(opened, Sweep) else None,
        comparison=opened if isinstance(opened, Comparison) else None,
        figures=json.loads(json.dumps(figures), parse_constant=lambda _: None),  # NaN is a gap, and JSON spells it null
        plotly=get_plotlyjs(),
    )
    write_text(path, page)
    return path


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(500)


def _section(mode: str, result: Result) -> dict[str, Any]:
    view, case = View(result), result.case
    wanted = [
        (charts.wind_fan, len(case.wind_farms)),
        (charts.gas_margin, view.has_gas and (case.terminals["max_profile"].notna().any() or len(case.gas_loads))),
        (charts.dispatch, True),
        (charts.power_prices, len(case.loads)),
        (charts.pumped_storage, len(case.pumped_storage)),
        (components.reserve_prices, len(case.reserves)),
        (components.emissions, case.units["co2_t_per_mwh"].any()),
        (components.backup_fuel, case.units["backup_fuel_price"].notna().any()),
        (components.power_to_gas, len(case.power_to_gas)),
        (components.forced_outages, len(case.outages) and view.mode != "deterministic"),
        (components.electric_compressors, view.has_gas and case.electric.any()),
        (components.nominations, view.has_gas and case.nominated.any()),
        (components.interruptions, view.has_gas and case.interruptible.any()),
        (charts.commitment, case.filled("units")["committable"].any()),
        (networks.power_network, len(case.lines)),
        (networks.gas_network, view.has_gas),
        (gas_charts.gas_prices, view.has_gas),
        (gas_charts.tightest_pressures, view.has_gas and len(case.pipes)),
        (charts.linepack, view.has_gas and len(case.pipes)),
        (gas_charts.replayed, (result.folder / REPLAYED).exists()),
        (charts.iterations, view.has_gas and len(result.history)),
        (charts.pressures, view.has_gas),
        (timeline.timeline, (result.folder / TRACE).exists()),
    ]
    caps = result.caps
    return {
        "mode": mode,
        "summary": result.summary,
        "gas": case.has_gas,
        "bottlenecks": result.bottlenecks.head(_BOTTLENECKS_LISTED).to_dict("records"),
        "constraints": components.binding_constraints(view),
        "outages": components.binding_outages(view),
        "charts": [draw(view) for draw, present in wanted if present],
        "scenarios": {s: view.label(s) for s in view.shown},
        "totals": view.totals.iloc[list(view.shown)].reset_index().to_dict("records"),
        "caps": caps.head(_CAPS_LISTED).to_dict("records"),
    }
