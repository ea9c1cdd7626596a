"""PyPSA's generators, as units, wind farms and loads."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.arrays import Array
from stochcgen.case.schema import TECHNOLOGIES
from stochcgen.importers.common import Notes, listing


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


def generator_tables(network: Any, hours: float, profiles: Profiles, notes: Notes) -> dict[str, list[dict[str, Any]]]:
    table = network.generators.query("active")
    notes.left_out("generators with a sign other than 1", table.index[table["sign"] != 1])
    table = table[table["sign"] == 1].copy()
    for name in ("stand_by_cost", "ramp_limit_up", "ramp_limit_down"):
        table[name] = mean_over_time(network, "Generator", name, notes, table.index)
    least, most, cost, fixed = (
        network.get_switchable_as_dense("Generator", name)[table.index]
        for name in ("p_min_pu", "p_max_pu", "marginal_cost", "p_set")
    )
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
            if not (ramped or cost.any()) and low.min() >= 0 and (np.ptp(low) or np.ptp(high)):
                self._farm(name, generator, low, high)
                return
            if not generator["up_time_before"] and generator[["ramp_limit_up", "ramp_limit_start_up"]].notna().any():
                # PyPSA takes it to have been off, and lets it start only if the network has on/off states at all.
                share = np.nan_to_num(generator["ramp_limit_start_up"], nan=1) * self._any_committable
                high[0] = max(low[0], min(high[0], share * generator["p_nom"]))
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
        unit = self._unit(name, generator, low, high, cost)
        self.tables["units"].append(unit | self._dynamics(generator, unit, shift, float(cost.mean())))

    def _farm(self, name: str, generator: pd.Series, low: Array, high: Array) -> None:
        size = max(generator["p_nom"], high.max()) or 1.0
        floor = self._profiles.add("least", low / size) if low.any() else None
        farm = {"name": name, "bus": generator["bus"], "capacity_mw": size, "min_profile": floor}
        self.tables["wind_farms"].append(farm | {"profile": self._profiles.add("available", high / size)})
        self._remark("assumed", "generators that are free to run, and whose availability varies, are wind farms", name)

    def _unit(self, name: str, generator: pd.Series, low: Array, high: Array, cost: Array) -> dict[str, Any]:
        label = str(generator["carrier"]).lower() or "generator"
        unit = {
            "name": name,
            "bus": generator["bus"],
            "technology": f"{label} generator" if label in TECHNOLOGIES else label,
            "p_min_mw": low.max(),
            "p_max_mw": max(low.max(), high.max()),
            "committable": bool(generator["committable"]),
            "variable_cost": 0.0 if np.ptp(cost) else cost[0],
        }
        if (high < unit["p_max_mw"]).any():
            unit["max_profile"] = self._profiles.add("available", high / unit["p_max_mw"])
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
        if running and not math.isnan(initial := generator.get("p_init", math.nan)):
            more["initial_mw"] = initial + shift
        if constant := generator["stand_by_cost"] * committable - shift * mean_cost:
            outputs = sorted({unit["p_min_mw"], unit["p_max_mw"]})
            more |= {"cost_curve_mw": outputs, "cost_curve_per_h": [constant] * len(outputs)}
        if committable:
            limits = generator[["ramp_limit_start_up", "ramp_limit_shut_down"]].astype(float).fillna(1.0) * size
            rested = generator["down_time_before"] or generator["min_down_time"] or 1
            more |= {
                "min_up_h": generator["min_up_time"] * hours,
                "min_down_h": generator["min_down_time"] * hours,
                "startup_costs": generator["start_up_cost"],
                "shutdown_cost": generator["shut_down_cost"],
                "startup_limit_mw": limits.iloc[0],
                "shutdown_limit_mw": limits.iloc[1],
                "initial_h": hours * (generator["up_time_before"] if running else -rested),
            }
        return more
