"""Where to refine the piecewise-linear fuel curves, so as to raise the bound."""

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.case.quantities import OF_FUEL
from stochcgen.power.milp import tuning
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.system import PowerSystem

_NEGLIGIBLE_COST = 1e-6


def add_breakpoints(milp: Milp, values: Array, least_improvement: float) -> bool:
    """Add them where the chords leave out the dearest fuel, if that is worth so much. Says whether it did."""
    if not milp.integer_recourse:  # a mean of scenarios may lie on the chord, so breakpoints would not be valid
        return False
    room = tuning.MOST_BREAKPOINTS - len(milp.curves.binaries)
    if room <= 0 or least_improvement == np.inf:
        return False
    omitted_cost = np.abs(_fuel_prices(milp)) * np.maximum(milp.curves.shortfall_mw(values), 0)
    threshold = max(tuning.LEAST_BREAKPOINT_SHARE * omitted_cost.max(initial=0), _NEGLIGIBLE_COST)
    dearest = np.argsort(-omitted_cost, axis=None, kind="stable")[:room]
    chosen = dearest[omitted_cost.flat[dearest] > threshold]
    if not len(chosen) or omitted_cost.flat[chosen].sum() < least_improvement:
        return False
    where = np.zeros(omitted_cost.shape, dtype=bool)
    where.flat[chosen] = True
    milp.curves.add_breakpoints(values, where)
    return True


def _fuel_prices(milp: Milp) -> Array:
    """What one more MW of fuel beyond the chord would add to the last LP's cost, as [scenario, unit, step]."""
    system = milp.system
    prices = system.step_hours * system.prices.beyond * milp.risk.scenario_weights()[:, None, None]
    plant_duals = milp.lp.duals()[milp.matrix.links["fuel"]]
    prices[:, system.burns_gas] += plant_duals[:, system.plant_of_unit[system.burns_gas]]
    if system.fuel_counted.any():
        terms, factors = user_fuel_terms(system)
        term_prices = milp.row_prices()[:, terms["row"]] * factors
        np.add.at(prices.transpose(1, 2, 0), (terms["place"], terms["step"]), term_prices.T)
    return prices


def user_fuel_terms(system: PowerSystem) -> tuple[pd.DataFrame, Array]:
    """The terms of a user's rows that count a unit's fuel or its CO2, and what one MW of fuel adds to each."""
    terms = system.own.terms[system.own.terms["quantity"].isin(OF_FUEL)]
    co2_t_per_mwh = system.given("units", "co2_t_per_mwh")[terms["place"], 0]
    per_mw = np.where(terms["quantity"] == "units.fuel_mw", 1, co2_t_per_mwh)
    return terms, per_mw * terms["coefficient"].to_numpy()
