"""Which charts a result or a study has, by name. The page shows them all, and `plotly_figure` gives any one."""

import re
from collections.abc import Callable
from typing import Any

from stochcgen.base.errors import InputError, suggestion
from stochcgen.case.priced_loads import PricedLoads
from stochcgen.report import (
    charts,
    components,
    contingencies,
    experiments,
    gas_charts,
    networks,
    outlooks,
    periods,
    sources,
    stocks,
    sweeps,
    timeline,
)
from stochcgen.report.charts import Chart
from stochcgen.report.view import View, plain
from stochcgen.results.comparison import Comparison
from stochcgen.results.contingencies import Contingencies
from stochcgen.results.experiment import Experiment
from stochcgen.results.folder import Folder
from stochcgen.results.layout import REPLAYED, TRACE
from stochcgen.results.outlook import Outlook
from stochcgen.results.result import Result
from stochcgen.results.sweep import Sweep


def result_charts(view: View) -> dict[str, Callable[[View], Chart]]:
    """The functions that draw a result's charts, in the page's order. It has only those that would show something."""
    result, case, gas = view.result, view.case, view.has_gas
    gas_varies = case.terminals["max_profile"].notna().any() or len(case.gas_loads)
    catalogue = {
        "wind": (charts.wind_fan, len(case.wind_farms)),
        "gas_demand": (charts.gas_margin, gas and gas_varies),
        "dispatch": (charts.dispatch, True),
        "electricity_price": (charts.power_prices, len(case.loads)),
        "storage": (charts.pumped_storage, len(case.pumped_storage)),
        "trade": (components.trade, len(case.interconnectors)),
        "interrupted_load": (components.interrupted_load, not PricedLoads(case).is_firm.all()),
        "gas_stores": (sources.gas_stores, gas and len(case.gas_storage)),
        "cargoes": (sources.cargoes, gas and case.gas_storage["inflow_mw"].any()),
        "gas_ramps": (sources.ramps, gas and sources.has_ramps(case)),
        "reserve_prices": (components.reserve_prices, len(case.reserves)),
        "emissions": (components.emissions, case.units["co2_t_per_mwh"].any()),
        "backup_fuel": (components.backup_fuel, case.units["backup_fuel_price"].notna().any()),
        "power_to_gas": (components.power_to_gas, len(case.power_to_gas)),
        "forced_outages": (components.forced_outages, len(case.outages) and view.mode != "deterministic"),
        "electric_compressors": (components.electric_compressors, gas and case.electric.any()),
        "nominations": (components.nominations, gas and case.nominated.any()),
        "interrupted_gas": (components.interruptions, gas and case.interruptible.any()),
        "commitment": (charts.commitment, case.filled("units")["committable"].any()),
        "power_network": (networks.power_network, len(case.lines)),
        "gas_network": (networks.gas_network, gas),
        "gas_price": (gas_charts.gas_prices, gas),
        "tightest_pressures": (gas_charts.tightest_pressures, gas and len(case.pipes)),
        "linepack": (charts.linepack, gas and len(case.pipes)),
        "replay": (gas_charts.replayed, (result.folder / REPLAYED).exists()),
        "iterations": (charts.iterations, gas and len(result.history)),
        "pressures": (charts.pressures, gas),
        "timeline": (timeline.timeline, (result.folder / TRACE).exists()),
    }
    return stocks.of_simulation(view) | {name: draw for name, (draw, is_present) in catalogue.items() if is_present}


def study_charts(study: Folder) -> dict[str, Chart]:
    """The charts of a study as a whole, each named after its title unless it has a name of its own."""
    if isinstance(study, Outlook):
        return outlooks.of_outlook(study)
    drawn: list[Chart] = []
    if isinstance(study, Comparison) and study.simulated:
        drawn = periods.side_by_side({mode: study[mode] for mode in study.summaries})
    elif isinstance(study, Experiment):
        drawn = experiments.against_counts(study)
    elif isinstance(study, Sweep):
        drawn = sweeps.against_points(study)
    elif isinstance(study, Contingencies):
        drawn = contingencies.of_study(study)
    return {"_".join(re.findall(r"\w+", chart.title.lower())): chart for chart in drawn}


def chart_names(source: Folder) -> list[str]:
    return list(result_charts(View(source)) if isinstance(source, Result) else study_charts(source))


def plotly_figure(source: Folder, name: str, scenario: str | None) -> Any:
    """One chart as a Plotly figure. Where the page has a picker, it shows `scenario`, or else the picker's first."""
    import plotly.graph_objects as go

    picked = None
    if isinstance(source, Result):
        view = View(source)
        picked = view.pick(scenario)
        chart = _named(result_charts(view), name)(view)
    elif scenario is None:
        chart = _named(study_charts(source), name)
    else:
        raise InputError("a study's charts have no scenario to choose; ask one of its results for the chart")

    traces = [trace for trace in chart.data if trace.get("meta", picked) == picked]
    title = {"text": plain(chart.title), "subtitle": {"text": plain(chart.caption)}}
    return go.Figure(traces, {"template": "plotly_white", "title": title, **chart.layout})


def _named(choices: dict[str, Any], name: str) -> Any:
    if name not in choices:
        known = f"there are {', '.join(choices)}" if choices else "only the results in this study have charts"
        raise InputError(f"no chart is named {name!r}{suggestion(str(name), choices) or f'; {known}'}")
    return choices[name]
