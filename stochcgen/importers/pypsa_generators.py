"""PyPSA's generators, as units, wind farms and loads."""

import math
import re
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.case.schema import TECHNOLOGIES
from stochcgen.importers.common import Notes, listing

HUGE = 1e8  # MW, which stands for no limit
_TOKEN_COST = 1.0  # per MWh: such a cost only orders the curtailment
_RAMPS = ["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"]


class Profiles:
    def __init__(self, steps: int) -> None:
        self.columns: dict[str, Any] = {"step": range(1, steps + 1)}

    def add(self, kind: str, values: Any) -> str:
        name = f"{kind}_{len(self.columns)}"
        self.columns[name] = np.asarray(values)
        return name


def mean_over_time(network: Any, kind: str, attribute: str, notes: Notes, among: Any = None) -> pd.Series:
    """An attribute that PyPSA lets vary in time, and a case does not."""
    dense = network.get_switchable_as_dense(kind, attribute)
    dense = dense if among is None else dense[among]
    varies = dense.max() > dense.min()
    if varies.any():
        error = (dense - dense.mean()).abs().max(axis=None)
        notes.approximated(
            f"{kind} {attribute} is its mean over time, off by up to {error:.3g} ({listing(dense.columns[varies])})"
        )
    return dense.mean().where(varies, dense.iloc[0])


def greatest_mw(network: Any) -> float:
    """More than the network could take in any step, to stand for a size without limit."""
    load_mw = network.get_switchable_as_dense("Load", "p_set").abs().sum(axis=1).max()
    drawn = (
        (-network.get_switchable_as_dense(kind, "p_min_pu").min() * table["p_nom"]).abs()
        for kind, table in (("Generator", network.generators), ("StorageUnit", network.storage_units))
    )
    return 2 * float(np.nan_to_num(load_mw) + sum(mw[mw < HUGE].sum() for mw in drawn)) + 1


def _in_mw(table: pd.DataFrame, series: list[pd.DataFrame], most_mw: float) -> None:
    """Give every generator a sign of 1 and a finite size, in place."""
    least, most, cost, fixed = series
    for name, sign in table["sign"][table["sign"] != 1].items():
        table.loc[name, ["p_nom", "p_init"]] *= [abs(sign), sign]
        cost[name], fixed[name] = cost[name] / sign, fixed[name] * sign
        if sign < 0:
            least[name], most[name] = -most[name], -least[name]
            table.loc[name, _RAMPS[:2]] = table.loc[name, _RAMPS[1::-1]].to_numpy()
    for name in table.index[table["p_nom"] > HUGE]:
        table.loc[name, ["p_nom", *_RAMPS]] = [most_mw, *[np.nan] * len(_RAMPS)]
        least[name], most[name] = -1.0 * (least[name] < 0), 1.0 * (most[name] > 0)


def _settle_initial_states(table: pd.DataFrame) -> None:
    """Make `up_time_before` say, in place, whether the installed PyPSA takes each generator to have been on.

    From PyPSA 1.4, one that is not committable always was, and a `down_time_before` overrules `up_time_before`.
    """
    release = tuple(int(part) for part in version("pypsa").split(".")[:2])
    if release >= (1, 4):
        table.loc[table["down_time_before"] > 0, "up_time_before"] = 0
        table.loc[~table["committable"], "up_time_before"] = 1


def generator_tables(network: Any, hours: float, profiles: Profiles, notes: Notes) -> dict[str, list[dict[str, Any]]]:
    table = network.generators.query("active and sign != 0").copy()
    _settle_initial_states(table)
    for name in ("stand_by_cost", "ramp_limit_up", "ramp_limit_down"):
        table[name] = mean_over_time(network, "Generator", name, notes, table.index)
    least, most, cost, fixed = series = [
        network.get_switchable_as_dense("Generator", name)[table.index].fillna(blank)
        for name, blank in (("p_min_pu", 0.0), ("p_max_pu", 1.0), ("marginal_cost", 0.0), ("p_set", np.nan))
    ]
    if len(unlimited := table.index[table["p_nom"] * table["sign"].abs() > HUGE]):
        notes.assumed(
            f"a generator without limit has {greatest_mw(network):g} MW, more than can be used ({listing(unlimited)})"
        )
    _in_mw(table, series, greatest_mw(network))
    notes.left_out("p_set of committable generators", table.index[table["committable"] & fixed.notna().any()])
    converter = _Converter(hours, profiles, bool(table["committable"].any()))
    for name, generator in table.iterrows():
        set_mw = np.nan if generator["committable"] else fixed[name].to_numpy()
        low, high = (np.where(np.isnan(set_mw), generator["p_nom"] * pu[name], set_mw) for pu in (least, most))
        converter.add(name, generator, low, high, cost[name].to_numpy())
    for (kind, text), names in converter.remarks.items():
        getattr(notes, kind)(f"{text} ({listing(names)})")
    if converter.tables["units"]:
        notes.assumed(
            "marginal costs include fuel, so efficiencies are 1; no unit is fast-start; carriers bring no "
            "technology defaults"
        )
    return converter.tables


class _Converter:
    """Arrays run over steps: a generator's least and greatest output in MW, and its marginal cost."""

    def __init__(self, hours: float, profiles: Profiles, any_committable: bool) -> None:
        self._hours, self._profiles, self._any_committable = hours, profiles, any_committable
        self.tables: dict[str, list[dict[str, Any]]] = {"units": [], "wind_farms": [], "loads": []}
        self.remarks: dict[tuple[str, str], list[str]] = {}

    def _remark(self, kind: str, text: str, name: str) -> None:
        self.remarks.setdefault((kind, text), []).append(name)

    def add(self, name: str, generator: pd.Series, low: Array, high: Array, cost: Array) -> None:
        if generator["committable"] and low.min() < 0:
            generator["committable"] = False
            text = "a committable generator with a negative p_min_pu is always on, without costs for starts or stand-by"
            self._remark("approximated", text, name)
        ramped = generator[["ramp_limit_up", "ramp_limit_down"]].notna().any()
        if not generator["committable"]:
            renewable = abs(cost[0]) <= _TOKEN_COST or re.search("wind|solar|^pv", str(generator["carrier"]), re.I)
            if renewable and not (ramped or np.ptp(cost)) and low.min() >= 0 and (np.ptp(low) or np.ptp(high)):
                self._farm(name, generator, low, high, cost[0])
                return
            if not generator["up_time_before"] and generator[["ramp_limit_up", "ramp_limit_start_up"]].notna().any():
                # PyPSA takes it to have been off, and lets it start only if the network has on/off states at all.
                share = np.nan_to_num(generator["ramp_limit_start_up"], nan=1) * self._any_committable
                high[0] = max(low[0], min(high[0], share * generator["p_nom"]))
        initial = generator.get("p_init", math.nan) if generator["up_time_before"] > 0 else math.nan
        initial = initial if generator[_RAMPS].notna().any() else math.nan  # as nothing else reads it
        if initial < low.max():  # ramping up from there is a limit on step 1
            high[0] = np.fmin(high[0], initial + generator["ramp_limit_up"] * generator["p_nom"])
        if shift := max(0.0, -low.min()):
            self.tables["loads"].append({"name": f"{name} (draw)", "bus": generator["bus"], "mw": shift})
            self._remark("assumed", "a generator that can draw power is a fixed load and a unit that offsets it", name)
        low, high = low + shift, high + shift
        if (low != (low.max() if generator["committable"] else np.minimum(low.max(), high))).any():
            if generator["committable"] or ramped:
                error = np.abs(low - low.mean()).max()
                self._remark("approximated", f"p_min_pu is its mean over time, off by up to {error:.3g} MW", name)
                low = np.full(len(low), low.mean())
            else:
                self._remark(
                    "assumed", "a generator whose least output varies is a unit for that, and one for the rest", name
                )
                self.tables["units"].append(self._unit(f"{name} (least)", generator, low, low, cost))
                low, high = 0 * low, high - low
        unit = self._unit(name, generator, low, high, cost, initial + shift)
        self.tables["units"].append(unit | self._dynamics(generator, unit, shift, float(cost.mean())))

    def _farm(self, name: str, generator: pd.Series, low: Array, high: Array, cost: float) -> None:
        size = max(generator["p_nom"], high.max()) or 1.0
        floor = self._profiles.add("least", low / size) if low.any() else None
        farm = {
            "name": name,
            "bus": generator["bus"],
            "capacity_mw": size,
            "min_profile": floor,
            "variable_cost": cost or None,
        }
        self.tables["wind_farms"].append(farm | {"profile": self._profiles.add("available", high / size)})
        self._remark(
            "assumed", "generators that are all but free to run, and whose availability varies, are wind farms", name
        )

    def _unit(
        self, name: str, generator: pd.Series, low: Array, high: Array, cost: Array, initial: float = math.nan
    ) -> dict[str, Any]:
        label = str(generator["carrier"]).lower() or "generator"
        unit = {
            "name": name,
            "bus": generator["bus"],
            "technology": f"{label} generator" if label in TECHNOLOGIES else label,
            "p_min_mw": low.max(),
            "p_max_mw": np.nanmax([low.max(), high.max(), initial]),
            "initial_mw": np.maximum(initial, low.max()),
            "committable": bool(generator["committable"]),
            "variable_cost": 0.0 if np.ptp(cost) else cost[0],
        }
        if (high < unit["p_max_mw"]).any():
            unit["max_profile"] = self._profiles.add("available", np.maximum(high, 0) / unit["p_max_mw"])
            self._remark(
                "assumed", "other generators whose availability varies are units, the same in every scenario", name
            )
        if np.ptp(cost):
            unit |= {"fuel_price": 1.0, "fuel_price_profile": self._profiles.add("cost", cost)}
        return unit

    def _dynamics(self, generator: pd.Series, unit: dict[str, Any], shift: float, mean_cost: float) -> dict[str, Any]:
        """Ramps, the state before step 1, the cost of running at all, and that of switching."""
        size, committable, hours = generator["p_nom"], unit["committable"], self._hours
        more = {f"ramp_{way}_mw_per_h": generator[f"ramp_limit_{way}"] * size / hours for way in ("up", "down")}
        running = generator["up_time_before"] > 0
        if constant := generator["stand_by_cost"] * committable - shift * mean_cost:
            outputs = sorted({unit["p_min_mw"], unit["p_max_mw"]})
            more |= {"cost_curve_mw": outputs, "cost_curve_per_h": [constant] * len(outputs)}
        if committable and min(generator["start_up_cost"], generator["shut_down_cost"]) < 0:
            self._remark("approximated", "a negative cost of starting or stopping is 0", unit["name"])
        if committable:
            limits = generator[["ramp_limit_start_up", "ramp_limit_shut_down"]].astype(float) * size
            free = [size if generator[name] >= 0 else unit["p_max_mw"] for name in _RAMPS[:2]]
            limits = limits.where(limits.notna(), free)
            rested = generator["down_time_before"] or generator["min_down_time"] or 1
            more |= {
                "min_up_h": generator["min_up_time"] * hours,
                "min_down_h": generator["min_down_time"] * hours,
                "startup_costs": max(generator["start_up_cost"], 0),
                "shutdown_cost": max(generator["shut_down_cost"], 0),
                "startup_limit_mw": limits.iloc[0],
                "shutdown_limit_mw": limits.iloc[1],
                "initial_h": hours * (generator["up_time_before"] if running else -rested),
            }
        return more
