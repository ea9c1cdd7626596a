"""The commands that read and write cases."""

from typing import Annotated

import typer

import stochcgen
from stochcgen.base.files import require_free
from stochcgen.cli import arguments as a
from stochcgen.cli import summaries
from stochcgen.cli.console import say, warn
from stochcgen.report.words import counted


def check(case: a.Case) -> None:
    """Validate a case, and say what it holds."""
    loaded = stochcgen.load_case(case)
    loaded.require_solvable()
    warn(loaded.warnings)
    say(summaries.of_case(loaded))


def scenarios(
    case: a.Case,
    out: a.Out,
    count: Annotated[int | None, typer.Option(help="Draw a fan of this many scenarios.")] = None,
    branching: a.Branching = None,
    reduce: Annotated[int | None, typer.Option(metavar="K", help="Keep the K most representative scenarios.")] = None,
    seed: a.Seed = 0,
    history: a.History = None,
    day_first: a.DayFirst = None,
    std: a.Std = None,
    autocorrelation: a.Autocorrelation = None,
    farm_correlation: a.FarmCorrelation = None,
    load_std: a.LoadStd = None,
    gas_load_std: a.GasLoadStd = None,
    demand_correlation: a.DemandCorrelation = None,
    wind_correlation: a.WindCorrelation = None,
    outage: a.Outage = None,
    parquet: Annotated[bool, typer.Option("--parquet", help="Write scenarios.parquet, not CSV.")] = False,
) -> None:
    """Write a copy of a case with new scenarios, or with fewer of its own."""
    require_free(out)
    made, model = (
        stochcgen.load_case(case),
        a.error_model(
            std, autocorrelation, farm_correlation, load_std, gas_load_std, demand_correlation, wind_correlation
        ),
    )
    if reduce is None or count is not None or branching or history or model or outage:
        tree = a.branching(branching)
        made = stochcgen.generate_scenarios(
            made,
            count,
            seed=seed,
            history=history,
            error_model=model,
            branching=tree,
            day_first=day_first,
            outages=outage or (),
        )
        warn(made.warnings)
        say(
            f"Drew {counted(len(made.scenarios) // made.steps, 'scenario')} with seed {seed}, from "
            f"{history or model or stochcgen.ErrorModel()}"
        )
    if reduce is not None:
        whole = stochcgen.reduce_scenarios(made, 1)[1]
        made, distance = stochcgen.reduce_scenarios(made, reduce)
        say(
            f"Reduced to {counted(reduce, 'scenario')}. Distance lost: {distance:,.1f} MW (a single scenario would "
            f"lose {whole:,.1f} MW)"
        )
    made.save(out, parquet=parquet)
    say(f"Written to {out}")
