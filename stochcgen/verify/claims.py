"""What summary.json claims: costs, the MILP's objective and bound, and the status."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.profiles import pipe_limit_penalty
from stochcgen.results.layout import SUMMARY
from stochcgen.verify import carbon
from stochcgen.verify.ends import end_shortfalls, ends_are_soft
from stochcgen.verify.gas import taken_in_mw, unserved_without_mw
from stochcgen.verify.nominations import renomination_per_h
from stochcgen.verify.own_rows import check_constraints
from stochcgen.verify.pipes import beyond_ratings_mw, linepack_mwh, network_linepack_mwh
from stochcgen.verify.power_to_gas import made_mw
from stochcgen.verify.ramps import surplus_mw
from stochcgen.verify.record import BAR, COST_SHARE, GAS_MW, Record, Violation
from stochcgen.verify.reserve_fuel import ReserveFuel
from stochcgen.verify.simulation import CHECK, Simulation
from stochcgen.verify.transient import SimulationFailure
from stochcgen.verify.units import Units

_SHED_MWH, _SHED_SHARE = 1.0, 1e-4
# A result may lack these, if it is of an earlier release or has no use for them.
_LATER_COSTS = (
    "carbon",
    "gas_surplus",
    "renomination",
    "constraints",
    "extension",
    "end_shortfall",
    "trade",
    "pipe_limits",
)


def check_claims(record: Record, units: Units, fuel: ReserveFuel, components: list[Arrays]) -> None:
    """`components` have their costs per hour, by part."""
    summary, probability = record.summary, record.scenarios.probability
    power, gas = _power_costs(record, units, fuel), _gas_costs(record)
    for key, per_hour in (item for costs in components for item in costs.items()):
        power[key] = power.get(key, 0) + _each(record, per_hour)
    unserved_cost, shed_mw = record.case.settings.power.unserved_cost, record["units", "gas_shed_mw"]
    shed_mwh = _each(record, shed_mw) + _each(record, record["power_to_gas", "refused_mw"])
    sheds = shed_mwh > _allowed_shed_mwh(record, units)
    unfuelled = unserved_cost * _each(
        record, record["units", "mw"] * shed_mw / np.maximum(record["units", "fuel_mw"], 1e-9)
    )
    penalties = check_constraints(record, units)
    power_ends, gas_ends = end_shortfalls(record)
    milp_costs = sum(power.values()) + penalties[False] + power_ends.cost + _milp_only_cost(record, units)
    power["end_shortfall"] = power_ends.cost + gas_ends.cost
    power["constraints"] = penalties[False] + penalties[True]
    if in_cost := "cost_revision" in summary:  # earlier results left it out of their cost
        power["unserved_power"] = power["unserved_power"] + sheds * unfuelled
    each = np.sum(list((power | gas).values()), axis=0)
    total = float(probability @ each)
    tolerance = COST_SHARE * max(abs(total), 100.0)

    def compare(key: str, claimed: Any, actual: float, allowed: float) -> None:
        if not isinstance(claimed, int | float):
            record.flag(Violation("is missing or not a number", 0, table=SUMMARY, name=key))
        elif not abs(claimed - actual) <= allowed:
            rule = f"is {claimed:.10g}, but the tables give {actual:.10g}"
            record.flag(Violation(rule, abs(claimed - actual), "", SUMMARY, key))

    costs = dict.fromkeys(_LATER_COSTS, 0) | (summary["costs"] if isinstance(summary.get("costs"), dict) else {})
    for key, values in (power | gas).items():
        compare(f"costs.{key}", costs.get(key), float(probability @ values), tolerance)
    compare("expected_cost", summary.get("expected_cost"), total, tolerance)
    if "simulation" in summary:  # no one MILP stands behind it
        lost = 0.0 if in_cost else float(probability @ unfuelled)
        compare("realised_cost", summary.get("realised_cost"), total + lost, tolerance)
    else:
        minimised = _risk_adjusted(record, each)
        compare("risk_adjusted_cost", summary.get("risk_adjusted_cost", total), minimised, tolerance)
        steered = _risk_adjusted(record, milp_costs)
        if summary.get("coupling") in ("joint", "none") and not record.first_revision:
            # Gas shed within the tolerance is not paid for, and could at most have cost the load that it serves.
            _check_cost_bound(record, minimised, tolerance + unserved_cost * _risk_adjusted(record, shed_mwh))
            # This objective rests on the cuts and breakpoints that the run had, which are no part of the result.
            steered = summary["uc_objective"] if isinstance(summary.get("uc_objective"), int | float) else total
        elif fuel.exhausted.any() and isinstance(claimed := summary.get("uc_objective"), int | float):
            # A cap rule's MILP does not know of the reserve that gas could not back.
            unforeseen = fuel.exhausted.any(axis=1) * power["reserve_shortfall"]
            steered = float(np.clip(claimed, _risk_adjusted(record, milp_costs - unforeseen), steered))
        compare("uc_objective", summary.get("uc_objective"), steered, COST_SHARE * max(abs(steered), 100.0))
        bound = summary.get("uc_bound")
        if not isinstance(bound, int | float) or not bound <= steered + COST_SHARE * max(abs(steered), 100.0):
            rule = f"is {bound!r}, which is no lower bound on {steered:.10g}"
            record.flag(Violation(rule, 0, "", SUMMARY, "uc_bound"))
    compare("scenarios", summary.get("scenarios"), len(record.scenarios.names), 0)

    shed = float(shed_mwh.max())
    compare("max_shed_mwh", summary.get("max_shed_mwh"), shed, 0.01 + COST_SHARE * shed)
    if ends_are_soft(record):
        mwh = power_ends.mwh + gas_ends.mwh
        compare("end_shortfall_mwh", summary.get("end_shortfall_mwh"), float(probability @ mwh), GAS_MW)
    if record.has_safe_costs:
        drawn_mwh = np.maximum(-np.diff(linepack_mwh(record)[:, :, [0, -1]]), 0).sum(axis=(1, 2))
        by_choice = record["interruptions", "mw"][:, record.case.cut_by_choice[record.case.interruptible]]
        for key, mwh in (("linepack_drawn_mwh", drawn_mwh), ("interrupted_gas_mwh", _each(record, by_choice))):
            compare(key, summary.get(key), float(probability @ mwh), GAS_MW + COST_SHARE * mwh.max())
    _check_status(record, shed, bool(sheds.any()))


def _check_status(record: Record, shed_mwh: float, sheds: bool) -> None:
    case, status = record.case, record.summary.get("status")
    not_firm = case.cut_by_choice if record.has_safe_costs else case.interruptible
    unserved_mwh = _each(record, unserved_without_mw(record, not_firm))
    firm_mw = record.given("gas_loads", "mw") * record.profiles(case.gas_loads["profile"], uncertain=True)
    firm_mwh = _each(record, firm_mw[:, ~not_firm])
    allowed_mwh = np.minimum(_SHED_MWH, _SHED_SHARE * firm_mwh + 1e-9) if record.has_safe_costs else _SHED_MWH
    surplus_mwh = _each(record, surplus_mw(record))

    if sheds:
        earned = "stopped"
    elif _check_simulation(record):
        earned = "unsafe"
    elif (unserved_mwh > allowed_mwh).any() or (surplus_mwh > _SHED_MWH).any() or beyond_ratings_mw(record).any():
        earned = "gas_shortfall"
    else:
        earned = "converged"
    if status not in (earned, "stopped"):
        unserved = max(unserved_mwh.max(), surplus_mwh.max())
        rule = (
            f"is {status!r} and not {earned!r}, with {shed_mwh:.6g} MWh of gas shed for power "
            f"and {unserved:.6g} MWh unserved"
        )
        record.flag(Violation(rule, 0, "", SUMMARY, "status"))


def _check_simulation(record: Record) -> int:
    """Simulate each scenario again. Gives the count of those that are unsafe, which the summary must not understate."""
    if not (record.has_safe_rules and record.case.is_simulated) or record.count:
        return int(record.summary.get("status") == "unsafe")
    simulation, unsafe = Simulation(record.case, CHECK), 0
    for s, profile_values in enumerate(record.scenarios.profile_values):
        try:
            unsafe += not simulation.is_safe(simulation.run(record.scenario_columns(s), profile_values), BAR)
        except SimulationFailure:
            unsafe += 1
    claimed = record.summary.get("unsafe_scenarios")
    if not isinstance(claimed, int) or claimed < unsafe:
        rule = f"is {claimed!r}, but the simulation breaks a pressure limit in {unsafe}"
        record.flag(Violation(rule, 0, "", SUMMARY, "unsafe_scenarios"))
        return unsafe
    return claimed


def _allowed_shed_mwh(record: Record, units: Units) -> Any:
    gas_mw = (record["units", "fuel_mw"] - record["units", "backup_fuel_mw"])[:, units.table["gas_node"].notna()]
    asked_mwh = _each(record, gas_mw) + _each(record, made_mw(record))
    return np.minimum(_SHED_MWH, _SHED_SHARE * asked_mwh) if record.summary.get("model_revision", 1) >= 3 else _SHED_MWH


def _milp_only_cost(record: Record, units: Units) -> Array:
    """What a cap rule's MILP pays beyond the power system's true costs: fuel by its chord, and gas at one price."""
    price, carbon_price = units.fuel_price(), carbon.price(record)
    other_fuel = units.table["gas_node"].isna().to_numpy()[:, None]
    more = (price + carbon_price) * units.chord_fuel() - price * record["units", "backup_fuel_mw"]
    more -= (other_fuel * price + carbon_price) * record["units", "fuel_mw"]
    return _each(record, more) - _each(record, record.spot_price() * made_mw(record))


def _risk_adjusted(record: Record, costs: Any) -> float:
    """CVaR is the least, over thresholds, of the threshold plus the mean excess over it per unit of tail."""
    options, probability = record.summary.get("options"), record.scenarios.probability
    weight, tail = (options.get(key) if isinstance(options, dict) else None for key in ("risk_weight", "tail_share"))
    if not (isinstance(weight, int | float) and isinstance(tail, int | float) and weight and tail):
        return float(probability @ costs)
    cvar = min(cost + probability @ np.maximum(costs - cost, 0) / tail for cost in costs)
    return float((1 - weight) * probability @ costs + weight * cvar)


def _check_cost_bound(record: Record, total: float, tolerance: float) -> None:
    bound, gap = (record.summary.get(key) for key in ("cost_bound", "cost_gap"))
    if gap is None and (bound is None or record.summary.get("status") == "stopped"):
        return
    if not isinstance(bound, int | float) or not bound <= total + tolerance:
        record.flag(Violation(f"is {bound!r}, which is no lower bound on {total:.10g}", 0, "", SUMMARY, "cost_bound"))
    elif not isinstance(gap, int | float) or not abs(gap * abs(total) - (total - bound)) <= tolerance:
        record.flag(Violation(f"is {gap!r}, which does not follow from cost_bound", 0, "", SUMMARY, "cost_gap"))


def _each(record: Record, per_hour: Array) -> Array:
    """Each scenario's total."""
    return record.hours * per_hour.sum(axis=tuple(range(1, per_hour.ndim)))


def _power_costs(record: Record, units: Units, fuel: ReserveFuel) -> Arrays:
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
        "reserve_shortfall": settings.reserve_shortfall_cost * np.maximum(needed - fuel.spinning_mw, 0),
    }
    return {key: _each(record, values) for key, values in per_hour.items()}


def _gas_costs(record: Record) -> Arrays:
    settings = record.case.settings.gas
    at_general_cost = unserved_without_mw(record, record.case.interruptible)
    injecting, withdrawing = (
        record.given("gas_storage", f"{way}_cost") * record["gas_storage", f"{way}_mw"]
        for way in ("inject", "withdraw")
    )
    interrupted = record.case.interruptions[["unserved_cost"]].to_numpy() * record["interruptions", "mw"]
    terminal_price = record.given("terminals", "price") * record.profiles(record.case.terminals["price_profile"])
    from_terminals = terminal_price * record["terminals", "mw"]
    into_tanks = record.given("gas_storage", "inflow_price") * taken_in_mw(record)
    per_hour = {
        "gas_supply": from_terminals.sum(axis=1) + into_tanks.sum(axis=1),
        "gas_storage": injecting + withdrawing,
        "gas_surplus": settings.unserved_cost * surplus_mw(record),
        "unserved_gas": settings.unserved_cost * at_general_cost.sum(axis=1) + interrupted.sum(axis=1),
        "renomination": renomination_per_h(record),
        "pipe_limits": pipe_limit_penalty(record.case) * beyond_ratings_mw(record),
    }
    return {key: _each(record, values) for key, values in per_hour.items()} | {"linepack": _linepack_cost(record)}


def _linepack_cost(record: Record) -> Array:
    linepack, spot_price = linepack_mwh(record), record.spot_price()
    fall_mwh = -np.diff(linepack).sum(axis=1)
    if record.case.settings.gas.linepack_valuation == "stepwise":
        return fall_mwh @ spot_price
    if not record.has_safe_costs:
        return spot_price.mean() * fall_mwh.sum(axis=1)
    drawn_mwh = np.zeros(len(linepack))
    for reference, first, last in network_linepack_mwh(record, linepack):
        drawn_mwh += np.maximum(reference - last, 0) - np.maximum(reference - first, 0)
    return max(spot_price.mean(), 0) * drawn_mwh
