"""Failures are surprises: scenarios that differ only in gas failures run the gas network alike until they part."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.outages import component_of
from stochcgen.case.schema import FAILING_GAS
from stochcgen.results.layout import GAS_TABLES, SUMMARY
from stochcgen.verify.record import BAR, COST_SHARE, GAS_MW, Record, Violation


def check_surprises(record: Record) -> None:
    if not record.has_surprises:
        return
    if record.mode in ("two-stage", "multistage") and not record.summary.get("scenarios_apart"):
        _check_shared_gas(record)
    _check_bound_on_the_plan(record)


def _check_shared_gas(record: Record) -> None:
    twin = _gas_twins(record)
    if (twin == np.arange(len(twin))[:, None]).all():
        return
    for table, names in GAS_TABLES.items():
        for name in set(names) - {"price"}:
            values = record[table, name]
            difference = values - np.take_along_axis(values, np.broadcast_to(twin[:, None], values.shape), axis=0)
            rule = f"{name} differs between scenarios that no failure has yet told apart"
            record.equal(rule, table, difference, BAR if name == "bar" else GAS_MW, "")


def _gas_twins(record: Record) -> Array:
    """For each [scenario, step], the first that has had the same gas failures so far, and is the same in all else."""
    scenarios = record.scenarios
    is_gas_failure = np.array([(component_of(name) or [""])[0] in FAILING_GAS for name in scenarios.profiles], bool)
    twin = np.repeat(np.arange(len(scenarios.names))[:, None], record.case.steps, axis=1)
    if not is_gas_failure.any():
        return twin
    first: dict[tuple[bytes, bytes], int] = {}
    for s, values in enumerate(scenarios.profile_values + 0.0):
        all_else = values[~is_gas_failure].tobytes()
        for step in range(record.case.steps):
            so_far = values[is_gas_failure, : step + 1].tobytes()
            twin[s, step] = first.setdefault((all_else, so_far), s)
    return twin


def _check_bound_on_the_plan(record: Record) -> None:
    """The bound refers to the cost without the surprises, unless gas was shed within the tolerance and so not paid."""
    figures = [record.summary.get(key) for key in ("cost_bound", "risk_adjusted_cost", "surprise_cost", "max_shed_mwh")]
    if not all(isinstance(figure, int | float) for figure in figures):
        return
    if record.summary.get("cost_gap") is None:  # the run stopped at a schedule that gas cannot fuel, which has no bound
        return
    bound, cost, surprise_cost, shed_mwh = np.array(figures, dtype=float)
    tolerance = COST_SHARE * max(abs(cost), 100.0) + record.case.settings.power.unserved_cost * max(shed_mwh, 1.0)
    if bound > cost - surprise_cost + tolerance:
        record.flag(Violation("leaves a planned cost that is below cost_bound", 0, "", SUMMARY, "surprise_cost"))
