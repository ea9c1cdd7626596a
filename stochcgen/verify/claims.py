"""What summary.json claims: costs, the MILP's objective and bound, and the status."""

from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.results.layout import SUMMARY
from stochcgen.verify.pipes import linepack_mwh
from stochcgen.verify.record import COST_SHARE, Record, Violation
from stochcgen.verify.units import Units

_SHED_MWH, _SHED_SHARE = 1.0, 1e-4


def check_claims(record: Record, units: Units) -> None:
    summary = record.summary
    power, gas = _power_costs(record, units), _gas_costs(record)
    total = sum((power | gas).values())
    tolerance = COST_SHARE * max(abs(total), 100.0)

    def compare(key: str, claimed: Any, actual: float, allowed: float) -> None:
        if not isinstance(claimed, int | float):
            record.flag(Violation("is missing or not a number", 0, table=SUMMARY, name=key))
        elif not abs(claimed - actual) <= allowed:
            record.flag(
                Violation(
                    f"is {claimed:.10g}, but the tables give {actual:.10g}", abs(claimed - actual), "", SUMMARY, key
                )
            )

    costs = summary["costs"] if isinstance(summary.get("costs"), dict) else {}
    for key, value in (power | gas).items():
        compare(f"costs.{key}", costs.get(key), value, tolerance)
    compare("expected_cost", summary.get("expected_cost"), total, tolerance)
    if "simulation" in summary:  # no one MILP stands behind it
        lost_mw = record["units", "mw"] * record["units", "gas_shed_mw"] / np.maximum(record["units", "fuel_mw"], 1e-9)
        lost = record.case.settings.power.unserved_cost * _expected(record, lost_mw)
        compare("realised_cost", summary.get("realised_cost"), total + lost, tolerance)
    else:
        steered = sum(power.values()) - power["fuel"] + _expected(record, units.fuel_price() * units.chord_fuel())
        if summary.get("coupling") == "joint" and not record.first_revision:
            # Gas that is shed within the tolerance is not paid for, and could at most have cost the load that it serves.
            unpaid = record.case.settings.power.unserved_cost * _expected(record, record["units", "gas_shed_mw"])
            _check_cost_bound(record, total, tolerance + unpaid)
            # This objective rests on the cuts and breakpoints that the run had, which are no part of the result.
            steered = summary["uc_objective"] if isinstance(summary.get("uc_objective"), int | float) else total
        compare("uc_objective", summary.get("uc_objective"), steered, COST_SHARE * max(abs(steered), 100.0))
        bound = summary.get("uc_bound")
        if not isinstance(bound, int | float) or not bound <= steered + COST_SHARE * max(abs(steered), 100.0):
            record.flag(
                Violation(f"is {bound!r}, which is no lower bound on {steered:.10g}", 0, "", SUMMARY, "uc_bound")
            )
    compare("scenarios", summary.get("scenarios"), len(record.scenarios.names), 0)
    shed, unserved = (
        record.hours * float(record[key].sum(axis=(1, 2)).max())
        for key in (("units", "gas_shed_mw"), ("gas_nodes", "unserved_mw"))
    )
    compare("max_shed_mwh", summary.get("max_shed_mwh"), shed, 0.01 + COST_SHARE * shed)
    burns_gas = units.table["gas_node"].notna().to_numpy()
    shed_mwh, asked_mwh = (
        record.hours * record["units", name][:, burns_gas].sum(axis=(1, 2)) for name in ("gas_shed_mw", "fuel_mw")
    )
    allowed = np.minimum(_SHED_MWH, _SHED_SHARE * asked_mwh) if summary.get("model_revision", 1) >= 3 else _SHED_MWH
    earned = "stopped" if (shed_mwh > allowed).any() else "gas_shortfall" if unserved > _SHED_MWH else "converged"
    if summary.get("status") not in (earned, "stopped"):
        rule = (
            f"is {summary.get('status')!r}, with {shed:.6g} MWh of gas shed for power and {unserved:.6g} MWh unserved"
        )
        record.flag(Violation(rule, 0, "", SUMMARY, "status"))


def _check_cost_bound(record: Record, total: float, tolerance: float) -> None:
    bound, gap = (record.summary.get(key) for key in ("cost_bound", "cost_gap"))
    if gap is None and (bound is None or record.summary.get("status") == "stopped"):
        return
    if not isinstance(bound, int | float) or not bound <= total + tolerance:
        record.flag(Violation(f"is {bound!r}, which is no lower bound on {total:.10g}", 0, "", SUMMARY, "cost_bound"))
    elif not isinstance(gap, int | float) or not abs(gap * abs(total) - (total - bound)) <= tolerance:
        record.flag(Violation(f"is {gap!r}, which does not follow from cost_bound", 0, "", SUMMARY, "cost_gap"))


def _expected(record: Record, per_hour: Array) -> float:
    return record.hours * float(record.scenarios.probability @ per_hour.reshape(len(per_hour), -1).sum(axis=1))


def _power_costs(record: Record, units: Units) -> dict[str, float]:
    settings = record.case.settings.power
    needed = settings.reserve_mw * record.setting(settings.reserve_profile)
    if record.mode == "deterministic":
        needed = needed + settings.wind_reserve_share * record["wind_farms", "mw"].sum(axis=1)
    other_fuel = units.table["gas_node"].isna().to_numpy()[:, None]
    per_hour = {
        "fuel": other_fuel * units.fuel_price() * record["units", "fuel_mw"],
        "variable": units.running_costs_per_h(),
        "startup": units.startup_costs() / record.hours,
        "shutdown": units.stops * units.given("shutdown_cost") / record.hours,
        "unserved_power": settings.unserved_cost * (record["buses", "unserved_mw"] + record["buses", "surplus_mw"]),
        "reserve_shortfall": settings.reserve_shortfall_cost * np.maximum(needed - units.reserve_mw(), 0),
    }
    return {key: _expected(record, values) for key, values in per_hour.items()}


def _gas_costs(record: Record) -> dict[str, float]:
    settings, linepack = record.case.settings.gas, linepack_mwh(record)
    injecting, withdrawing = (
        record.given("gas_storage", f"{way}_cost") * record["gas_storage", f"{way}_mw"]
        for way in ("inject", "withdraw")
    )
    per_hour = {
        "gas_supply": record.given("terminals", "price")
        * record.profiles(record.case.terminals["price_profile"])
        * record["terminals", "mw"],
        "gas_storage": injecting + withdrawing,
        "linepack": -record.spot_price() * np.diff(linepack) / record.hours,
        "unserved_gas": settings.unserved_cost * record["gas_nodes", "unserved_mw"],
    }
    return {key: _expected(record, values) for key, values in per_hour.items()}
