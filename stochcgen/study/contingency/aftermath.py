"""The aftermath: the hours from a failure on, as a case that starts from the state which a result had reached.

Its scenarios are the reference, in which nothing fails, and one for each failure. So one model serves them all.
Steps count from 0 here.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case import profiles
from stochcgen.case.case import Case
from stochcgen.gas.network import GasNetwork
from stochcgen.results.contingencies import REFERENCE
from stochcgen.run.stages import Stages
from stochcgen.scenarios.paths import FORECAST
from stochcgen.study.contingency.failures import Failure

_OVER_THE_DEAREST = 2.0  # what a stock costs below its target, so that every other supply is used first
_LEAST_PRICE = 0.01  # stands for the dearest supply where all are free, so that stocks are still used last


def aftermath_of(case: Case, scenario: str, past: Arrays, begin: int, steps: int) -> Case:
    """So many `steps` from `begin` on, without any new failure. `past` has the scenario's result columns."""
    continued = _without_budgets(_continued(case, scenario, begin, begin + steps))
    aftermath = Stages(continued).stretch(begin, begin + steps, past)
    return _with_stocks_priced(_with_targets(aftermath, case))


def with_failures(aftermath: Case, failures: Sequence[Failure]) -> Case:
    """With the reference as its first scenario, and then one for each failure. Any earlier outage goes on in all."""
    names = [REFERENCE, *map(str, failures)]
    scenarios = pd.DataFrame(
        {
            "scenario": np.repeat(np.array(names, dtype=object), aftermath.steps),
            "probability": 1 / len(names),
            "step": np.tile(aftermath.profiles.index, len(names)),
        }
    )
    earlier = [aftermath.outages.assign(scenario=name) for name in names]
    new = pd.DataFrame(
        {
            "scenario": names[1:],
            "table": [failure.table for failure in failures],
            "from_step": 1.0,
            "to_step": float(aftermath.steps),
            "share": np.nan,
        },
        index=pd.Index([failure.name for failure in failures], name="name", dtype=object),
    )
    outages = pd.concat([rows for rows in earlier if len(rows)] + [new])
    return replace(aftermath, scenarios=scenarios, outages=outages)


def repeated(values: Array, begin: int, end: int) -> Array:
    """These steps of values as [..., step], which repeat beyond their last."""
    return values[..., np.arange(begin, end) % values.shape[-1]]


def _continued(case: Case, scenario: str, begin: int, end: int) -> Case:
    """The scenario alone, as a forecast that repeats until `end`. Only its outages from before `begin` stay."""
    steps = max(end, case.steps)
    rows = case.scenarios[case.scenarios["scenario"] == scenario]
    outcome = {name: rows[name].to_numpy() for name in rows.columns[3:]} if len(rows) else {}
    values = case.profiles.assign(**outcome).iloc[repeated(np.arange(case.steps), 0, steps)]

    outages = case.outages[(case.outages["scenario"] == scenario) & (case.outages["from_step"] <= begin)]
    is_never_mended = outages["to_step"] == case.steps
    outages = outages.assign(scenario=FORECAST, to_step=outages["to_step"].mask(is_never_mended, steps))
    never_failing: dict[str, Any] = {
        name: table.assign(outage_rate=np.nan) for name, table in case.tables().items() if "outage_rate" in table
    }
    return replace(
        case,
        profiles=values.set_axis(pd.Index(np.arange(1, steps + 1), name="step")),
        scenarios=case.scenarios.iloc[:0, :3],
        outages=outages,
        drawn=None,
        times=(),
        **never_failing,
    )


def _without_budgets(case: Case) -> Case:
    return keeping_constraints(case, case.constraints["window_h"].isna())


def keeping_constraints(case: Case, is_kept: "pd.Series[bool]") -> Case:
    """With only these of the user's constraints."""
    kept = case.constraints[is_kept]
    terms = case.constraint_terms[case.constraint_terms["constraint"].isin(kept.index)]
    return replace(case, constraints=kept, constraint_terms=terms)


def _with_targets(aftermath: Case, whole: Case) -> Case:
    """Each stock may fall as fast as the `whole` case lets it fall over its own horizon."""
    share_of_horizon = aftermath.steps / whole.steps
    stores: dict[str, Any] = {}
    for table, size in (("pumped_storage", "energy_max_mwh"), ("gas_storage", "capacity_mwh")):
        planned = whole.filled(table)
        present = getattr(aftermath, table)
        allowed_fall_mwh = (planned["initial_mwh"] - planned["final_mwh"]) * share_of_horizon
        target_mwh = np.clip(present["initial_mwh"] - allowed_fall_mwh, 0, present[size])
        stores[table] = present.assign(final_mwh=target_mwh)
    aftermath = replace(aftermath, **stores)
    return _with_linepack_targets(aftermath, whole) if len(whole.pipes) else aftermath


def _with_linepack_targets(aftermath: Case, whole: Case) -> Case:
    """A case has one `final_linepack_share`, so each network's own target goes into the linepack it counts from."""
    planned = GasNetwork(whole)
    present = GasNetwork(aftermath)
    planned_end_mwh = whole.settings.gas.final_linepack_share * planned.reference_linepack_mwh
    allowed_fall_mwh = (planned.initial_linepack_mwh - planned_end_mwh) * aftermath.steps / whole.steps
    target_mwh = np.maximum(present.initial_linepack_mwh - allowed_fall_mwh, 0)

    networks = present.network_of_pipe
    pipe_target_mwh = present.initial_pipe_mwh * target_mwh[networks] / present.initial_linepack_mwh[networks]
    share = float(target_mwh.sum() / present.initial_linepack_mwh.sum())
    reference_mwh = pipe_target_mwh / share if share else present.initial_pipe_mwh
    aftermath = replace(aftermath, pipes=aftermath.pipes.assign(reference_linepack_mwh=reference_mwh[:, 0]))
    return with_keys(aftermath, gas={"final_linepack_share": share})


def _with_stocks_priced(case: Case) -> Case:
    gas_price = dearest_gas_price(case)
    power_price = _dearest_power_price(case, gas_price)
    return with_keys(
        case,
        power={"end_shortfall_cost": _OVER_THE_DEAREST * power_price},
        gas={"end_shortfall_cost": _OVER_THE_DEAREST * gas_price},
    )


def dearest_gas_price(case: Case) -> float:
    """Of any terminal in any step, or of any cargo."""
    stores = case.filled("gas_storage")
    cargo_prices = stores["inflow_price"][stores["inflow_mw"] > 0]
    return float(max([_LEAST_PRICE, *profiles.terminal_price(case).flat, *cargo_prices]))


def _dearest_power_price(case: Case, gas_price: float) -> float:
    """Of a MWh from any unit at full load, on its dearest fuel, or from any interconnector."""
    units = case.filled("units")
    fuel_price = np.where(units["gas_node"].notna(), gas_price, profiles.fuel_price(case).max(axis=1))
    fuel_price = np.fmax(fuel_price, units["backup_fuel_price"])
    carbon_price = case.settings.power.co2_price * units["co2_t_per_mwh"]
    full_load_cost_per_h = np.array([costs[-1] if costs else 0.0 for costs in units["cost_curve_per_h"]])
    curve_price = full_load_cost_per_h / units["p_max_mw"].replace(0, np.inf)
    unit_prices = (fuel_price + carbon_price) / units["efficiency_max"] + units["variable_cost"] + curve_price

    links = case.interconnectors
    import_prices = column(links, "price") * profiles.named_profiles(case, links["price_profile"])
    return float(max([_LEAST_PRICE, *unit_prices, *import_prices.flat]))


def with_keys(case: Case, **sections: dict[str, Any]) -> Case:
    """With keys of case.toml changed. Unlike `Case.with_settings`, it does not check every table again."""
    settings = case.settings
    changed = {name: getattr(settings, name).model_copy(update=keys) for name, keys in sections.items()}
    return replace(case, settings=settings.model_copy(update=changed))
