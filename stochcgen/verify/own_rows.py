"""A user's constraints, and what `extend` added."""

from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.durations import clock_hours
from stochcgen.results.layout import GAS_TABLES
from stochcgen.verify.record import BAR, GAS_MW, POWER_MW, Record, Violation
from stochcgen.verify.units import Units

_EXACT = 1e-5


def _terms(record: Record, units: Units, quantity: str, name: str) -> tuple[Array, float]:
    """One component's quantity as [scenario, step], and how far it may be off."""
    table, column = quantity.split(".")
    derived = {
        "on": lambda: 1.0 * (units.running if record.has_safe_rules else units.on),
        "start": lambda: units.starts / record.hours,
        "co2_t_per_h": lambda: record.given("units", "co2_t_per_mwh") * record["units", "fuel_mw"],
    }
    values = derived[column]() if column in derived else record[table, column]
    tolerance = _EXACT if column in ("on", "start", "value") else BAR if column == "bar" else POWER_MW
    return values[
        :, getattr(record.case, table).index.get_loc(name)
    ], GAS_MW if table in GAS_TABLES and column != "bar" else tolerance


def _rounds_starts_up(record: Record) -> bool:
    """Whether a last, shorter window's share of a limit on starts is rounded up to a whole start."""
    return bool(record.summary.get("model_revision", 1) >= 6)


def check_constraints(record: Record, units: Units) -> dict[bool, Array]:
    """Gives each scenario's penalties, for the constraints of power under False and those of gas under True."""
    case, terms = record.case, record.case.filled("constraint_terms")
    penalties, shape = {gas: np.zeros(len(units.on)) for gas in (False, True)}, record["constraints", "value"].shape
    (values, least, most), (tolerance, weight) = np.full((3, *shape), np.nan), np.zeros((2, shape[1], 1))
    for c, (name, one) in enumerate(case.constraints.iterrows()):
        total, own = np.zeros((shape[0], case.steps)), terms[terms["constraint"] == name]
        for component, quantity, factor in own[["quantity", "coefficient"]].itertuples():
            part, allowed = _terms(record, units, quantity, component)
            total, tolerance[c] = total + factor * part, max(tolerance[c, 0], abs(factor) * allowed)
        if pd.isna(one["window_h"]):
            values[:, c], weight[c] = total, record.hours
            least[:, c], most[:, c] = (one[side] * record.profile(one["profile"]) for side in ("min", "max"))
            continue
        length, gone = (
            round(clock_hours(np.nan_to_num(one[key])) / clock_hours(record.hours)) for key in ("window_h", "elapsed_h")
        )
        tolerance[c], weight[c] = tolerance[c] * max(1, record.hours * min(length, case.steps) ** 0.5), 1
        for begin in range(-gone, case.steps, length):
            end = min(begin + length, case.steps)
            used = np.nan_to_num(one["used"]) * (begin == -gone)
            values[:, c, end - 1] = used + record.hours * total[:, max(begin, 0) : end].sum(axis=1)
            least[:, c, end - 1], most[:, c, end - 1] = (one[side] * (end - begin) / length for side in ("min", "max"))
            if end - begin < length and (own["quantity"] == "units.start").all() and _rounds_starts_up(record):
                most[:, c, end - 1] = np.ceil(most[:, c, end - 1] - 1e-9)
    breach = np.where(np.isnan(values), np.nan, np.fmax(np.fmax(least - values, values - most), 0))
    for column, right in (("value", values), ("breach", breach)):
        off = np.where(np.isnan(right) & np.isnan(given := record["constraints", column]), 0, np.abs(given - right))
        record.at_most(f"{column} does not follow from the tables", "constraints", off - tolerance, 0, "")
    penalty = case.constraints["penalty"].to_numpy(float)[:, None]
    broken = np.where(np.isnan(penalty) & (breach > tolerance), breach, 0)
    record.at_most("a hard constraint is broken", "constraints", broken, 0, "")
    for c, name in enumerate(case.constraints.index):
        gas = terms.loc[terms["constraint"] == name, "quantity"].iloc[0].split(".")[0] in GAS_TABLES
        penalties[gas] += np.nansum(penalty[c] * weight[c] * breach[:, c], axis=1)
    return penalties


def _sums(record: Record, units: Units) -> tuple[Array, Array]:
    """Each of the extension's rows, as [scenario, row], and how far it may be off."""
    added = record.case.added
    sums, tolerance = np.tile(added.rows["constant"].to_numpy(), (len(units.on), 1)), np.full(len(added.rows), _EXACT)
    for (quantity, name), some in added.terms.groupby(["quantity", "name"]):
        values, allowed = _terms(record, units, quantity, name)
        np.add.at(sums.T, some["row"], (some["coefficient"].to_numpy() * values[:, some["step"] - 1]).T)
        np.maximum.at(tolerance, some["row"], some["coefficient"].abs() * allowed)
    return sums, tolerance


def injected_mw(record: Record, units: Units) -> Array:
    mw, rows = np.zeros(record["buses", "unserved_mw"].shape), record.case.added.rows
    own = (rows["kind"] == "injection").to_numpy()
    mw[:, record.case.buses.index.get_indexer(rows["name"][own]), rows["step"][own] - 1] = _sums(record, units)[0][
        :, own
    ]
    return mw


def check_extension(record: Record, units: Units, twin: Array | None) -> Arrays:
    """`twin` has, for each [scenario, step], a scenario that it must agree with. Gives the cost per hour."""
    added, steps, values = record.case.added, record.case.steps, record["extension", "value"]
    facts: dict[str, Any] = {name: added.grid(name, steps) for name in added.variables.columns[1:]}
    record.at_most("a value is missing", "extension", 1.0 * (np.isnan(values) & (facts["step"] > 0)), 0, "")
    values = np.nan_to_num(values)
    record.at_most(
        "it is outside its bounds", "extension", np.fmax(facts["lower"] - values, values - facts["upper"]), POWER_MW, ""
    )
    record.equal(
        "a binary variable is not 0 or 1", "extension", facts["binary"] * (values - np.round(values)), _EXACT, ""
    )
    if twin is not None:
        twins = np.where(facts["timed"], twin[:, None], twin[:, None, :1])
        differs = (values - np.take_along_axis(values, twins, axis=0)) * (facts["timed"] | facts["first_stage"])
        record.equal("it differs between scenarios that cannot yet be told apart", "extension", differs, POWER_MW, "")
    if record.mode == "two-stage":
        record.equal(
            "it is first-stage, and differs", "extension", facts["first_stage"] * (values - values[0]), POWER_MW, ""
        )
    sums, tolerance = _sums(record, units)
    breach = np.maximum(added.rows["lower"].to_numpy() - sums, sums - added.rows["upper"].to_numpy())
    for row in np.flatnonzero((breach > tolerance).any(axis=0)):
        scenario, name = record.scenarios.names[breach[:, row].argmax()], added.rows["name"][row]
        record.flag(Violation("the constraint is broken", breach[:, row].max(), "", "extension", name, scenario))
    return {"extension": sums[:, (added.rows["kind"] == "cost").to_numpy()] / record.hours}
