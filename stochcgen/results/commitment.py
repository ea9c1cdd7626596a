"""The commitment that a result holds."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.results.result import Result


def slow_states(result: Result) -> Array:
    """The on/off states of the units that are not fast-start, as [unit, step], with NaN for the others."""
    if "simulation" in result.summary:
        raise InputError(Problem("is a simulation, which has no single plan", str(result.folder)))
    if result.summary["mode"] not in ("two-stage", "deterministic"):
        message = (
            f"a {result.summary['mode']} result has no single commitment; solve in two-stage or deterministic mode"
        )
        raise InputError(Problem(message, str(result.folder)))
    units = result.case.filled("units")
    table = result.table("units", result.scenario_totals.index[:1].tolist())
    on = table.pivot(index="name", columns="step", values="on").reindex(units.index, columns=result.case.profiles.index)
    return np.where((units["committable"] & ~units["fast_start"]).to_numpy()[:, None], on.to_numpy(float), np.nan)
