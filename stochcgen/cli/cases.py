"""The commands that read and write cases."""

from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.base.files import require_free
from stochcgen.cli import arguments as a
from stochcgen.cli import summaries
from stochcgen.cli.console import say, warn
from stochcgen.cli.shared_options import with_options_of
from stochcgen.report.words import counted
from stochcgen.scenarios.sampler import Sampler


def check(case: a.Case) -> None:
    """Validate a case, and say what it holds."""
    loaded = stochcgen.load_case(case)
    loaded.require_solvable()
    warn(loaded.warnings)
    say(summaries.of_case(loaded))


@with_options_of(stochcgen.generate_scenarios)
def scenarios(
    case: a.Case,
    out: a.Out,
    count: Annotated[int | None, typer.Option(help="Draw a fan of this many scenarios.")] = None,
    branching: a.Branching = None,
    reduce: Annotated[int | None, typer.Option(metavar="K", help="Keep the K most representative scenarios.")] = None,
    parquet: Annotated[bool, typer.Option("--parquet", help="Write scenarios.parquet, not CSV.")] = False,
    **keywords: Any,
) -> None:
    """Copy a case with new scenarios, or with fewer.

    Forecast errors are learnt from a history, or follow a simple model that the options below describe. Components
    with an outage_rate also fail at random.

    \b
    Example:
        stochcgen scenarios gb --out gb-200 --count 200
    """
    require_free(out)
    made = stochcgen.load_case(case)
    stated_errors = keywords["history"] or keywords["error_model"]
    if reduce is None or count is not None or branching or stated_errors or keywords["outages"]:
        made = stochcgen.generate_scenarios(made, count, branching=a.branching(branching), **keywords)
        warn(made.warnings)
        drawn = counted(len(made.scenarios) // made.steps, "scenario")
        say(f"Drew {drawn} with seed {keywords['seed']}: {Sampler(made).describe()}")
    if reduce is not None:
        whole = stochcgen.reduce_scenarios(made, 1)[1]
        made, distance = stochcgen.reduce_scenarios(made, reduce)
        say(
            f"Reduced to {counted(reduce, 'scenario')}. Distance lost: {distance:,.1f} MW (a single scenario would "
            f"lose {whole:,.1f} MW)"
        )
    made.save(out, parquet=parquet)
    say(f"Written to {out}")
