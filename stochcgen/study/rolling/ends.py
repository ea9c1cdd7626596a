"""A window's end conditions, lowered to what it can reach."""

from dataclasses import replace

import numpy as np

from stochcgen.case.case import Case
from stochcgen.case.profiles import inflow_mw
from stochcgen.case.stores import fullest_mwh
from stochcgen.gas.network import GasNetwork
from stochcgen.scenarios.paths import scenarios_of

POWER, GAS = "pumped_storage", "gas_storage"
_LEEWAY_MWH = 1e-4  # as Ipopt needs some room inside the limits


def with_linepack_share(case: Case, share: float) -> Case:
    gas = case.settings.gas.model_copy(update={"final_linepack_share": share})
    return replace(case, settings=case.settings.model_copy(update={"gas": gas}))


def ending_ready_for(stretch: Case, period: Case, end: int) -> Case:
    """A store that leaks must end a stretch with enough to keep its floor, and meet its target, in the steps left."""
    stores, hours = period.filled(POWER), period.settings.step_hours
    if end == period.steps or not stores["standing_loss_per_h"].any():
        return stretch
    kept = np.maximum((1 - stores["standing_loss_per_h"]) ** hours, 1e-9)
    need = target = stores[["final_mwh", "energy_min_mwh"]].max(axis=1)
    for mw in inflow_mw(period)[:, : end - 1 : -1].T:
        gain = hours * (stores["pump_max_mw"] * stores["efficiency"] + mw)
        need = ((need - gain) / kept).clip(stores["energy_min_mwh"], stores["energy_max_mwh"])
    final = stores["final_mwh"].mask((need > target) & (kept < 1), need)
    return replace(stretch, pumped_storage=stretch.pumped_storage.assign(final_mwh=final))


def within_rates(case: Case) -> tuple[Case, bool]:
    """No store need end above what filling in every step gives. Also says whether that lowered any target."""
    lowered, scenarios = False, scenarios_of(case)
    for table in (POWER, GAS):
        stores = case.filled(table)
        least_mw = (
            scenarios.each(inflow_mw(case, scenarios.outcome)).min(axis=0)
            if table == POWER
            else np.zeros((len(stores), case.steps))
        )
        reach = fullest_mwh(table, stores, least_mw, case.settings.step_hours)[:, -1]
        if (short := stores["final_mwh"] > reach).any():
            lowered |= bool((stores["final_mwh"] > reach + 50 * _LEEWAY_MWH).any())
            final = stores["final_mwh"].mask(short, reach - _LEEWAY_MWH * (table == GAS))
            case = replace(case, **{table: getattr(case, table).assign(final_mwh=final)})
    return case, lowered


def with_ends_at(case: Case, table: str, level: float) -> Case:
    """One network's end conditions: at 2 they are its own, at 1 no more than it starts with, and at 0 none."""

    def lowered(start: np.ndarray, target: np.ndarray) -> np.ndarray:
        held = np.minimum(start, target)
        return min(level, 1) * held + max(level - 1, 0) * (target - held)

    stores = case.filled(table)
    case = replace(
        case, **{table: getattr(case, table).assign(final_mwh=lowered(stores["initial_mwh"], stores["final_mwh"]))}
    )
    if table != GAS or case.pipes.empty:
        return case
    network = GasNetwork(case)
    has_pipes = network.reference_linepack_mwh > 0
    starting_share = (network.initial_linepack_mwh[has_pipes] / network.reference_linepack_mwh[has_pipes]).min(
        initial=np.inf
    )
    return with_linepack_share(case, float(lowered(starting_share, np.array(case.settings.gas.final_linepack_share))))


def without_ends(case: Case) -> Case:
    return with_ends_at(with_ends_at(case, POWER, 0), GAS, 0)
