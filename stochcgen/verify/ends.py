"""End conditions: by how much the stores and the linepack miss theirs, and what that costs."""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.verify.pipes import linepack_mwh, network_linepack_mwh
from stochcgen.verify.record import GAS_MW, POWER_MW, Record

_POWER, _GAS = "pumped_storage", "gas_storage"


class Shortfall(NamedTuple):
    """For each scenario."""

    mwh: Array
    cost: Array


def ends_are_soft(record: Record) -> bool:
    """Before revision 6 of the model they had to be met."""
    return bool(record.summary.get("model_revision", 1) >= 6)


def end_shortfalls(record: Record) -> tuple[Shortfall, Shortfall]:
    """Of the power system, and of the gas system."""
    if not ends_are_soft(record):
        _check_hard_ends(record)
        nothing = np.zeros(len(record.scenarios.names))
        return Shortfall(nothing, nothing), Shortfall(nothing, nothing)
    stores, pipes = _of_gas_stores(record), _of_linepack(record)
    return _of_power_stores(record), Shortfall(stores.mwh + pipes.mwh, stores.cost + pipes.cost)


def _missed_mwh(target: Array, level: Array) -> Array:
    """A miss within the solvers' tolerance is none."""
    return np.where(target - level > 1e-3 + 1e-7 * target, target - level, 0.0)


def _penalty(record: Record, kind: str) -> float:
    settings = getattr(record.case.settings, kind)
    return float(2 * settings.unserved_cost if settings.end_shortfall_cost is None else settings.end_shortfall_cost)


def _reach_mwh(record: Record, table: str) -> Array:
    """The levels from filling in every step, as [scenario, store, step]."""
    stores = getattr(record.case, table)
    inflow = record.given(table, "inflow_mw") * record.profiles(stores["inflow_profile"], uncertain=True)
    if table == _POWER:
        filling = record.given(table, "efficiency") * record.given(table, "pump_max_mw")
        kept = (1 - record.given(table, "standing_loss_per_h")) ** record.hours
        size = record.given(table, "energy_max_mwh")
    else:
        filling = record.given(table, "inject_max_mw") * record.shares(table)
        kept = np.ones((len(stores), 1))
        size = record.given(table, "capacity_mwh")
    levels = [record.given(table, "initial_mwh")]
    for gain in np.split(record.hours * (filling + inflow), record.case.steps, axis=2):
        levels.append(np.fmin(kept * levels[-1] + gain, size))
    return np.concatenate(levels[1:], axis=2)


def _of_power_stores(record: Record) -> Shortfall:
    """A store counts once, with its greatest shortfall against its floor or its target."""
    energy = record[_POWER, "energy_mwh"]
    wanted = np.repeat(record.given(_POWER, "energy_min_mwh"), record.case.steps, axis=1)
    wanted[:, -1:] = np.maximum(wanted[:, -1:], record.given(_POWER, "final_mwh"))
    within_reach = np.minimum(wanted, _reach_mwh(record, _POWER))
    return Shortfall(
        mwh=_missed_mwh(wanted, energy).max(axis=2).sum(axis=1),
        cost=_penalty(record, "power") * _missed_mwh(within_reach, energy).max(axis=2).sum(axis=1),
    )


def _of_gas_stores(record: Record) -> Shortfall:
    final = record.given(_GAS, "final_mwh")[:, 0]
    missed = _missed_mwh(final, record[_GAS, "level_mwh"][:, :, -1])
    out_of_reach = np.maximum(final - _reach_mwh(record, _GAS)[:, :, -1], 0)
    is_still_out = record.shares(_GAS)[:, :, -1] == 0
    penalised = np.where(is_still_out, 0.0, _missed_mwh(missed, out_of_reach))
    penalty = _penalty(record, "gas")
    spot_price = min(max(record.spot_price().mean(), 0), penalty)
    return Shortfall(missed.sum(axis=1), (penalty * penalised + spot_price * (missed - penalised)).sum(axis=1))


def _of_linepack(record: Record) -> Shortfall:
    share = record.case.settings.gas.final_linepack_share
    missed = np.zeros(len(record.scenarios.names))
    for reference, _, last in network_linepack_mwh(record, linepack_mwh(record)):
        missed += _missed_mwh(share * reference, last)
    return Shortfall(missed, _penalty(record, "gas") * missed)


def _check_hard_ends(record: Record) -> None:
    """Only outages, or a dry draw under a given commitment, lowered a store's target."""
    steps = record.case.steps
    target = record.given(_POWER, "final_mwh")
    if record.summary.get("fixed_commitment"):
        target = np.minimum(target, _reach_mwh(record, _POWER)[:, :, -1:])
    lacking = target - record[_POWER, "energy_mwh"][:, :, -1:]
    record.at_most("the reservoir ends below final_mwh", _POWER, lacking, POWER_MW, "MWh", steps)

    target = np.minimum(record.given(_GAS, "final_mwh"), _reach_mwh(record, _GAS)[:, :, -1:])
    lacking = target - record[_GAS, "level_mwh"][:, :, -1:]
    record.at_most("the store ends below final_mwh", _GAS, lacking, GAS_MW, "MWh", steps)

    linepack = linepack_mwh(record)
    networks = [(reference, last) for reference, _, last in network_linepack_mwh(record, linepack)]
    if not record.has_safe_rules:  # all the networks had one end condition
        networks = [(linepack[:, :, 0].sum(axis=1), linepack[:, :, -1].sum(axis=1))]
    for reference, last in networks:
        lacking = (record.case.settings.gas.final_linepack_share * reference - last)[:, None, None]
        record.at_most("a network's linepack ends too low", "pipes", lacking, GAS_MW, "MWh", steps)
